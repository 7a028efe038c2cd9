//! The words of `.lll` and `.lina`, in ASCII or in the symbols of the thesis.

use super::primitive::{MAX_ORDER, Primitive};
use super::tree::Var;
use crate::error::{Diagnostic, Span};
use hashbrown::HashMap;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'s> {
    Name(&'s str),
    Numeral(f64),
    /// A keyword or a mark, in its ASCII spelling.
    Symbol(&'static str),
    End,
}

/// Each spelling with its token. One that starts with another comes before it.
const SPELLINGS: [(&str, Token); 30] = {
    use Token::{Name, Numeral, Symbol};
    [
        ("(", Symbol("(")),
        (")", Symbol(")")),
        ("!", Symbol("!")),
        ("=", Symbol("=")),
        (",", Symbol(",")),
        ("<", Symbol("<")),
        (">", Symbol(">")),
        ("$", Symbol("$")),
        ("+.", Symbol("+.")),
        ("*.", Symbol("*.")),
        ("*\u{307}", Symbol("*.")),
        ("*", Symbol("*")),
        ("&", Symbol("&")),
        ("\\", Symbol("\\")),
        (":", Symbol(":")),
        (";", Symbol(";")),
        (".", Symbol(".")),
        ("-o", Symbol("-o")),
        ("0/0", Numeral(f64::NAN)),
        ("λ", Symbol("\\")),
        ("⊸", Symbol("-o")),
        ("⊗", Symbol("*")),
        ("§", Symbol("$")),
        ("⊤", Name("T")),
        ("ℝ", Name("R")),
        ("⟨", Symbol("<")),
        ("⟩", Symbol(">")),
        ("∔", Symbol("+.")),
        ("+\u{307}", Symbol("+.")),
        ("∗\u{307}", Symbol("*.")),
    ]
};

/// The tokens of a text, with one of lookahead.
pub struct Lexer<'s> {
    text: &'s str,
    pub token: Token<'s>,
    pub span: Span,
    /// Where the token before this one ended.
    previous_end: u32,
    /// How many parts of the text are open around the token.
    depth: usize,
}

/// The most brackets, prefixes and binders inside one another. Each level takes a kilobyte or two of stack.
const MAX_NESTING: usize = 50_000;

pub trait Parse<'s>: Sized {
    fn lexer(&mut self) -> &mut Lexer<'s>;

    /// Parses a part that lies one level deeper.
    fn inner<T>(&mut self, part: impl FnOnce(&mut Self) -> Result<T, Diagnostic>) -> Result<T, Diagnostic> {
        let lexer = self.lexer();
        if lexer.depth == MAX_NESTING {
            let message = format!("the term is nested too deeply: the limit is {MAX_NESTING} levels");
            return Err(Diagnostic::new(message).at(lexer.span));
        }
        lexer.depth += 1;
        let parsed = super::deeper(|| part(self));
        self.lexer().depth -= 1;
        parsed
    }
}

impl<'s> Lexer<'s> {
    pub fn new(text: &'s str) -> Result<Self, Diagnostic> {
        if u32::try_from(text.len()).is_err() {
            return Err(Diagnostic::new("a program may have 4 GB of text at most"));
        }
        let mut lexer = Self { text, token: Token::End, span: Span::default(), previous_end: 0, depth: 0 };
        lexer.advance()?;
        Ok(lexer)
    }

    pub fn advance(&mut self) -> Result<(), Diagnostic> {
        self.previous_end = self.span.end;
        let mut rest = &self.text[self.span.end as usize..];
        loop {
            rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            let Some(comment) = rest.strip_prefix('#') else { break };
            rest = comment.trim_start_matches(|c| c != '\n');
        }
        let start = self.text.len() - rest.len();
        let span = |length: usize| Span { start: start as u32, end: (start + length) as u32 };
        let (token, length) = scan(rest).ok_or_else(|| {
            let stray = rest.chars().next().unwrap_or_default();
            let error = Diagnostic::new(format!("unexpected character `{}`", stray.escape_debug()));
            let error = error.at(span(stray.len_utf8()));
            if matches!(stray, '+' | '-' | '/') {
                error.help("tangents have `+.` and `*.`; primal values have `add`, `sub`, `mul` and `div`")
            } else {
                error
            }
        })?;
        (self.token, self.span) = (token, span(length));
        Ok(())
    }

    /// From `start` to the end of the last token taken.
    pub fn since(&self, start: Span) -> Span {
        Span { start: start.start, end: self.previous_end }
    }

    pub fn sees(&self, symbol: &'static str) -> bool {
        self.token == Token::Symbol(symbol)
    }

