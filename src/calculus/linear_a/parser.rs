//! Reads a `.lina` file, and checks it by Figs 2.1 and 2.2 on the way.

use super::print::type_text;
use super::{Expr, ExprKind, Let, OpenExpr, Side, chain, expr};
use crate::calculus::lexer::{Lexer, Parse, Scope, Token};
use crate::calculus::tree::{Trees, Var};
use crate::calculus::types::{Type, Types};
use crate::calculus::typing;
use crate::error::{Diagnostic, Span};
use hashbrown::HashMap;

type Parsed<T> = Result<T, Diagnostic>;

/// A name that is about to be bound.
type Binder<'a> = (&'a str, Span);

pub fn parse<'a>(trees: &Trees<'a>, text: &'a str) -> Parsed<OpenExpr<'a>> {
    let mut parser =
        Parser { trees, lexer: Lexer::new(text)?, scope: Scope::default(), uses: HashMap::new(), is_primal: true };
    let inputs = parser.inputs()?;
    let body = parser.expr()?;
    parser.lexer.expect_end()?;
    parser.all_used(inputs.iter().copied(), body)?;
    Ok(OpenExpr { inputs, body, is_primal: parser.is_primal })
}

struct Parser<'t, 'a> {
    trees: &'t Trees<'a>,
    lexer: Lexer<'a>,
    scope: Scope<'a>,
    /// The one use of each tangent variable.
    uses: HashMap<usize, Span>,
    is_primal: bool,
}

fn side_of(name: &str) -> Side {
    if name.ends_with('\'') { Side::Tangent } else { Side::Primal }
}

fn describe(side: Side) -> &'static str {
    if side == Side::Primal { "a primal variable" } else { "a tangent variable, whose name ends in `'`" }
}

fn quote(ty: Type) -> String {
    typing::quote(type_text(ty))
}

fn expect_type<'a>(found: Type<'a>, due: Type<'a>, span: Span) -> Parsed<()> {
    if found == due {
        Ok(())
    } else {
        Err(Diagnostic::new(format!("expected type {}, found {}", quote(due), quote(found))).at(span))
    }
}

