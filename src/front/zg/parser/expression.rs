//! Expressions, from the loosest operator to the tightest.

use super::Parser;
use crate::error::{Diagnostic, Span};
use crate::front::zg::Result;
use crate::front::zg::ast::{Id, Kind, Link, Operator};
use crate::front::zg::builtin::Pointwise;
use crate::front::zg::lexer::Class;
use crate::term::Comparison;

type Level<'t> = fn(&mut Parser<'t>) -> Result<Id>;
type Operators = &'static [(&'static str, Operator)];

const SUMS: Operators = &[("+", Operator::Pointwise(Pointwise::Add)), ("-", Operator::Pointwise(Pointwise::Sub))];
const PRODUCTS: Operators = &[
    ("*", Operator::Pointwise(Pointwise::Mul)),
    ("/", Operator::Pointwise(Pointwise::DIV)),
    ("//", Operator::Pointwise(Pointwise::FloorDiv)),
    ("%", Operator::Pointwise(Pointwise::Mod)),
    ("@", Operator::Matmul),
];
const POWERS: Operators = &[("^", Operator::Pointwise(Pointwise::POW)), ("**", Operator::Pointwise(Pointwise::POW))];

impl<'t> Parser<'t> {
    pub(super) fn expression(&mut self) -> Result<Id> {
        self.nested(|parser| parser.logic("or", |parser| parser.logic("and", Self::negation)))
    }

    fn logic(&mut self, word: &str, operand: Level<'t>) -> Result<Id> {
        let start = self.start();
        let first = operand(self)?;
        if !self.at(word) {
            return Ok(first);
        }
        let mut operands = vec![first];
        while self.eat(word) {
            operands.push(operand(self)?);
        }
        Ok(self.push(Kind::Logic { decisive: word == "or", operands }, start))
    }

    fn negation(&mut self) -> Result<Id> {
        self.prefix("not", Kind::Not, Self::negation, Self::comparison)
    }

    fn comparison(&mut self) -> Result<Id> {
        let start = self.start();
        let left = self.sum()?;
        let Some((comparison, swapped)) = relation(self.peek(0)) else { return Ok(left) };
        self.advance();
        let operands = [left, self.sum()?];
        if relation(self.peek(0)).is_some() {
            let error = Diagnostic::new("comparisons do not chain").at(self.token().span);
            return Err(error.help("join them with `and`: `a < b and b < c`"));
        }
        Ok(self.push(Kind::Compare { comparison, swapped, operands }, start))
    }

    fn sum(&mut self) -> Result<Id> {
        self.chain(SUMS, Self::product, Self::product)
    }

    fn product(&mut self) -> Result<Id> {
        self.chain(PRODUCTS, Self::signed, Self::signed)
    }

    fn signed(&mut self) -> Result<Id> {
        self.prefix("-", Kind::Neg, Self::signed, Self::power)
    }

    /// The exponent takes every later `^`, so that powers group to the right.
    fn power(&mut self) -> Result<Id> {
        self.chain(POWERS, Self::postfix, |parser| parser.nested(Self::signed))
    }

    fn prefix(&mut self, symbol: &str, kind: fn(Id) -> Kind, this: Level<'t>, next: Level<'t>) -> Result<Id> {
        let start = self.start();
        if self.parsed.is_some() || !self.eat(symbol) {
            return next(self);
        }
        let operand = self.nested(this)?;
        Ok(self.push(kind(operand), start))
    }

    fn chain(&mut self, operators: Operators, first: Level<'t>, later: Level<'t>) -> Result<Id> {
        let start = self.start();
        let (first, mut links) = (first(self)?, Vec::new());
        while let Some(&(_, operator)) = operators.iter().find(|entry| self.at(entry.0)) {
            self.advance();
            let operand = later(self)?;
            links.push(Link { operator, operand, span: self.since(start) });
        }
        links.shrink_to_fit();
        Ok(if links.is_empty() { first } else { self.push(Kind::Chain(first, links), start) })
    }

    fn postfix(&mut self) -> Result<Id> {
        let (start, depth) = (self.start(), self.depth);
        let mut expr = self.primary()?;
        while matches!(self.peek(0), "(" | "[") {
            let is_call = self.at("(");
            let open = self.advance();
            let kind = if is_call {
                Kind::Call(expr, self.list(open, ")", Self::argument)?)
            } else if self.at("]") || self.at(":") {
                return Err(self.unclosed(open, "an index"));
            } else {
                Kind::Index(expr, self.list(open, "]", Self::subscript)?)
            };
            expr = self.push(kind, start);
            self.deepen()?;
        }
        self.depth = depth;
        Ok(expr)
    }

