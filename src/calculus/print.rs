//! Writes a term as the text of a `.lll` file.

use super::deeper;
use super::lexer::is_name_byte;
use super::primitive::Primitive;
use super::tree::{Let, OpenTerm, Pattern, PatternKind, PatternNode, Term, TermKind, TermNode, Var};
use hashbrown::HashMap;
use std::fmt::{Display, Write};

/// The most nodes in a term that goes on one line, however many `let`s it has.
const SHORT: u32 = 24;

/// Deeper lines are indented no further, which keeps the text linear in the term.
pub const MAX_INDENT: usize = 16;

pub fn print(term: OpenTerm) -> String {
    let mut printer = Printer::default();
    for (k, input) in term.inputs.iter().enumerate() {
        let (open, close) = if input.ty.sides().is_some() { ("(", ")") } else { ("", "") };
        printer.text(if k == 0 { "input !" } else { ", !" });
        printer.var(input);
        printer.text(format_args!(" : !{open}{}{close}", input.ty));
    }
    printer.text(if term.inputs.is_empty() { "" } else { ";\n" });
    printer.term(term.body, Level::Binder);
    printer.out
}

/// Gives each variable a name of its own that can be read back.
#[derive(Default)]
pub struct Names {
    by_id: HashMap<usize, String>,
    /// Each name given, with the last number that was tried after it.
    taken: HashMap<String, usize>,
}

impl Names {
    pub fn of(&mut self, var: Var) -> &str {
        self.by_id.entry(var.id).or_insert_with(|| {
            let wanted: String =
                var.name.chars().map(|c| if c.is_ascii() && is_name_byte(c as u8) { c } else { '_' }).collect();
            let (stem, primes) = wanted.split_at(wanted.trim_end_matches('\'').len());
            let gap = if stem.ends_with(|c: char| c.is_ascii_digit()) { "_" } else { "" };
            let is_word = |name: &str| {
                matches!(name, "let" | "in" | "input" | "zero" | "dup" | "drop") || Primitive::named(name).is_some()
            };
            let (mut name, mut number) = (wanted.clone(), self.taken.get(&wanted).copied().unwrap_or(0));
            while self.taken.contains_key(&name) || is_word(&name) {
                number += 1;
                name = format!("{stem}{gap}{number}{primes}");
            }
            self.taken.insert(name.clone(), 0);
            self.taken.insert(wanted, number);
            name
        })
    }
}

/// A real, spelled so that it reads back as itself.
pub fn numeral(value: f64) -> String {
    match value {
        f64::INFINITY => "1e999".into(),
        f64::NEG_INFINITY => "-1e999".into(),
        _ if value.is_nan() => "0/0".into(),
        _ => format!("{value:?}").trim_end_matches(".0").into(),
    }
}

/// What may stand in a place without brackets, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Binder,
    Sum,
    Product,
    Application,
    Operand,
}

#[derive(Default)]
struct Printer {
    out: String,
    names: Names,
    indent: usize,
}

impl Printer {
    fn text(&mut self, text: impl Display) {
        let _ = write!(self.out, "{text}");
    }

    fn var(&mut self, var: Var) {
        self.out.push_str(self.names.of(var));
    }

    fn newline(&mut self) {
        self.out.truncate(self.out.trim_end_matches(' ').len());
        self.out.push('\n');
        self.out.extend(std::iter::repeat_n("  ", self.indent.min(MAX_INDENT)));
    }

