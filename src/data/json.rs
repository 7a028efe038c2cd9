//! Reads JSON as a stream, straight into flat arrays.
//!
//! A general parser would refuse the bare `NaN` and `Infinity` that Python writes, and a tree of values would take
//! several times the memory of the numbers.

use super::memory::try_push;
use super::numbers::{Number, Numbers, is_wide};
use super::text::{decode, excerpt};
use super::{Dims, MAX_DEPTH, Result, Value, Wanted};
use crate::error::Diagnostic;
use std::io::Read;
use std::ops::Range;

/// The window on the input, and so the longest number or name.
const WINDOW: usize = 1 << 16;

pub fn parse(text: &str) -> Result<Value<'static>> {
    read_one(&mut text.as_bytes(), None)
}

/// Reads a number, a nested list or a tuple. Any other object will do if it has the wanted member.
pub fn read_one(reader: &mut dyn Read, wanted: Option<Wanted>) -> Result<Value<'static>> {
    let mut parser = Parser::new(reader);
    let value = match wanted {
        Some(Wanted { name, rank, .. })
            if parser.peek()? == Some(b'{') && (rank.is_some() || !parser.is_at_tuple()) =>
        {
            let member = parser.members(&|key| key == name)?.pop();
            member.ok_or_else(|| Diagnostic::new(format!("the object has no member `{name}`")))?.1
        }
        _ => parser.value(0)?,
    };
    parser.finish().map(|()| value)
}

/// Reads the wanted members of an object. The others may hold anything.
pub fn read_named(reader: &mut dyn Read, wanted: &dyn Fn(&str) -> bool) -> Result<Vec<(String, Value<'static>)>> {
    let mut parser = Parser::new(reader);
    if parser.peek()? != Some(b'{') {
        let help = "write an object such as {\"x\": [1, 2]}, or give the file as NAME=FILE";
        return Err(parser.unexpected("an object of values by name").help(help));
    }
    let members = parser.members(wanted)?;
    parser.finish().map(|()| members)
}

/// How a run of numbers is nested.
#[derive(Clone, Debug)]
enum Nesting {
    /// A scalar or a rectangular array.
    Even(Dims, Kinds),
    Uneven(Vec<Nesting>),
    /// A tuple that was written as an object. Its numbers are not in the run.
    Apart(Vec<Value<'static>>),
}

/// Which kinds of number an array has.
#[derive(Clone, Copy, Debug, Default)]
struct Kinds(u8);

impl Kinds {
    const BOOL: u8 = 1;
    const INT: u8 = 2;
    const WIDE: u8 = 4;
    const REAL: u8 = 8;

    fn of(number: Number) -> Self {
        Self(match number {
            Number::Bool(_) => Self::BOOL,
            Number::Int(int) if is_wide(int) => Self::WIDE,
            Number::Int(_) => Self::INT,
            Number::Real(_) => Self::REAL,
        })
    }

    fn has(self, kind: u8) -> bool {
        self.0 & kind != 0
    }
}

impl Nesting {
    /// Whether one array can hold the numbers of both with no loss. If so, this becomes the nesting of either.
    #[inline]
    fn absorb(&mut self, other: &Self) -> bool {
        let (Self::Even(dims, kinds), Self::Even(other_dims, other_kinds)) = (self, other) else { return false };
        let both = Kinds(kinds.0 | other_kinds.0);
        let is_alike = dims == other_dims && !(both.has(Kinds::WIDE) && both.has(Kinds::REAL));
        *kinds = if is_alike { both } else { *kinds };
        is_alike
    }

    /// Cuts these numbers from the front of `all[*start..]`.
    fn cut(self, all: &Numbers, start: &mut usize) -> Value<'static> {
        match self {
            Self::Apart(items) => Value::Tuple(items),
            Self::Uneven(nestings) => {
                Value::Tuple(nestings.into_iter().map(|nesting| nesting.cut(all, start)).collect())
            }
            Self::Even(dims, kinds) => {
                let range = *start..*start + dims.iter().product::<usize>();
                *start = range.end;
                shaped(all.part(range, kinds.has(Kinds::WIDE)), &dims, kinds)
            }
        }
    }
}

fn shaped(vector: Value<'static>, dims: &[usize], kinds: Kinds) -> Value<'static> {
    let bools = kinds.0 == Kinds::BOOL;
    let vector = match vector {
        Value::Ints(ints) if bools => ints.elements.iter().map(|&x| x != 0).collect::<Vec<_>>().into(),
        Value::Reals(reals) if bools => reals.elements.iter().map(|&x| x != 0.0).collect::<Vec<_>>().into(),
        other => other,
    };
    vector.reshaped(dims)
}

struct Parser<'r> {
    reader: &'r mut dyn Read,
    window: Vec<u8>,
    /// The next byte in `window`.
    at: usize,
    /// How many bytes came before `window`.
    dropped: usize,
    line: usize,
    /// The offset in the input where `line` starts.
    line_start: usize,
}

