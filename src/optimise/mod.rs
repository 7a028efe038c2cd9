//! The rewrites of primal terms, which [`crate::pipeline`] puts in order. They run before F, so that there is less to
//! differentiate, and again before a term is lowered.

mod algebra;
mod collapse;
mod copies;
mod divide;
mod fission;
mod fusion;
mod hoist;
mod in_place;
mod indices;
mod interchange;
mod peel;
mod pick;
mod promote;
mod prune;
mod raise;
mod simplify;
mod tabulate;
mod tile;
mod transfer;

pub use collapse::collapse_nests;
pub use copies::{elide_copies_before_forward, elide_copies_before_plan};
pub use divide::divide_loops;
pub use fission::split_loops;
pub use fusion::fuse_loops;
pub use hoist::hoist;
pub use in_place::update_in_place;
pub use interchange::interchange;
pub use pick::pick_elements;
pub use promote::promote;
pub use prune::prune;
pub use raise::raise_products;
pub use simplify::{simplify, simplify_within_loops};
pub use tabulate::tabulate;
pub use tile::tile_pairs;
pub use transfer::transfer_segments;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// The term will be differentiated. Work may not move out of a branch, or out of a loop that might not run: its
    /// cotangent would be 0 where its partial might not be finite. Only [`hoist()`] risks that, to save a whole loop.
    BeforeForward,
    /// The term will only be run.
    Final,
}