    fn term(&mut self, term: Term, context: Level) {
        let (level, infix) = match term.kind {
            TermKind::Lambda(..) | TermKind::Lets(..) => (Level::Binder, None),
            TermKind::Apply(function, b) => match (function.kind, b.kind) {
                (TermKind::Plus, TermKind::With(a, b)) => {
                    (Level::Sum, Some((a, Level::Sum, " +. ", b, Level::Product)))
                }
                (TermKind::Apply(times, a), _) if matches!(times.kind, TermKind::Times) => {
                    (Level::Product, Some((a, Level::Application, " *. ", b, Level::Product)))
                }
                _ => (Level::Application, Some((function, Level::Application, " ", b, Level::Operand))),
            },
            _ => (Level::Operand, None),
        };
        self.out.push_str(if level < context { "(" } else { "" });
        deeper(|| match infix {
            Some((a, left, symbol, b, right)) => {
                self.term(a, left);
                self.out.push_str(symbol);
                self.term(b, right);
            }
            None => self.prefix(term),
        });
        self.out.push_str(if level < context { ")" } else { "" });
    }

    fn prefix(&mut self, term: Term) {
        if let Some(inner) = term.affine_part() {
            self.out.push('$');
            return self.term(inner, Level::Operand);
        }
        match term.kind {
            TermKind::Var(var) => self.var(var),
            TermKind::Numeral(value) => self.text(numeral(value)),
            TermKind::Primitive(primitive) => self.text(primitive),
            TermKind::Plus => self.text("(+.)"),
            TermKind::Times => self.text("(*.)"),
            TermKind::Unit => self.text("()"),
            TermKind::Top => self.text("<>"),
            TermKind::Bang(inner) => {
                self.out.push('!');
                self.term(inner, Level::Operand);
            }
            TermKind::Pair(..) => self.tuple(['(', ')'], term, TermNode::tensor_halves, Self::part),
            TermKind::With(..) => self.tuple(['<', '>'], term, TermNode::with_halves, Self::part),
            TermKind::Lambda(pattern, body) => {
                self.out.push('\\');
                self.pattern(pattern);
                self.text(format_args!(" : {}. ", pattern.ty));
                self.term(body, Level::Binder);
            }
            TermKind::Lets(lets, body) => self.chain(lets, body, term.size > SHORT),
            TermKind::Apply(..) => unreachable!("an application is infix"),
        }
    }

    fn part(&mut self, term: Term) {
        self.term(term, Level::Binder);
    }

    fn chain(&mut self, lets: &[Let], body: Term, long: bool) {
        let starts_line = self.indent == 0 && (self.out.is_empty() || self.out.ends_with('\n'));
        let hanging = usize::from(long && !starts_line);
        self.indent += hanging;
        if hanging > 0 {
            self.newline();
        }
        for binding in lets {
            self.out.push_str(if binding.additive { "let& " } else { "let " });
            self.pattern(binding.pattern);
            self.out.push_str(" = ");
            self.term(
                binding.value,
                if matches!(binding.value.kind, TermKind::Lets(..)) { Level::Sum } else { Level::Binder },
            );
            self.out.push_str(" in ");
            if long || starts_line {
                self.newline();
            }
        }
        self.term(body, Level::Binder);
        self.indent -= hanging;
    }

    fn pattern(&mut self, pattern: Pattern) {
        if let Some(inner) = pattern.affine_part() {
            self.out.push('$');
            return deeper(|| self.pattern(inner));
        }
        match pattern.kind {
            PatternKind::Var(var) => {
                self.out.push_str(if var.banged { "!" } else { "" });
                self.var(var);
            }
            PatternKind::Unit => self.text("()"),
            PatternKind::Pair(..) => self.tuple(['(', ')'], pattern, PatternNode::tensor_halves, Self::pattern),
            PatternKind::With(..) => self.tuple(['<', '>'], pattern, PatternNode::with_halves, Self::pattern),
        }
    }

    /// Writes pairs that nest to the right as one tuple.
    fn tuple<T: Copy>(
        &mut self,
        brackets: [char; 2],
        mut rest: T,
        halves: impl Fn(T) -> Option<(T, T)>,
        part: impl Fn(&mut Self, T),
    ) {
        self.out.push(brackets[0]);
        while let Some((first, others)) = halves(rest) {
            deeper(|| part(self, first));
            self.out.push_str(", ");
            rest = others;
        }
        deeper(|| part(self, rest));
        self.out.push(brackets[1]);
    }
}
