//! Lowers branches and loops. Where lanes disagree about the way to go, all go and a mask says who counts.

use super::value::{Value, as_scalar};
use super::{Builder, Fork, Owned};
use crate::kernel::{Job, Opcode, Reg, Scalar, Stmt};
use crate::ops::{Launch, Operation};
use crate::plan::varying::mark_varying;
use crate::term::{self, Atom, Binding, Comparison, Op, Parallel, Prim, Reduce, Type, Var};

/// How far back to look for the instruction that could write a loop variable directly.
const RETARGET_DISTANCE: usize = 48;

impl<'a> Builder<'_, '_, 'a> {
    /// A register for each variable, which is where its value is from now on.
    fn declare(&mut self, vars: &[Var]) -> Vec<Reg> {
        let regs: Vec<Reg> = vars.iter().map(|&var| self.fresh(self.is_varying(var))).collect();
        self.define(vars, &regs);
        regs
    }

    fn define(&mut self, vars: &[Var], regs: &[Reg]) {
        self.values.extend(vars.iter().zip(regs).map(|(&var, &reg)| (var, Value::Reg(reg))));
    }

    /// Moves the values to the registers all at once; only their live lanes if `masked`.
    fn assign(&mut self, regs: &[Reg], values: &[Value], masked: bool) {
        let mut sources: Vec<Reg> = values.iter().map(|&value| self.reg(value)).collect();
        for (source, own) in sources.iter_mut().zip(regs) {
            if source != own && regs.contains(source) {
                *source = self.compute(Opcode::Move, &[*source]);
            }
        }
        for (&dst, &src) in regs.iter().zip(&sources).filter(|(dst, src)| dst != src) {
            if masked {
                self.emit(Stmt::Blend { dst: dst.number() as u32, src });
            } else {
                self.compute_into(dst, Opcode::Move, &[src]);
            }
        }
    }

    /// Ends a loop's body by writing the next values of its variables, where it can with no move.
    fn advance(&mut self, regs: &[Reg], values: &[Value], masked: bool) {
        let mut sources: Vec<Reg> = values.iter().map(|&value| self.reg(value)).collect();
        for (k, &dst) in regs.iter().enumerate().filter(|_| !masked) {
            let is_sole = sources.iter().filter(|&&source| source == sources[k]).count() == 1;
            if is_sole && !sources.contains(&dst) && self.retarget(sources[k], dst) {
                sources[k] = dst;
            }
        }
        self.assign(regs, &sources.into_iter().map(Value::Reg).collect::<Vec<_>>(), masked);
    }

    /// Makes the instruction that computes `from` write `to`, if nothing mentions either after it.
    fn retarget(&mut self, from: Reg, to: Reg) -> bool {
        for stmt in self.body.stmts.iter_mut().rev().take(RETARGET_DISTANCE) {
            let mut in_the_way = stmt.bodies().iter().any(|body| !body.is_empty());
            stmt.for_each_reg(|reg| in_the_way |= reg == from || reg == to);
            match stmt {
                // A math routine's result may not overlap its operands.
                Stmt::Compute { op: Opcode::Prim(Prim::Unary(_) | Prim::Binary(_)), .. } if in_the_way => return false,
                Stmt::Compute { dst, .. } if *dst == from && from.is_lanes() == to.is_lanes() => {
                    *dst = to;
                    return true;
                }
                _ if in_the_way => return false,
                _ => {}
            }
        }
        false
    }

    pub(super) fn branch(&mut self, binding: &Binding<'a>) {
        let (condition, outs) = (self.reg_of(binding.condition()), self.declare(binding.outs));
        let [yes, no] = [0, 1].map(|arm| {
            self.counted(|this| {
                let results = this.block(&binding.blocks[arm]);
                // The first arm may write every lane, since the second then writes its own.
                this.assign(&outs, &results, condition.is_lanes() && arm == 1);
            })
        });
        let Reg::Lanes(condition) = condition else {
            return self.emit(Stmt::If { condition: as_scalar(condition), yes, no });
        };
        self.masked_arms(condition, [yes, no]);
    }

