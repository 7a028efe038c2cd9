//! Forward mode. The maps of `F P` apply in the order of their primal halves, so each fuses with its own: no tape.

use super::{Code, Context, Site, map_of};
use crate::term::{Atom, Binding, Block, Origin};

pub(super) fn scope<'a>(context: &Context<'a>, block: Block<'a>, args: &[Atom]) -> Code<'a> {
    let mut site = Interleave { context, code: Vec::new(), primal: block.bindings, linear: Vec::new() };
    let results = site.apply(map_of(block), args, Origin::default());
    site.flush(site.primal.len());
    (site.code, results)
}

struct Interleave<'c, 'a> {
    context: &'c Context<'a>,
    code: Vec<Binding<'a>>,
    /// The bindings of each sort that are not in `code` yet.
    primal: &'a [Binding<'a>],
    linear: Vec<Binding<'a>>,
}

impl Interleave<'_, '_> {
    /// Emits the next `count` primal bindings, and then the linear ones that were waiting for them.
    fn flush(&mut self, count: usize) {
        let (now, later) = self.primal.split_at(count);
        self.code.extend(now.iter().filter_map(|binding| self.context.plain(binding)));
        self.code.append(&mut self.linear);
        self.primal = later;
    }
}

impl<'a> Site<'a> for Interleave<'_, 'a> {
    fn context(&self) -> &Context<'a> {
        self.context
    }

    fn push(&mut self, binding: Binding<'a>) {
        self.linear.push(binding);
    }

    fn apply_pair(&mut self, pair: &'a Binding<'a>, args: &[Atom], origin: Origin) -> Vec<Atom> {
        let position = self.primal.iter().position(|binding| std::ptr::eq(binding, pair));
        self.flush(position.expect("maps apply in the order of their pairs"));
        self.primal = &self.primal[1..];
        let (fused, results) = self.context.fuse(pair, args, origin, |block, args| scope(self.context, block, args));
        self.code.push(fused);
        results
    }
}
