//! Reads and writes of single elements, whose gradients must cost a constant times the function at every size.

use crate::timing::{Group, bind, random_indices, sized, workload};
use criterion::Criterion;
use zipgrad::{Arguments, Request};

pub fn bench(criterion: &mut Criterion) {
    compare(criterion, "assignments", |n| sized(&[("n", n)]));
    for name in ["gather", "scatter"] {
        compare(criterion, name, |n| sized(&[("m", n)]).set("index", random_indices(1, n, n)));
    }
    compare(criterion, "csr", square_matrix);
}

fn compare(criterion: &mut Criterion, name: &str, arguments: fn(usize) -> Arguments<'static>) {
    let mut group = Group::new(criterion, name);
    for n in [1_000_000, 10_000_000] {
        for (kind, request) in [("function", Request::Value), ("gradient", Request::Grad)] {
            group.call((kind, n), request, || bind(&workload(name), arguments(n), 0));
        }
    }
}

/// Its rows have ten entries on average.
fn square_matrix(nonzeros: usize) -> Arguments<'static> {
    let side = nonzeros / 10;
    let mut start = [random_indices(1, side - 1, nonzeros), vec![0, nonzeros as i64]].concat();
    start.sort_unstable();
    sized(&[("m", side), ("n", side)]).set("start", start).set("column", random_indices(2, nonzeros, side))
}