    /// Declares a loop's outputs, which hold its state meanwhile, and sets their first values.
    fn begin_loop(&mut self, binding: &Binding<'a>) -> Vec<Reg> {
        let carried = binding.carried();
        let (outs, inits): (_, Vec<Atom>) = match binding.op {
            Op::Parallel(parallel) => {
                (binding.outs, self.monoids(binding, parallel).iter().map(|&(_, unit)| unit).collect())
            }
            _ => (carried.outs, carried.inits.to_vec()),
        };
        let (inits, state): (Vec<Value>, _) =
            (inits.into_iter().map(|init| self.value(init)).collect(), self.declare(outs));
        self.assign(&state, &inits, false);
        self.define(carried.params, &state);
        state
    }

    fn monoids(&self, binding: &Binding, parallel: Parallel) -> Vec<(Prim, Atom)> {
        parallel.reductions.iter().zip(binding.outs).map(|(&reduce, &out)| self.monoid(reduce, out)).collect()
    }

    /// One trip of a counted loop, or with `across_lanes` one block of them.
    fn trip(&mut self, binding: &Binding<'a>, index: Value, state: &[Reg], masked: bool, across_lanes: bool) {
        let body = &binding.body();
        self.values.insert(body.counter(), index);
        let mut nexts = self.block(body);
        if let Op::Parallel(parallel) = binding.op {
            for (k, monoid) in self.monoids(binding, parallel).into_iter().enumerate() {
                if monoid.0.is_flop() && !binding.origin.weightless {
                    self.note_flop(binding.role_of_total(k), across_lanes || state[k].is_lanes());
                }
                let term = if across_lanes { self.reduce(monoid, nexts[k]).into() } else { nexts[k] };
                nexts[k] = self.apply(monoid.0, &[Value::Reg(state[k]), term]);
            }
        }
        self.advance(state, &nexts, masked);
    }

    /// A counted loop whose trips run in order.
    pub(super) fn sequential(&mut self, binding: &Binding<'a>, range: [Value; 2]) {
        let reversed = matches!(binding.op, Op::For { reversed: true } | Op::Parallel(Parallel { reversed: true, .. }));
        let (state, index) = (self.begin_loop(binding), self.fresh_scalar());
        let [start, end] = range.map(|bound| self.reg(bound));
        let int = |this: &mut Self, prim, a: Reg, b: Reg| this.compute(Opcode::Prim(prim), &[a, b]);
        if !start.is_lanes() && !end.is_lanes() {
            let body = self.nested(|this| this.trip(binding, index.into(), &state, false, false));
            self.emit(Stmt::For { index, start: as_scalar(start), end: as_scalar(end), reversed, body: body.stmts });
            return self.count(body.flops, body.items, |this| as_scalar(int(this, Prim::IntSub, end, start)));
        }
        // Trip `t` is the same trip of every lane, whichever way the loop runs, so that pops meet their pushes.
        let (first, ends) = match start {
            Reg::Lanes(_) => (self.constant(0), int(self, Prim::IntSub, end, start)),
            _ => (as_scalar(start), end),
        };
        let last = self.reduce(Reduce::Max.monoid(term::Scalar::Int), Value::Reg(ends));
        let body = self.counted(|this| {
            let condition = int(this, Prim::IntCompare(Comparison::Lt), index.into(), ends).number() as u32;
            let body = this.counted(|this| {
                let own = if start.is_lanes() { int(this, Prim::IntAdd, start, index.into()) } else { index.into() };
                this.trip(binding, Value::Reg(own), &state, true, false);
            });
            this.emit(Stmt::Masked { condition, wanted: true, body });
        });
        self.emit(Stmt::For { index, start: first, end: last, reversed, body });
    }

    pub(super) fn repeat_while(&mut self, binding: &Binding<'a>) {
        let (body, diverges) = (&binding.body(), self.is_varying(binding.trip_count()));
        let (trips, trip, condition) =
            (self.declare(&[binding.trip_count()])[0], self.fresh_scalar(), self.fresh(diverges));
        let [zero, one] = [0, 1].map(|word| Value::from(self.constant(word)));
        let first = self.value(binding.condition());
        self.assign(&[trip.into(), trips, condition], &[zero, zero, first], false);
        let state = [&[condition], &self.begin_loop(binding)[..]].concat();
        self.values.insert(body.counter(), trip.into());
        let one_trip = |this: &mut Self| {
            let nexts = this.block(body);
            this.advance(&state, &nexts, diverges);
            let count = this.apply(Prim::IntAdd, &[trip.into(), one]);
            this.assign(&[trips], &[count], diverges);
            this.assign(&[trip.into()], &[count], false);
        };
        let Reg::Lanes(lanes) = condition else {
            let body = self.counted(one_trip);
            return self.emit(Stmt::While { condition: as_scalar(condition), body });
        };
        let any = self.fresh_scalar();
        let poll = || Stmt::Reduce { prim: Prim::IntMax, unit: 0, dst: any, value: lanes, factor: None };
        let body = vec![Stmt::Masked { condition: lanes, wanted: true, body: self.counted(one_trip) }, poll()];
        self.emit(poll());
        self.emit(Stmt::While { condition: any, body });
    }

