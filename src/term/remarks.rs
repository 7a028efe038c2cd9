//! What the passes decided about each loop, for a profile. An ordinary compilation keeps none of it.

use super::{Arena, Binding, Function, Op, Var};
use crate::error::Span;
use hashbrown::HashMap;

/// Where a loop's transposed map runs, and so where its tape lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pullback {
    /// On the seed 1. The loop is zipped or taped as well.
    Early,
    Zipped,
    Replayed,
    Checkpointed,
    Taped,
}

/// Loops are known by their spans, which every pass keeps.
#[derive(Clone, Debug, Default)]
pub struct Remarks {
    pub pullbacks: HashMap<Span, Vec<Pullback>>,
    /// The user's names for what each loop carries from trip to trip, or else for what it makes.
    pub products: HashMap<Span, Vec<String>>,
}

impl Arena {
    /// Keeps remarks from now on. `written` is the term before any pass, which still has all of the user's names.
    pub fn start_remarks(&self, written: Function) {
        let mut remarks = Remarks::default();
        written.walk(&mut |binding| {
            if binding.is_loop() {
                remarks.products.entry(binding.origin.span).or_insert_with(|| self.product_names(binding));
            }
        });
        self.remarks.replace(Some(remarks));
    }

    pub fn keeps_remarks(&self) -> bool {
        self.remarks.borrow().is_some()
    }

    /// Gives a variable's name to one that takes its place, in case a remark needs it.
    #[inline]
    pub fn pass_on_name(&self, from: Var, to: Var) {
        if self.keeps_remarks() {
            self.share_name(from, to);
        }
    }

    pub fn remark(&self, each: &Binding, pullback: Pullback) {
        let mut remarks = self.remarks.borrow_mut();
        let Some(remarks) = remarks.as_mut().filter(|_| each.is_loop()) else { return };
        remarks.pullbacks.entry(each.origin.span).or_default().push(pullback);
        // Fusion gives a loop what others made, and drops the arrays between them.
        if let (Op::Parallel(_), names @ [_, ..]) = (each.op, &self.product_names(each)[..]) {
            remarks.products.insert(each.origin.span, names.into());
        }
    }

    fn product_names(&self, each: &Binding) -> Vec<String> {
        let effects = each.effects();
        let (reread, written): (Vec<Var>, Vec<Var>) =
            effects.writes.iter().partition(|&array| effects.reads.contains(array));
        let carried = [each.carried().params, &reread].concat();
        let vars = if carried.is_empty() { [each.outs, &written].concat() } else { carried };
        let mut names: Vec<String> = vars.into_iter().filter_map(|var| self.name(var)).collect();
        // The parts of a tuple share its name.
        names.dedup();
        names
    }
}
