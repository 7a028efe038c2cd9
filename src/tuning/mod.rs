//! Every threshold and cost that steers the optimiser, the tape and the plan.
//!
//! None depends on the machine, because together they fix the order of every sum. A pass finds the table in its arena.
//! Tests shrink it until every [`Rewrite`] fires on arrays of a dozen elements; the costs stay as they were measured.

pub mod cost;
mod rewrite;

pub use rewrite::{Fired, Rewrite};

/// Each row is `name: type = usual value, [values for tests];`.
macro_rules! table {
    ($($(#[$doc:meta])* $name:ident: $ty:ty = $usual:expr, [$($shrunk:expr),*];)*) => {
        #[derive(Clone, Debug)]
        pub struct Tuning {
            $($(#[$doc])* pub $name: $ty,)*
        }

        impl Default for Tuning {
            fn default() -> Self {
                Self { $($name: $usual,)* }
            }
        }

        impl Tuning {
            /// A table for small programs. `pick(n)` chooses among the `n` values that a row has for tests.
            pub fn shrunk(mut pick: impl FnMut(usize) -> usize) -> Self {
                let mut tuning = Self::default();
                $(
                    let choices: &[$ty] = &[$($shrunk),*];
                    if !choices.is_empty() {
                        tuning.$name = choices[pick(choices.len())];
                    }
                )*
                tuning
            }
        }
    };
}

table! {
    // Switches.

    /// Without it a term runs as it was differentiated: nothing moves, and no loop has lanes or chunks.
    rewrites: bool = true, [];
    /// Whether the verifier reads the plan. Only a test of the checked executor does without.
    verifies: bool = true, [];
    /// Whether a plan that the verifier refuses is an error, where it would give way to a slower one.
    is_strict: bool = false, [];
    /// Whether runs go through the checked executor.
    is_checked: bool = false, [];

    /// What stays in the cache of one core: a tape, the lanes' private arrays, an array that is read at random.
    cache_bytes: f64 = 2e6, [16.0, 256.0, 2e6];

    // Fusing whole arrays. A cost is roughly the operations for one element.

    /// How often an element may be computed, on average.
    repeats: f64 = 1.1, [];
    /// An element of so little cost may be computed this often, since storing and loading it cost as much.
    cheap_cost: f64 = 2.0, [];
    cheap_repeats: f64 = 4.0, [];
    /// Index arithmetic and masks of this cost are never stored.
    free_cost: f64 = 4.0, [];
    /// Of one node's code.
    most_copies: usize = 12, [];
    /// An array of this many elements is computed again in each of a few loops, unless an element is heavier than this.
    recomputed_array: f64 = 50_000.0, [4.0, 50_000.0];
    most_passes: usize = 4, [];
    recomputed_weight: f64 = 300.0, [];
    /// The shortest sums that are added up in one loop.
    merged_sum: usize = 1024, [2, 1024];
    /// The most short pieces that a join along a leading axis branches among. More make a table.
    branched_pieces: usize = 8, [];
    /// An axis of a reduction that is this many times as long as the first becomes the outermost loop.
    batch_ratio: usize = 8, [2, 8];
    /// The fewest independent members for which a loop becomes one loop for each.
    smallest_batch: usize = 64, [2, 64];

    // Simplifying.

    /// The largest whole exponent that becomes products.
    small_exponent: f64 = 16.0, [];
    /// A loop is unrolled when it has at most this many trips, and its unrolling at most this many bindings.
    unrolled_trips: i64 = 16, [1, 1, 1, 2, 4];
    unrolled_size: f64 = 1500.0, [40.0, 1500.0];
    /// A branch counts as this many: the C compiler gets a loop over the lanes for each arm, forward and back.
    unrolled_branch: f64 = 24.0, [1.0, 24.0];
    /// A loop that fills a row of a large array is left for lanes from this many trips on.
    shortest_row: i64 = 8, [2, 8];
    /// The same two for an innermost loop whose indices divide, at which lanes could only gather.
    unrolled_dividing_trips: i64 = 64, [1, 1, 5];
    unrolled_dividing_size: f64 = 500.0, [];
    /// The most bindings in an arm of a branch that becomes selections.
    selected_bindings: usize = 4, [0, 4];
    /// A call with more work than this keeps its identity until F, so that it can pull back early.
    subroutine_work: f64 = 15_000.0, [10.0, 15_000.0];
    /// The most trips that are peeled off one end of a loop, and the most bindings in a loop that loses any.
    peeled_trips: i64 = 4, [1, 2];
    peeled_size: usize = 600, [];
    /// The deepest nest that is peeled. Each level may triple its code.
    peeled_depth: usize = 3, [];
    /// The longest array that becomes scalars.
    promoted_length: usize = 256, [0, 4, 256];

    // Reshaping loops.

    /// In additions: the least invariant work that is taken out of a loop together with its arrays, or out of an arm.
    hoisted_work: f64 = 64.0, [1.0, 64.0];
    /// The most bindings in a block that is searched for such work, or for copies to drop. It keeps the passes linear.
    hoisted_block: usize = 1000, [];
    /// The most work that runs before a loop on the chance that a trip needs it, over the rest of the loop's work.
    speculated_ratio: f64 = 4.0, [4.0, 1e9];
    /// The most trips whose branches are decided ahead of their loop, and stored.
    most_decisions: i64 = 1 << 24, [];
    /// Fewer rows would not give every core some lanes, so their loops are neither fused nor interchanged.
    fewest_rows: i64 = 256, [2, 4, 256];
    /// A wider row would not stay in the cache.
    fused_row: usize = 8192, [];
    /// The most bindings in a block that fusion searches, and in a fused loop. They keep the pass linear.
    fused_block: usize = 1000, [];
    fused_size: usize = 2000, [];
    /// The most sums that an interchange keeps at once.
    interchanged_sums: i64 = 1 << 20, [];
    /// One loop across the columns reads them side by side already, and is enough unless each has this many rows.
    rows_per_column: i64 = 8, [1];
    /// A sum over pairs with this much work is cut into at most so many strips, of at least so many columns.
    tiled_work: f64 = 5e7, [0.0, 0.0, 5e7];
    most_strips: i64 = 8, [];
    narrowest_strip: i64 = 128, [1, 3];
    /// The fewest trips of a sequential loop that is split, and the most in one segment.
    split_trips: i64 = 1024, [3, 8, 1024];
    longest_segment: i64 = 8192, [2, 5, 64];
    /// In additions: what a value costs to pass through a segment's table, and the most work in one trip.
    segment_table_work: f64 = 8.0, [0.0, 8.0];
    heaviest_split_trip: f64 = 4000.0, [];
    /// The least part of a trip's work that is worth a split.
    least_split_saving: f64 = 0.1, [0.0];
    /// A backward loop of so many trips, with at most so many reals of state and bindings, may run by segments: if that
    /// takes less than this part of its time.
    transferred_trips: f64 = 2048.0, [2.0, 2.0, 2048.0];
    transferred_state: usize = 6, [];
    transferred_size: usize = 1500, [];
    transfer_must_take: f64 = 0.75, [1e6];
    /// The trips of such a segment, and the most segments whose residuals are off the tape at once.
    segment_trips: i64 = 32, [1, 2, 3];
    stretch_segments: i64 = 512, [1, 2, 512];
    /// The fewest trips that repeat what is tabulated, and the most entries in its table.
    tabulated_repeats: i64 = 32, [2, 4, 32];
    largest_table: i64 = 1 << 16, [];
    /// In additions: less work than this is no slower than the load.
    tabulated_work: f64 = 6.0, [1.0, 6.0];
    /// A larger matrix has rows long enough to fill the lanes by themselves, and one with fewer rows fills too few.
    largest_transposed: i64 = 1 << 14, [];
    fewest_transposed_rows: i64 = 8, [2];

    // Long reductions, running totals and sorts.

    /// From this many terms on, those that go in order are cut into blocks, of this many terms at least.
    blocked_trips: usize = 32_768, [4, 32_768];
    block_trips: usize = 120, [1, 3];

    // Operations.

    /// An operation of no more flops is written out with no loop.
    unrolled_operation: f64 = 330.0, [0.0, 0.0, 330.0];
    /// A contraction of fewer flops takes less time as loops than a call of its kernel does.
    least_kernel: f64 = 1000.0, [0.0, 0.0, 1000.0];
    /// In a parallel loop of this many trips, an operation of at most these flops is expanded, to run in lanes.
    lane_trips: f64 = 16.0, [2.0, 16.0];
    lane_operation: f64 = 20_000.0, [0.0, 20_000.0];
    /// The same for a contraction, whose kernel is quicker to start.
    lane_product: f64 = 6000.0, [0.0, 6000.0];
    /// A product with more than this many rows, and this many to each entry of its other factor's longer side, is
    /// expanded, to fuse by rows.
    tall_rows: usize = 1024, [1, 3, 1024];
    tall_product: usize = 16, [2, 1 << 20];
    /// Loops become a contraction if its shortest side is this long, and its table at most this many times its factors.
    raised_side: usize = 48, [2, 2, 48];
    raised_table: usize = 8, [];
    /// The least work that a kernel shares between two tasks.
    task_flops: f64 = 500_000.0, [1.0, 200.0];
    /// A longer side of a product is halved. Each tile packs its operands again.
    tile_side: usize = 384, [2, 5];
    /// A triangle of this order is not halved, and the derivative of Cholesky's factorisation is from this one on.
    leaf_order: usize = 32, [1, 3, 32];
    halved_cholesky: usize = 96, [2, 96];
    /// `implicit` forms and factorises the matrix of so many unknowns at most, and iterates on a larger one.
    dense_implicit: usize = 200, [0, 200];

    // The tape.

    /// In bytes, unless the user gives one.
    tape_budget: u64 = 256_000_000, [];
    /// Early pullback needs this much work in all, and this much for each real that it has to scale.
    early_work: f64 = 20_000.0, [0.0, 0.0, 20_000.0];
    early_work_per_real: f64 = 24.0, [0.0];
    /// The search for what a loop can be zipped past stops after this many bindings, which keeps the pass linear.
    zip_search: usize = 300_000, [200, 300_000, 300_000];
    /// A residual is recomputed from the others when that takes at most this many additions: few while the tape stays
    /// in the cache, and more once it does not.
    recomputed_work: f64 = 2.0, [];
    recomputed_work_uncached: f64 = 10.0, [10.0, 40.0];
    /// How far back a recomputation may reach.
    recomputed_depth: usize = 12, [2, 12];
    /// A residual's trip to memory and back takes as long as this many additions in lanes.
    work_per_residual: f64 = 32.0, [32.0, 1e6];
    /// A parallel loop of this many trips is sure to run in lanes.
    wide_trips: f64 = 256.0, [2.0, 256.0];
    /// A `while` within another loop is checkpointed if this many trips would take its tape over the budget.
    inner_while_trips: f64 = 10_000.0, [10_000.0, 1e9];
    /// Undoing writes is tried where it could spare the tape this many words for each that it adds.
    least_undo_gain: f64 = 1.5, [0.1, 1.5];

    // Jacobians.

    /// Directions share one pass if that has at most this many bindings, and this many words in its tangents.
    abreast_size: usize = 6000, [];
    abreast_words: usize = 1 << 26, [];
    /// A dense Hessian is cut into bands if one direction has at most this many bindings, all of them have this much
    /// work, and the bands take at most this part of it.
    banded_size: usize = 6000, [];
    banded_work: f64 = 1e6, [];
    bands_must_take: f64 = 0.9, [];

    // Lanes.

    /// A loop runs in lanes if that takes less than this part of its time without them.
    lanes_must_take: f64 = 1.0, [0.0, 1.0, 8.0, 30.0, 1e6];
    /// In additions: the most in the arms of a branch that both run in every lane.
    unmasked_work: f64 = 20.0, [0.0, 20.0, 1e3];
    /// The most that the lanes' private arrays may take.
    private_bytes: f64 = 16e6, [];
    /// The widest row that is staged.
    staged_width: u64 = 4096, [];
    /// Rows between these widths are copied faster, by tiles, than they are gathered or scattered even once.
    narrowest_tiled_row: u64 = 17, [1, 17];
    widest_tiled_row: u64 = 1024, [];
    /// Any other row is staged if each of its elements is visited this often.
    staged_visits: f64 = 1.5, [0.1, 1.5];
    /// A narrower row that an index from data picks is gathered element by element.
    narrowest_gathered_row: u64 = 4, [2];
    /// The fewest entries in a register-blocked product, and the most rows or columns, which bounds its tables.
    product_entries: usize = 96, [1];
    product_lines: i64 = 1 << 16, [];

    // Chunks.

    /// In cycles: the least that repays waking another thread, and the least for one chunk.
    shared_time: f64 = 100_000.0, [1.0, 1.0, 300.0];
    chunk_time: f64 = 25_000.0, [1.0, 100.0];
    most_chunks: f64 = 512.0, [2.0, 4.0, 16.0];
    /// A loop within this many chunks is not cut again.
    enough_chunks: f64 = 16.0, [3.0, 16.0];
    /// Chunks take turns at an array if iterations that meet there are less than this part of the loop apart.
    neighbourly_part: f64 = 1.0 / 16.0, [0.0, 0.25, 0.5];
    /// The trips of a chunk in lanes are a multiple of this.
    chunk_multiple: u64 = crate::math::LANES as u64, [1, 3];
    /// A chunk works this many cycles for each element that it has to clear and merge. Up to `few_chunks`, the second
    /// figure will do.
    time_per_merge: f64 = 256.0, [0.001, 0.001, 1e9];
    least_time_per_merge: f64 = 6.4, [];
    few_chunks: f64 = 4.0, [1.0, 2.0];
    /// Clearing a longer array is a parallel loop.
    shared_clearing: usize = 400_000, [8, 400_000];

    // Owners.

    /// A loop that takes so many cycles gets owners, if its copies would leave it fewer chunks than this.
    owned_time: f64 = 1e6, [1.0, 1.0, 1e6];
    ample_chunks: f64 = 128.0, [];
    /// The most words that one chunk may post, and about how many the chunks of a round do together.
    most_posted_words: f64 = 4e6, [];
    round_words: f64 = 250_000.0, [1.0, 250_000.0];
    /// The fewest words that have an owner, or that one task clears or merges; and the most that an owner has if
    /// there are to be no more owners than `most_owners`.
    least_owned_words: usize = 256, [1, 8];
    least_copied_words: usize = 8192, [1, 8];
    most_owned_words: usize = 1 << 16, [4];
    most_owners: usize = 256, [3, 16];
    /// An owner has at least so many rows of an outer product, since each transposes the factors for itself.
    least_owned_rows: usize = 12, [0, 1];
    /// The fewest threads on which chunks post, if not those that their costs suggest. It changes no bit.
    posting_threads: Option<usize> = None, [Some(1), Some(1), Some(2)];

    // Nodes.

    /// In cycles: a loop that takes longer is a node of its own, until there are this many, which is parallelism enough.
    heavy_time: f64 = 25_000.0, [1.0, 100.0];
    most_heavy_nodes: usize = 256, [3, 256];
    /// The fewest bindings in a slice of a long scalar program, the most slices, and the most nodes in one.
    slice: usize = 16_384, [2, 8, 16_384];
    most_slices: usize = 64, [];
    slice_depths: usize = 6, [];
    /// Handing a value to another node costs about as much as computing it, so at most one binding in this many may.
    bindings_per_crossing: usize = 2, [0];
    /// A shorter array keeps a buffer of its own.
    reused_words: usize = 512, [1];
    /// Slices must leave the work this many times the span.
    sliced_parallelism: f64 = 2.0, [1.0];
}

impl Tuning {
    /// Every rewrite off: the independent run that `grad --check` compares with.
    pub fn plain() -> Self {
        Self {
            rewrites: false,
            early_work: f64::INFINITY,
            recomputed_depth: 0,
            least_undo_gain: f64::INFINITY,
            ..Self::default()
        }
    }

    /// A tape of more bytes has left the cache: it is written and read once, so the next level serves it nearly as well.
    pub fn cached_tape(&self) -> f64 {
        2.0 * self.cache_bytes
    }
}
