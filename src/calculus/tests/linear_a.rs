//! Linear A: JAX's three transformations, and that δ commutes with each.

use super::random::{PRIMITIVES, Random};
use super::{assert_close, for_seeds, parse, random_reals, run_mixed};
use crate::calculus::fragment::Fragment;
use crate::calculus::linear_a::{self, Expr, ExprKind, Let, OpenExpr, Side, chain, expr};
use crate::calculus::measure::measure;
use crate::calculus::primitive::Primitive;
use crate::calculus::tree::{OpenTerm, Trees, Var};
use crate::calculus::types::Types;
use crate::calculus::{Language, Passes, TermFile};
use fastrand::Rng;

/// W^Jax (§2.1.2). λLL charges nothing for dropping a primal value, so `primal_drops` says whether this does.
fn workload(e: Expr, primal_drops: bool) -> u64 {
    let of = |e| workload(e, primal_drops);
    let of_let =
        |binding: &Let| if let Let::One(_, e) | Let::Both(_, _, e) = binding { workload(e, primal_drops) } else { 0 };
    match e.kind {
        ExprKind::Primitive(..) => 1,
        ExprKind::Plus(..) | ExprKind::Scale(..) => e.tangent.weight,
        ExprKind::Drop(inner) => of(inner) + inner.tangent.weight + u64::from(primal_drops) * inner.primal.weight,
        ExprKind::Pair(_, a, b) | ExprKind::Both(a, b) => of(a) + of(b),
        ExprKind::Lets(lets, body) => lets.iter().map(of_let).sum::<u64>() + of(body),
        _ => 0,
    }
}

struct Writer<'r, 'a> {
    trees: &'r Trees<'a>,
    rng: &'r mut Rng,
    is_primal: bool,
}

impl<'a> Writer<'_, 'a> {
    fn open(&mut self) -> OpenExpr<'a> {
        let input = |k: usize| {
            let (banged, ty) = (self.is_primal || self.rng.bool(), Random::new(self.trees, self.rng).tangent_type(2));
            self.trees.variable(&format!("x{k}{}", if banged { "" } else { "'" }), ty, banged)
        };
        let inputs: Vec<Var> = (0..4).map(input).collect();
        let (primals, tangents) = inputs.iter().partition(|input| input.banged);
        OpenExpr { body: self.block(primals, tangents, 2), inputs, is_primal: self.is_primal }
    }

    fn take(&mut self, tangents: &mut Vec<Var<'a>>, fits: impl Fn(Var<'a>) -> bool) -> Option<Var<'a>> {
        self.rng.shuffle(tangents);
        Some(tangents.swap_remove(tangents.iter().position(|&var| fits(var))?))
    }

    /// An expression that uses up the tangents.
    fn block(&mut self, mut primals: Vec<Var<'a>>, mut tangents: Vec<Var<'a>>, depth: u32) -> Expr<'a> {
        let (trees, mut lets) = (self.trees, Vec::new());
        for _ in 0..self.rng.usize(..8) {
            let Some(binding) = self.binding(&primals, &mut tangents, depth) else { continue };
            binding.bound().for_each(|var| if var.banged { &mut primals } else { &mut tangents }.push(var));
            lets.push(binding);
        }
        let tuple = |side, vars: &[Var<'a>]| {
            let parts = vars.iter().map(|var| expr(trees, ExprKind::Var(var)));
            parts.reduce(|a, b| expr(trees, ExprKind::Pair(side, a, b))).unwrap_or(expr(trees, ExprKind::Unit(side)))
        };
        let value = tuple(Side::Primal, &primals[primals.len().saturating_sub(2)..]);
        chain(
            trees,
            &lets,
            if self.is_primal { value } else { expr(trees, ExprKind::Both(value, tuple(Side::Tangent, &tangents))) },
        )
    }

    fn binding(&mut self, primals: &[Var<'a>], tangents: &mut Vec<Var<'a>>, depth: u32) -> Option<Let<'a>> {
        let trees = self.trees;
        let fresh = |side, ty| trees.variable(if side == Side::Primal { "v" } else { "v'" }, ty, side == Side::Primal);
        let unpack = |whole: Var<'a>| {
            whole.ty.sides().map_or(Let::Unit(whole), |(a, b)| {
                Let::Pair(fresh(Side::of(whole), a), fresh(Side::of(whole), b), whole)
            })
        };
        let reals: Vec<Var> = primals.iter().copied().filter(|var| var.ty == Types::REAL).collect();
        let (side, kind) = match self.rng.u8(..if self.is_primal { 7 } else { 15 }) {
            0 => (Side::Primal, ExprKind::Numeral(self.rng.f64())),
            1..4 => {
                let primitive = Primitive::named(self.rng.choice(PRIMITIVES)?)?;
                let operands: Option<Vec<Var>> =
                    (0..primitive.arity()).map(|_| self.rng.choice(&reals).copied()).collect();
                (Side::Primal, ExprKind::Primitive(primitive, trees.bump.alloc_slice_copy(&operands?)))
            }
            4 => return self.take(&mut primals.to_vec(), |var| var.ty != Types::REAL).map(unpack),
            choice @ 5..8 if depth > 0 => {
                let own = tangents.extract_if(.., |_| self.rng.bool()).collect();
                let inner = self.block(primals.to_vec(), own, depth - 1);
                match choice {
                    5 => (Side::Primal, ExprKind::Drop(inner)),
                    _ if self.is_primal => (Side::Primal, inner.kind),
                    _ => {
                        return Some(Let::Both(
                            fresh(Side::Primal, inner.primal),
                            fresh(Side::Tangent, inner.tangent),
                            inner,
                        ));
                    }
                }
            }
            5..8 => return None,
            8 => (Side::Tangent, ExprKind::Zero(Random::new(trees, self.rng).tangent_type(1))),
            9 => (Side::Tangent, ExprKind::Dup(self.take(tangents, |_| true)?)),
            10 => return self.take(tangents, |var| var.ty != Types::REAL).map(unpack),
            11 | 12 => (Side::Tangent, ExprKind::Scale(self.rng.choice(reals)?, self.take(tangents, |_| true)?)),
            _ => {
                let all = tangents.clone();
                let a = self.take(tangents, |a| all.iter().filter(|b| b.ty == a.ty).count() > 1)?;
                (Side::Tangent, ExprKind::Plus(a, self.take(tangents, |b| b.ty == a.ty)?))
            }
        };
        let value = expr(trees, kind);
        Some(Let::One(fresh(side, value.ty(side)), value))
    }
}

