//! Chooses between an operation's kernel and its expansion.

use super::Operation;
use super::code::Code;
use super::products::Products;
use crate::term::{Arena, Binding, Block, Function, Op, Ranges, Var};
use crate::tuning::Tuning;

/// A term of loops and scalars alone, with the same meaning.
pub fn expand_all<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    expand(arena, function, &|_, _| true)
}

/// Expands what is better differentiated as loops and scalars: it can then fuse with its neighbours, and tape registers.
pub fn expand_before_forward<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    expand(arena, function, &|operation, place| match operation {
        Operation::Contraction(_) => !suits_kernel(operation, place, &arena.tuning),
        _ => operation.has_smooth_expansion() && is_unrolled(operation, &arena.tuning),
    })
}

/// Leaves the operations that run as kernels.
pub fn expand_before_plan<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    expand(arena, function, &|operation, place| !suits_kernel(operation, place, &arena.tuning))
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// Within a parallel loop that is long enough for lanes, which a kernel would rule out.
    InLanes,
    Alone,
}

fn is_unrolled(operation: &Operation, tuning: &Tuning) -> bool {
    operation.size() <= tuning.unrolled_operation
}

fn suits_kernel(operation: &Operation, place: Place, tuning: &Tuning) -> bool {
    let suits_lanes = place == Place::InLanes && operation.size() <= tuning.lane_operation;
    let Operation::Contraction(contraction) = operation else {
        return !suits_lanes && !is_unrolled(operation, tuning);
    };
    !suits_lanes && Products::of(contraction).is_some_and(|products| is_large_product(products.sides(), tuning))
}

/// Whether a kernel multiplies matrices with these three sides faster than loops do.
pub fn is_large_product(mut sides: [usize; 3], tuning: &Tuning) -> bool {
    sides.sort_unstable();
    let [shortest, middle, longest] = sides;
    // With a vector there is nothing to reuse, and loops are as fast.
    let is_large = shortest > 1 && 2.0 * (shortest * middle) as f64 * longest as f64 >= tuning.least_kernel;
    let is_tall = longest as i64 >= tuning.fewest_rows && longest >= tuning.tall_product * middle;
    let fuses_by_rows = is_tall && 8.0 * (shortest * middle) as f64 <= tuning.cache_bytes;
    is_large && !fuses_by_rows
}

type Choice<'c> = &'c dyn Fn(&Operation, Place) -> bool;

fn expand<'a>(arena: &'a Arena, function: Function<'a>, is_chosen: Choice) -> Function<'a> {
    let mut has_operations = false;
    function.walk(&mut |binding| has_operations |= binding.is_operation());
    if !has_operations {
        return function;
    }
    Expander { arena, ranges: Ranges::of_block(function), is_chosen }.block(function, Place::Alone)
}

struct Expander<'e, 'a> {
    arena: &'a Arena,
    ranges: Ranges,
    is_chosen: Choice<'e>,
}

impl<'a> Expander<'_, 'a> {
    fn block(&self, block: Block<'a>, place: Place) -> Block<'a> {
        block.edit(self.arena, |binding, code| match binding.op {
            Op::Operation(operation) if (self.is_chosen)(operation, place) => {
                code.extend(self.expansion(operation, &binding));
            }
            op => {
                let is_wide =
                    matches!(op, Op::Parallel(_)) && self.ranges.trips(&binding) >= self.arena.tuning.lane_trips;
                let place = if is_wide { Place::InLanes } else { place };
                code.push(binding.map_blocks(self.arena, |inner| self.block(inner, place)));
            }
        })
    }

    fn expansion(&self, operation: &Operation, binding: &Binding) -> &'a [Binding<'a>] {
        let arrays: Vec<Var> = binding.operands().map(|(array, _)| array).collect();
        let mut code = Code::new(self.arena, binding.origin);
        code.is_unrolled = is_unrolled(operation, &self.arena.tuning);
        operation.expand(&code, &arrays);
        code.finish().bindings
    }
}