impl<'r> Parser<'r> {
    fn new(reader: &'r mut dyn Read) -> Self {
        Self { reader, window: Vec::new(), at: 0, dropped: 0, line: 1, line_start: 0 }
    }

    fn members(&mut self, wanted: &dyn Fn(&str) -> bool) -> Result<Vec<(String, Value<'static>)>> {
        let (mut members, mut seen) = (Vec::new(), hashbrown::HashSet::new());
        self.object(|parser, name| {
            if !wanted(&name) {
                return parser.skip(1);
            }
            if !seen.insert(name.clone()) {
                return Err(parser.error(format!("`{name}` is given twice")));
            }
            let named = |error: Diagnostic| Diagnostic { message: format!("{}, in `{name}`", error.message), ..error };
            members.push((name.clone(), parser.value(0).map_err(named)?));
            Ok(())
        })?;
        Ok(members)
    }

    fn value(&mut self, depth: usize) -> Result<Value<'static>> {
        let mut numbers = Numbers::default();
        Ok(match self.nesting(&mut numbers, depth)? {
            Nesting::Even(dims, kinds) => shaped(numbers.into_vector(), &dims, kinds),
            uneven => uneven.cut(&numbers, &mut 0),
        })
    }

    /// Appends the numbers of the next value, and tells how they were nested.
    fn nesting(&mut self, numbers: &mut Numbers, depth: usize) -> Result<Nesting> {
        match self.peek()? {
            Some(b'[') => self.list(numbers, depth),
            Some(b'{') => self.tuple(depth).map(Nesting::Apart),
            _ => {
                let number = self.number()?;
                numbers.push(number).map(|()| Nesting::Even(Dims::new(), Kinds::of(number)))
            }
        }
    }

    fn list(&mut self, numbers: &mut Numbers, depth: usize) -> Result<Nesting> {
        self.check_depth(depth)?;
        // While the items are alike, one nesting stands for them all.
        let (mut nestings, mut count) = (Vec::<Nesting>::new(), 0);
        self.sequence(b']', |parser| {
            let nesting = parser.nesting(numbers, depth + 1)?;
            if nestings.len() != 1 || !nestings[0].absorb(&nesting) {
                while nestings.len() < count {
                    let alike = nestings[0].clone();
                    try_push(&mut nestings, alike)?;
                }
                try_push(&mut nestings, nesting)?;
            }
            count += 1;
            Ok(())
        })?;
        Ok(match &nestings[..] {
            [] => Nesting::Even(Dims::from_slice(&[0]), Kinds::default()),
            [Nesting::Even(dims, kinds)] => {
                Nesting::Even(std::iter::once(count).chain(dims.iter().copied()).collect(), *kinds)
            }
            _ => Nesting::Uneven(nestings),
        })
    }

    /// Stan writes a tuple as an object whose names count from 1.
    fn tuple(&mut self, depth: usize) -> Result<Vec<Value<'static>>> {
        self.check_depth(depth)?;
        let misnamed = self.error("an object stands for a tuple, so its names must be \"1\", \"2\" and so on");
        let mut items = Vec::new();
        self.object(|parser, name| {
            let place: usize = name.parse().map_err(|_| misnamed.clone())?;
            try_push(&mut items, (place, parser.value(depth + 1)?))
        })?;
        items.sort_by_key(|item| item.0);
        if items.is_empty() || !items.iter().map(|item| item.0).eq(1..=items.len()) {
            return Err(misnamed);
        }
        Ok(items.into_iter().map(|item| item.1).collect())
    }

    /// Whether the object that is next starts with a name that is a number.
    fn is_at_tuple(&self) -> bool {
        matches!(self.window[self.at + 1..].trim_ascii_start(), [b'"', b'1'..=b'9', ..])
    }

    fn number(&mut self) -> Result<Number> {
        let quoted = self.peek()? == Some(b'"');
        let token = if quoted { self.string()? } else { self.word()? };
        let text = &self.window[token.start + usize::from(quoted)..token.end - usize::from(quoted)];
        let number = Number::parse(text).ok_or_else(|| self.unexpected("a number"))?;
        self.at = token.end;
        Ok(number)
    }

    fn skip(&mut self, depth: usize) -> Result<()> {
        self.check_depth(depth)?;
        match self.peek()? {
            Some(b'{') => self.object(|parser, _| parser.skip(depth + 1)),
            Some(b'[') => self.sequence(b']', |parser| parser.skip(depth + 1)),
            Some(b'"') => self.skip_string(),
            _ => match self.word()? {
                word if &self.window[word.clone()] == b"null" => {
                    self.at = word.end;
                    Ok(())
                }
                _ => self.number().map(drop),
            },
        }
    }

    /// Skips a string of any length.
    fn skip_string(&mut self) -> Result<()> {
        let (unclosed, mut ends) = (self.error("this string is never closed"), string_end());
        self.at += 1;
        loop {
            if let Some(len) = self.window[self.at..].iter().position(|&byte| ends(byte)) {
                self.at += len + 1;
                return Ok(());
            }
            self.at = self.window.len();
            if !self.refill()? {
                return Err(unclosed);
            }
        }
    }

    fn object(&mut self, mut member: impl FnMut(&mut Self, String) -> Result<()>) -> Result<()> {
        self.sequence(b'}', |parser| {
            if parser.peek()? != Some(b'"') {
                return Err(parser.unexpected("a name in double quotes"));
            }
            let token = parser.string()?;
            let name = serde_json::from_str(&decode(&parser.window[token.clone()]));
            let name = name.map_err(|_| parser.error("this name has a bad escape or a control character"))?;
            parser.at = token.end;
            if !parser.eat(b':')? {
                return Err(parser.unexpected("`:`"));
            }
            member(parser, name)
        })
    }

    /// Reads from the opening bracket, which is next, to `close`.
    fn sequence(&mut self, close: u8, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.at += 1;
        while !self.eat(close)? {
            item(self)?;
            if !self.eat(b',')? && self.peek()? != Some(close) {
                return Err(self.unexpected(&format!("`,` or `{}`", close as char)));
            }
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        if self.peek()?.is_some() { Err(self.unexpected("the end of the text")) } else { Ok(()) }
    }

    fn check_depth(&self, depth: usize) -> Result<()> {
        if depth < MAX_DEPTH { Ok(()) } else { Err(self.error(format!("lists nest more than {MAX_DEPTH} deep"))) }
    }

    /// The string that starts at the next byte, with its quotes.
    fn string(&mut self) -> Result<Range<usize>> {
        let token = self.token(1, string_end())?;
        if token.end == self.window.len() {
            return Err(self.error("this string is never closed"));
        }
        Ok(token.start..token.end + 1)
    }

    fn word(&mut self) -> Result<Range<usize>> {
        self.token(0, ends_word)
    }

    /// Brings into the window all from the next byte up to the first, past `len`, that `ends` it.
    #[inline]
    fn token(&mut self, mut len: usize, mut ends: impl FnMut(u8) -> bool) -> Result<Range<usize>> {
        loop {
            if let Some(more) = self.window[self.at + len..].iter().position(|&byte| ends(byte)) {
                return Ok(self.at..self.at + len + more);
            }
            len = self.window.len() - self.at;
            if len >= WINDOW {
                return Err(self.error(format!("a number or a name is longer than {WINDOW} bytes")));
            }
            if !self.refill()? {
                return Ok(self.at..self.at + len);
            }
        }
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> Result<bool> {
        let found = self.peek()? == Some(byte);
        self.at += usize::from(found);
        Ok(found)
    }

    /// Skips white space, and gives the byte after it.
    #[inline]
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.window.get(self.at) {
                Some(b' ' | b'\t' | b'\r') => self.at += 1,
                Some(b'\n') => {
                    self.at += 1;
                    (self.line, self.line_start) = (self.line + 1, self.dropped + self.at);
                }
                Some(&byte) => return Ok(Some(byte)),
                None => {
                    if !self.refill()? {
                        return Ok(None);
                    }
                }
            }
        }
    }

    /// Drops what has been read, and tells whether more came.
    #[cold]
    fn refill(&mut self) -> Result<bool> {
        self.window.drain(..self.at);
        self.dropped += std::mem::take(&mut self.at);
        Ok((&mut self.reader).take(WINDOW as u64).read_to_end(&mut self.window)? > 0)
    }

    #[cold]
    fn unexpected(&self, expected: &str) -> Diagnostic {
        let rest = &self.window[self.at..];
        let len = rest.iter().position(|&byte| ends_word(byte)).unwrap_or(rest.len()).max(1);
        match rest.get(..len) {
            Some(found) => self.error(format!("expected {expected}, found `{}`", excerpt(&decode(found)))),
            None => self.error(format!("expected {expected}, but the text ends")),
        }
    }

    fn error(&self, cause: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::new(format!("line {}, column {}: {cause}", self.line, self.dropped + self.at - self.line_start + 1))
    }
}

fn ends_word(byte: u8) -> bool {
    matches!(byte, 0..=b' ' | b',' | b':' | b'[' | b']' | b'{' | b'}')
}

/// Fed the bytes after an opening quote, it tells which one closes the string.
fn string_end() -> impl FnMut(u8) -> bool {
    let mut escaped = false;
    move |byte| {
        let ends = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        ends
    }
}
