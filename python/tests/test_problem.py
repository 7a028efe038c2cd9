"""Functions of a flat vector, given to solvers as they are."""

import pickle
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import zipgrad

TEXT = """
fn main(head: real, tail: real[n], data scale: real) -> real {
    let x = [if i == 0 { head } else { tail[i - 1] } for i in 0..n + 1];
    sum(scale * (x[i + 1] - x[i] ^ 2) ^ 2 + (1 - x[i]) ^ 2 for i in 0..n)
}
fn residuals(a: real, shift: real[g], data group: int[n], data t: real[n], data y: real[n]) -> real[n] {
    [exp(a * t[i]) + shift[group[i]] - y[i] for i in 0..n]
}
fn ball(head: real, tail: real[n]) -> real[2] { [head ^ 2 + dot(tail, tail), head * tail[0]] }
fn parts(p: (real, real[1, 2]), s: real) -> (real[2], real) { let (a, v) = p; (a * v[0], s * a) }
fn normal(centre: real, x: real[2, 2]) -> real { -0.5 * (centre - 3) ^ 2 - 2 * sum((x + 1) ^ 2) }
"""
START: dict[str, Any] = {"tail": [0.5, -1.0, 2.0], "head": 1.5}


def rosenbrock(sparse: bool = False) -> zipgrad.Problem:
    return zipgrad.compile(TEXT, wrt=["tail", "head"]).problem(scale=100, sparse=sparse, **START)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_derivatives_are_those_of_scipys_rosenbrock(is_sparse: bool) -> None:
    p = pickle.loads(pickle.dumps(rosenbrock(is_sparse)))
    x, hessian = p.x0, p.hess(p.x0)
    assert x.tolist() == [1.5, 0.5, -1, 2]
    assert p.by_name(x)["head"] == 1.5
    assert sparse.issparse(hessian) == is_sparse
    assert_allclose(p(x), optimize.rosen(x))
    assert_allclose(p.jac(x), optimize.rosen_der(x))
    assert_allclose(hessian.toarray() if is_sparse else hessian, optimize.rosen_hess(x))
    assert_allclose(p.hessp(x, [1, 2, 3, 4]), optimize.rosen_hess_prod(x, np.arange(1.0, 5)))


@pytest.mark.parametrize(("method", "second"), [("trust-exact", "hess"), ("trust-krylov", "hessp")])
def test_minimize(method: str, second: str) -> None:
    p = rosenbrock()
    fit = optimize.minimize(p, np.abs(p.x0), jac=p.jac, method=method, **{second: getattr(p, second)})
    assert_allclose(p.by_name(fit.x)["tail"], 1, atol=1e-3)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_least_squares(is_sparse: bool) -> None:
    t, group = np.linspace(0, 1, 60), np.arange(60) % 5
    data = {"group": group, "t": t, "y": np.exp(0.7 * t) + group}
    p = zipgrad.compile(TEXT, fn="residuals").problem(a=0, shift=np.zeros(5), sparse=is_sparse, **data)
    assert not is_sparse or (p.jac(p.x0).format, p.jac(p.x0).nnz) == ("csr", 120)
    assert_allclose(optimize.least_squares(p, p.x0, p.jac).x, [0.7, 0, 1, 2, 3, 4], atol=1e-5)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_trust_constr_with_the_hessian_of_a_constraint(is_sparse: bool) -> None:
    p, c = rosenbrock(is_sparse), zipgrad.compile(TEXT, fn="ball").problem(sparse=is_sparse, **START)
    expected = 6 * np.eye(4)
    expected[0, 1] = expected[1, 0] = 5
    assert_array_equal(sparse.csr_array(c.hess(c.x0, [3, 5])).toarray(), expected)
    inside = optimize.NonlinearConstraint(c, -np.inf, 1, jac=c.jac, hess=c.hess)
    fit = optimize.minimize(p, p.x0, jac=p.jac, hess=p.hess, constraints=inside, method="trust-constr")
    assert fit.success
    assert_allclose(fit.x @ fit.x, 1, atol=1e-3)


def test_tuples_are_flattened_on_both_sides() -> None:
    parts, start = zipgrad.compile(TEXT, fn="parts"), {"p": (2, [[3, 4]]), "s": 5}
    p, jacobian = parts.problem(**start), [[3, 2, 0, 0], [4, 0, 2, 0], [5, 0, 0, 2]]
    assert (p(p.x0).tolist(), p.by_name(p.x0)["p"][1].tolist()) == ([6, 8, 10], [[3, 4]])
    assert_array_equal(p.jac(p.x0), jacobian)
    assert_array_equal(parts.problem(sparse=True, **start).jac(p.x0).toarray(), jacobian)


def test_nutpie_samples_a_log_density() -> None:
    nutpie = pytest.importorskip("nutpie", reason="it needs Python 3.11")
    model = zipgrad.compile(TEXT, fn="normal").problem(centre=0, x=np.zeros((2, 2))).to_nutpie()
    draws = nutpie.sample(model, draws=400, tune=100, chains=1, seed=1, progress_bar=False).posterior
    assert draws["x"].shape == (1, 400, 2, 2)
    assert_allclose([draws["centre"].mean(), draws["x"].mean(), draws["x"].std()], [3, -1, 0.5], atol=0.2)


def test_mistakes_are_named() -> None:
    with pytest.raises(zipgrad.ArgumentError, match="no start is given for `tail`"):
        zipgrad.compile(TEXT).problem(head=1, scale=1)
    with pytest.raises(zipgrad.ArgumentError, match="a vector of 4 numbers"):
        rosenbrock()([1, 2, 3])
    with pytest.raises(zipgrad.ArgumentError, match="`p` holds ints"):
        zipgrad.compile("fn main(p: (real, int)) -> real { 0 }").problem(p=(1, 2))
