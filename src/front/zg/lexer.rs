//! Cuts text into tokens.

use super::Result;
use crate::error::{Diagnostic, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Name,
    Keyword,
    Int,
    Real,
    /// Text in double quotes, on one line. It has no escapes.
    Quoted,
    /// Punctuation, or any character that the language has no use for: the parser knows best what to say of it.
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub class: Class,
    pub span: Span,
}

const KEYWORDS: [&str; 11] = ["fn", "let", "var", "for", "in", "while", "if", "else", "and", "or", "not"];
const PAIRS: [&str; 15] = ["..", "->", "==", "!=", "<=", ">=", "+=", "-=", "*=", "/=", "**", "//", "&&", "||", "/*"];

/// The tokens of `text` from `start` on, the last of which is [`Class::End`].
pub fn tokenize(text: &str, start: usize) -> Result<Vec<Token>> {
    let mut tokens: Vec<Token> = Vec::new();
    let mut rest = skip_blanks(&text[start..]);
    while let Some(first) = rest.chars().next() {
        let (class, length) = if starts_number(rest) {
            number(rest)
        } else if starts_name(first) {
            let length = name_length(rest);
            (if KEYWORDS.contains(&&rest[..length]) { Class::Keyword } else { Class::Name }, length)
        } else if let Some(length) = quoted_length(rest) {
            (Class::Quoted, length)
        } else {
            (Class::Symbol, if PAIRS.iter().any(|pair| rest.starts_with(pair)) { 2 } else { first.len_utf8() })
        };
        let start = text.len() - rest.len();
        let span = Span { start: start as u32, end: (start + length) as u32 };
        if matches!(class, Class::Int | Class::Real) {
            refuse_suffix(&rest[..length], &rest[length..], span)?;
        }
        tokens.push(Token { class, span });
        rest = skip_blanks(&rest[length..]);
    }
    let end = tokens.last().map_or(start as u32, |token| token.span.end);
    tokens.push(Token { class: Class::End, span: Span { start: end, end } });
    Ok(tokens)
}

/// Whether the whole of `text` is one name.
pub fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && name_length(text) == text.len() && !KEYWORDS.contains(&text)
}

fn skip_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        if !text.starts_with('#') {
            return text;
        }
        text = text.trim_start_matches(|c| c != '\n' && c != '\r');
    }
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn name_length(text: &str) -> usize {
    let is_accent = |c| ('\u{300}'..='\u{36f}').contains(&c);
    text.find(|c: char| !(c.is_alphanumeric() || c == '_' || is_accent(c))).unwrap_or(text.len())
}

fn quoted_length(text: &str) -> Option<usize> {
    let inner = text.strip_prefix('"')?;
    inner.find(['"', '\n', '\r']).filter(|&end| inner[end..].starts_with('"')).map(|end| end + 2)
}

fn digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

fn starts_number(text: &str) -> bool {
    digits(text.strip_prefix('.').unwrap_or(text)) > 0
}

fn number(text: &str) -> (Class, usize) {
    let whole = digits(text);
    let mut length = whole;
    if text[length..].starts_with('.') && !text[length..].starts_with("..") {
        length += 1 + digits(&text[length + 1..]);
    }
    if let Some(exponent) = text[length..].strip_prefix(['e', 'E']) {
        let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        if digits(unsigned) > 0 {
            length = text.len() - unsigned.len() + digits(unsigned);
        }
    }
    (if length == whole { Class::Int } else { Class::Real }, length)
}

fn refuse_suffix(number: &str, rest: &str, span: Span) -> Result<()> {
    let suffix = &rest[..name_length(rest)];
    if suffix.is_empty() || KEYWORDS.contains(&suffix) {
        return Ok(());
    }
    let error = Diagnostic::new(format!("`{number}{suffix}` is neither a number nor a name"));
    let error = error.at(Span { end: span.end + suffix.len() as u32, ..span });
    Err(match suffix {
        _ if suffix.starts_with('_') => error.help("write a number's digits with nothing between them"),
        "e" | "E" => error.help("an exponent needs digits, as in `2e-3`"),
        _ => error.help(format!("to multiply, write `{number} * {suffix}`")),
    })
}
