//! Random terms of λLL.

use crate::calculus::primitive::Primitive;
use crate::calculus::tree::{Let, OpenTerm, Pattern, PatternKind, Term, Trees, Var};
use crate::calculus::types::{Type, TypeForm, Types};
use fastrand::Rng;

/// Smooth everywhere, so that two ways to a number agree.
pub const PRIMITIVES: [&str; 11] =
    ["sin", "cos", "tanh", "neg", "atan", "d1_sin", "add", "sub", "mul", "mul", "d2_mul"];

pub struct Random<'r, 'a> {
    trees: &'r Trees<'a>,
    rng: &'r mut Rng,
    /// The variables in scope that are neither tangents nor maps.
    scope: Vec<Var<'a>>,
    /// It may put work under a `!`, and let the halves of a pair share a map.
    reckless: bool,
}

impl<'r, 'a> Random<'r, 'a> {
    pub fn new(trees: &'r Trees<'a>, rng: &'r mut Rng) -> Self {
        Self { trees, reckless: rng.u8(..3) == 0, rng, scope: Vec::new() }
    }

    /// Few names, so that binders hide each other.
    fn variable(&mut self, ty: Type<'a>, banged: bool) -> Var<'a> {
        self.trees.variable(["a", "b", "x1", "y'", "abs"][self.rng.usize(..5)], ty, banged)
    }

    fn pick(&mut self, vars: &[Var<'a>], fits: impl Fn(Var<'a>) -> bool) -> Option<Var<'a>> {
        self.rng.choice(vars.iter().copied().filter(|&var| fits(var)).collect::<Vec<_>>())
    }

