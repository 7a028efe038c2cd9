//! The rewrites and strategies by name, so that a fuzzer can show that it reaches each.

macro_rules! rewrites {
    ($($name:ident)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Rewrite {
            $($name,)*
        }

        impl Rewrite {
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

rewrites! {
    Unroll Peel HoistLoop SelectArms Subroutine Promote
    Divide Collapse Pick InPlace ElideCopy FillInPlace HoistWork Raise Interchange Fusion TilePairs Fission Tabulate
    Zip EarlyPullback Tape Recompute Undo Replay Checkpoint CheckpointWhile TransferSegments
    Lanes Unmask StageLoads StageSums StageStores StageGathered StageScattered MoveRows GatherRows
    ProductSum ProductTransposed ProductOuter
    Chunks NestedChunks ChunksInTurn ChunksInOrder PrivateSums PrivateWindow Owners
    SkipZeroing ShareZeroing MergeStacks ReuseBuffers Slices
}

/// The rewrites that one compilation has made.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fired(u128);

impl Fired {
    pub fn with(self, rewrite: Rewrite) -> Self {
        Self(self.0 | 1 << rewrite as u32)
    }

    pub fn iter(self) -> impl Iterator<Item = Rewrite> {
        Rewrite::ALL.iter().copied().filter(move |&rewrite| self.0 >> rewrite as u32 & 1 == 1)
    }
}
