//! Reductions, over a generator or over the elements of an array.

use super::range::Range;
use super::{Elaborator, Value};
use crate::array::{Elements, View};
use crate::front::zg::ast::{Clause, Id};
use crate::front::zg::builtin::{Pointwise, Reduction};
use crate::front::zg::limits::with_stack;
use crate::front::zg::{Declared, Result};
use crate::ops::Unary;
use crate::term::{Atom, Comparison, Op, Origin, Parallel, Prim, Reduce, Scalar, Type};

/// The most terms that are stored for a reduction that visits them twice.
pub(super) const MAX_STORED_TERMS: usize = 1 << 26;

#[derive(Clone)]
pub(super) enum Terms<'m, 'a> {
    /// An addressable vector, and the index that its first element counts as.
    Elements(Value<'a>, Atom),
    /// With the range of the first clause.
    Generator(Id, &'m [Clause], Range),
}

/// How the results of the iterations combine.
#[derive(Clone, Copy)]
pub(super) enum Combine<'c> {
    /// In parallel, each with its type.
    Reduce(&'c [(Reduce, Scalar)]),
    /// In order, starting from these values.
    Carry(Step, &'c [Atom]),
}

/// How the results of one iteration join what is carried.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Arithmetic(Pointwise),
    /// The best term, and the sum and the number of the terms that equal it.
    Winners(Reduce),
    /// The first best term and its index.
    Leader(Reduce),
}

/// From a term and its index, the results of one iteration.
pub(super) type Visit<'v, 'm, 'a> = &'v mut dyn FnMut(&mut Elaborator<'m, 'a>, Value<'a>, Atom) -> Result<Vec<Atom>>;

impl<'m, 'a> Elaborator<'m, 'a> {
    pub(super) fn reduce_array(&mut self, reduction: Reduction, array: Value<'a>) -> Result<Value<'a>> {
        let (element, len) = (array.leaves()[0].element(self.arena), array.count());
        if (reduction, element) == (Reduction::Sum, Scalar::Real) {
            return self.sum_later(&array).map_or_else(|| self.sum(array), |sum| Ok(Value::Scalar(sum)));
        }
        let array = self.reshape(array, &[len])?;
        let array = if visits_twice(reduction, element) { self.force(array) } else { self.addressable(array) };
        self.reduce(reduction, &Terms::Elements(array, Atom::Int(0)), element).map(Value::Scalar)
    }

    pub(super) fn reduce_generator(
        &mut self,
        reduction: Reduction,
        body: Id,
        clauses: &'m [Clause],
    ) -> Result<Value<'a>> {
        let range = self.range(&clauses[0])?;
        let mut terms = Terms::Generator(body, clauses, range);
        let element = match self.checked_type(body) {
            &Declared::Scalar(element) => element,
            ty if ty.has_array() => return self.sum_of_arrays(&terms),
            _ => return self.sum_of_complex(&terms),
        };
        let len = self.trips(range).filter(|&len| len <= MAX_STORED_TERMS);
        if let (true, Some(len), [clause]) = (visits_twice(reduction, element), len, clauses) {
            let array = self.terms_of(body, clause, range, len)?;
            terms = Terms::Elements(self.force(array), range.start);
        }
        let result = self.reduce(reduction, &terms, element)?;
        Ok(Value::Scalar(if let Reduction::BestIndex(_) = reduction { self.variable(range, result) } else { result }))
    }

    fn sum_of_complex(&mut self, terms: &Terms<'m, 'a>) -> Result<Value<'a>> {
        let sums = Combine::Reduce(&[(Reduce::Sum, Scalar::Real); 2]);
        let parts = self.fold(terms, sums, &mut |_, term, _| Ok(term.scalars().collect()))?;
        Ok(Value::Tuple(parts.into_iter().map(Value::Scalar).collect()))
    }

    fn reduce(&mut self, reduction: Reduction, terms: &Terms<'m, 'a>, element: Scalar) -> Result<Atom> {
        let combine = match (reduction, element) {
            (Reduction::Sum, Scalar::Real) => Combine::Reduce(&[(Reduce::Sum, Scalar::Real)]),
            (Reduction::Sum, _) => return self.sum_of_ints(terms),
            (Reduction::Prod, Scalar::Real) => {
                let step = Step::Arithmetic(Pointwise::Mul);
                return Ok(self.fold_by_blocks(terms, step, &[Atom::ONE], &mut |_, term, _| Ok(vec![term.atom()]))?[0]);
            }
            // Ints are multiplied in order, where each overflow can be checked.
            (Reduction::Prod, _) => Combine::Carry(Step::Arithmetic(Pointwise::Mul), &[Atom::Int(1)]),
            (Reduction::Best(order), Scalar::Real) => return self.best_real(order, terms),
            (Reduction::Best(order), _) => return self.best_int(order, terms),
            (Reduction::BestIndex(order), _) => return self.best_index(order, terms, element),
            (Reduction::LogSumExp, _) => return self.log_sum_exp(terms, element),
        };
        Ok(self.fold(terms, combine, &mut |_, term, _| Ok(vec![term.atom()]))?[0])
    }

    /// `m + log(sum(exp(t - m)))`, whose value does not depend on `m`, the greatest term.
    fn log_sum_exp(&mut self, terms: &Terms<'m, 'a>, element: Scalar) -> Result<Atom> {
        let (greatest, shift) = self.weightless(|this| -> Result<_> {
            let mut greatest = this.extreme(Reduce::Max, terms, Scalar::Real)?;
            if element == Scalar::Real && this.orders.has_later() {
                let leader = this.best_real(Reduce::Max, terms)?;
                greatest = this.following(greatest, leader);
            }
            let magnitude = this.prim(Prim::Abs, &[greatest]);
            let is_finite = this.compare(Comparison::Lt, magnitude, Atom::Real(f64::INFINITY));
            Ok((greatest, this.prim(Prim::Select, &[is_finite, greatest, Atom::ZERO])))
        })?;
        let total = self.fold(terms, Combine::Reduce(&[(Reduce::Sum, Scalar::Real)]), &mut |this, term, _| {
            let shifted = this.weightless(|this| this.arithmetic(Pointwise::Sub, &[term.atom(), shift]))?;
            Ok(vec![this.prim(Prim::Unary(Unary::Exp), &[shifted])])
        })?;
        // Where every term is -inf so is the result, and the logarithm of 0 would give each a NaN for a derivative.
        let is_void = self.compare(Comparison::Eq, greatest, Atom::Real(f64::NEG_INFINITY));
        let total = self.prim(Prim::Select, &[is_void, Atom::ONE, total[0]]);
        let log = self.prim(Prim::Unary(Unary::Log), &[total]);
        let greatest = self.prim(Prim::Graft, &[greatest, shift]);
        Ok(self.weightless(|this| this.prim(Prim::Add, &[greatest, log])))
    }

    /// Real terms are added in parallel, and int terms in order. Only the first term tells the shape of the sum.
    fn sum_of_arrays(&mut self, terms: &Terms<'m, 'a>) -> Result<Value<'a>> {
        let Terms::Generator(body, ..) = *terms else { unreachable!("an element is not an array") };
        let in_parallel = !matches!(self.checked_type(body), Declared::Array(Scalar::Int, _));
        let combine = if in_parallel {
            Combine::Reduce(&[])
        } else {
            Combine::Carry(Step::Arithmetic(Pointwise::Add), &[Atom::Int(0)])
        };
        let mut sum = Value::NOTHING;
        let (code, _) = self.block(true, |this| {
            this.fold(terms, combine, &mut |this, term, _| {
                sum = term.clone().map_leaves(&mut |part| {
                    let (element, dims) = (part.element(this.arena), part.dims());
                    let view = View::whole(this.arena.var(Type::Array(element, part.count())), dims);
                    Value::array(element, dims.to_vec(), Elements::View(view))
                });
                this.assign(sum.clone(), Some(Pointwise::Add), term)?;
                Ok(if in_parallel { Vec::new() } else { vec![Atom::Int(0)] })
            })
        })?;
        for view in sum.leaves().into_iter().filter_map(Value::view) {
            let alloc = self.arena.binding(&[view.buffer], Op::Alloc { zeroed: true }, &[], &[], self.emitter.origin);
            self.emitter.push(alloc);
        }
        self.splice(code);
        Ok(sum)
    }

    /// Emits the loops over the terms, one for each clause.
    pub(super) fn fold(
        &mut self,
        terms: &Terms<'m, 'a>,
        combine: Combine,
        visit: Visit<'_, 'm, 'a>,
    ) -> Result<Vec<Atom>> {
        let range = outer_range(terms);
        let (start, end, trips) = (range.start, range.end, self.trips(range));
        let needs_shape = matches!(terms, Terms::Generator(body, ..) if self.checked_type(*body).has_array());
        if trips == Some(0) && !needs_shape {
            return Ok(match combine {
                Combine::Reduce(reductions) => reductions.iter().map(|&(reduce, ty)| reduce.monoid(ty).1).collect(),
                Combine::Carry(_, initial) => initial.to_vec(),
            });
        }
        let mut params = vec![self.emitter.index(start, end)];
        let carried: Vec<Atom>;
        let inner = match combine {
            Combine::Reduce(_) => combine,
            Combine::Carry(step, initial) => {
                params.extend(initial.iter().map(|&atom| self.arena.var_like(atom)));
                carried = params[1..].iter().map(|&var| var.into()).collect();
                Combine::Carry(step, &carried)
            }
        };
        let runs = trips.is_some_and(|trips| trips > 0);
        let (code, results) = self.block(runs, |this| this.iteration(terms, params[0].into(), inner, visit))?;
        let body = self.complete(code, &params, &results);
        Ok(match combine {
            Combine::Reduce(reductions) => {
                let reductions: Vec<Reduce> = reductions.iter().map(|pair| pair.0).collect();
                let op = Op::Parallel(Parallel { reductions: &reductions, family: 0, reversed: false });
                let known = self.statics.run(op, &[start, end], &[body]);
                known.unwrap_or_else(|| self.emitter.parallel(start, end, body, &reductions))
            }
            Combine::Carry(_, initial) => {
                self.repeat(initial, Op::For { reversed: false }, &[&[start, end], initial].concat(), body)
            }
        })
    }

    pub(super) fn iteration(
        &mut self,
        terms: &Terms<'m, 'a>,
        index: Atom,
        combine: Combine,
        visit: Visit<'_, 'm, 'a>,
    ) -> Result<Vec<Atom>> {
        let term = match *terms {
            Terms::Elements(ref array, _) => Value::Scalar(self.element(array, &[index])),
            Terms::Generator(body, clauses, range) => {
                self.bind_index(&clauses[0], range, index);
                if let Some(next) = clauses.get(1) {
                    let inner = Terms::Generator(body, &clauses[1..], self.range(next)?);
                    return with_stack(|| self.fold(&inner, combine, visit));
                }
                let origin = self.emitter.origin;
                self.emitter.origin = Origin { weightless: false, ..origin };
                let term = self.sealed(|this| this.eval(body))?;
                self.emitter.origin = origin;
                term
            }
        };
        let results = visit(self, term, index)?;
        match combine {
            Combine::Reduce(_) => Ok(results),
            Combine::Carry(step, carried) => self.take_step(step, carried, &results),
        }
    }

    pub(super) fn take_step(&mut self, step: Step, earlier: &[Atom], later: &[Atom]) -> Result<Vec<Atom>> {
        Ok(match step {
            Step::Arithmetic(operator) => vec![self.arithmetic(operator, &[earlier[0], later[0]])?],
            Step::Winners(order) => self.join_winners(order, earlier, later),
            Step::Leader(order) => self.join_leaders(order, earlier, later),
        })
    }
}

fn visits_twice(reduction: Reduction, element: Scalar) -> bool {
    match reduction {
        Reduction::Sum | Reduction::Prod => false,
        Reduction::Best(_) => element == Scalar::Real,
        Reduction::BestIndex(_) | Reduction::LogSumExp => true,
    }
}

pub(super) fn outer_range(terms: &Terms) -> Range {
    match terms {
        Terms::Elements(array, _) => Range::below(array.count()),
        Terms::Generator(.., range) => *range,
    }
}
