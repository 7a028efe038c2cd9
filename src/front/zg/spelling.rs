//! What a name that means nothing was meant to be.

/// Longer names are not compared, since the time grows with the square of the length.
const LONGEST: usize = 64;
/// In a word this long, a slip of one letter seldom makes the name of another function.
const LONG_WORD: usize = 5;
/// Nor does a slip in the last letter of one this long.
const VERY_LONG_WORD: usize = 7;

pub fn distance(name: &str, candidate: &str) -> usize {
    strsim::osa_distance(&name.to_lowercase(), &candidate.to_lowercase())
}

/// The one of the program's own names that `name` is most likely a misspelling of.
pub fn nearest<'c>(name: &str, candidates: impl IntoIterator<Item = &'c str>) -> Option<&'c str> {
    let length = name.chars().count();
    let scored = candidates.into_iter().filter(|c| length.max(c.len()) <= LONGEST).map(|c| (distance(name, c), c));
    scored.filter(|&(distance, _)| distance <= (length + 1) / 3).min().map(|(_, candidate)| candidate)
}

/// The one standard function that `name` is a slip of the fingers for.
///
/// Mathematics names other functions by adding a letter or a digit: `sinc`, `exp2`, `erfcinv`, `slogdet`. To offer the
/// nearest name would then be to offer a wrong answer, so only slips that no such convention makes are taken for slips.
pub fn mistyped<'c>(name: &str, candidates: impl IntoIterator<Item = &'c str>) -> Option<&'c str> {
    let name = name.to_lowercase();
    let mut found = candidates.into_iter().filter(|candidate| {
        let (typed, meant): (Vec<&str>, Vec<&str>) = (name.split('_').collect(), candidate.split('_').collect());
        let mut differing = typed.iter().zip(&meant).filter(|(typed, meant)| typed != meant);
        typed.concat() == meant.concat()
            || (typed.len() == meant.len()
                && differing.next().is_some_and(|(typed, meant)| is_slip(typed.as_bytes(), meant.as_bytes()))
                && differing.next().is_none())
    });
    found.next().filter(|first| found.all(|other| other == *first))
}

fn is_slip(typed: &[u8], meant: &[u8]) -> bool {
    let same_start = typed.iter().zip(meant).take_while(|(a, b)| a == b).count();
    let (typed_rest, meant_rest) = (&typed[same_start..], &meant[same_start..]);
    let same_end = typed_rest.iter().rev().zip(meant_rest.iter().rev()).take_while(|(a, b)| a == b).count();
    let (wrong, right) = (&typed_rest[..typed_rest.len() - same_end], &meant_rest[..meant_rest.len() - same_end]);
    // A `c` marks a complement, and a digit a base or an order.
    let has_meaning = wrong.iter().chain(right).any(|&letter| letter == b'c' || letter.is_ascii_digit());
    let least_length = if same_end == 0 { VERY_LONG_WORD } else { LONG_WORD };
    match (wrong, right) {
        ([a, b], [c, d]) => (a, b) == (d, c),
        _ if has_meaning || same_start == 0 => false,
        ([doubled], []) if *doubled == typed[same_start - 1] => true,
        _ => wrong.len() <= 1 && right.len() <= 1 && meant.len() >= least_length,
    }
}
