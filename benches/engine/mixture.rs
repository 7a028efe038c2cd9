//! The Gaussian mixture, in 10 dimensions with 25 components.

use crate::timing::{Group, bind, sized, workload};
use criterion::Criterion;
use zipgrad::{Arguments, Program, Request};

const TEXT: &str = include_str!("../../workloads/gmm.zg");

pub fn bench(criterion: &mut Criterion) {
    let mut group = Group::new(criterion, "mixture");
    for threads in [1, 2] {
        for (name, request) in [("function", Request::Value), ("gradient", Request::Grad)] {
            group.call((name, threads), request, || bind(&workload("gmm"), points(100_000), threads));
        }
    }
    let from_text = |(): &()| bind(&Program::parse(TEXT).unwrap(), points(1_000), 0).value_and_grad(&[]).unwrap();
    group.time(("text_to_first_gradient", 1_000), || (), from_text);
}

pub fn points(n: usize) -> Arguments<'static> {
    sized(&[("d", 10), ("k", 25), ("n", n)])
}
