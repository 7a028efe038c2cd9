//! Chooses the kernels to compile, and groups them into *units*, each of which becomes a library of its own.
//!
//! Units compile side by side, and each runs as soon as it is ready. They follow from the kernels alone, so that the
//! cache finds them again.

use crate::kernel::Kernel;

/// The most statements that are compiled. The kernels that do not fit stay on `vector`.
pub(super) const MOST_STATEMENTS: usize = 20_000;
/// Beside kernels with loops, those without are compiled only if they have no more statements than this in all.
const MOST_STRAIGHT_STATEMENTS: usize = 1_000;

/// A unit of fewer statements would not repay starting the compiler, and more units would each need a look in the cache.
const FEWEST_STATEMENTS: usize = 250;
const MOST_UNITS: usize = 24;

/// The numbers of the kernels in each unit, or why there is none.
pub fn units(kernels: &[Kernel]) -> Result<Vec<Vec<usize>>, String> {
    let sizes: Vec<usize> = kernels.iter().map(Kernel::size).collect();
    let mut chosen = choose(kernels, &sizes)?;
    chosen.sort_unstable();
    let size_of = |unit: &[usize]| unit.iter().map(|&kernel| sizes[kernel]).sum::<usize>();
    let enough = FEWEST_STATEMENTS.max(size_of(&chosen) / MOST_UNITS);
    let (large, small): (Vec<usize>, Vec<usize>) = chosen.iter().partition(|&&kernel| sizes[kernel] >= enough);
    let mut units: Vec<Vec<usize>> = Vec::new();
    for kernel in small {
        match units.last_mut().filter(|unit| size_of(unit) < enough) {
            Some(unit) => unit.push(kernel),
            None => units.push(vec![kernel]),
        }
    }
    let crumbs = units.pop_if(|unit| !large.is_empty() && 2 * size_of(unit) < enough);
    units.extend(large.into_iter().map(|kernel| vec![kernel]));
    units.last_mut().into_iter().for_each(|last| last.extend(crumbs.iter().flatten()));
    Ok(units)
}

/// The numbers of the kernels to compile: first those with loops, from the smallest up.
fn choose(kernels: &[Kernel], sizes: &[usize]) -> Result<Vec<usize>, String> {
    let is_repeated = |kernel: &usize| kernels[*kernel].has_loop();
    let (mut chosen, straight): (Vec<usize>, Vec<usize>) = (0..kernels.len()).partition(is_repeated);
    chosen.sort_by_key(|&kernel| sizes[kernel]);
    let mut total = 0;
    chosen.retain(|&kernel| {
        total += sizes[kernel];
        total <= MOST_STATEMENTS
    });
    // A heavy loop has a kernel to itself, so those within a long run of straight code are light.
    let is_long_run = |&kernel: &usize| kernels[kernel].body.len() > MOST_STRAIGHT_STATEMENTS.max(sizes[kernel] / 2);
    let room = if chosen.iter().all(is_long_run) { MOST_STATEMENTS.saturating_sub(total) } else { 0 };
    let most_straight = room.max(MOST_STRAIGHT_STATEMENTS);
    let has_left_all_loops = chosen.is_empty() && total > 0;
    if !has_left_all_loops && straight.iter().map(|&kernel| sizes[kernel]).sum::<usize>() <= most_straight {
        chosen.extend(straight);
    } else if chosen.is_empty() {
        let size: usize = sizes.iter().sum();
        return Err(format!("the program has {size} instructions, and at most {MOST_STATEMENTS} are compiled"));
    }
    Ok(chosen)
}
