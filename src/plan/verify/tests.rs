//! The verifier on plans made by hand, and its search against plain enumeration.

use super::affine::Bounds;
use super::meeting::Sum;
use super::{Unsound, verify_buffers, verify_filling, verify_order, verify_ownership};
use crate::plan::timing::Timing;
use crate::plan::{Care, Cut, Owners, Plan, Schedule, Sharing, dag};
use crate::term::{Arena, Atom, Emitter, Function, Op, Prim, Ranges, Scalar, Var, Write};

#[test]
fn the_search_misses_no_solution_and_finds_none_that_is_not_there() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let (mut sum, mut values) = (Sum::default(), vec![0]);
        for _ in 0..rng.u8(..4) {
            let (coefficient, low) = (rng.i128(-30..30), rng.i128(-3..3));
            let high = low + rng.i128(0..4);
            sum.add(coefficient, Bounds { low, high });
            values = values.iter().flat_map(|value| (low..=high).map(move |x| value + coefficient * x)).collect();
        }
        let target = rng.i128(-40..40);
        assert_eq!(sum.may_equal(target), values.contains(&target), "{target} among {values:?}");
    }
}

/// Each parallel loop is cut into chunks of four trips or more, and shares its arrays as `sharing` has it by depth.
fn cut<'a>(function: Function<'a>, sharing: impl Fn(usize) -> Sharing) -> Plan<'a> {
    let (schedules, buffers, refusals, care) = (Default::default(), Vec::new(), Vec::new(), Care::Nowhere);
    let mut plan =
        Plan { function, ranges: Ranges::default(), schedules, sharing: Default::default(), buffers, refusals, care };
    function.walk(&mut |each| {
        if let Op::Parallel(_) = each.op {
            let (index, cut) = (each.blocks[0].params[0], Some(Cut { grain: 4, multiple: 1, most: 8 }));
            plan.sharing.insert(index, sharing(plan.schedules.len()));
            plan.schedules.insert(index, Schedule { lanes: false, cut });
        }
    });
    plan
}

/// `for i in 0..10 { for j in 0..3 { a[strides · (i, j) + offset] op= 1, for each offset } }`, and `a`.
fn nest<'a>(arena: &'a Arena, write: Write, strides: [i64; 2], offsets: &[i64]) -> (Function<'a>, Var) {
    let mut emit = Emitter::new(arena);
    let array = emit.alloc(Scalar::Real, 30, false);
    emit.each(10, |emit, i| {
        emit.each(3, |emit, j| {
            for &offset in offsets {
                let index = emit.linear(&[(i.var().unwrap(), strides[0]), (j.var().unwrap(), strides[1])], offset);
                emit.store(write, array, index, Atom::ONE);
            }
        })
    });
    (emit.close(&[], &[array.into()]), array)
}

#[test]
fn rows_and_columns_have_owners_and_what_overlaps_has_none() {
    let is_proved = |strides, offsets: &[i64]| {
        let arena = Arena::default();
        verify_ownership(&arena, &cut(nest(&arena, Write::Replace, strides, offsets).0, |_| Sharing::default()))
            .is_empty()
    };
    assert!(
        is_proved([3, 1], &[0]) && is_proved([1, 10], &[0]) && is_proved([-3, 1], &[27]) && is_proved([6, 2], &[0, 1])
    );
    assert!(
        !is_proved([2, 1], &[0]) && !is_proved([1, 9], &[0]) && !is_proved([0, 1], &[0]) && !is_proved([6, 2], &[0, 2])
    );
}

#[test]
fn turns_keep_only_near_neighbours_apart() {
    let is_proved = |offset| {
        let arena = Arena::default();
        let plan =
            cut(nest(&arena, Write::Add, [1, 100], &[0, offset]).0, |_| Sharing { reach: 1, ..Sharing::default() });
        verify_ownership(&arena, &plan).is_empty()
    };
    assert!(is_proved(4) && !is_proved(5));
}

#[test]
fn an_inner_merge_touches_every_row() {
    let arena = Arena::default();
    let (function, array) = nest(&arena, Write::Add, [3, 0], &[0]);
    let private_from =
        |first| move |depth| Sharing { private: vec![array; usize::from(depth >= first)], ..Sharing::default() };
    assert!(matches!(verify_ownership(&arena, &cut(function, private_from(1)))[..], [Unsound::Overlap { .. }]));
    assert_eq!(verify_ownership(&arena, &cut(function, private_from(0))), []);
}

