//! What things take, as measured on the `vector` backend, and the guesses for what sizes do not tell.

/// In cycles: one operation on scalars.
pub const SCALAR: f64 = 1.5;
/// One operation on a block; a load or store whose lanes lie apart; and setting up a block.
pub const BLOCK: f64 = 14.0;
pub const GATHER: f64 = 90.0;
pub const BLOCK_SETUP: f64 = 40.0;
/// A block that only fills a row takes time in proportion to its lanes, down to this part.
pub const SHORT_BLOCK: f64 = 0.25;
/// Transposing one element of each lane's row.
pub const STAGED_COLUMN: f64 = 75.0;
/// The same where an index from data picks the row.
pub const GATHERED_COLUMN: f64 = 45.0;
/// One entry of a matrix product, on a block.
pub const BLOCKED_PRODUCT: f64 = 10.0;
/// Calling an operation's kernel, and one of its flops.
pub const KERNEL_CALL: f64 = 500.0;
pub const KERNEL_FLOP: f64 = 0.12;
/// One access that misses the cache, among others that overlap with it.
pub const MISS: f64 = 10.0;
/// Clearing one word.
pub const CLEARING: f64 = 0.5;
/// Clearing one word of a chunk's copy of an array, and merging it.
pub const COPIED_WORD: f64 = 3.0;
/// Posting one addition to an owner; and one word of a row, or of the factors of an outer product.
pub const POSTED_ELEMENT: f64 = 28.0;
pub const POSTED_WORD: f64 = 3.0;
/// The most that lanes are slowed by private arrays that have left the cache.
pub const UNCACHED_LANES: f64 = 4.0;
/// A math routine takes this many times as long on one scalar as its share of a block.
pub const SCALAR_ROUTINE: f64 = 2.0;

/// In compiled code: a flop that waits for the one before, one that does not, and one in a lane; and moving a word of
/// the tape to a table and reading it there.
pub const CHAINED_FLOP: f64 = 2.5;
pub const SCALAR_FLOP: f64 = 0.5;
pub const LANE_FLOP: f64 = 0.04;
pub const TABLED_WORD: f64 = 2.0;

/// The trips of a loop whose range depends on data.
pub const UNKNOWN_TRIPS: f64 = 16.0;
/// How much longer than their mean is the longest of a block of such ranges.
pub const LONGEST_OVER_MEAN: f64 = 3.0;