/// Checks that an expression has a result on one side alone.
fn only(side: Side, e: Expr) -> Parsed<Expr> {
    let (due, other) = if side == Side::Primal { ("primal", "tangent") } else { ("tangent", "primal") };
    match e.ty(side.other()) {
        ty if ty == Types::TOP => Ok(e),
        ty => Err(Diagnostic::new(format!(
            "expected a {due} expression, but this has a {other} result of type {}",
            quote(ty)
        ))
        .at(e.span)),
    }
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
            let binder = self.binder(None)?;
            self.lexer.expect(":")?;
            let ty = self.ty()?;
            inputs.push(self.bind(binder, ty, 0)?);
        }
        Ok(inputs)
    }

    fn ty(&mut self) -> Parsed<Type<'a>> {
        let first = if self.lexer.eat("(")? {
            self.inner(Self::ty).and_then(|ty| self.lexer.expect(")").map(|()| ty))?
        } else {
            let ty = match self.lexer.token {
                Token::Name("R") => Types::REAL,
                _ if self.lexer.sees_one() => Types::TOP,
                _ => return Err(self.lexer.expected("a type: `R`, `1` or `t * t`")),
            };
            self.lexer.advance().map(|()| ty)?
        };
        if self.lexer.eat("*")? { Ok(self.trees.types.with(first, self.inner(Self::ty)?)) } else { Ok(first) }
    }

    fn binder(&mut self, side: Option<Side>) -> Parsed<Binder<'a>> {
        match (self.lexer.token, side) {
            (Token::Name(name @ ("zero" | "dup" | "drop")), _) => {
                Err(Diagnostic::new(format!("`{name}` is reserved")).at(self.lexer.span))
            }
            (Token::Name(name), Some(side)) if side != side_of(name) => Err(self.lexer.expected(describe(side))),
            _ => self.lexer.binder(),
        }
    }

    fn bind(&mut self, (name, span): Binder<'a>, ty: Type<'a>, first_sibling: usize) -> Parsed<Var<'a>> {
        self.is_primal &= side_of(name) == Side::Primal;
        let var = self.trees.at(span).variable(name, ty, side_of(name) == Side::Primal);
        self.scope.bind(var, first_sibling).map(|()| var)
    }

    fn var(&mut self, side: Option<Side>) -> Parsed<Var<'a>> {
        let (name, span) = match self.lexer.token {
            Token::Name(name) if side.is_none_or(|side| side == side_of(name)) => (name, self.lexer.span),
            _ => return Err(self.lexer.expected(side.map_or("a variable", describe))),
        };
        let var = self.scope.get(name).ok_or_else(|| self.scope.unbound(name, span))?;
        if !var.banged
            && let Some(first) = self.uses.insert(var.id, span)
        {
            let error =
                Diagnostic::new(format!("`{name}` is used twice")).at(span).note(first, "it is first used here");
            return Err(error.help(format!("a tangent variable is used exactly once; `dup({name})` copies it")));
        }
        self.lexer.advance().map(|()| var)
    }

    fn typed_var(&mut self, side: Side, ty: Type<'a>) -> Parsed<Var<'a>> {
        let span = self.lexer.span;
        let var = self.var(Some(side))?;
        expect_type(var.ty, ty, span).map(|()| var)
    }

    fn all_used(&self, mut vars: impl Iterator<Item = Var<'a>>, body: Expr) -> Parsed<()> {
        let Some(var) = vars.find(|var| !var.banged && !self.uses.contains_key(&var.id)) else { return Ok(()) };
        Err(Diagnostic::new(format!("`{}` is dropped: it is never used", var.name))
            .at(var.span)
            .note(body.span, "its scope ends with this")
            .help(format!("a tangent variable is used exactly once; `drop({})` discards it", var.name)))
    }

    fn expr(&mut self) -> Parsed<Expr<'a>> {
        let (start, mark) = (self.lexer.span, self.scope.mark());
        let mut lets = Vec::new();
        while self.lexer.eat("let")? {
            lets.push(self.inner(Self::binding)?);
            self.lexer.expect("in")?;
        }
        let body_start = self.lexer.span;
        let kind = self.inner(Self::simple)?;
        let body = expr(self.trees.at(self.lexer.since(body_start)), kind);
        typing::bounded(body.primal, body.span).and(typing::bounded(body.tangent, body.span))?;
        self.all_used(lets.iter().flat_map(Let::bound), body)?;
        self.scope.leave(mark);
        Ok(chain(self.trees.at(self.lexer.since(start)), &lets, body))
    }

    /// Takes a `(` or a `<`.
    fn opening(&mut self) -> Parsed<Option<Side>> {
        self.is_primal &= !self.lexer.sees("<");
        Ok(if self.lexer.eat("(")? { Some(Side::Primal) } else { self.lexer.eat("<")?.then_some(Side::Tangent) })
    }

    fn binding(&mut self) -> Parsed<Let<'a>> {
        let Some(side) = self.opening()? else {
            let binder = self.binder(None)?;
            self.lexer.expect("=")?;
            let value = only(side_of(binder.0), self.expr()?)?;
            return Ok(Let::One(self.bind(binder, value.ty(side_of(binder.0)), usize::MAX)?, value));
        };
        let close = side.brackets()[1];
        if self.lexer.eat(close)? {
            self.lexer.expect("=")?;
            return Ok(Let::Unit(self.typed_var(side, Types::TOP)?));
        }
        let first = self.binder(Some(side))?;
        let mixed = side == Side::Primal && self.lexer.eat(";")?;
        if !mixed {
            self.lexer.expect(",")?;
        }
        let second = self.binder(Some(if mixed { Side::Tangent } else { side }))?;
        self.close(close)?;
        self.lexer.expect("=")?;
        if mixed {
            let value = self.expr()?;
            return Ok(Let::Both(
                self.bind(first, value.primal, usize::MAX)?,
                self.bind(second, value.tangent, usize::MAX)?,
                value,
            ));
        }
        let (span, siblings) = (self.lexer.span, self.trees.var_count());
        let whole = self.var(Some(side))?;
        let not_a_pair =
            || Diagnostic::new(format!("`{}` has type {}, which is not a pair", whole.name, quote(whole.ty))).at(span);
        let (a, b) = whole.ty.sides().ok_or_else(not_a_pair)?;
        Ok(Let::Pair(self.bind(first, a, siblings)?, self.bind(second, b, siblings)?, whole))
    }

    fn close(&mut self, bracket: &'static str) -> Parsed<()> {
        let more = self.lexer.sees(",");
        self.lexer.expect(bracket).map_err(|error| if more { error.help("tuples are pairs: nest them") } else { error })
    }

    fn bracketed<T>(&mut self, inside: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.lexer.advance()?;
        self.lexer.expect("(")?;
        inside(self).and_then(|item| self.lexer.expect(")").map(|()| item))
    }

    fn simple(&mut self) -> Parsed<ExprKind<'a>> {
        if let Some(side) = self.opening()? {
            return self.tuple(side);
        }
        match self.lexer.token {
            Token::Numeral(value) => self.lexer.advance().map(|()| ExprKind::Numeral(value)),
            Token::Name("zero") => {
                self.is_primal = false;
                self.bracketed(Self::ty).map(ExprKind::Zero)
            }
            Token::Name("dup") => self.bracketed(|parser| parser.var(Some(Side::Tangent))).map(ExprKind::Dup),
            Token::Name("drop") => self.bracketed(Self::expr).map(ExprKind::Drop),
            Token::Name(name) if self.scope.get(name).is_none() => {
                let primitive = self.scope.primitive(name, self.lexer.span)?;
                let operands = self.bracketed(|parser| {
                    let mut operands = vec![parser.typed_var(Side::Primal, Types::REAL)?];
                    if primitive.arity() == 2 {
                        parser.lexer.expect(",")?;
                        operands.push(parser.typed_var(Side::Primal, Types::REAL)?);
                    }
                    Ok(operands)
                })?;
                Ok(ExprKind::Primitive(primitive, self.trees.bump.alloc_slice_copy(&operands)))
            }
            Token::Name(_) => self.arithmetic(),
            _ => Err(self.lexer.expected("an expression")),
        }
    }

    /// `x`, `a' +. b'` or `x *. a'`
    fn arithmetic(&mut self) -> Parsed<ExprKind<'a>> {
        let span = self.lexer.span;
        let first = self.var(None)?;
        let side = match self.lexer.token {
            Token::Symbol("+.") => Side::Tangent,
            Token::Symbol("*.") => Side::Primal,
            _ => return Ok(ExprKind::Var(first)),
        };
        if Side::of(first) != side {
            return Err(Diagnostic::new(format!("expected {}, found `{}`", describe(side), first.name)).at(span));
        }
        self.lexer.advance()?;
        if side == Side::Tangent {
            return Ok(ExprKind::Plus(first, self.typed_var(side, first.ty)?));
        }
        expect_type(first.ty, Types::REAL, span)?;
        Ok(ExprKind::Scale(first, self.var(Some(Side::Tangent))?))
    }

    /// What follows a `(` or a `<`.
    fn tuple(&mut self, side: Side) -> Parsed<ExprKind<'a>> {
        let close = side.brackets()[1];
        if self.lexer.eat(close)? {
            return Ok(ExprKind::Unit(side));
        }
        let first = self.expr()?;
        let kind = if side == Side::Primal && self.lexer.eat(";")? {
            ExprKind::Both(only(Side::Primal, first)?, only(Side::Tangent, self.expr()?)?)
        } else if side == Side::Primal && self.lexer.sees(")") {
            first.kind
        } else {
            self.lexer.expect(",")?;
            ExprKind::Pair(side, only(side, first)?, only(side, self.expr()?)?)
        };
        self.close(close).map(|()| kind)
    }
}
