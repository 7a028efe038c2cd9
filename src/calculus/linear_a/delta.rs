//! δ (Fig 4.1) and δ^B (Fig 4.2): from Linear A into λLL^A.
//!
//! ```text
//! δ(let (x; y') = e in … (r; r'))  =  let (!x, $f) = δ(e) in … (!r, $(\<θ>. let& y' = f <e's free tangents> in … r'))
//! ```
//!
//! Tangents pass by name, so a purely primal or purely tangent `let` needs no map of its own. Linear B has no other
//! kind, and so there this is δ^B: `let`s of primal terms, and then one pair.

use super::{Expr, ExprKind, Let, OpenExpr, Side};
use crate::calculus::deeper;
use crate::calculus::tree::{self, OpenTerm, PatternKind, Term, Trees, Var};
use crate::calculus::types::Types;

/// A primal term for a primal expression, and otherwise a mixed one.
pub fn delta<'a>(trees: &Trees<'a>, open: &OpenExpr<'a>) -> OpenTerm<'a> {
    let mut delta = Delta { trees, images: vec![None; trees.var_count()], depth: 0, block: Block::default() };
    let (inputs, theta): (Vec<Var>, Vec<Var>) =
        open.inputs.iter().map(|input| delta.bind(input)).partition(|var| var.banged);
    let (primal, tangent) = delta.expr(open.body);
    let trees = trees.at(open.body.span);
    let body = if open.is_primal {
        trees.lets(&delta.block.primal, primal)
    } else {
        delta.block.close(trees, &theta, primal, tangent)
    };
    trees.open(&inputs, body)
}

/// The `let`s of one mixed term, and the `let&`s of its map.
#[derive(Default)]
struct Block<'a> {
    primal: Vec<tree::Let<'a>>,
    tangent: Vec<tree::Let<'a>>,
    /// The tangent variables from outside it, and the parameters of the map that stand for them.
    captured: Vec<(Var<'a>, Var<'a>)>,
}

impl<'a> Block<'a> {
    fn close(&self, trees: &Trees<'a>, theta: &[Var<'a>], primal: Term<'a>, tangent: Term<'a>) -> Term<'a> {
        let map = trees
            .lambda(trees.with_pattern(theta.iter().map(|var| trees.binder(var))), trees.lets(&self.tangent, tangent));
        trees.lets(&self.primal, trees.pair(primal, trees.affine(map)))
    }
}

