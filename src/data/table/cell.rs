//! Numbers as people write them: with a decimal point or a decimal comma, and perhaps with grouped digits.

use crate::data::Result;
use crate::data::numbers::Number;
use crate::data::text::{decode, excerpt};
use crate::error::Diagnostic;

const POINT: usize = 0;
const COMMA: usize = 1;

/// A number, and what its spelling says about the table's decimal mark.
pub struct Spelt {
    number: Number,
    mark: Option<usize>,
    /// It looks like `1,234`, so the mark may only group its digits.
    doubtful: bool,
}

#[inline]
pub fn parse(cell: &[u8]) -> Option<Spelt> {
    let Some(number) = Number::parse(cell) else { return parse_local(&decode(cell)) };
    let pointed = matches!(number, Number::Real(_)) && cell.contains(&b'.');
    Some(Spelt { number, mark: pointed.then_some(POINT), doubtful: pointed && is_grouped(cell, b'.') })
}

#[cold]
fn parse_local(cell: &str) -> Option<Spelt> {
    let text = cell.trim().replace('\u{2212}', "-").replace([' ', '\u{a0}', '\u{202f}', '\u{2009}', '\u{2019}'], "'");
    let last = text.rfind(['.', ',']).map(|at| (at, text.as_bytes()[at]));
    // A mark that comes twice groups digits, and so shows that the other one is the decimal mark.
    let decimal = last.filter(|&(at, mark)| !text.as_bytes()[..at].contains(&mark));
    let (whole, fraction) = decimal.map_or((&*text, ""), |(at, _)| (&text[..at], &text[at + 1..]));
    let grouping = whole.bytes().find(|byte| matches!(byte, b'.' | b',' | b'\''));
    if grouping.is_some_and(|mark| !is_grouped(whole.as_bytes(), mark)) {
        return None;
    }
    let point = if decimal.is_some() { "." } else { "" };
    let number = Number::parse([&whole.replace(['.', ',', '\''], ""), point, fraction].concat().as_bytes())?;
    let mark = last.map(|(_, mark)| if (mark == b',') == decimal.is_some() { COMMA } else { POINT });
    Some(Spelt { number, mark, doubtful: decimal.is_some_and(|(_, mark)| is_grouped(text.as_bytes(), mark)) })
}

/// Whether it is a whole number with `mark` between its thousands.
#[inline]
fn is_grouped(text: &[u8], mark: u8) -> bool {
    if text.len() < 5 || text[text.len() - 4] != mark {
        return false;
    }
    let digits = text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(text);
    digits.split(|&byte| byte == mark).enumerate().all(|(index, group)| {
        let fits = if index == 0 { (1..=3).contains(&group.len()) && group[0] != b'0' } else { group.len() == 3 };
        fits && group.iter().all(u8::is_ascii_digit)
    })
}

/// Whether it is one of the usual ways to say that there is no value.
pub fn is_missing(cell: &[u8]) -> bool {
    const WORDS: [&str; 9] = ["", "na", "n/a", "#n/a", "<na>", "null", "none", "?", "-"];
    WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether it is what a spreadsheet shows in place of a number, such as `#DIV/0!`.
pub fn is_formula_error(cell: &[u8]) -> bool {
    cell == b"#N/A" || (matches!(cell, [b'#', b'A'..=b'Z', .., b'!' | b'?']) && !cell.contains(&b' '))
}

/// Reads each mark as a decimal mark, and at the end makes sure that no cell could have meant otherwise.
pub struct Reader {
    separator: u8,
    /// By mark: whether any cell at the top of the table, used or not, is sure to have it as its decimal mark.
    hinted: [bool; 2],
    /// By mark, and by whether it is doubtful: the first cell read that has it.
    first: [[Option<String>; 2]; 2],
}

impl Reader {
    pub fn new<'c>(separator: u8, sample: impl Iterator<Item = &'c [u8]>) -> Self {
        let mut hinted = [false; 2];
        sample
            .filter_map(parse)
            .filter(|spelt| !spelt.doubtful)
            .flat_map(|spelt| spelt.mark)
            .for_each(|mark| hinted[mark] = true);
        Self { separator, hinted, first: Default::default() }
    }

    /// `place` gives the cell's row and column.
    #[inline]
    pub fn read(&mut self, cell: &[u8], place: impl Fn() -> String) -> Result<Number> {
        let Some(Spelt { number, mark, doubtful }) = parse(cell) else { return Err(not_a_number(cell, &place())) };
        if let Some(mark) = mark {
            self.first[mark][usize::from(doubtful)]
                .get_or_insert_with(|| format!("{}: `{}`", place(), excerpt(&decode(cell))));
        }
        Ok(number)
    }

    pub fn finish(self) -> Result<()> {
        const HELP: &str = "save the table with decimal points, commas between cells, and no grouping of digits";
        let [point, comma] = self.first.each_ref().map(|[sure, doubtful]| sure.as_ref().or(doubtful.as_ref()));
        if let (Some(point), Some(comma)) = (point, comma) {
            let message = format!("the numbers mix two ways to use points and commas ({point}; {comma})");
            return Err(Diagnostic::new(message).help(HELP));
        }
        // Semicolons part the cells where commas are decimal marks.
        let usual = if self.separator == b';' { COMMA } else { POINT };
        for mark in [POINT, COMMA] {
            let settled = self.hinted[mark] || (mark == usual && (mark == POINT || !self.hinted[POINT]));
            if let ([None, Some(cell)], false) = (&self.first[mark], settled) {
                let message = format!("{cell} is ambiguous, since its mark may set off decimals or thousands");
                return Err(Diagnostic::new(message).help(HELP));
            }
        }
        Ok(())
    }
}

#[cold]
fn not_a_number(cell: &[u8], place: &str) -> Diagnostic {
    let text = excerpt(&decode(cell));
    let help = "fill the cell in, or remove the row";
    match cell {
        [] => Diagnostic::new(format!("{place}: the cell is empty")).help(help),
        _ if is_missing(cell) => Diagnostic::new(format!("{place}: the value is missing (`{text}`)")).help(help),
        _ => Diagnostic::new(format!("{place}: `{text}` is not a number")),
    }
}