    /// A parallel loop outside all lanes, as its family's schedule has it.
    pub(super) fn parallel(&mut self, binding: &Binding<'a>, parallel: Parallel) {
        let (arena, plan) = (self.lowering.arena, self.lowering.plan);
        let schedule = plan.schedules[&binding.counter()];
        let range = binding.range().map(|bound| self.scalar_of(bound));
        let Some(cut) = schedule.cut else { return self.chunk(binding, range, schedule.lanes) };
        let mut child = Builder::new(self.lowering);
        let chunk = [child.param(), child.param()];
        child.chunk(binding, chunk, schedule.lanes);
        let (kernel, imports) = child.finish(binding.outs);
        let sharing = &plan.sharing[&binding.counter()];
        let arguments = || imports.iter().enumerate().map(|(k, &var)| (range.len() + k, var));
        let accumulator =
            |(position, array)| (position, arena.type_of(array).size(), self.monoid(Reduce::Sum, array).0);
        let is_owned = |array: &Var| sharing.owners.as_ref().is_some_and(|owners| owners.arrays.contains(array));
        let is_accumulator = |(_, array): &(usize, Var)| sharing.private.contains(array) && !is_owned(array);
        let fork = Fork {
            kernel,
            cut,
            alternates: sharing.reach > 0,
            is_in_order: sharing.is_in_order,
            reductions: self.monoids(binding, parallel).iter().map(|&(prim, _)| prim).collect(),
            accumulators: arguments().filter(is_accumulator).map(accumulator).collect(),
            owned: sharing.owners.as_ref().map(|owners| Owned::new(arena, owners, arguments())),
            stacks: arguments()
                .filter(|&(_, var)| matches!(arena.type_of(var), Type::Stack(_)))
                .map(|(k, _)| k)
                .collect(),
        };
        self.lowering.forks.push(fork);
        let args = range.into_iter().chain(imports.iter().map(|&var| self.scalar_of(var.into()))).collect();
        let results = self.declare(binding.outs).into_iter().map(as_scalar).collect();
        self.emit(Stmt::Fork { fork: Job::Loop(self.lowering.forks.len() - 1), args, results });
    }

    /// An operation that runs by its kernel.
    pub(super) fn launch(&mut self, operation: &Operation, binding: &Binding<'a>) {
        assert!(!self.in_lanes, "a loop with a kernel in it has no lanes");
        self.lowering.launches.push(Launch::new(self.lowering.arena, operation, binding));
        self.body.flops[0][binding.origin.role as usize] += operation.flops() as u64;
        let args = binding.args.iter().map(|&array| self.scalar_of(array)).collect();
        self.emit(Stmt::Fork { fork: Job::Operation(self.lowering.launches.len() - 1), args, results: Vec::new() });
    }

    /// The trips of a parallel loop from `start` to `end`, on this thread.
    fn chunk(&mut self, binding: &Binding<'a>, [start, end]: [Scalar; 2], lanes: bool) {
        if !lanes {
            return self.sequential(binding, [start.into(), end.into()]);
        }
        let (state, first) = (self.begin_loop(binding), self.fresh_scalar());
        mark_varying(binding, &mut self.lowering.varying);
        self.in_lanes = true;
        let index = Value::Index { base: first.into(), offset: 0, stride: 1 };
        let body = self.counted(|this| this.trip(binding, index, &state, false, true));
        self.in_lanes = false;
        let reversed = matches!(binding.op, Op::Parallel(Parallel { reversed: true, .. }));
        self.emit(Stmt::Blocks { first, start, end, reversed, body });
    }
}