/// Checks an expression's text, and gives it with its δ, which is checked too (Props 5, 7, 11 and 12).
fn translate<'a>(trees: &Trees<'a>, text: &str) -> (OpenExpr<'a>, OpenTerm<'a>) {
    let open = linear_a::parse(trees, trees.bump.alloc_str(text)).unwrap_or_else(|error| panic!("{error}\n{text}"));
    let term = parse(trees, &crate::calculus::print::print(linear_a::delta(trees, &open)));
    let cost = measure(trees, term.body);
    assert_eq!(Fragment::of(term.body), if open.is_primal { Fragment::Primal } else { Fragment::Mixed }, "{text}");
    assert!(cost.safe && cost.workload == workload(open.body, false), "{text}");
    (open, term)
}

/// Applies the passes on each side of δ, compares the two terms, and gives the expression before and after.
fn commute<'a>(trees: &Trees<'a>, rng: &mut Rng, text: &str, passes: Passes) -> [OpenExpr<'a>; 2] {
    let file = TermFile::parse(Language::LinearA, text).expect(text);
    let ((before, _), (after, by_jax)) = (translate(trees, text), translate(trees, &file.show_jax(passes).unwrap()));
    let by_us = parse(trees, &file.show(passes).unwrap());
    assert!(by_jax.body.ty == by_us.body.ty, "{text}");
    let reals = |side| after.inputs.iter().filter(|input| Side::of(input) == side).map(|input| input.ty.reals).sum();
    let (point, seeds) = (random_reals(rng, reals(Side::Primal)), random_reals(rng, reals(Side::Tangent)));
    assert_close(&run_mixed(trees, by_jax, &point, &seeds), &run_mixed(trees, by_us, &point, &seeds), text);
    [before, after]
}

/// Thms 1 and 7.
#[test]
fn delta_commutes_with_forward() {
    for_seeds(200, |trees, rng| {
        let text = linear_a::print(&Writer { trees, rng, is_primal: true }.open());
        let [before, after] = commute(trees, rng, &text, Passes { forward: true, ..Passes::default() });
        assert!(after.body.primal == before.body.primal && after.body.tangent == before.body.primal, "{text}");
        commute(trees, rng, &text, Passes { forward: true, unzip: false, transpose: true });
    });
}

/// Thms 2, 3, 9 and 12.
#[test]
fn delta_commutes_with_unzipping_and_transposing() {
    for_seeds(200, |trees, rng| {
        let text = linear_a::print(&Writer { trees, rng, is_primal: false }.open());
        let [before, unzipped] = commute(trees, rng, &text, Passes { forward: true, unzip: true, transpose: false });
        assert_eq!(workload(unzipped.body, true), workload(before.body, true), "{text}");
        let [_, transposed] = commute(trees, rng, &text, Passes { forward: true, unzip: true, transpose: true });
        let (domain, codomain) = (transposed.body.tangent.weight, before.body.tangent.weight);
        assert!(workload(transposed.body, true) + domain <= workload(before.body, true) + codomain, "{text}");
    });
}

#[test]
fn ill_typed_expressions_are_explained() {
    for (text, words) in [
        ("input a' : R; a' +. a'", "`a'` is used twice"),
        ("input a' : R, b' : R; a'", "`b'` is dropped"),
        ("input a' : R; let d' = dup(a') in let <b', c'> = d' in b'", "`c'` is dropped"),
        ("input x : R, a' : R; x +. a'", "expected a tangent variable"),
        ("input a' : R, b' : R; a' *. b'", "expected a primal variable"),
        ("input a' : R, b' : R * R; a' +. b'", "expected type `R`, found `R * R`"),
        ("input x : R * 1; sin(x)", "expected type `R`, found `R * 1`"),
        ("input a' : R; let x = a' in x", "has a tangent result"),
        ("input x : R; <x, x>", "has a primal result"),
        ("input x : R; (x, x, x)", "expected `)`"),
        ("input x : R; let (a, b) = x in a", "not a pair"),
        ("input x : R; let () = x in x", "expected type `1`"),
        ("input x : R; let dup = x in x", "reserved"),
        ("input x : R, x : R; x", "bound twice"),
        ("input x : R; mul(x)", "expected `,`"),
    ] {
        let error = TermFile::parse(Language::LinearA, text).expect_err(text);
        assert!(error.message.contains(words), "{text}: {error}");
    }
}