    /// An expression, or a slice.
    fn subscript(&mut self) -> Result<Id> {
        let open = self.token().span;
        let start = (!self.at("..")).then(|| self.expression()).transpose()?;
        if let Some(index) = start.filter(|_| !self.at("..")) {
            return Ok(index);
        }
        self.advance();
        if self.at("=") {
            return Err(self.expected("the slice's end").help("a slice leaves out its end: write `a[i..j + 1]`"));
        }
        let is_operand = self.tokens.get(self.next + 1).is_some_and(|after| after.class != Class::Symbol);
        let at_step = self.at("by") && (!self.by_is_a_name || (is_operand && self.peek(1) != "by"));
        let end = (!at_step && !matches!(self.peek(0), "," | "]")).then(|| self.expression()).transpose()?;
        let kind = Kind::Slice { start, end, step: self.step()? };
        Ok(self.push(kind, open))
    }

    /// An expression, or a generator.
    fn argument(&mut self) -> Result<Id> {
        let start = self.start();
        let (body, mut clauses) = (self.expression()?, Vec::new());
        while self.at("for") {
            clauses.push(self.clause()?);
        }
        Ok(if clauses.is_empty() { body } else { self.push(Kind::Generator(body, clauses), start) })
    }

    pub(super) fn primary(&mut self) -> Result<Id> {
        if let Some(parsed) = self.parsed.take() {
            return Ok(parsed);
        }
        let start = self.token().span;
        let kind = match (self.token().class, self.peek(0)) {
            (Class::Name, _) => return self.name("a name").map(|name| self.push(Kind::Name, name)),
            (Class::Int, digits) => Kind::Int(digits.parse().map_err(|_| {
                Diagnostic::new("this number is too large for an int").at(start).help("add `.0` to make it a real")
            })?),
            (Class::Real, digits) => {
                Kind::Real(digits.parse().ok().filter(|x: &f64| x.is_finite()).ok_or_else(|| {
                    Diagnostic::new("this number is too large for a real").at(start).help("infinity is written `inf`")
                })?)
            }
            (_, "{") => return self.block(),
            (_, "if") => return self.conditional(),
            (_, "(") => return self.parenthesis(),
            (_, "[") => return self.array(),
            (_, "|" | "||") => return self.closure(),
            _ => return Err(self.expected("an expression")),
        };
        self.advance();
        Ok(self.push(kind, start))
    }

    fn conditional(&mut self) -> Result<Id> {
        let start = self.advance();
        let (condition, then) = (self.expression()?, self.block()?);
        let otherwise = match self.eat("else") {
            true if self.at("if") => Some(self.nested(Self::conditional)?),
            true => Some(self.block()?),
            false => None,
        };
        Ok(self.push(Kind::If(condition, then, otherwise), start))
    }

    fn parenthesis(&mut self) -> Result<Id> {
        let open = self.advance();
        let items = self.list(open, ")", Self::argument)?;
        Ok(if self.is_group(items.len(), open)? { items[0] } else { self.push(Kind::Tuple(items), open) })
    }

    fn array(&mut self) -> Result<Id> {
        let open = self.advance();
        let items = self.list(open, "]", Self::argument)?;
        let kind = match items.first().map(|&first| &self.tree[first].kind) {
            Some(Kind::Generator(body, clauses)) if items.len() == 1 => match clauses[..] {
                [clause] => Kind::Comprehension(*body, clause),
                _ => {
                    let error = Diagnostic::new("a comprehension takes one `for`").at(clauses[1].name);
                    return Err(error.help("nest them for a matrix: `[[e for j in 0..m] for i in 0..n]`"));
                }
            },
            _ => Kind::Array(items),
        };
        Ok(self.push(kind, open))
    }

    fn closure(&mut self) -> Result<Id> {
        let has_params = self.at("|");
        let open = self.advance();
        let params = if has_params { self.list(open, "|", Self::binder)? } else { Vec::new() };
        let body = self.expression()?;
        Ok(self.push(Kind::Closure(params, body), open))
    }

    /// Where the expression about to be parsed starts.
    fn start(&self) -> Span {
        self.parsed.map_or(self.token().span, |parsed| self.tree[parsed].span)
    }
}

/// The comparison that a symbol stands for, and whether its operands change places.
fn relation(symbol: &str) -> Option<(Comparison, bool)> {
    Some(match symbol {
        "==" => (Comparison::Eq, false),
        "!=" => (Comparison::Ne, false),
        "<" => (Comparison::Lt, false),
        "<=" => (Comparison::Le, false),
        ">" => (Comparison::Lt, true),
        ">=" => (Comparison::Le, true),
        _ => return None,
    })
}