struct Delta<'t, 'a> {
    trees: &'t Trees<'a>,
    /// By variable: its image, and the depth of the block that binds it.
    images: Vec<Option<(Var<'a>, usize)>>,
    depth: usize,
    block: Block<'a>,
}

impl<'a> Delta<'_, 'a> {
    fn bind(&mut self, var: Var<'a>) -> Var<'a> {
        let ty = if var.banged { self.trees.types.primal_of(var.ty) } else { var.ty };
        let image = self.trees.at(var.span).variable(var.name, ty, var.banged);
        self.images[var.id] = Some((image, self.depth));
        image
    }

    fn var(&mut self, var: Var<'a>) -> Term<'a> {
        let (image, depth) = self.images[var.id].expect("a variable is bound before its uses");
        if var.banged || depth == self.depth {
            return self.trees.var(image);
        }
        let param = self.trees.variable(var.name, var.ty, false);
        self.block.captured.push((var, param));
        self.trees.var(param)
    }

    /// A term of type `!p(τ)` and one of type `t(σ)`, under the `let`s that this adds to the block.
    fn expr(&mut self, e: Expr<'a>) -> (Term<'a>, Term<'a>) {
        let trees = self.trees.at(e.span);
        let primal = |term| (term, trees.top());
        let tangent = |term| (trees.bang(trees.unit()), term);
        deeper(|| match e.kind {
            ExprKind::Var(x) if x.banged => primal(trees.bang(self.var(x))),
            ExprKind::Var(a) => tangent(self.var(a)),
            ExprKind::Numeral(value) => primal(trees.bang(trees.numeral(value))),
            ExprKind::Primitive(primitive, operands) => {
                primal(trees.call(primitive, &operands.iter().map(|x| trees.bang(self.var(x))).collect::<Vec<_>>()))
            }
            ExprKind::Zero(ty) => tangent(trees.value(ty, &mut || trees.numeral(0.0))),
            ExprKind::Plus(a, b) => {
                let mut pairs = self.reals(a).into_iter().zip(self.reals(b));
                tangent(
                    trees.value(a.ty, &mut || pairs.next().map(|(a, b)| trees.sum(a, b)).expect("one for each real")),
                )
            }
            ExprKind::Scale(x, a) => {
                let (factor, mut reals) = (self.var(x), self.reals(a).into_iter());
                tangent(trees.value(a.ty, &mut || trees.product(factor, reals.next().expect("one for each real"))))
            }
            ExprKind::Dup(a) => {
                let a = self.var(a);
                tangent(trees.with(a, a))
            }
            ExprKind::Drop(inner) => {
                let (value, tangent) = self.expr(inner);
                self.name(value);
                if tangent.ty != Types::TOP {
                    let erased = trees.binder(trees.variable("z'", tangent.ty, false));
                    self.block.tangent.push(tree::Let::additive(erased, tangent));
                }
                primal(trees.bang(trees.unit()))
            }
            ExprKind::Unit(_) => primal(trees.bang(trees.unit())),
            ExprKind::Pair(Side::Primal, a, b) => {
                let [a, b] = [a, b].map(|part| {
                    let value = self.expr(part).0;
                    if matches!(part.kind, ExprKind::Var(_)) { value } else { self.name(value) }
                });
                primal(trees.bang(trees.pair(a, b)))
            }
            ExprKind::Pair(Side::Tangent, a, b) => tangent(trees.with(self.expr(a).1, self.expr(b).1)),
            ExprKind::Both(a, b) => (self.expr(a).0, self.expr(b).1),
            ExprKind::Lets(lets, body) => {
                lets.iter().for_each(|binding| self.binding(binding));
                self.expr(body)
            }
        })
    }

    /// Binds a primal term, and gives `!x`.
    fn name(&mut self, value: Term<'a>) -> Term<'a> {
        let var = self.trees.variable("z", value.ty.unbanged(), true);
        self.block.primal.push(tree::Let::plain(self.trees.binder(var), value));
        self.trees.bang(self.trees.var(var))
    }

    /// Takes a tangent variable apart, since λLL's `+.` and `*.` work on `R` alone.
    fn reals(&mut self, var: Var<'a>) -> Vec<Term<'a>> {
        let (trees, whole) = (self.trees, self.var(var));
        if var.ty == Types::REAL {
            return vec![whole];
        }
        let mut reals = Vec::new();
        let pattern = trees.spread(var.ty, &mut || trees.variable(var.name, Types::REAL, false));
        pattern.each_var(&mut |part| reals.extend((part.ty == Types::REAL).then(|| trees.var(part))));
        self.block.tangent.push(tree::Let::additive(pattern, whole));
        reals
    }

    fn binding(&mut self, binding: &Let<'a>) {
        let trees = self.trees;
        let (side, pattern, value) = match *binding {
            Let::One(x, value) => {
                let (primal, tangent) = self.expr(value);
                (Side::of(x), PatternKind::Var(self.bind(x)), if x.banged { primal } else { tangent })
            }
            Let::Unit(whole) if whole.banged => (Side::Primal, PatternKind::Unit, self.var(whole)),
            Let::Unit(_) => return,
            Let::Pair(x, y, whole) => {
                let pair = if whole.banged { PatternKind::Pair } else { PatternKind::With };
                (Side::of(whole), pair(trees.binder(self.bind(x)), trees.binder(self.bind(y))), self.var(whole))
            }
            Let::Both(x, y, value) => {
                let applied = self.nested(x, value);
                (Side::Tangent, PatternKind::Var(self.bind(y)), applied)
            }
        };
        match side {
            Side::Primal => self.block.primal.push(tree::Let::plain(trees.pattern(pattern), value)),
            Side::Tangent => self.block.tangent.push(tree::Let::additive(trees.pattern(pattern), value)),
        }
    }

    /// Binds `(!x, $f)` to δ(value), and gives `f` applied to the value's free tangents.
    fn nested(&mut self, x: Var<'a>, value: Expr<'a>) -> Term<'a> {
        let outer = std::mem::take(&mut self.block);
        self.depth += 1;
        let (primal, tangent) = self.expr(value);
        self.depth -= 1;
        let inner = std::mem::replace(&mut self.block, outer);
        let (free, theta): (Vec<Var>, Vec<Var>) = inner.captured.iter().copied().unzip();
        let trees = self.trees.at(value.span);
        let pair = inner.close(trees, &theta, primal, tangent);
        let args: Vec<Term> = free.into_iter().map(|var| self.var(var)).collect();
        let argument = trees.with_all(args.into_iter());
        let map = trees.variable("f", trees.types.arrow(argument.ty, tangent.ty), false);
        let applied = trees.apply(trees.var(map), argument);
        let pattern = trees.pattern(PatternKind::Pair(trees.binder(self.bind(x)), trees.affine_binder(map)));
        self.block.primal.push(tree::Let::plain(pattern, pair));
        applied
    }
}