    fn numeral(&mut self) -> Term<'a> {
        self.trees.numeral(f64::from(self.rng.i8(-6..7)) / 4.0)
    }

    pub fn tangent_type(&mut self, depth: u32) -> Type<'a> {
        match self.rng.u8(..8) {
            0 => Types::TOP,
            1..4 if depth > 0 => self.trees.types.with(self.tangent_type(depth - 1), self.tangent_type(depth - 1)),
            _ => Types::REAL,
        }
    }

    fn primal_type(&mut self) -> Type<'a> {
        self.trees.types.primal_of(self.tangent_type(2))
    }

    fn with_inputs(&mut self, body: impl FnOnce(&mut Self) -> Term<'a>) -> OpenTerm<'a> {
        let inputs: Vec<Var> =
            (0..self.rng.usize(..4)).map(|k| self.trees.variable(&format!("x{k}"), self.primal_type(), true)).collect();
        self.scope.clone_from(&inputs);
        self.trees.open(&inputs, body(self))
    }

    fn scoped(&mut self, body: impl FnOnce(&mut Self) -> Term<'a>) -> Term<'a> {
        let mark = self.scope.len();
        let term = body(self);
        self.scope.truncate(mark);
        term
    }

    fn bind(&mut self, ty: Type<'a>) -> Pattern<'a> {
        let var = self.variable(ty, true);
        self.scope.push(var);
        self.trees.binder(var)
    }

    pub fn primal_term(&mut self) -> OpenTerm<'a> {
        let ty = self.primal_type();
        self.with_inputs(|random| random.primal(ty, 4))
    }

    fn primal(&mut self, ty: Type<'a>, depth: u32) -> Term<'a> {
        let (trees, less) = (self.trees, depth.saturating_sub(1));
        let var = self.pick(&self.scope.clone(), |var| var.ty == ty);
        match (self.rng.u8(..6), ty.form, var) {
            (0..2, ..) if depth > 0 => self.scoped(|random| {
                let lets: Vec<Let> = (0..random.rng.usize(1..4)).map(|_| random.primal_let(less)).collect();
                trees.lets(&lets, random.primal(ty, less))
            }),
            (2..5, TypeForm::Real, _) if depth > 0 => {
                let primitive = Primitive::named(self.rng.choice(PRIMITIVES).unwrap()).unwrap();
                let operands: Vec<Term> = (0..primitive.arity()).map(|_| self.primal(ty, less)).collect();
                trees.call(primitive, &operands)
            }
            (choice, _, Some(var)) if choice > 0 => trees.bang(trees.var(var)),
            (_, TypeForm::Tensor(a, b), _) => {
                let depth = if self.reckless { less } else { 0 };
                trees.bang(trees.pair(self.primal(a.unbanged(), depth), self.primal(b.unbanged(), depth)))
            }
            _ => trees.bang(trees.value(ty, &mut || self.numeral())),
        }
    }

    fn primal_let(&mut self, depth: u32) -> Let<'a> {
        if let Some(whole) = self.pick(&self.scope.clone(), |var| var.ty != Types::REAL).filter(|_| self.rng.bool()) {
            let parts =
                whole.ty.sides().map(|(a, b)| PatternKind::Pair(self.bind(a.unbanged()), self.bind(b.unbanged())));
            return Let::plain(self.trees.pattern(parts.unwrap_or(PatternKind::Unit)), self.trees.var(whole));
        }
        let ty = self.primal_type();
        let value = self.primal(ty, depth);
        Let::plain(self.bind(ty), value)
    }

    pub fn mixed_term(&mut self) -> OpenTerm<'a> {
        self.with_inputs(|random| random.mixed(Vec::new(), 3))
    }

    /// Deals the maps into two hands.
    fn split(&mut self, maps: Vec<Var<'a>>) -> (Vec<Var<'a>>, Vec<Var<'a>>) {
        maps.into_iter().partition(|_| self.rng.u8(..3) == 0)
    }

    fn map_type(&mut self) -> Type<'a> {
        self.trees.types.arrow(self.tangent_type(1), self.tangent_type(1))
    }

    fn mixed(&mut self, mut maps: Vec<Var<'a>>, depth: u32) -> Term<'a> {
        let trees = self.trees;
        self.scoped(|random| {
            let mut lets = Vec::new();
            for _ in 0..random.rng.u32(..=depth + 1).min(2 * depth) {
                let own;
                (own, maps) = random.split(std::mem::take(&mut maps));
                match random.rng.u8(..3) {
                    0 => {
                        maps.extend(own);
                        lets.push(random.primal_let(2));
                    }
                    1 => lets.push(random.map_let(own, &mut maps, depth)),
                    _ => {
                        let pair = random.mixed(own, depth - 1);
                        let (value, affine) = pair.ty.sides().unwrap();
                        let map = random.variable(affine.sides().unwrap().1, false);
                        maps.push(map);
                        lets.push(Let::plain(
                            trees.pattern(PatternKind::Pair(random.bind(value.unbanged()), trees.affine_binder(map))),
                            pair,
                        ));
                    }
                }
            }
            let (value, map) = (random.primal_type(), random.map_type());
            trees.lets(&lets, trees.pair(random.primal(value, 2), trees.affine(random.map(map, maps, depth + 1))))
        })
    }

    fn map_let(&mut self, own: Vec<Var<'a>>, maps: &mut Vec<Var<'a>>, depth: u32) -> Let<'a> {
        let ty = self.map_type();
        let (definition, var) = (self.map(ty, own, depth), self.variable(ty, false));
        maps.push(var);
        Let::plain(self.trees.affine_binder(var), self.trees.affine(definition))
    }

    fn map(&mut self, ty: Type<'a>, maps: Vec<Var<'a>>, depth: u32) -> Term<'a> {
        let (trees, (from, to)) = (self.trees, ty.sides().unwrap());
        match (self.rng.u8(..8), self.pick(&maps, |var| var.ty == ty)) {
            (0..5, Some(var)) => trees.var(var),
            (0..5, _) if ty == trees.plus().ty => trees.plus(),
            (0..5, _) if from == Types::REAL && to == Types::REAL => {
                let factor = self.pick(&self.scope.clone(), |var| var.ty == Types::REAL).map(|var| trees.var(var));
                trees.apply(trees.times(), factor.unwrap_or_else(|| self.numeral()))
            }
            (5, _) if depth > 0 => {
                let (own, mut maps) = self.split(maps);
                let binding = self.map_let(own, &mut maps, depth - 1);
                trees.lets(&[binding], self.map(ty, maps, depth - 1))
            }
            _ => {
                let mut tangents = Vec::new();
                trees.lambda(self.tangent_pattern(from, &mut tangents), self.tangent(to, tangents, maps, depth))
            }
        }
    }

    fn tangent_pattern(&mut self, ty: Type<'a>, tangents: &mut Vec<Var<'a>>) -> Pattern<'a> {
        if let Some((a, b)) = ty.sides().filter(|_| self.rng.u8(..4) > 0) {
            return self
                .trees
                .pattern(PatternKind::With(self.tangent_pattern(a, tangents), self.tangent_pattern(b, tangents)));
        }
        tangents.push(self.variable(ty, false));
        self.trees.binder(tangents[tangents.len() - 1])
    }

    fn tangent(&mut self, ty: Type<'a>, mut tangents: Vec<Var<'a>>, maps: Vec<Var<'a>>, depth: u32) -> Term<'a> {
        let (trees, less) = (self.trees, depth.saturating_sub(1));
        let (first, second) = self.split(maps.clone());
        let applicable = self.pick(&maps, |var| var.ty.sides().unwrap().1 == ty);
        match (self.rng.u8(..10), ty.sides(), self.pick(&tangents, |var| var.ty == ty), applicable) {
            (0..4, .., Some(map)) => {
                let others = maps.into_iter().filter(|other| other.id != map.id).collect();
                trees.apply(trees.var(map), self.tangent(map.ty.sides().unwrap().0, tangents, others, less))
            }
            (0..5, ..) if depth > 0 => {
                let from = self.tangent_type(1);
                trees.apply(
                    self.map(trees.types.arrow(from, ty), first, less),
                    self.tangent(from, tangents, second, less),
                )
            }
            (5 | 6, ..) if depth > 0 => {
                let named = self.tangent_type(1);
                let value = self.tangent(named, tangents.clone(), first, less);
                let pattern = self.tangent_pattern(named, &mut tangents);
                trees.lets(&[Let::additive(pattern, value)], self.tangent(ty, tangents, second, less))
            }
            (_, Some((a, b)), var, _) if var.is_none() || self.rng.bool() => {
                let (first, second) = if self.reckless { (maps.clone(), maps) } else { (first, second) };
                trees.with(self.tangent(a, tangents.clone(), first, less), self.tangent(b, tangents, second, less))
            }
            (_, _, Some(var), _) => trees.var(var),
            _ => trees.value(ty, &mut || trees.numeral(0.0)),
        }
    }

    fn any_type(&mut self, depth: u32) -> Type<'a> {
        let types = &self.trees.types;
        match self.rng.u8(..if depth == 0 { 5 } else { 12 }) {
            0..3 => Types::REAL,
            3 => types.arrow(Types::REAL, Types::REAL),
            4 => [Types::ONE, Types::TOP][self.rng.usize(..2)],
            5 | 6 => types.bang(self.any_type(depth - 1)),
            7 => types.affine(self.any_type(depth - 1)),
            8 => types.tensor(self.any_type(depth - 1), self.any_type(depth - 1)),
            9 => types.arrow(self.any_type(depth - 1), self.any_type(depth - 1)),
            _ => types.with(self.any_type(depth - 1), self.any_type(depth - 1)),
        }
    }

    fn any_pattern(&mut self, ty: Type<'a>) -> Pattern<'a> {
        self.trees.pattern(match ty.form {
            _ if self.rng.u8(..8) == 0 => return self.linear_binder(ty),
            TypeForm::One => PatternKind::Unit,
            TypeForm::Bang(inner) => return self.bind(inner),
            TypeForm::Tensor(a, b) => PatternKind::Pair(self.any_pattern(a), self.any_pattern(b)),
            TypeForm::With(a, b) => PatternKind::With(self.any_pattern(a), self.any_pattern(b)),
            _ => return self.linear_binder(ty),
        })
    }

    fn linear_binder(&mut self, ty: Type<'a>) -> Pattern<'a> {
        let var = self.variable(ty, false);
        self.scope.push(var);
        self.trees.binder(var)
    }

    /// A closed term whose types fit, and which may or may not be linear.
    pub fn any_term(&mut self) -> Term<'a> {
        let (ty, depth) = (self.any_type(1), self.rng.u32(2..5));
        self.any(ty, depth)
    }

    fn any(&mut self, ty: Type<'a>, depth: u32) -> Term<'a> {
        let (trees, less, scope) = (self.trees, depth.saturating_sub(1), self.scope.clone());
        let function = self.pick(&scope, |var| matches!(var.ty.form, TypeForm::Arrow(_, to) if to == ty));
        match (self.rng.u8(..12), ty.form, self.pick(&scope, |var| var.ty == ty), function) {
            (0..4, ..) if depth > 0 => self.scoped(|random| {
                let named = random.any_type(2);
                let value = random.any(named, less);
                let binding = Let { pattern: random.any_pattern(named), value, additive: random.rng.u8(..3) == 0 };
                trees.lets(&[binding], random.any(ty, less))
            }),
            (4..8, .., Some(f)) if depth > 0 => trees.apply(trees.var(f), self.any(f.ty.sides().unwrap().0, less)),
            (4..7, TypeForm::Real, ..) if depth > 0 => trees.sum(self.any(ty, less), self.any(ty, less)),
            (7 | 8, TypeForm::Real, ..) if depth > 0 => trees.product(self.any(ty, less), self.any(ty, less)),
            (4..7, TypeForm::Bang(inner), ..) if depth > 0 && inner == Types::REAL => {
                trees.call(Primitive::named("sin").unwrap(), &[self.any(ty, less)])
            }
            (..11, _, Some(var), _) => trees.var(var),
            (_, TypeForm::Bang(inner), ..) => trees.bang(self.any(inner, less)),
            (_, TypeForm::Tensor(a, b), ..) => trees.pair(self.any(a, less), self.any(b, less)),
            (_, TypeForm::With(a, b), ..) => trees.with(self.any(a, less), self.any(b, less)),
            (_, TypeForm::Arrow(a, b), ..) => {
                self.scoped(|random| trees.lambda(random.any_pattern(a), random.any(b, less)))
            }
            (choice, ..) => trees.value(ty, &mut || if choice % 2 == 0 { trees.numeral(0.0) } else { self.numeral() }),
        }
    }
}
