//! Branches and sequential loops, which carry the scalar `var`s that they assign.

use super::{Elaborator, Value, values};
use crate::array::EMPTY_SUM;
use crate::front::zg::Result;
use crate::front::zg::ast::{Clause, Id};
use crate::front::zg::builtin::Pointwise;
use crate::front::zg::scope::Effect;
use crate::term::{Atom, Block, Op, Prim, Reduce, Scalar, Var};

/// The longest right side of an `and` or an `or` that is cheaper to compute than to branch around.
const MAX_EAGER_BINDINGS: usize = 8;

/// One side of a branch, before the two are joined.
struct Arm<'a> {
    code: Block<'a>,
    value: Value<'a>,
    state: Vec<Atom>,
}

impl<'a> Elaborator<'_, 'a> {
    pub(super) fn conditional(&mut self, id: Id, condition: Id, then: Id, otherwise: Option<Id>) -> Result<Value<'a>> {
        let (condition, ty) = (self.scalar(condition)?, self.checked_type(id));
        let side = |this: &mut Self, taken: bool| {
            let value = if taken { Some(then) } else { otherwise }.map_or(Ok(Value::NOTHING), |arm| this.eval(arm))?;
            Ok(this.convert(value, ty))
        };
        if let Atom::Bool(taken) = condition {
            return side(self, taken);
        }
        let arms = [self.arm(id, |this| side(this, true))?, self.arm(id, |this| side(this, false))?];
        self.join(id, condition, arms)
    }

    /// `where(condition, then, otherwise)`, which on one condition is an `if` whose arms broadcast.
    pub(super) fn choice(&mut self, id: Id, condition: Id, arms: [Id; 2]) -> Result<Value<'a>> {
        let condition = self.eval(condition)?;
        let Value::Scalar(condition) = condition else {
            let outer = std::mem::replace(&mut self.is_in_arm, true);
            let operands = [condition, self.eval(arms[0])?, self.eval(arms[1])?];
            self.is_in_arm = outer;
            return self.choose(operands);
        };
        let [then, otherwise] = arms.map(|arm| self.block(false, |this| this.eval(arm)));
        let sides = [then?, otherwise?];
        let results = sides.each_ref().map(|side| side.1.clone());
        let dims = self.common_dims(&results)?;
        let [then, otherwise] = sides.map(|(code, value)| {
            self.arm(id, |this| {
                this.splice(code);
                let value = match &results {
                    both if both.iter().any(Value::is_complex) => Value::Tuple(this.parts(value).into()),
                    both if both.iter().any(|each| each.element(this.arena) == Scalar::Real) => this.reals(value),
                    _ => value,
                };
                Ok(this.broadcast(value, &dims))
            })
        });
        match (condition, [then?, otherwise?]) {
            (Atom::Bool(true), [taken, _]) | (Atom::Bool(false), [_, taken]) => {
                self.splice(taken.code);
                Ok(taken.value)
            }
            (_, arms) => self.join(id, condition, arms),
        }
    }

    pub(super) fn logic(&mut self, id: Id, decisive: bool, operands: &[Id]) -> Result<Value<'a>> {
        if !self.checked_type(id).is_scalar() {
            let (mut operands, decided) = (values(self.operands(operands)?), Value::Scalar(Atom::Bool(decisive)));
            let first = operands.remove(0);
            return operands.into_iter().try_fold(first, |left, right| {
                self.choose(if decisive { [left, decided.clone(), right] } else { [left, right, decided.clone()] })
            });
        }
        let mut left = self.scalar(operands[0])?;
        for &operand in &operands[1..] {
            left = match left {
                Atom::Bool(value) if value == decisive => break,
                Atom::Bool(_) => self.scalar(operand)?,
                _ => self.short_circuit(id, decisive, left, operand)?,
            };
        }
        Ok(Value::Scalar(left))
    }

    fn short_circuit(&mut self, id: Id, decisive: bool, left: Atom, right: Id) -> Result<Atom> {
        let arm = self.arm(id, |this| this.eval(right))?;
        let is_cheap = |op| matches!(op, Op::Prim(prim) if !prim.is_flop());
        if !self.scopes.assigns(right)
            && arm.code.bindings.len() <= MAX_EAGER_BINDINGS
            && arm.code.bindings.iter().all(|binding| is_cheap(binding.op))
        {
            self.splice(arm.code);
            return Ok(self.prim(if decisive { Prim::Or } else { Prim::And }, &[left, arm.value.atom()]));
        }
        let decided = self.arm(id, |_| Ok(Value::Scalar(Atom::Bool(decisive))))?;
        Ok(self.join(id, left, if decisive { [decided, arm] } else { [arm, decided] })?.atom())
    }

    fn arm(&mut self, id: Id, build: impl FnOnce(&mut Self) -> Result<Value<'a>>) -> Result<Arm<'a>> {
        let before = self.state(id);
        let (code, value) = self.block(false, build)?;
        let state = self.state(id);
        self.set_state(id, &before);
        Ok(Arm { code, value, state })
    }

    /// Emits the `if`, which gives the state too.
    fn join(&mut self, id: Id, condition: Atom, arms: [Arm<'a>; 2]) -> Result<Value<'a>> {
        let [first, second] = arms.each_ref().map(|arm| arm.value.shape(self.arena));
        if first != second {
            return Err(self.error(format!("the arms of this `if` differ: {first} and {second}")));
        }
        let arms = arms.map(|arm| (arm.code, Value::Tuple(vec![arm.value, Value::of_scalars(&arm.state)])));
        let Value::Tuple(mut both) = self.ir.join(condition, arms) else { unreachable!("it has the arms' shape") };
        self.set_state(id, &both[1].scalars().collect::<Vec<_>>());
        Ok(both.swap_remove(0))
    }

    pub(super) fn for_loop(&mut self, id: Id, clause: &Clause, body: Id) -> Result<()> {
        let range = self.range(clause)?;
        let (start, end, trips) = (range.start, range.end, self.trips(range));
        if trips == Some(0) {
            return Ok(());
        }
        let adds_truly = !self.module.types.restated_gathers.iter().any(|&place| self.tree[id].span.encloses(place));
        let is_parallel = adds_truly && self.scopes.effects(id).iter().all(|effect| self.is_independent(effect));
        let (index, before) = (self.emitter.index(start, end), self.state(id));
        let params = if is_parallel { vec![index] } else { self.carry(id, index) };
        if is_parallel {
            self.set_state(id, &vec![EMPTY_SUM; before.len()]);
        }
        let (code, _) = self.block(trips.is_some(), |this| {
            this.bind_index(clause, range, index.into());
            this.eval(body)
        })?;
        let body = self.complete(code, &params, &self.state(id));
        let after = if is_parallel {
            let sums = self.emitter.parallel(start, end, body, &vec![Reduce::Sum; before.len()]);
            let add = |this: &mut Self| -> Result<Vec<Atom>> {
                before.iter().zip(sums).map(|(&before, sum)| this.arithmetic(Pointwise::Add, &[before, sum])).collect()
            };
            self.weightless(add)?
        } else {
            self.repeat(&before, Op::For { reversed: false }, &[&[start, end], &before[..]].concat(), body)
        };
        self.set_state(id, &after);
        Ok(())
    }

    /// Whether the iterations of a `for` may have this effect in any order.
    fn is_independent(&self, effect: &Effect) -> bool {
        // A tuple that is added to, or has subscripts, is complex.
        let leaves = self.frame.locals[&effect.variable].leaves();
        effect.own_axes != 0
            || (effect.only_added_to && leaves.iter().all(|leaf| leaf.element(self.arena) == Scalar::Real))
    }

    pub(super) fn while_loop(&mut self, id: Id, condition: Id, body: Id) -> Result<()> {
        let first = self.scalar(condition)?;
        if first == Atom::Bool(false) {
            return Ok(());
        }
        let before = self.state(id);
        let trip = self.emitter.index(Atom::Int(0), Atom::Int(i64::MAX));
        let params = self.carry(id, trip);
        let (code, again) = self.block(false, |this| this.eval(body).and_then(|_| this.scalar(condition)))?;
        let body = self.complete(code, &params, &[vec![again], self.state(id)].concat());
        let like = [&[trip.into()], &before[..]].concat();
        let outs = self.repeat(&like, Op::While, &[vec![first], before].concat(), body);
        self.set_state(id, &outs[1..]);
        Ok(())
    }

    /// Gives the state fresh variables, and returns them after `index`: the parameters of a loop's body.
    fn carry(&mut self, id: Id, index: Var) -> Vec<Var> {
        let fresh: Vec<Var> = self.state(id).into_iter().map(|atom| self.arena.var_like(atom)).collect();
        self.set_state(id, &fresh.iter().map(|&var| var.into()).collect::<Vec<_>>());
        [vec![index], fresh].concat()
    }

    /// The scalars of the outer `var`s that a loop or a branch assigns.
    fn state(&self, id: Id) -> Vec<Atom> {
        self.scopes.effects(id).iter().flat_map(|effect| self.frame.locals[&effect.variable].scalars()).collect()
    }

    fn set_state(&mut self, id: Id, state: &[Atom]) {
        let mut state = state.iter().copied();
        self.budget.spend(state.len());
        for effect in self.scopes.effects(id) {
            let value = self.frame.locals[&effect.variable].clone();
            self.define(effect.variable, value.map_scalars(|old| state.next().unwrap_or(old)));
        }
    }
}
