//! Numbers as a person reads them.

pub(crate) fn count(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// With a comma between thousands.
pub(crate) fn grouped(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}

pub(super) fn time(seconds: f64) -> String {
    if seconds == 0.0 { "0".into() } else { prefixed(seconds * 1e9, &["ns", "µs", "ms", "s"]) }
}

pub(super) fn bytes(count: u64) -> String {
    prefixed(count as f64, &["B", "kB", "MB", "GB", "TB"])
}

pub(super) fn rate(bytes_per_second: f64) -> String {
    bytes(bytes_per_second as u64) + "/s"
}

pub(super) fn flops(count: u64) -> String {
    prefixed(count as f64, &["flop", "kflop", "Mflop", "Gflop", "Tflop"])
}

pub(super) fn factor(ratio: f64) -> String {
    let decimals = usize::from(ratio < 9.95) + usize::from((1.005..1.5).contains(&ratio));
    format!("{ratio:.decimals$}×")
}

pub(super) fn percent(part: f64) -> String {
    format!("{:.0}%", 100.0 * part)
}

/// `a`, `a and b`, or `a, b and c`, each as code.
pub(super) fn names(names: &[String]) -> String {
    const MOST: usize = 4;
    let mut quoted: Vec<String> = names.iter().take(MOST).map(|name| format!("`{name}`")).collect();
    quoted.extend((names.len() > MOST).then(|| format!("{} more", names.len() - MOST)));
    match quoted.split_last() {
        Some((last, others @ [_, ..])) => format!("{} and {last}", others.join(", ")),
        _ => quoted.concat(),
    }
}

/// Three digits at most, and the unit that allows it. Each unit is a thousand times the one before.
fn prefixed(mut amount: f64, units: &[&str]) -> String {
    let mut power = 0;
    while amount >= 999.5 && power + 1 < units.len() {
        (amount, power) = (amount / 1000.0, power + 1);
    }
    let decimals = if power == 0 { 0 } else { usize::from(amount < 9.995) + usize::from(amount < 99.95) };
    format!("{amount:.decimals$} {}", units[power])
}
