//! Counts the additions into an initial zero, which a compiled gradient makes and its unrolling does not.
//!
//! A kernel cannot tell the first addition into an accumulator from a later one without paying for it, so it counts
//! each as primal or tangent work. Here each real gets a flag that says whether it is still such a zero: the constant,
//! an element that nothing has written, or a sum of those. Pruning then leaves the flags, and what the path depends on.

use super::count_if;
use crate::calculus::deeper;
use crate::calculus::unroll::in_primitives;
use crate::execute::Flops;
use crate::term::{
    Arena, Atom, Binding, Block, Comparison, Emitter, Function, Op, Origin, Parallel, Prim, Reduce, Role, Scalar, Type,
    Var, Write,
};
use hashbrown::HashMap;

/// The trips of a parallel loop may add to one element, and cannot read it meanwhile. So an array's flags are reals
/// that add up too: 0 for a zero, and from `COUNTED` on for one that has taken an addition which the kernels count.
const COUNTED: f64 = 1.0;
const UNCOUNTED: f64 = f64::MIN_POSITIVE;
const WRITTEN: f64 = f64::NEG_INFINITY;

/// `inputs → [primal, tangent]`: how many such additions the kernels of a primal term count as each.
pub fn zero_additions<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    let (function, mut emit) = (in_primitives(arena, function), Emitter::new(arena));
    let counts = emit.alloc(Scalar::Int, 2, true);
    let mut adders = HashMap::new();
    function.walk(&mut |binding| {
        if binding.op == Op::Store(Write::Add) && is_counted(binding.origin) {
            adders.insert(binding.subject(), binding.origin.role);
        }
    });
    let mut flagger = Flagger { emit, counts, flags: HashMap::new(), adders };
    flagger.bindings(function);
    flagger.emit.close(function.params, &[counts.into()])
}

/// The flops of a run, with what [`zero_additions`] gave for it moved to the overhead.
pub fn move_to_overhead(mut flops: Flops, [primal, tangent]: [u64; 2]) -> Flops {
    // The plan may have made a sum of one sort part of a loop of the other.
    let moved = (primal + tangent).min(flops.primal + flops.tangent);
    let of_primal = primal.min(flops.primal).max(moved.saturating_sub(flops.tangent));
    flops.primal -= of_primal;
    flops.tangent -= moved - of_primal;
    flops.overhead += moved;
    flops
}

fn is_counted(origin: Origin) -> bool {
    !origin.weightless && origin.role != Role::Overhead
}

fn place_of(role: Role) -> i64 {
    i64::from(role == Role::Tangent)
}

struct Flagger<'a> {
    emit: Emitter<'a>,
    counts: Var,
    /// For each real, array of reals and stack of reals that may have a zero.
    flags: HashMap<Var, Atom>,
    /// The arrays that take counted additions, and what those count as.
    adders: HashMap<Var, Role>,
}

impl<'a> Flagger<'a> {
    fn flag(&self, real: Atom) -> Atom {
        real.var().and_then(|var| self.flags.get(&var).copied()).unwrap_or(Atom::Bool(real == Atom::ZERO))
    }

    fn flags_of(&self, atoms: &[Atom]) -> Vec<Atom> {
        atoms.iter().filter(|&&atom| self.is_real(atom)).map(|&real| self.flag(real)).collect()
    }

    /// Binders for the flags of those that are reals.
    fn bind_flags(&mut self, vars: &[Var]) -> Vec<Var> {
        let reals: Vec<Var> = vars.iter().copied().filter(|&var| self.is_real(var.into())).collect();
        let flags: Vec<Var> = reals.iter().map(|_| self.emit.arena.var(Type::BOOL)).collect();
        self.flags.extend(reals.into_iter().zip(flags.iter().map(|&flag| flag.into())));
        flags
    }

    fn is_real(&self, atom: Atom) -> bool {
        self.emit.arena.type_of(atom).is_real()
    }

    fn count_if(&mut self, condition: Atom, origin: Origin) {
        if is_counted(origin) {
            count_if(&mut self.emit, condition, self.counts, place_of(origin.role));
        }
    }

    /// Counts the first addition to an element, once the element is about to be written over or to die.
    fn settle(&mut self, array: Var, index: Atom) {
        if let (Some(&role), Some(&Atom::Var(flags))) = (self.adders.get(&array), self.flags.get(&array)) {
            let state = self.emit.load(flags, index);
            let was_added_to = self.emit.prim(Prim::Compare(Comparison::Le), &[Atom::Real(COUNTED), state]);
            count_if(&mut self.emit, was_added_to, self.counts, place_of(role));
        }
    }

    fn bindings(&mut self, block: Block<'a>) {
        block.bindings.iter().for_each(|binding| self.binding(binding));
        for array in block.bindings.iter().filter(|each| matches!(each.op, Op::Alloc { .. })).map(Binding::out) {
            let [start, end] = [0, self.emit.arena.type_of(array).size() as i64].map(Atom::Int);
            let index = self.emit.index(start, end);
            self.emit.open();
            self.settle(array, index.into());
            let body = self.emit.close(&[index], &[]);
            self.emit.parallel(start, end, body, &[]);
        }
    }

    fn binding(&mut self, binding: &Binding<'a>) {
        match binding.op {
            Op::Parallel(parallel) => return deeper(|| self.parallel(binding, parallel)),
            Op::Call(_) | Op::If | Op::For { .. } | Op::While => return deeper(|| self.control(binding)),
            _ => self.emit.push(*binding),
        }
        let flag = match binding.op {
            Op::Prim(prim) => self.primitive(prim, binding),
            Op::Alloc { .. } | Op::Stack if !self.is_real(binding.out().into()) => None,
            Op::Alloc { .. } => {
                Some(self.emit.alloc(Scalar::Real, self.emit.arena.type_of(binding.out()).size(), true).into())
            }
            Op::Stack => Some(self.emit.bind_one(Type::Stack(Scalar::Bool), Op::Stack, &[], &[]).into()),
            Op::Load | Op::Store(_) | Op::Push | Op::Pop => self.access(binding),
            _ => None,
        };
        self.flags.extend(flag.map(|flag| (binding.out(), flag)));
    }

