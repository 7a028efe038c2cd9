//! JAX's own three transformations, on Linear A: forward (Fig 2.3), unzipping (Fig 2.5), transpose (Figs 2.7, 2.8).
//!
//! Nothing runs through these. They are what Chapter 5 shows F, U and T to agree with, along δ.

use super::{Expr, ExprKind, Let, OpenExpr, Side, chain, expr};
use crate::calculus::deeper;
use crate::calculus::tree::{Trees, Var};
use crate::calculus::types::{Type, Types};
use hashbrown::{HashMap, HashSet};

/// A chain of `let`s that is being written.
struct Chain<'t, 'a> {
    trees: &'t Trees<'a>,
    lets: Vec<Let<'a>>,
}

impl<'t, 'a> Chain<'t, 'a> {
    fn new(trees: &'t Trees<'a>) -> Self {
        Self { trees, lets: Vec::new() }
    }

    fn fresh(&self, side: Side, stem: &str, ty: Type<'a>) -> Var<'a> {
        let prime = if side == Side::Tangent { "'" } else { "" };
        self.trees.variable(&format!("{}{prime}", stem.trim_end_matches('\'')), ty, side == Side::Primal)
    }

    /// `let x = e` or `let x' = e`
    fn name(&mut self, side: Side, stem: &str, kind: ExprKind<'a>) -> Var<'a> {
        let value = expr(self.trees, kind);
        let var = self.fresh(side, stem, value.ty(side));
        self.lets.push(Let::One(var, value));
        var
    }

    /// `let <a', b'> = whole`
    fn unpack(&mut self, whole: Var<'a>, stems: [&str; 2]) -> [Var<'a>; 2] {
        let (a, b) = whole.ty.sides().expect("it is a pair");
        let [a, b] = [self.fresh(Side::Tangent, stems[0], a), self.fresh(Side::Tangent, stems[1], b)];
        self.lets.push(Let::Pair(a, b, whole));
        [a, b]
    }

    fn dup(&mut self, tangent: Var<'a>) -> [Var<'a>; 2] {
        let both = self.name(Side::Tangent, "d", ExprKind::Dup(tangent));
        self.unpack(both, [tangent.name; 2])
    }

    /// Keeps an expression of type 1 for its work, and for the tangents that it uses up.
    fn discard(&mut self, side: Side, kind: ExprKind<'a>) {
        if !matches!(kind, ExprKind::Unit(_)) {
            let unit = self.name(side, "t", kind);
            self.lets.push(Let::Unit(unit));
        }
    }

    fn close(&self, body: ExprKind<'a>) -> Expr<'a> {
        chain(self.trees, &self.lets, expr(self.trees, body))
    }
}

fn var<'a>(trees: &Trees<'a>, var: Var<'a>) -> Expr<'a> {
    expr(trees, ExprKind::Var(var))
}

/// F^Jax of a primal expression. Each input `x` gains a tangent `x'`.
pub fn forward<'a>(trees: &Trees<'a>, primal: &OpenExpr<'a>) -> OpenExpr<'a> {
    let mut forward = Forward { trees, uses: HashMap::new(), copies: HashMap::new() };
    primal.body.each_var(&mut |x| *forward.uses.entry(x.id).or_default() += 1, &mut |_| {});
    let (mut chain, mut inputs) = (Chain::new(trees), primal.inputs.clone());
    for &x in &primal.inputs {
        let tangent = chain.fresh(Side::Tangent, x.name, x.ty);
        inputs.push(tangent);
        forward.supply(&mut chain, x, tangent);
    }
    let body = forward.body(&mut chain, primal.body);
    OpenExpr { inputs, body: chain.close(body), is_primal: false }
}

struct Forward<'t, 'a> {
    trees: &'t Trees<'a>,
    /// By primal variable.
    uses: HashMap<usize, usize>,
    /// One copy of its tangent for each use that is yet to come.
    copies: HashMap<usize, Vec<Var<'a>>>,
}

impl<'t, 'a> Forward<'t, 'a> {
    fn supply(&mut self, chain: &mut Chain<'t, 'a>, x: Var<'a>, tangent: Var<'a>) {
        let Some(&uses) = self.uses.get(&x.id) else {
            return chain.discard(Side::Tangent, ExprKind::Drop(var(self.trees, tangent)));
        };
        let mut copies = vec![tangent];
        for k in 1..uses {
            let both = chain.dup(copies[k - 1]);
            copies.splice(k - 1.., both);
        }
        copies.reverse();
        self.copies.insert(x.id, copies);
    }

    fn take(&mut self, x: Var<'a>) -> Var<'a> {
        self.copies.get_mut(&x.id).and_then(Vec::pop).expect("each use was counted")
    }

    fn expr(&mut self, e: Expr<'a>) -> Expr<'a> {
        let mut chain = Chain::new(self.trees);
        let body = deeper(|| self.body(&mut chain, e));
        chain.close(body)
    }

    /// `let (x; x') = F(e)`
    fn name(&mut self, chain: &mut Chain<'t, 'a>, x: Option<Var<'a>>, e: Expr<'a>) -> [Var<'a>; 2] {
        let x = x.unwrap_or_else(|| chain.fresh(Side::Primal, "z", e.primal));
        let tangent = chain.fresh(Side::Tangent, x.name, x.ty);
        chain.lets.push(Let::Both(x, tangent, self.expr(e)));
        [x, tangent]
    }

    fn body(&mut self, chain: &mut Chain<'t, 'a>, e: Expr<'a>) -> ExprKind<'a> {
        let trees = self.trees;
        let (primal, tangent) = match e.kind {
            ExprKind::Var(x) => (e.kind, ExprKind::Var(self.take(x))),
            ExprKind::Numeral(_) => (e.kind, ExprKind::Zero(Types::REAL)),
            ExprKind::Unit(_) => (e.kind, ExprKind::Unit(Side::Tangent)),
            ExprKind::Primitive(primitive, operands) => {
                let term = |(k, &x)| {
                    let partial = chain.name(Side::Primal, "w", ExprKind::Primitive(primitive.partial(k), operands));
                    chain.name(Side::Tangent, "z", ExprKind::Scale(partial, self.take(x)))
                };
                let terms: Vec<Var> = operands.iter().enumerate().map(term).collect();
                (e.kind, if let [a, b] = terms[..] { ExprKind::Plus(a, b) } else { ExprKind::Var(terms[0]) })
            }
            ExprKind::Drop(inner) => return ExprKind::Drop(self.expr(inner)),
            ExprKind::Pair(_, a, b) => {
                let (a, b) = (self.name(chain, None, a), self.name(chain, None, b));
                let pair = |side, k: usize| ExprKind::Pair(side, var(trees, a[k]), var(trees, b[k]));
                (pair(Side::Primal, 0), pair(Side::Tangent, 1))
            }
            ExprKind::Both(value, unit) => {
                chain.discard(Side::Primal, ExprKind::Drop(self.expr(unit)));
                return deeper(|| self.body(chain, value));
            }
            ExprKind::Lets(lets, body) => {
                lets.iter().for_each(|binding| self.binding(chain, *binding));
                return deeper(|| self.body(chain, body));
            }
            ExprKind::Zero(_) | ExprKind::Plus(..) | ExprKind::Scale(..) | ExprKind::Dup(_) => {
                unreachable!("the expression is primal")
            }
        };
        ExprKind::Both(expr(trees, primal), expr(trees, tangent))
    }

    fn binding(&mut self, chain: &mut Chain<'t, 'a>, binding: Let<'a>) {
        match binding {
            Let::One(x, value) => {
                let [_, tangent] = self.name(chain, Some(x), value);
                self.supply(chain, x, tangent);
            }
            Let::Unit(whole) => chain.lets.extend([binding, Let::Unit(self.take(whole))]),
            Let::Pair(x, y, whole) => {
                chain.lets.push(binding);
                let tangents = chain.unpack(self.take(whole), [x.name, y.name]);
                self.supply(chain, x, tangents[0]);
                self.supply(chain, y, tangents[1]);
            }
            Let::Both(..) => unreachable!("the expression is primal"),
        }
    }
}

/// An expression of Linear B: primal `let`s, and then a primal and a tangent expression side by side.
pub struct LinearB<'a> {
    inputs: Vec<Var<'a>>,
    lets: Vec<Let<'a>>,
    primal: Expr<'a>,
    tangent: Expr<'a>,
}

/// U^Jax
pub fn unzip<'a>(trees: &Trees<'a>, open: &OpenExpr<'a>) -> LinearB<'a> {
    let mut unzip = Unzip([Chain::new(trees), Chain::new(trees)]);
    let [primal, tangent] = unzip.split(open.body);
    let Unzip([outer, inner]) = unzip;
    LinearB {
        inputs: open.inputs.clone(),
        lets: outer.lets,
        primal: expr(trees, primal),
        tangent: inner.close(tangent),
    }
}

/// The primal chain and the tangent one.
struct Unzip<'t, 'a>([Chain<'t, 'a>; 2]);

impl<'a> Unzip<'_, 'a> {
    /// The primal half and the tangent half.
    fn split(&mut self, e: Expr<'a>) -> [ExprKind<'a>; 2] {
        let trees = self.0[0].trees;
        let alone = |side, kind| {
            if side == Side::Primal {
                [kind, ExprKind::Unit(Side::Tangent)]
            } else {
                [ExprKind::Unit(Side::Primal), kind]
            }
        };
        deeper(|| match e.kind {
            ExprKind::Var(x) => alone(Side::of(x), e.kind),
            ExprKind::Unit(side) => alone(side, e.kind),
            ExprKind::Numeral(_) | ExprKind::Primitive(..) => alone(Side::Primal, e.kind),
            ExprKind::Zero(_) | ExprKind::Plus(..) | ExprKind::Scale(..) | ExprKind::Dup(_) => {
                alone(Side::Tangent, e.kind)
            }
            ExprKind::Drop(inner) => self.split(inner).map(|half| ExprKind::Drop(expr(trees, half))),
            ExprKind::Pair(side, a, b) => alone(side, ExprKind::Pair(side, self.half(side, a), self.half(side, b))),
            ExprKind::Both(a, b) => [self.half(Side::Primal, a).kind, self.half(Side::Tangent, b).kind],
            ExprKind::Lets(lets, body) => {
                lets.iter().for_each(|binding| self.binding(*binding));
                self.split(body)
            }
        })
    }

    /// One half of an expression whose other half has type 1.
    fn half(&mut self, side: Side, e: Expr<'a>) -> Expr<'a> {
        let (halves, other) = (self.split(e), side.other());
        self.0[other as usize].discard(other, halves[other as usize]);
        expr(self.0[0].trees, halves[side as usize])
    }

    fn binding(&mut self, binding: Let<'a>) {
        match binding {
            Let::One(x, value) => {
                let value = self.half(Side::of(x), value);
                self.0[Side::of(x) as usize].lets.push(Let::One(x, value));
            }
            Let::Both(x, y, value) => {
                for ((half, var), chain) in self.split(value).into_iter().zip([x, y]).zip(&mut self.0) {
                    chain.lets.push(Let::One(var, expr(chain.trees, half)));
                }
            }
            Let::Unit(whole) | Let::Pair(_, _, whole) => self.0[Side::of(whole) as usize].lets.push(binding),
        }
    }
}

impl<'a> LinearB<'a> {
    pub fn to_expr(&self, trees: &Trees<'a>) -> OpenExpr<'a> {
        let body = chain(trees, &self.lets, expr(trees, ExprKind::Both(self.primal, self.tangent)));
        OpenExpr { inputs: self.inputs.clone(), body, is_primal: false }
    }

    /// T^Jax. The one tangent input is the cotangent of the result, and the tangent result is that of θ.
    pub fn transpose(&self, trees: &Trees<'a>) -> Self {
        let (mut inputs, theta): (Vec<Var>, Vec<Var>) = self.inputs.iter().partition(|input| input.banged);
        let mut transpose = Transpose { chain: Chain::new(trees), cotangents: HashMap::new() };
        let seed = transpose.chain.fresh(Side::Tangent, "u", self.tangent.tangent);
        inputs.push(seed);
        transpose.pull(self.tangent, seed);
        let parts = theta.iter().rev().map(|input| var(trees, transpose.cotangents[&input.id]));
        let tuple = parts.reduce(|rest, part| expr(trees, ExprKind::Pair(Side::Tangent, part, rest)));
        let tangent = transpose.chain.close(tuple.map_or(ExprKind::Unit(Side::Tangent), |tuple| tuple.kind));
        Self { inputs, lets: self.lets.clone(), primal: self.primal, tangent }
    }
}

struct Transpose<'t, 'a> {
    chain: Chain<'t, 'a>,
    /// A tangent variable has one use, so its cotangent is never a sum.
    cotangents: HashMap<usize, Var<'a>>,
}

impl<'a> Transpose<'_, 'a> {
    /// Finds the cotangent of each free variable of a tangent expression, from that of its result.
    fn pull(&mut self, e: Expr<'a>, seed: Var<'a>) {
        let trees = self.chain.trees;
        deeper(|| match e.kind {
            ExprKind::Var(a) => _ = self.cotangents.insert(a.id, seed),
            ExprKind::Zero(_) => self.chain.discard(Side::Tangent, ExprKind::Drop(var(trees, seed))),
            ExprKind::Plus(a, b) => self.cotangents.extend([a.id, b.id].into_iter().zip(self.chain.dup(seed))),
            ExprKind::Scale(x, a) => self.define(a, ExprKind::Scale(x, seed)),
            ExprKind::Dup(a) => {
                let [left, right] = self.chain.unpack(seed, [a.name; 2]);
                self.define(a, ExprKind::Plus(left, right));
            }
            ExprKind::Drop(inner) => {
                let (mut used, mut bound) = (Vec::new(), HashSet::new());
                inner.each_var(&mut |a| used.push(a), &mut |a| _ = bound.insert(a.id));
                self.chain.lets.push(Let::Unit(seed));
                used.iter()
                    .filter(|a| !a.banged && !bound.contains(&a.id))
                    .for_each(|a| self.define(a, ExprKind::Zero(a.ty)));
            }
            ExprKind::Unit(_) => self.chain.lets.push(Let::Unit(seed)),
            ExprKind::Pair(_, a, b) => {
                let [left, right] = self.chain.unpack(seed, ["u"; 2]);
                self.pull(a, left);
                self.pull(b, right);
            }
            ExprKind::Lets(lets, body) => {
                self.pull(body, seed);
                lets.iter().rev().for_each(|binding| self.binding(*binding));
            }
            ExprKind::Numeral(_) | ExprKind::Primitive(..) | ExprKind::Both(..) => {
                unreachable!("the expression is tangent")
            }
        })
    }

    fn binding(&mut self, binding: Let<'a>) {
        let cotangent = |a: Var| var(self.chain.trees, self.cotangents[&a.id]);
        match binding {
            Let::One(a, value) => self.pull(value, self.cotangents[&a.id]),
            Let::Unit(whole) => self.define(whole, ExprKind::Unit(Side::Tangent)),
            Let::Pair(a, b, whole) => self.define(whole, ExprKind::Pair(Side::Tangent, cotangent(a), cotangent(b))),
            Let::Both(..) => unreachable!("the expression is tangent"),
        }
    }

    fn define(&mut self, tangent: Var<'a>, cotangent: ExprKind<'a>) {
        self.cotangents.insert(tangent.id, self.chain.name(Side::Tangent, tangent.name, cotangent));
    }
}