#[test]
fn owners_get_additions_alone_and_none_from_an_inner_fork() {
    let is_proved = |write, is_inner_cut: bool| {
        let arena = Arena::default();
        let (function, array) = nest(&arena, write, [0, 1], &[0]);
        let owners = Owners { arrays: vec![array], copies: 1, fewest_threads: 2, round: 1 };
        let mut plan =
            cut(function, |depth| Sharing { owners: (depth == 0).then(|| owners.clone()), ..Sharing::default() });
        plan.schedules.retain(|index, _| is_inner_cut || plan.sharing[index].owners.is_some());
        verify_ownership(&arena, &plan).is_empty()
    };
    assert!(is_proved(Write::Add, false) && !is_proved(Write::Add, true) && !is_proved(Write::Replace, false));
}

#[test]
fn an_array_takes_over_a_buffer_only_after_the_last_use_of_the_one_before() {
    let arena = Arena::default();
    let mut emit = Emitter::new(&arena);
    let arrays = [true, false, false, false].map(|zeroed| emit.alloc(Scalar::Real, 100_000, zeroed));
    for pair in arrays.windows(2) {
        emit.each(100_000, |emit, index| {
            let element = emit.load(pair[0], index);
            let root = emit.prim(Prim::Sqrt, &[element]);
            emit.store(Write::Init, pair[1], index, root);
        });
    }
    let function = emit.close(&[], &[arrays[3].into()]);
    let dag = dag::group(function, &Timing { arena: &arena, ranges: &Ranges::of_block(function) }, false);
    let may_follow =
        |first: usize, second: usize| verify_buffers(function, &dag, &[vec![arrays[first], arrays[second]]]).is_ok();
    assert!(may_follow(0, 2) && !may_follow(0, 1) && !may_follow(2, 0) && !may_follow(1, 3));
}

#[test]
fn an_array_is_filled_only_if_every_word_is_stored() {
    let is_filled = |write, strides, offsets: &[i64]| {
        let arena = Arena::default();
        verify_filling(&arena, &cut(nest(&arena, write, strides, offsets).0, |_| Sharing::default())).is_empty()
    };
    assert!(is_filled(Write::Init, [3, 1], &[0]) && is_filled(Write::Init, [1, 10], &[0]));
    assert!(is_filled(Write::Init, [-3, 0], &[27, 29, 28]));
    assert!(!is_filled(Write::Init, [3, 1], &[1]) && !is_filled(Write::Init, [3, 0], &[0, 2]));
    assert!(!is_filled(Write::Add, [3, 1], &[0]));
}

#[test]
fn an_array_that_chunks_merge_into_must_have_been_cleared() {
    let arena = Arena::default();
    let (function, array) = nest(&arena, Write::Init, [3, 1], &[0]);
    let plan = cut(function, |depth| Sharing { private: vec![array; depth], ..Sharing::default() });
    assert!(matches!(verify_filling(&arena, &plan)[..], [Unsound::ReadBeforeWrite { .. }]));
}

#[test]
fn no_edge_that_orders_a_read_and_a_write_may_go() {
    let arena = Arena::default();
    let mut emit = Emitter::new(&arena);
    let [first, second] = [0; 2].map(|_| emit.alloc(Scalar::Real, 100_000, true));
    for (from, to) in [(first, second), (second, first)] {
        emit.each(100_000, |emit, index| {
            let element = emit.load(from, index);
            let root = emit.prim(Prim::Sqrt, &[element]);
            emit.store(Write::Replace, to, index, root);
        });
    }
    let function = emit.close(&[], &[first.into()]);
    let mut dag = dag::group(function, &Timing { arena: &arena, ranges: &Ranges::of_block(function) }, false);
    assert_eq!(verify_order(function, &dag), Ok(()));
    dag.remove_edge(dag.find_edge(1.into(), 2.into()).unwrap());
    assert!(matches!(verify_order(function, &dag), Err(Unsound::Unordered { .. })));
    assert_eq!(verify_order(function, &dag::in_order(function, &dag)), Ok(()));
}