    fn primitive(&mut self, prim: Prim, binding: &Binding) -> Option<Atom> {
        match (prim, binding.args) {
            (Prim::Add | Prim::Plus | Prim::Sub, &[left, right]) => {
                let [left, right] = [left, right].map(|term| self.flag(term));
                let either = self.emit.prim(Prim::Select, &[left, Atom::Bool(true), right]);
                self.count_if(either, binding.origin);
                // An arm that is not taken gives zero, and adding that leaves an accumulator as it was.
                Some(self.emit.prim(Prim::Select, &[left, right, Atom::Bool(false)]))
            }
            (Prim::Select, &[condition, yes, no]) if self.is_real(yes) => {
                Some(self.emit.prim(Prim::Select, &[condition, self.flag(yes), self.flag(no)]))
            }
            (Prim::Guard, &[guarded, _]) => Some(self.flag(guarded)),
            _ => None,
        }
    }

    /// Does to the flags of an array or a stack what the binding does to it, and gives the flag of what it reads.
    fn access(&mut self, access: &Binding) -> Option<Atom> {
        let flags = self.flags.get(&access.subject())?.var()?;
        match access.op {
            Op::Load => {
                let state = self.emit.load(flags, access.index());
                return Some(self.emit.prim(Prim::Compare(Comparison::Eq), &[state, Atom::ZERO]));
            }
            Op::Pop => return Some(self.emit.bind_one(Type::BOOL, Op::Pop, &[flags.into()], &[]).into()),
            Op::Store(write) => {
                let (is_zero, index) = (self.flag(access.stored()), access.index());
                match write {
                    Write::Add => self.count_if(is_zero, access.origin),
                    Write::Replace => self.settle(access.subject(), index),
                    Write::Init => {}
                }
                let (write, otherwise) = match write {
                    Write::Add => (Write::Add, if is_counted(access.origin) { COUNTED } else { UNCOUNTED }),
                    Write::Init | Write::Replace => (Write::Replace, WRITTEN),
                };
                let state = self.emit.prim(Prim::Select, &[is_zero, Atom::ZERO, Atom::Real(otherwise)]);
                self.emit.store(write, flags, index, state);
            }
            _ => _ = self.emit.bind(&[], Op::Push, &[flags.into(), self.flag(access.stored())], &[]),
        }
        None
    }

    /// A call, a branch or a sequential loop hands on a flag for each real, after all that it hands on already.
    fn control(&mut self, binding: &Binding<'a>) {
        let args = [binding.args, &self.flags_of(binding.args)].concat();
        let mut blocks = Vec::new();
        for &block in binding.blocks {
            let params = [block.params, &self.bind_flags(block.params)].concat();
            self.emit.open();
            self.bindings(block);
            let results = [block.results, &self.flags_of(block.results)].concat();
            blocks.push(self.emit.close(&params, &results));
        }
        let outs = [binding.outs, &self.bind_flags(binding.outs)].concat();
        self.emit.push(self.emit.arena.binding(&outs, binding.op, &args, &blocks, binding.origin));
    }

    /// A reduction takes a step for each trip. In the unrolling it takes one for each term that is no zero, but the first.
    fn parallel(&mut self, each: &Binding<'a>, parallel: Parallel<'a>) {
        let (arena, body) = (self.emit.arena, each.body());
        let has_steps =
            |&k: &usize| self.is_real(each.outs[k].into()) && parallel.reductions[k].monoid(Scalar::Real).0.is_flop();
        let totals: Vec<usize> = (0..each.outs.len()).filter(has_steps).collect();
        self.emit.open();
        self.bindings(body);
        let mut results = body.results.to_vec();
        for &k in &totals {
            let is_zero =
                if parallel.reductions[k] == Reduce::Sum { self.flag(body.results[k]) } else { Atom::Bool(false) };
            results.push(self.emit.prim(Prim::Select, &[is_zero, Atom::Int(0), Atom::Int(1)]));
        }
        let body = self.emit.close(body.params, &results);
        let terms: Vec<Var> = totals.iter().map(|_| arena.var(Type::INT)).collect();
        let reductions = arena.slice(&[parallel.reductions, &vec![Reduce::Sum; terms.len()]].concat());
        let op = Op::Parallel(Parallel { reductions, ..parallel });
        self.emit.push(arena.binding(&[each.outs, &terms].concat(), op, each.args, &[body], each.origin));
        for (k, terms) in totals.into_iter().zip(terms) {
            let is_zero = self.emit.prim(Prim::IntCompare(Comparison::Eq), &[terms.into(), Atom::Int(0)]);
            self.flags.extend((parallel.reductions[k] == Reduce::Sum).then_some((each.outs[k], is_zero)));
            let role = each.role_of_total(k);
            if is_counted(Origin { role, ..each.origin }) {
                let [trips, steps] = [each.range(), [Atom::Int(1), terms.into()]].map(|[start, end]| {
                    let end = self.emit.prim(Prim::IntMax, &[start, end]);
                    self.emit.prim(Prim::IntSub, &[end, start])
                });
                let needless = self.emit.prim(Prim::IntSub, &[trips, steps]);
                self.emit.store(Write::Add, self.counts, Atom::Int(place_of(role)), needless);
            }
        }
    }
}
