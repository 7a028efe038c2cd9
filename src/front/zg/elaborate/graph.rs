//! The body of a `main` that a tracer has built: it is lowered from the array IR, with the module's functions at hand.

use super::{Elaborator, Value};
use crate::array::fuse::{Host, lower};
use crate::array::graph::{Function, Id};
use crate::array::{Callee, Ir, Reduction};
use crate::front::graph::{Body, Fused};
use crate::front::zg::Result;
use crate::front::zg::builtin::BUILTINS;
use crate::term::Origin;

impl<'a> Elaborator<'_, 'a> {
    /// The value of `main`, whose parameters are in the frame at hand.
    pub(super) fn fused_main(&mut self) -> Result<Value<'a>> {
        let fused = self.module.fused.as_deref().expect("only such a module has such a body");
        let params = self.tree.functions[0].params.iter();
        let mut args: Vec<Value> = params.map(|param| self.frame.locals[&param.name].clone()).collect();
        let constants = args.split_off(fused.main.inputs.len());
        Linked { elaborator: self, fused, constants: &constants }.run(&fused.main, args)
    }
}

struct Linked<'l, 'm, 'a> {
    elaborator: &'l mut Elaborator<'m, 'a>,
    fused: &'l Fused,
    constants: &'l [Value<'a>],
}

impl<'a> Linked<'_, '_, 'a> {
    fn run(&mut self, body: &Body, args: Vec<Value<'a>>) -> Result<Value<'a>> {
        let constants = self.fused.constants.iter().copied().zip(self.constants.iter().cloned());
        let mut results = lower(self, &body.nest, body.inputs.iter().copied().zip(args).chain(constants))?;
        Ok(if results.len() == 1 { results.remove(0) } else { Value::Tuple(results) })
    }

    /// `args` are a vector, what else the map reads, and what else its transpose does.
    fn linear(&mut self, sides: &[Body; 2], args: &[Value<'a>]) -> Result<Value<'a>> {
        let (fused, constants, fixed) = (self.fused, self.constants, args[1..].split_at(sides[0].inputs.len() - 1));
        self.elaborator.with_linear_derivative(args[0].clone(), &sides[0].results[0], |elaborator, side, vector| {
            let args = [&[vector], [fixed.0, fixed.1][side]].concat();
            Linked { elaborator, fused, constants }.run(&sides[side], args)
        })
    }

    /// What the function does counts as done where it is called, since its own lines are not the user's.
    fn named(&mut self, name: &str, args: Vec<Value<'a>>) -> Result<Value<'a>> {
        let this = &mut *self.elaborator;
        let own = this.tree.functions.iter().position(|function| this.tree.text(function.name) == name);
        let built_in = || BUILTINS.iter().position(|row| row.0 == name).map(Callee::Builtin);
        let callee = own.map(Callee::Named).or_else(built_in);
        let callee = callee.ok_or_else(|| this.error(format!("unknown name `{name}`")))?;
        let args = args.into_iter().map(|arg| (arg, this.span())).collect();
        let outer = std::mem::replace(&mut this.keeps_place, true);
        let value = this.apply(callee, args);
        this.keeps_place = outer;
        value
    }
}

impl<'a> Host<'a> for Linked<'_, '_, 'a> {
    fn ir(&mut self) -> &mut Ir<'a> {
        self.elaborator
    }

    fn origin(&self, node: Id) -> Origin {
        Origin { span: self.fused.listing.spans[&node], ..self.elaborator.emitter.origin }
    }

    fn call(&mut self, function: &Function, args: Vec<Value<'a>>) -> Result<Value<'a>> {
        match function {
            Function::Named(name) => self.named(name, args),
            Function::Linear(map) => self.linear(&self.fused.maps[map], &args),
            _ => Err(self.elaborator.error("a part of this function could not be translated")),
        }
    }

    fn reduce(&mut self, reduction: Reduction, terms: Value<'a>) -> Result<Value<'a>> {
        self.elaborator.reduce_array(reduction, terms)
    }
}
