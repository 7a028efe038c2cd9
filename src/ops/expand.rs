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
        Operation::Contraction(contraction) => {
            let is_tall = Products::of(contraction).is_some_and(|products| is_tall(products.sides(), &arena.tuning));
            is_tall || !suits_kernel(operation, place, &arena.tuning)
        }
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
    let suits_lanes = |most_flops: f64| place == Place::InLanes && operation.size() <= most_flops;
    let Operation::Contraction(contraction) = operation else {
        return !suits_lanes(tuning.lane_operation) && !is_unrolled(operation, tuning);
    };
    !suits_lanes(tuning.lane_product) && Products::of(contraction).is_some_and(|own| is_large(own.sides(), tuning))
}

/// Whether a product with these rows, columns and depth is better as a kernel than as loops.
pub fn is_large_product(sides: [usize; 3], tuning: &Tuning) -> bool {
    is_large(sides, tuning) && !is_tall(sides, tuning)
}

/// With a vector there is nothing to reuse, and loops are as fast.
fn is_large(sides: [usize; 3], tuning: &Tuning) -> bool {
    sides.iter().all(|&side| side > 1)
        && sides.iter().fold(2.0, |flops, &side| flops * side as f64) >= tuning.least_kernel
}

/// Whether it is many rows times a matrix that stays in the cache. As loops, it fuses with what is done to each row.
fn is_tall([rows, cols, depth]: [usize; 3], tuning: &Tuning) -> bool {
    // Summed over, the long side makes outer products, which only a narrow result has too few of for a kernel.
    let is_deep = depth > rows.max(cols) && rows.min(cols) >= tuning.tall_product;
    let mut sides = [rows, cols, depth];
    sides.sort_unstable();
    let [shortest, middle, longest] = sides;
    !is_deep
        && longest > tuning.tall_rows
        && longest >= tuning.tall_product.saturating_mul(middle)
        && 8.0 * (shortest * middle) as f64 <= tuning.cache_bytes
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
