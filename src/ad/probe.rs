//! Makes a term report, at the speed of its kernels, where it makes a NaN or an infinity out of finite operands.
//!
//! ```text
//! y = p(x)    ↦    y = p(x);  if y or p′(x) is not finite { if x is finite { note the loops' indices, and x } }
//! ```
//!
//! A probe changes no result. It only compares, so it has no tangent, and it weighs nothing.

use super::activity::active_vars;
use super::blame::{Cause, Maker, loop_variables};
use super::expand_partial;
use super::forward::marked_inputs;
use crate::error::Span;
use crate::ops::scalar::is_flat;
use crate::ops::{Code, Operation, Trouble};
use crate::optimise::prune;
use crate::term::{
    Arena, Atom, Binding, Block, Check, Comparison, Emitter, Function, Op, Origin, Prim, Reduce, Role, Var, VarSet,
    evaluate,
};
use std::ops::Range;

/// Of a partial derivative, in each operand.
type Orders = [u8; 2];

/// Which operations have a probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reach {
    /// Divisions, roots and the math routines, with their partial derivatives up to this order.
    Functions { order: u8 },
    /// The value of every real operation. Probes keep sums of products from running as products, so this is slow.
    Arithmetic,
}

/// What one probe looks at.
#[derive(Debug)]
pub struct Site {
    subject: Subject,
    span: Span,
    /// The variables of the loops around it.
    loops: Vec<Option<String>>,
}

#[derive(Debug)]
enum Subject {
    /// A primitive's value, or one of its partial derivatives. The note has its operands.
    Scalar(Prim, Orders),
    /// The results of an operation on arrays. The note has their sum.
    Arrays(&'static str, Option<Trouble>),
}

impl Site {
    /// What a note from this site says. `order` ranks it among the others.
    pub fn cause(&self, note: &[u64], order: u64) -> Cause {
        let (span, (indices, words)) = (self.span, note.split_at(self.loops.len()));
        let indices = self.loops.iter().cloned().zip(indices.iter().map(|&index| index as i64)).collect();
        match self.subject {
            Subject::Arrays(name, trouble) => {
                Cause { value: f64::from_bits(words[0]), maker: Maker::Arrays { name, trouble, span, indices }, order }
            }
            Subject::Scalar(prim, orders) => {
                let (scratch, words) = (Arena::default(), &words[..prim.arity()]);
                let partial = prune(&scratch, expand_partial(&scratch, prim, orders, Origin::default()));
                let inputs: Vec<Vec<u64>> = words.iter().map(|&word| vec![word]).collect();
                let value =
                    evaluate(&scratch, partial, &inputs).map_or(f64::NAN, |results| f64::from_bits(results[0][0]));
                let operands = words.iter().map(|&word| f64::from_bits(word)).collect();
                Cause { value, maker: Maker::Operation { prim, orders, operands, span, indices }, order }
            }
        }
    }
}

/// The function with probes, and their sites in the order of its text.
pub fn with_probes<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    wrt: &[bool],
    reach: Reach,
) -> (Function<'a>, Vec<Site>) {
    let active = active_vars(arena, function, &marked_inputs(arena, function, wrt));
    let mut prober = Prober { arena, active, reach, loops: Vec::new(), sites: Vec::new() };
    (prober.block(function), prober.sites)
}

struct Prober<'a> {
    arena: &'a Arena,
    active: VarSet,
    reach: Reach,
    loops: Vec<Binding<'a>>,
    sites: Vec<Site>,
}