    pub fn eat(&mut self, symbol: &'static str) -> Result<bool, Diagnostic> {
        let found = self.sees(symbol);
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    pub fn expect(&mut self, symbol: &'static str) -> Result<(), Diagnostic> {
        if self.eat(symbol)? { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    pub fn expect_end(&self) -> Result<(), Diagnostic> {
        if self.token == Token::End { Ok(()) } else { Err(self.expected("the end of the file")) }
    }

    /// Takes a name that a binder may have.
    pub fn binder(&mut self) -> Result<(&'s str, Span), Diagnostic> {
        let (Token::Name(name), span) = (self.token, self.span) else { return Err(self.expected("a name")) };
        if Primitive::named(name).is_some_and(Primitive::is_reserved) {
            return Err(Diagnostic::new(format!("`{name}` is a primitive, and cannot name a variable")).at(span));
        }
        self.advance()?;
        Ok((name, span))
    }

    /// Whether another of the file's inputs comes next, after the `count` so far.
    pub fn next_input(&mut self, count: usize) -> Result<bool, Diagnostic> {
        if count == 0 {
            return Ok(self.eat("input")? && !self.eat(";")?);
        }
        Ok(self.eat(",")? || self.expect(";").map(|()| false)?)
    }

    /// Whether the token is the type `1`, as opposed to another spelling of that number.
    pub fn sees_one(&self) -> bool {
        self.spelling() == "1"
    }

    pub fn expected(&self, what: &str) -> Diagnostic {
        if self.token == Token::End {
            let last = self.text[..self.previous_end as usize].chars().next_back().map_or(0, char::len_utf8);
            let span = Span { start: self.previous_end - last as u32, end: self.previous_end };
            return Diagnostic::new(format!("expected {what}, but the file ends")).at(span);
        }
        Diagnostic::new(format!("expected {what}, found `{}`", self.spelling())).at(self.span)
    }

    fn spelling(&self) -> &'s str {
        &self.text[self.span.start as usize..self.span.end as usize]
    }
}

/// The token that starts the text, and its length.
fn scan(text: &str) -> Option<(Token<'_>, usize)> {
    let bytes = text.as_bytes();
    let Some(&first) = bytes.first() else { return Some((Token::End, 0)) };
    if first.is_ascii_alphabetic() || first == b'_' {
        let length = bytes.iter().take_while(|&&byte| is_name_byte(byte)).count();
        let token = match &text[..length] {
            "let" if bytes.get(length) == Some(&b'&') => return Some((Token::Symbol("let&"), length + 1)),
            "let" => Token::Symbol("let"),
            "in" => Token::Symbol("in"),
            "input" => Token::Symbol("input"),
            name => Token::Name(name),
        };
        return Some((token, length));
    }
    if let Some(&(spelling, token)) = SPELLINGS.iter().find(|(spelling, _)| text.starts_with(spelling)) {
        return Some((token, spelling.len()));
    }
    // The end of the digits that follow `prefix` at `from`, if there are any.
    let digits = |from: usize, prefixes: &[&str]| {
        let from = from + prefixes.iter().find(|&prefix| text[from..].starts_with(prefix))?.len();
        Some(from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count()).filter(|&end| end > from)
    };
    let end = digits(0, &["-", ""])?;
    let end = digits(end, &["."]).unwrap_or(end);
    let end = digits(end, &["e-", "e+", "e", "E-", "E+", "E"]).unwrap_or(end);
    Some((Token::Numeral(text[..end].parse().ok()?), end))
}

pub fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'\'')
}

/// What each name stands for. An inner binder hides an outer one.
#[derive(Default)]
pub struct Scope<'a> {
    visible: HashMap<&'a str, Var<'a>>,
    /// Each name in scope, with what it hides.
    trail: Vec<(&'a str, Option<Var<'a>>)>,
}

impl<'a> Scope<'a> {
    pub fn get(&self, name: &str) -> Option<Var<'a>> {
        self.visible.get(name).copied()
    }

    /// Brings a variable into scope. Those whose id is `first_sibling` or more were bound along with it.
    pub fn bind(&mut self, var: Var<'a>, first_sibling: usize) -> Result<(), Diagnostic> {
        let hidden = self.visible.insert(var.name, var);
        self.trail.push((var.name, hidden));
        let Some(twin) = hidden.filter(|twin| twin.id >= first_sibling) else { return Ok(()) };
        Err(Diagnostic::new(format!("`{}` is bound twice", var.name))
            .at(var.span)
            .note(twin.span, "it is first bound here"))
    }

    pub fn mark(&self) -> usize {
        self.trail.len()
    }

    /// Forgets what was bound since `mark`.
    pub fn leave(&mut self, mark: usize) {
        for (name, hidden) in self.trail.drain(mark..).rev() {
            match hidden {
                Some(value) => self.visible.insert(name, value),
                None => self.visible.remove(name),
            };
        }
    }

    /// The primitive that a name stands for when nothing binds it.
    pub fn primitive(&self, name: &str, span: Span) -> Result<Primitive, Diagnostic> {
        match Primitive::named(name) {
            Some(primitive) if primitive.order() <= MAX_ORDER => Ok(primitive),
            Some(_) => Err(Diagnostic::new(format!("a derivative may be of order {MAX_ORDER} at most")).at(span)),
            None => Err(self.unbound(name, span)),
        }
    }

    pub fn unbound(&self, name: &str, span: Span) -> Diagnostic {
        let error = Diagnostic::new(format!("`{name}` is not bound here")).at(span);
        let distances = self.visible.keys().map(|known| (strsim::osa_distance(known, name), known));
        match distances.filter(|&(distance, _)| 3 * distance <= name.len()).min() {
            Some((_, nearest)) => error.help(format!("did you mean `{nearest}`?")),
            None => error.help("a free variable is declared on the `input` line"),
        }
    }
}
