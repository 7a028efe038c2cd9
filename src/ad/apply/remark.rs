//! Tells a profile how each loop's map was applied.

use super::Context;
use crate::term::{Atom, Block, Op, Pullback, Var};

impl Context<'_> {
    /// Remarks on the loop whose map this is, or on each loop of the subroutine whose map it is.
    pub(super) fn remark(&self, map: Var, pullback: Pullback) {
        let definition = self.definitions[map];
        if matches!(definition.op, Op::Map(_)) && self.arena.keeps_remarks() {
            let applications = definition.body().bindings.iter().filter(|binding| binding.op == Op::Apply);
            applications.for_each(|application| self.remark(application.subject(), pullback));
        }
        self.arena.remark(definition, pullback);
    }

    /// Gives each array that a map is applied to the name of its parameter, which is that of the user's array.
    pub(super) fn name_cotangents(&self, body: Block, args: &[Atom]) {
        if self.arena.keeps_remarks() {
            let arrays = self.split_args(args).0.iter().filter_map(|array| array.var());
            body.params.iter().zip(arrays).for_each(|(&param, array)| self.arena.share_name(param, array));
        }
    }
}