impl<'a> Prober<'a> {
    fn block(&mut self, block: Block<'a>) -> Block<'a> {
        block.edit(self.arena, |binding, code| match binding.op {
            Op::Prim(prim) if self.can_break(prim) => {
                code.push(binding);
                code.extend(self.probe(prim, &binding));
            }
            Op::Operation(operation)
                if !operation.is_linear() || operation.trouble().is_some() || self.reach == Reach::Arithmetic =>
            {
                code.push(binding);
                code.extend(self.probe_arrays(operation, &binding));
            }
            Op::Call(_) | Op::If | Op::For { .. } | Op::While | Op::Parallel(_) => {
                let outer = self.loops.len();
                self.loops.extend(binding.is_loop().then_some(binding));
                code.push(binding.map_blocks(self.arena, |inner| self.block(inner)));
                self.loops.truncate(outer);
            }
            _ => code.push(binding),
        })
    }

    fn can_break(&self, prim: Prim) -> bool {
        prim.is_flop() && (self.reach == Reach::Arithmetic || prim.cost() > 1.0)
    }

    /// The value's orders, and those of the partials that a derivative will use.
    fn orders(&self, prim: Prim, operation: &Binding) -> Vec<Orders> {
        let Reach::Functions { order } = self.reach else { return vec![Orders::default()] };
        let is_sloped = |&k: &usize| {
            self.active.contains(operation.out()) && self.active.contains(operation.args[k]) && !is_flat(prim, k)
        };
        let sloped: Vec<usize> = (0..prim.arity()).filter(is_sloped).collect();
        let mut all = vec![Orders::default()];
        for _ in 0..order {
            for (mut orders, &k) in all.clone().into_iter().flat_map(|lower| sloped.iter().map(move |k| (lower, k))) {
                orders[k] += 1;
                all.extend((!all.contains(&orders)).then_some(orders));
            }
        }
        all
    }

    fn probe(&mut self, prim: Prim, operation: &Binding<'a>) -> &'a [Binding<'a>] {
        let mut emit = self.emitter(operation);
        let (all_orders, operands) = (self.orders(prim, operation), operation.args);
        let partial = |&orders: &Orders| emit.bind(&[Atom::ZERO], Op::Partial(prim, orders), operands, &[])[0];
        let values: Vec<Atom> =
            [operation.out().into()].into_iter().chain(all_orders[1..].iter().map(partial)).collect();
        let is_suspect = any_broken(&mut emit, &values);
        when(&mut emit, is_suspect, |emit| {
            // Each is blamed only if the operands and all before it are finite.
            let mut is_explained = any_broken(emit, operands);
            for (&orders, value) in all_orders.iter().zip(values) {
                let (is_broken, is_new) = (any_broken(emit, &[value]), emit.prim(Prim::Not, &[is_explained]));
                let is_first = emit.prim(Prim::And, &[is_broken, is_new]);
                when(emit, is_first, |emit| self.note(emit, Subject::Scalar(prim, orders), operands));
                is_explained = emit.prim(Prim::Or, &[is_explained, is_broken]);
            }
        });
        emit.close(&[], &[]).bindings
    }

    fn probe_arrays(&mut self, definition: &Operation, operation: &Binding<'a>) -> &'a [Binding<'a>] {
        let trouble = definition.trouble().filter(|trouble| matches!(trouble, Trouble::InValue(_)));
        let mut emit = self.emitter(operation);
        // The sums of the results, or of the operands.
        let sums = |emit: &mut Emitter<'a>, of_results: bool| -> Vec<Atom> {
            let chosen = operation.operands().filter(|(array, operand)| {
                self.arena.type_of(*array).is_real() && operand.usage.writes() == of_results
            });
            chosen.map(|(array, operand)| sum(emit, array, operand.elements)).collect()
        };
        let total =
            sums(&mut emit, true).into_iter().fold(Atom::ZERO, |total, sum| emit.prim(Prim::Add, &[total, sum]));
        let operands = sums(&mut emit, false);
        let (is_broken, is_explained) = (any_broken(&mut emit, &[total]), any_broken(&mut emit, &operands));
        let is_new = emit.prim(Prim::Not, &[is_explained]);
        let is_first = emit.prim(Prim::And, &[is_broken, is_new]);
        when(&mut emit, is_first, |emit| self.note(emit, Subject::Arrays(definition.name(), trouble), &[total]));
        if let (Some(trouble @ Trouble::InDerivative(_)), Reach::Functions { order: order @ 1.. }) =
            (definition.trouble(), self.reach)
            && operation.operation_results().any(|result| self.active.contains(result))
        {
            let arrays: Vec<Var> = operation.operands().map(|(array, _)| array).collect();
            // A rule reads every result, so they all have tangents in the next derivative.
            let has_tangent: Vec<bool> = arrays.iter().map(|&array| order > 1 || self.active.contains(array)).collect();
            let divides = Code::within(&mut emit, |code| definition.rule_divides_by_zero(code, &arrays, &has_tangent));
            let subject = Subject::Arrays(definition.name(), Some(trouble));
            when(&mut emit, divides, |emit| self.note(emit, subject, &[Atom::Real(f64::INFINITY)]));
        }
        emit.close(&[], &[]).bindings
    }

    fn emitter(&self, operation: &Binding) -> Emitter<'a> {
        let mut emit = Emitter::new(self.arena);
        emit.origin = Origin { role: Role::Primal, weightless: true, ..operation.origin };
        emit
    }

    /// Reports the indices of the open loops and then `reals`, from a new site.
    fn note(&mut self, emit: &mut Emitter, subject: Subject, reals: &[Atom]) {
        let variables = loop_variables(self.arena, &self.loops.iter().collect::<Vec<_>>());
        let words: Vec<Atom> = variables.iter().map(|&var| var.into()).chain(reals.iter().copied()).collect();
        for (pair, parts_left) in words.chunks(2).zip((0..words.len().div_ceil(2) as u8).rev()) {
            emit.check(Check::Note { site: self.sites.len() as u32, parts_left }, pair[0], pair[pair.len() - 1]);
        }
        let loops = variables.iter().map(|&var| self.arena.name(var)).collect();
        self.sites.push(Site { subject, span: emit.origin.span, loops });
    }
}

fn sum(emit: &mut Emitter, array: Var, elements: Range<i64>) -> Atom {
    let [start, end] = [elements.start, elements.end].map(Atom::Int);
    let index = emit.index(start, end);
    emit.open();
    let element = emit.load(array, index.into());
    let body = emit.close(&[index], &[element]);
    emit.parallel(start, end, body, &[Reduce::Sum])[0]
}

/// Zero times a real is NaN unless the real is finite, and a sum of such products is one instruction.
fn any_broken(emit: &mut Emitter, reals: &[Atom]) -> Atom {
    let sum = reals.iter().fold(Atom::ZERO, |sum, &real| {
        let product = emit.prim(Prim::Mul, &[real, Atom::ZERO]);
        emit.prim(Prim::Add, &[sum, product])
    });
    emit.prim(Prim::Compare(Comparison::Ne), &[sum, sum])
}

fn when<'a>(emit: &mut Emitter<'a>, condition: Atom, then: impl FnOnce(&mut Emitter<'a>)) {
    emit.open();
    then(emit);
    let arm = emit.close(&[], &[]);
    emit.bind(&[], Op::If, &[condition], &[arm, Block::default()]);
}
