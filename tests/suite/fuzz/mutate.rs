//! Small random changes to a sample, by bytes and by words.

use fastrand::Rng;
use std::ops::Range;

#[rustfmt::skip]
const AWKWARD: &[&str] = &[
    "0", "1", "2", "-1", "255", "65536", "4294967296", "9223372036854775807", "18446744073709551616", "1e308", "1e999",
    "5e-324", ".", "é", "\u{feff}", "\u{2212}", "𝑥", "\u{307}", "\0", "\r", "\n", "\t", "\"", "\\", "\\ud800", "()", "[]",
];

/// One of the samples with a few changes, which may bring in pieces of the others.
pub fn mutant(samples: &[Vec<u8>], rng: &mut Rng) -> Vec<u8> {
    let mut bytes = samples[rng.usize(..samples.len())].clone();
    for _ in 0..1 << rng.u8(..3).min(rng.u8(..4)) {
        let (other, at) = (&samples[rng.usize(..samples.len())], rng.usize(..=bytes.len()));
        let (token, span) = (word(&bytes, rng), piece(&bytes, rng));
        let (place, new) = match rng.u8(..12) {
            0 => (at..bytes.len().min(at + 1), vec![rng.u8(..)]),
            1 => (at..bytes.len().min(at + 4), vec![[0, 0x7f, 0xff][rng.usize(..3)]; 4]),
            2 => (span, Vec::new()),
            3 => (at..if rng.u8(..4) == 0 { bytes.len() } else { at }, other[piece(other, rng)].to_vec()),
            4 => (span.clone(), bytes[span].repeat([2, 2, 3, 70, 1100][rng.usize(..5)])),
            5 | 6 => (token, AWKWARD[rng.usize(..AWKWARD.len())].into()),
            7 => (token, other[word(other, rng)].to_vec()),
            // A word in place of one of its kind often parses, and so reaches the later stages.
            _ => {
                let kind = |range: &Range<usize>| bytes.get(range.start).map(|b| (b.is_ascii_digit(), is_in_word(b)));
                let alike = (0..20).map(|_| word(&bytes, rng)).find(|other| kind(other) == kind(&token));
                (token, bytes[alike.unwrap_or_default()].to_vec())
            }
        };
        bytes.splice(place, new);
    }
    bytes
}

fn is_in_word(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii()
}

/// A name, a number or one sign.
fn word(bytes: &[u8], rng: &mut Rng) -> Range<usize> {
    let at = rng.usize(..=bytes.len());
    let at = at + bytes[at..].iter().take_while(|&&byte| byte == b' ').count();
    match bytes[at..].iter().take_while(|byte| is_in_word(byte)).count() {
        0 => at..bytes.len().min(at + 1),
        after => at - bytes[..at].iter().rev().take_while(|byte| is_in_word(byte)).count()..at + after,
    }
}

fn piece(bytes: &[u8], rng: &mut Rng) -> Range<usize> {
    let start = word(bytes, rng).start;
    start..bytes.len().min(start + rng.usize(1..24).min(rng.usize(1..24)))
}
