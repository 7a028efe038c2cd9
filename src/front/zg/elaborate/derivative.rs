//! Derivatives within a program: `grad` and `jvp`, which take them, and `derivative`, `linear` and
//! `implicit`, which supply them.

use super::{Elaborator, Operand, Value};
use crate::ad::Strategy;
use crate::ad::rule::{self, Orders};
use crate::array::Callee;
use crate::error::Diagnostic;
use crate::front::Shape;
use crate::front::zg::ast::Definition;
use crate::front::zg::limits::MAX_DIFFERENTIATED;
use crate::front::zg::{Declared, Result};
use crate::pipeline;
use crate::term::{Atom, Binding, Function};

/// The rules whose code is being elaborated.
#[derive(Default)]
pub struct Rules<'a> {
    /// The derivatives in which the code at hand may act on tangents.
    pub(super) on_tangents: Orders,
    /// Whether the next derivative to reach the code at hand is the one that its rule is for.
    is_direct: bool,
    calls: Vec<RuledCall<'a>>,
}

/// A call that a rule is for. The rule may make the same call for nothing.
struct RuledCall<'a> {
    function: usize,
    args: Vec<Atom>,
    value: Value<'a>,
}

impl<'m, 'a> Elaborator<'m, 'a> {
    /// Calls a function that has a `derivative`.
    pub(super) fn call_with_rule(
        &mut self,
        index: usize,
        rule: &'m Definition,
        args: Vec<Operand<'a>>,
    ) -> Result<Value<'a>> {
        let function = &self.tree.functions[index];
        let (mut stored, mut atoms) = (Vec::new(), Vec::new());
        for (param, (value, span)) in function.params.iter().zip(args) {
            let value = self.convert(value, &Declared::written(&param.ty));
            let (shape, leaves) = self.stored(value);
            stored.push((Value::assemble(&shape, &mut leaves.iter().copied()), span));
            atoms.extend(leaves);
        }
        let is_same = |call: &&RuledCall| call.function == index && call.args == atoms;
        if let Some(call) = self.rules.calls.iter().rfind(is_same) {
            return Ok(call.value.clone());
        }
        // No derivative reaches the body, unless another rule has called it on tangents.
        let (orders, on_tangents) = (self.orders, self.rules.on_tangents);
        let of_body = if on_tangents == Orders::NONE { Orders::NONE } else { orders };
        let value =
            self.reached_by(of_body, on_tangents, self.rules.is_direct, |this| this.run(function, stored.clone()))?;
        let (shape, mut leaves) = self.stored(value);
        for order in orders.descending() {
            let value = Value::assemble(&shape, &mut leaves.iter().copied());
            self.rules.calls.push(RuledCall { function: index, args: atoms.clone(), value });
            let elaborate = |this: &mut Self| this.tangent_by_rule(order, function, rule, stored.clone(), &shape);
            let tangents = self.reached_by(orders.after(order), Orders::only(order), true, elaborate)?;
            self.rules.calls.pop();
            let arena = self.arena;
            for (leaf, tangent) in leaves.iter_mut().filter(|leaf| arena.type_of(**leaf).is_real()).zip(tangents) {
                *leaf = rule::graft(&mut self.emitter, order, *leaf, tangent);
            }
        }
        Ok(Value::assemble(&shape, &mut leaves.into_iter()))
    }

    /// For each real leaf of a call's result, something whose tangent, in the derivative of this order, is the rule's.
    fn tangent_by_rule(
        &mut self,
        order: u8,
        function: &Definition,
        rule: &'m Definition,
        mut args: Vec<Operand<'a>>,
        expected: &Shape,
    ) -> Result<Vec<Atom>> {
        let (arena, mut params, mut operands) = (self.arena, Vec::new(), Vec::new());
        for at in function.differentiated() {
            let (shape, leaves) = self.stored(args[at].0.clone());
            let mut tangents = leaves.into_iter().map(|leaf| {
                if !arena.type_of(leaf).is_real() {
                    return leaf;
                }
                operands.push(leaf);
                params.push(arena.var_like(leaf));
                params[params.len() - 1].into()
            });
            args.push((Value::assemble(&shape, &mut tangents), args[at].1));
        }
        let first_local = arena.var_count();
        let (code, (found, mut results)) = self.block(true, |this| {
            let value = this.run(rule, args)?;
            Ok((value.shape(arena), this.outputs(value, first_local)))
        })?;
        if found != *expected {
            let message = format!("this `derivative` gives {found}, but its function gives {expected}");
            return Err(Diagnostic::new(message).at(rule.result.span).note(self.span(), "in this call"));
        }
        results.retain(|&result| arena.type_of(result).is_real());
        let code = self.complete(code, &params, &results);
        rule::require_linear(arena, code, order, rule.name)?;
        Ok(rule::apply_held(&mut self.emitter, order, code, &operands))
    }

    /// `linear(map, transposed, tangent)`
    pub(super) fn linear(&mut self, args: Vec<Value<'a>>) -> Result<Value<'a>> {
        let Ok([Value::Function(map), Value::Function(transposed), tangent]) = <[_; 3]>::try_from(args) else {
            unreachable!("the checker found two functions and a value")
        };
        if !self.rules.is_direct {
            let error = self.error("`linear` applies a map to a tangent, so it must be called from a `derivative`");
            return Err(error.help("call the map itself where its value is wanted"));
        }
        let tangent = self.reals(tangent);
        let (domain, operands) = self.stored(tangent);
        let mut side = |callee, from: &Shape| {
            self.reached_by(self.orders, Orders::NONE, false, |this| this.function_of(callee, from))
        };
        let (map, range) = side(map, &domain)?;
        let (transposed, found) = side(transposed, &range)?;
        if found != domain {
            return Err(self.error(format!("the map takes {domain}, but its transpose gives {found}")));
        }
        let results = rule::opaque(&mut self.emitter, [map, transposed], &operands);
        Ok(Value::assemble(&range, &mut results.into_iter()))
    }

    /// Zeros of the shape `range`, whose tangent is a linear map of that of `vector`.
    ///
    /// `apply` elaborates the map, for the side 0, and its transpose, for the side 1.
    pub(super) fn with_linear_derivative(
        &mut self,
        vector: Value<'a>,
        range: &Shape,
        mut apply: impl FnMut(&mut Self, usize, Value<'a>) -> Result<Value<'a>>,
    ) -> Result<Value<'a>> {
        let (arena, orders, (domain, operands)) = (self.arena, self.orders, self.stored(vector));
        let mut result = self.flatten(Value::fill(arena, Atom::ZERO, range.leaves()[0].1), |_| true);
        for order in orders.descending() {
            let mut side = |side, from| {
                let build = |this: &mut Self| this.function_from(from, |this, input| apply(this, side, input));
                self.reached_by(orders.after(order), Orders::NONE, false, build).map(|(function, _)| function)
            };
            let (sides, tangent) = ([side(0, &domain)?, side(1, range)?], arena.var_like(operands[0]));
            let (code, results) =
                self.block(true, |this| Ok(rule::opaque(&mut this.emitter, sides, &[tangent.into()])))?;
            let code = self.complete(code, &[tangent], &results);
            let tangents = rule::apply_held(&mut self.emitter, order, code, &operands);
            result = rule::graft(&mut self.emitter, order, result, tangents[0]);
        }
        Ok(Value::assemble(range, &mut [result].into_iter()))
    }

    /// `implicit(f, x)`
    pub(super) fn implicit(&mut self, args: Vec<Value<'a>>) -> Result<Value<'a>> {
        let Ok([Value::Function(callee), root]) = <[_; 2]>::try_from(args) else {
            unreachable!("the checker found a function and a value")
        };
        let root = self.reals(root);
        let (shape, leaves) = self.stored(root);
        let (equation, found) = self.differentiable(callee, &shape)?;
        if found != shape {
            let error = self.error(format!("the point is {shape}, but the function gives {found}"));
            return Err(error.help("`implicit` needs one equation for each unknown"));
        }
        let (orders, strategy) = (self.orders.with(self.rules.on_tangents), self.strategy);
        let root = rule::implicit(&mut self.emitter, equation, leaves[0], orders, strategy);
        Ok(Value::assemble(&shape, &mut [root].into_iter()))
    }

    /// `grad(f, x)` or `jvp(f, x, v)`. What `f` captures is free in its term, and so constant for this derivative alone.
    pub(super) fn derivative(&mut self, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
        let Value::Function(callee) = args.remove(0) else { unreachable!("the checker found a function") };
        let args: Vec<_> = args.into_iter().map(|arg| self.reals(arg)).collect();
        let (point, direction) = (args[0].shape(self.arena), args.get(1).map(|arg| arg.shape(self.arena)));
        if let Some(direction) = direction.as_ref().filter(|&direction| *direction != point) {
            return Err(self.error(format!("the direction is {direction}, but the point is {point}")));
        }
        let inputs: Vec<Atom> = args.into_iter().flat_map(|arg| self.stored(arg).1).collect();
        let (function, result) = self.differentiable(callee, &point)?;
        let wrt = vec![true; function.params.len()];
        // A guard looks at a tangent's value, which it does not have in a rule. There the outer derivative takes care.
        let strategy = Strategy { careful: self.rules.on_tangents == Orders::NONE, ..self.strategy };
        let (derived, shape) = match direction {
            Some(_) => (pipeline::jvp(self.arena, function, &wrt, strategy), result),
            None => (pipeline::grad(self.arena, function, &wrt, strategy), point),
        };
        let outs = self.emitter.inline(derived, &inputs);
        Ok(Value::assemble(&shape, &mut outs.into_iter().skip(function.results.len())))
    }

    /// Like [`Self::function_of`], for a function that is differentiated before the code around it is.
    pub(super) fn differentiable(&mut self, callee: Callee, point: &Shape) -> Result<(Function<'a>, Shape)> {
        let orders = self.orders.within_derivative().zip(self.rules.on_tangents.postponed());
        let (orders, on_tangents) = orders.ok_or_else(|| self.error("derivatives are nested too deeply"))?;
        let (function, result) = self.reached_by(orders, on_tangents, false, |this| this.function_of(callee, point))?;
        if function.bindings.iter().map(Binding::size).sum::<usize>() > MAX_DIFFERENTIATED {
            let limit = format!("the limit is {MAX_DIFFERENTIATED} operations, once its calls are inlined");
            return Err(self.error(format!("this function is too large to differentiate inside a program: {limit}")));
        }
        Ok((function, result))
    }

    /// A function of one argument as an open term, and the shape of its result, which is made real.
    fn function_of(&mut self, callee: Callee, argument: &Shape) -> Result<(Function<'a>, Shape)> {
        self.function_from(argument, |this, input| this.apply(callee, vec![(input, this.span())]))
    }

    /// The same, for the function that `body` elaborates.
    fn function_from(
        &mut self,
        argument: &Shape,
        body: impl FnOnce(&mut Self, Value<'a>) -> Result<Value<'a>>,
    ) -> Result<(Function<'a>, Shape)> {
        let mut params = Vec::new();
        let input = self.input(argument, &mut params);
        let first_local = self.arena.var_count();
        let (code, (result, results)) = self.block(true, |this| {
            let value = body(this, input)?;
            let value = this.reals(value);
            Ok((value.shape(this.arena), this.outputs(value, first_local)))
        })?;
        Ok((self.complete(code, &params, &results), result))
    }

    /// A value's shape, and each of its leaves as one atom.
    pub(super) fn stored(&mut self, value: Value<'a>) -> (Shape, Vec<Atom>) {
        let leaves = value.leaves().into_iter().map(|leaf| self.flatten(leaf.clone(), |_| true)).collect();
        (value.shape(self.arena), leaves)
    }

    /// Elaborates code that these derivatives will reach.
    fn reached_by<T>(
        &mut self,
        orders: Orders,
        on_tangents: Orders,
        is_direct: bool,
        build: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = (self.orders, self.rules.on_tangents, self.rules.is_direct);
        (self.orders, self.rules.on_tangents, self.rules.is_direct) = (orders, on_tangents, is_direct);
        let built = build(self);
        (self.ir.orders, self.rules.on_tangents, self.rules.is_direct) = outer;
        built
    }
}
