//! Reads a `.lll` file.

use super::lexer::{Lexer, Parse, Scope, Token};
use super::linearity;
use super::tree::{Let, OpenTerm, Pattern, Term, TermNode, Trees, Var};
use super::types::{Type, Types};
use super::typing::{self, Untyped, UntypedKind};
use crate::error::{Diagnostic, Span};

type Parsed<T> = Result<T, Diagnostic>;

/// Parses a term and checks it by Fig 3.1.
pub fn parse<'a>(trees: &Trees<'a>, text: &'a str) -> Parsed<OpenTerm<'a>> {
    let mut parser = Parser { trees, lexer: Lexer::new(text)?, scope: Scope::default() };
    let inputs = parser.inputs()?;
    let body = parser.term()?;
    parser.lexer.expect_end()?;
    linearity::check(trees.at(Span::default()), body)?;
    Ok(trees.open(&inputs, body))
}

struct Parser<'t, 'a> {
    trees: &'t Trees<'a>,
    lexer: Lexer<'a>,
    scope: Scope<'a>,
}

impl<'a> Parse<'a> for Parser<'_, 'a> {
    fn lexer(&mut self) -> &mut Lexer<'a> {
        &mut self.lexer
    }
}

impl<'a> Parser<'_, 'a> {
    fn inputs(&mut self) -> Parsed<Vec<Var<'a>>> {
        let mut inputs = Vec::new();
        while self.lexer.next_input(inputs.len())? {
            self.lexer.expect("!").map_err(|error| error.help("an input is declared as `!x : !R`"))?;
            let (name, span) = self.lexer.binder()?;
            self.lexer.expect(":")?;
            let start = self.lexer.span;
            let ty = self.ty()?;
            if !ty.is_banged_primal() {
                let error = Diagnostic::new(format!("the input `{name}` cannot have type {}", typing::quote(ty)));
                return Err(error.at(self.lexer.since(start)).help("an input is a `!E`, with E ::= R | 1 | !E * !E"));
            }
            let input = self.trees.at(span).variable(name, ty.unbanged(), true);
            self.scope.bind(input, 0)?;
            inputs.push(input);
        }
        Ok(inputs)
    }

    fn bind_pattern(&mut self, untyped: &Untyped, ty: Type<'a>) -> Parsed<Pattern<'a>> {
        let first = self.trees.var_count();
        let pattern = typing::pattern(self.trees, untyped, ty)?;
        let mut outcome = Ok(());
        pattern.each_var(&mut |var| {
            if outcome.is_ok() {
                outcome = self.scope.bind(var, first);
            }
        });
        outcome.map(|()| pattern)
    }

    /// Items with `separator` between them, grouped to the right.
    fn nested<T>(
        &mut self,
        separator: &'static str,
        item: impl Fn(&mut Self) -> Parsed<T>,
        join: impl Fn(T, T) -> Parsed<T>,
    ) -> Parsed<T> {
        let (mut before, mut last) = (Vec::new(), item(self)?);
        while self.lexer.eat(separator)? {
            before.push(std::mem::replace(&mut last, item(self)?));
        }
        before.into_iter().rev().try_fold(last, |rest, item| join(item, rest))
    }

    fn ty(&mut self) -> Parsed<Type<'a>> {
        let types = &self.trees.types;
        let tensor = |parser: &mut Self| parser.nested("*", Self::simple_type, |a, b| Ok(types.tensor(a, b)));
        let with = |parser: &mut Self| parser.nested("&", tensor, |a, b| Ok(types.with(a, b)));
        self.nested("-o", with, |a, b| Ok(types.arrow(a, b)))
    }

    fn simple_type(&mut self) -> Parsed<Type<'a>> {
        let (token, types) = (self.lexer.token, &self.trees.types);
        if !matches!(token, Token::Name("R" | "T") | Token::Symbol("!" | "$" | "(")) && !self.lexer.sees_one() {
            return Err(self.lexer.expected("a type"));
        }
        self.lexer.advance()?;
        self.inner(|parser| match token {
            Token::Name("R") => Ok(Types::REAL),
            Token::Name(_) => Ok(Types::TOP),
            Token::Symbol("!") => Ok(types.bang(parser.simple_type()?)),
            Token::Symbol("$") => Ok(types.affine(parser.simple_type()?)),
            Token::Symbol(_) => parser.ty().and_then(|ty| parser.lexer.expect(")").map(|()| ty)),
            _ => Ok(Types::ONE),
        })
    }

    fn pattern(&mut self) -> Parsed<Untyped<'a>> {
        let (start, bump) = (self.lexer.span, self.trees.bump);
        let join = |form: fn(&'a Untyped<'a>, &'a Untyped<'a>) -> UntypedKind<'a>| {
            move |p: Untyped<'a>, q: Untyped<'a>| {
                Ok(Untyped { kind: form(bump.alloc(p), bump.alloc(q)), span: cover(p.span, q.span) })
            }
        };
        let part = |parser: &mut Self| parser.inner(Self::pattern);
        let kind = if self.lexer.eat("$")? {
            join(UntypedKind::With)(Untyped { kind: UntypedKind::Unit, span: start }, part(self)?)?.kind
        } else if self.lexer.eat("(")? {
            let kind = if self.lexer.sees(")") {
                UntypedKind::Unit
            } else {
                self.nested(",", part, join(UntypedKind::Pair))?.kind
            };
            self.lexer.expect(")")?;
            kind
        } else if self.lexer.eat("<")? {
            let first = part(self)?;
            self.lexer.expect(",")?;
            let rest = self.nested(",", part, join(UntypedKind::With))?;
            self.lexer.expect(">")?;
            join(UntypedKind::With)(first, rest)?.kind
        } else if self.lexer.sees("!") || matches!(self.lexer.token, Token::Name(_)) {
            UntypedKind::Var { banged: self.lexer.eat("!")?, name: self.lexer.binder()?.0 }
        } else {
            return Err(self.lexer.expected("a pattern"));
        };
        Ok(Untyped { kind, span: self.lexer.since(start) })
    }

    fn term(&mut self) -> Parsed<Term<'a>> {
        let (start, mark) = (self.lexer.span, self.scope.mark());
        let mut lets = Vec::new();
        while self.lexer.sees("let") || self.lexer.sees("let&") {
            lets.push(self.binding()?);
        }
        let body = self.inner(|parser| if parser.lexer.sees("\\") { parser.lambda() } else { parser.sum() })?;
        self.scope.leave(mark);
        Ok(self.trees.at(self.lexer.since(start)).lets(&lets, body))
    }

    fn binding(&mut self) -> Parsed<Let<'a>> {
        let additive = self.lexer.sees("let&");
        self.lexer.advance()?;
        let untyped = self.pattern()?;
        let annotation = if self.lexer.eat(":")? { Some(self.ty()?) } else { None };
        self.lexer.expect("=")?;
        let value = self.inner(Self::term)?;
        self.lexer.expect("in")?;
        typing::expect(value, annotation.unwrap_or(value.ty))?;
        Ok(Let { pattern: self.bind_pattern(&untyped, value.ty)?, value, additive })
    }

    fn lambda(&mut self) -> Parsed<Term<'a>> {
        let start = self.lexer.span;
        self.lexer.advance()?;
        let untyped = self.pattern()?;
        self.lexer.expect(":").map_err(|error| error.help("a function states its argument's type: `\\u : R. u`"))?;
        let ty = self.ty()?;
        self.lexer.expect(".")?;
        let pattern = self.bind_pattern(&untyped, ty)?;
        let body = self.term()?;
        bounded(self.trees.at(self.lexer.since(start)).lambda(pattern, body))
    }

    fn sum(&mut self) -> Parsed<Term<'a>> {
        let trees = self.trees;
        let on_reals = |a: Term<'a>, b: Term<'a>| {
            typing::expect(a, Types::REAL)?;
            typing::expect(b, Types::REAL).map(|()| trees.at(cover(a.span, b.span)))
        };
        let product =
            |parser: &mut Self| parser.nested("*.", Self::application, |a, b| Ok(on_reals(a, b)?.product(a, b)));
        let mut sum = product(self)?;
        while self.lexer.eat("+.")? {
            let term = product(self)?;
            sum = on_reals(sum, term)?.sum(sum, term);
        }
        Ok(sum)
    }

    fn application(&mut self) -> Parsed<Term<'a>> {
        let mut term = self.operand()?;
        while matches!(
            self.lexer.token,
            Token::Name(_) | Token::Numeral(_) | Token::Symbol("!" | "$" | "(" | "<" | "\\")
        ) {
            let argument = self.operand()?;
            typing::application(term, argument)?;
            term = self.trees.at(cover(term.span, argument.span)).apply(term, argument);
        }
        Ok(term)
    }

    fn operand(&mut self) -> Parsed<Term<'a>> {
        let (token, start, trees) = (self.lexer.token, self.lexer.span, self.trees);
        match token {
            Token::Name(_) | Token::Numeral(_) | Token::Symbol("!" | "$" | "(" | "<") => self.lexer.advance()?,
            Token::Symbol("\\" | "let" | "let&") => {
                return Err(self.lexer.expected("an operand").help("put brackets around it"));
            }
            _ => return Err(self.lexer.expected("a term")),
        }
        bounded(match token {
            Token::Name(name) => match self.scope.get(name) {
                Some(var) => trees.at(start).var(var),
                None => trees.at(start).primitive(self.scope.primitive(name, start)?),
            },
            Token::Numeral(value) => trees.at(start).numeral(value),
            Token::Symbol(prefix @ ("!" | "$")) => {
                let inner = self.inner(Self::operand)?;
                let trees = trees.at(self.lexer.since(start));
                if prefix == "!" { trees.bang(inner) } else { trees.affine(inner) }
            }
            _ => {
                let round = token == Token::Symbol("(");
                let inner = if round { self.round()? } else { self.angled()? };
                self.lexer.expect(if round { ")" } else { ">" })?;
                trees.bump.alloc(TermNode { span: self.lexer.since(start), ..*inner })
            }
        })
    }

    /// What stands between `(` and `)`.
    fn round(&mut self) -> Parsed<Term<'a>> {
        let trees = self.trees;
        if self.lexer.sees(")") {
            Ok(trees.unit())
        } else if self.lexer.eat("+.")? {
            Ok(trees.plus())
        } else if self.lexer.eat("*.")? {
            Ok(trees.times())
        } else {
            self.nested(",", Self::term, |a, b| Ok(trees.at(cover(a.span, b.span)).pair(a, b)))
        }
    }

    /// What stands between `<` and `>`.
    fn angled(&mut self) -> Parsed<Term<'a>> {
        let trees = self.trees;
        if self.lexer.sees(">") {
            return Ok(trees.top());
        }
        let first = self.term()?;
        self.lexer.expect(",")?;
        let rest = self.nested(",", Self::term, |a, b| Ok(trees.at(cover(a.span, b.span)).with(a, b)))?;
        Ok(trees.with(first, rest))
    }
}

fn bounded(term: Term) -> Parsed<Term> {
    typing::bounded(term.ty, term.span).map(|()| term)
}

fn cover(first: Span, last: Span) -> Span {
    Span { start: first.start, end: last.end }
}
