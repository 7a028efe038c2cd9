//! A Hessian times a vector beside the gradient, and a sparse Jacobian as its observations grow.

use crate::mixture::points;
use crate::timing::{Group, bind, random_indices, random_reals, sized, workload};
use criterion::Criterion;
use zipgrad::{Array, Function, Options, Request};

pub fn bench(criterion: &mut Criterion) {
    let mut group = Group::new(criterion, "hvp");
    let logistic = sized(&[("d", 30), ("n", 100_000)]);
    for (name, arguments, lengths) in [
        ("gmm", points(10_000), &[("alpha", 25), ("mean", 250), ("log_diag", 250), ("lower", 1125)][..]),
        ("logistic", logistic, &[("w", 30)]),
        ("particles", sized(&[("n", 1_000)]), &[("position", 3_000)]),
    ] {
        let tangent: Vec<_> = lengths.iter().map(|&(name, len)| (name, random_reals(1, len).into())).collect();
        for (kind, request) in [("gradient", Request::Grad), ("hvp", Request::Hvp(&tangent))] {
            group.call((name, kind), request, || bind(&workload(name), arguments.clone(), 0));
        }
    }
    drop(group);

    let mut group = Group::new(criterion, "bundle_adjustment");
    for observations in [10_000, 100_000, 1_000_000] {
        for (kind, request) in [("function", Request::Value), ("sparse_jacobian", Request::SparseJacobian)] {
            group.call((kind, observations), request, || bundle_adjustment(observations));
        }
    }
}

fn bundle_adjustment(observations: usize) -> Function<'static> {
    let (cameras, points) = (observations / 500, observations / 4);
    let pairs = random_indices(1, observations, cameras).into_iter().zip(random_indices(2, observations, points));
    let seen = Array::new(&[observations, 2], pairs.flat_map(<[i64; 2]>::from).collect::<Vec<_>>()).unwrap();
    let arguments = sized(&[("n", cameras), ("m", points)]).set("seen", seen);
    workload("gradbench/ba").bind(arguments, &Options::new().entry("objective")).unwrap()
}
