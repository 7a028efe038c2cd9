//! Keeps the chunks of one loop from writing the same word at once.

use super::owners::Owners;
use super::window::Window;
use crate::term::{Accesses, Arena, Binding, Indexing, Op, Ranges, Var, Write};

/// How the chunks of one loop share the arrays outside it.
#[derive(Default)]
pub struct Sharing {
    /// Each chunk adds to its own copy of these arrays. The merge of two copies adds to every word of one.
    pub private: Vec<Var>,
    /// Groups of chunks share a copy of those among them that have owners.
    pub owners: Option<Owners>,
    /// Iterations up to this far apart meet in the other arrays, so that even and odd chunks take turns.
    pub reach: u64,
    /// No merge would keep clear of the chunks of an outer loop, so these run one after another.
    pub is_in_order: bool,
}

/// What a loop whose chunks write an array in place asks of the plans within it.
#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    /// An iteration may touch any word among the evenly spaced ones that span its accesses: its row, or its column.
    Span,
    /// An iteration may touch only the words that the program names.
    Exact,
}

/// The claims of the loops around a block.
#[derive(Clone, Default)]
pub struct Claims(Vec<(Var, Claim)>);

impl Claims {
    pub fn is_claimed(&self, array: Var) -> bool {
        self.0.iter().any(|&(claimed, _)| claimed == array)
    }

    pub fn is_exact(&self, array: Var) -> bool {
        self.0.contains(&(array, Claim::Exact))
    }

    pub fn and(&self, more: &[(Var, Claim)]) -> Self {
        Self([&self.0, more].concat())
    }
}

/// What one loop would do with each array that it writes, if it were cut.
#[derive(Default)]
pub struct Division {
    pub reach: u64,
    pub in_place: Vec<(Var, Claim)>,
    pub contended: Vec<Contended>,
}

/// An array that iterations far apart add to.
pub struct Contended {
    pub array: Var,
    /// They hold those additions.
    pub windows: Option<Vec<Window>>,
}

impl Contended {
    /// The words of one copy of it.
    pub fn words(&self, arena: &Arena) -> f64 {
        match &self.windows {
            Some(windows) if Window::are_worthwhile(arena, self.array, windows) => Window::total_words(windows),
            _ => arena.type_of(self.array).size() as f64,
        }
    }
}

impl Division {
    pub fn of(arena: &Arena, parallel: &Binding, ranges: &Ranges) -> Self {
        let (mut division, body) = (Self::default(), parallel.body());
        let near = ranges.trips(parallel) * arena.tuning.neighbourly_part;
        let is_written = |accesses: &Accesses| !accesses.are_all(Op::Load);
        for accesses in Indexing::of(parallel).accesses(&body, ranges).into_iter().filter(is_written) {
            let reach = accesses.reach(ranges.of(body.counter().into()), ranges);
            if !accesses.are_all(Op::Store(Write::Add)) {
                // That each element belongs to one iteration is what makes the loop parallel.
                division.in_place.push((accesses.array, if reach == 0 { Claim::Span } else { Claim::Exact }));
            } else if reach as f64 <= near {
                division.reach = division.reach.max(reach);
                division.in_place.push((accesses.array, Claim::Span));
            } else {
                let windows = Window::around(&accesses, body.counter(), ranges);
                division.contended.push(Contended { array: accesses.array, windows });
            }
        }
        division
    }

    /// The words that each chunk has to clear and merge.
    pub fn merged_words(&self, arena: &Arena) -> f64 {
        self.contended.iter().map(|each| each.words(arena)).sum()
    }
}
