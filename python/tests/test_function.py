"""Programs as Python functions."""

import html
import json
import multiprocessing
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import zipgrad

SQUARES = """
fn main(w: real[d], data x: real[n, d], data y: real[n]) -> real {
    sum((dot(w, x[i]) - y[i]) ^ 2 for i in 0..n)
}"""
W, X, Y = np.array([1.0, -2.0]), np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 7.0]]), np.array([1.0, 0.0, 2.0])
GRADIENT = 2 * X.T @ (X @ W - Y)
f = zipgrad.compile(SQUARES)


def test_value_and_derivatives() -> None:
    value, gradient = f.value_and_grad(w=W, x=X, y=Y)
    assert value == f(y=Y, x=X, w=W) == np.sum((X @ W - Y) ** 2)
    assert list(gradient) == ["w"]
    assert_array_equal(gradient["w"], GRADIENT)
    assert f.jvp({"w": [1, 0]}, w=W, x=X, y=Y) == (value, GRADIENT[0])
    assert_array_equal(f.vjp(3, w=W, x=X, y=Y)[1]["w"], 3 * GRADIENT)
    assert_array_equal(f.hvp({"w": W}, w=W, x=X, y=Y)[2]["w"], 2 * X.T @ X @ W)
    assert_array_equal(zipgrad.compile(SQUARES, wrt="x").grad(w=W, x=X, y=Y)["x"], 2 * np.outer(X @ W - Y, W))


def test_jacobians() -> None:
    g = zipgrad.compile("fn main(x: real[n]) -> real[n - 1] { [x[i] * x[i + 1] for i in 0..n - 1] }")
    assert_array_equal(g.jacobian(x=[1, 2, 3])["x"], [[2, 1, 0], [0, 3, 2]])
    sparse = g.jacobian(x=[1, 2, 3], sparse=True)["x"]
    assert sparse.nnz == 4
    assert_array_equal(sparse.toarray(), [[2, 1, 0], [0, 3, 2]])


def test_hessians() -> None:
    g = zipgrad.compile("fn main(x: real[n], s: real) -> real { s * x[0] ^ 2 + x[1] }")
    dense, sparse = g.hessian(x=[2, 3], s=5), g.hessian(x=[2, 3], s=5, sparse=True)
    assert_array_equal(dense["x"]["x"], [[10, 0], [0, 0]])
    assert_array_equal(dense["s"]["x"], [4, 0])
    assert sparse["x"]["x"].nnz == 1
    assert_array_equal(sparse["x"]["s"].toarray(), [[4], [0]])


def test_workload() -> None:
    report = f.workload(w=W, x=X, y=Y)
    assert 0 < report["measured"]["primal"] < report["workload"]["transposed"]
    assert {theorem["holds"] for theorem in report["theorems"]} == {True}


def test_a_profile_shows_its_page_in_a_frame() -> None:
    profile = zipgrad.compile(SQUARES, name='"><b>.zg').profile(w=W, x=X, y=Y)
    assert profile.data["zipped"]["work"] > 0
    assert json.loads(profile.trace)["traceEvents"]
    assert "unzipped" in str(profile)
    assert html.unescape(profile._repr_html_().split('srcdoc="')[1].split('"')[0]) == profile.html


def test_a_nan_is_returned_with_a_warning() -> None:
    with pytest.warns(zipgrad.NumericalWarning, match="sqrt"):
        assert np.isnan(zipgrad.compile("fn main(x: real) -> real { sqrt(x) }").grad(x=-1)["x"])


def test_a_nan_need_not_be_explained() -> None:
    with pytest.warns(zipgrad.NumericalWarning) as caught:
        assert np.isnan(zipgrad.compile("fn main(x: real) -> real { sqrt(x) }", explain_nans=False)(x=-1))
    assert "sqrt" not in str(caught[0].message)


def test_tuples_ints_and_bools() -> None:
    g = zipgrad.compile(
        "fn main(p: (real, real[2]), k: int, on: bool) -> (real, int[k], bool) {"
        "let (a, b) = p; (if on { a * b[1] } else { a }, [i for i in 0..k], not on) }"
    )
    for k in (2, np.int8(3)):
        (value, counts, flag), gradient = g.vjp((1.0, np.zeros(k), 0), p=[2, (3, 4)], k=k, on=True)
        assert (value, counts.tolist(), flag) == (8, list(range(k)), False)
        assert (gradient["p"][0], gradient["p"][1].tolist()) == (4, [0, 2])


@pytest.mark.parametrize(
    "x",
    [
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        X[::-1].copy()[::-1],
        np.frombuffer(b"." + X.tobytes(), offset=1).reshape(3, 2),
        *(X.astype(dtype) for dtype in ("f4", "f2", ">f8", "i1", "u2", "i4", "i8", "u8", object)),
        X.tolist(),
        tuple(map(tuple, X)),
        pd.DataFrame(X),
        pd.DataFrame(X).astype("Int64"),
        pl.DataFrame(X),
        list(np.ma.array(X)),
    ],
)
def test_arrays_as_users_have_them(x: Any) -> None:
    assert_array_equal(f.grad(w=W, x=x, y=pd.Series(Y, index=[7, 8, 9]))["w"], GRADIENT)
    assert_array_equal(f.bind(x=x, y=Y).grad(w=W)["w"], GRADIENT)


def test_contiguous_reals_are_not_copied() -> None:
    def peak(x: Any) -> int:
        tracemalloc.start()
        f(w=W, x=x, y=y)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    x, y = np.ones((20_000, 2)), np.ones(20_000)
    assert peak(x) < x.nbytes / 10 < x.nbytes < peak(np.asfortranarray(x))


def test_bind_keeps_its_own_copy_and_leaves_a_function_of_the_rest() -> None:
    x = X.copy()
    bound = f.bind(x=x).bind(y=Y)
    x[:] = 0
    assert bound.parameters == ("w",)
    assert_array_equal(bound.grad(w=W)["w"], GRADIENT)
    product = zipgrad.compile("fn main(a: real, b: real) -> real { a * b }")
    assert product.bind(a=3).grad(b=5) == {"b": 3}


def test_a_function_that_is_held_stays_compiled() -> None:
    """A compiled form warns once in its life, so a second warning would come from a second compilation."""
    roots = zipgrad.compile("fn main(a: real, data x: real[n]) -> real { sum(sqrt(a * x)) }")
    held = [roots.bind(x=np.ones(n)) for n in range(1, 70)]
    with pytest.warns(zipgrad.NumericalWarning):
        held[0](a=-1)
    assert [g(a=1) for g in held] == list(range(1, 70))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isnan(held[0](a=-1))


def test_a_mapped_function_makes_a_call_for_each_row() -> None:
    ws, ys = np.array([W, 2 * W, -W, W]), np.array([Y, Y, 3 * Y, -Y])
    mapped = pickle.loads(pickle.dumps(f.bind(x=X).map("w", "y")))
    values, gradients = mapped.value_and_grad(w=ws, y=ys)
    assert values.tolist() == [f(w=w, x=X, y=y) for w, y in zip(ws, ys)]
    assert_array_equal(gradients["w"], 2 * (ws @ X.T - ys) @ X)
    assert_array_equal(mapped.hvp({"w": ws}, w=ws, y=ys)[2]["w"], 2 * ws @ X.T @ X)
    assert_array_equal(f.map("y").grad(w=W, x=X, y=ys)["w"], 2 * (X @ W - ys) @ X)
    assert mapped.grad(w=ws[:0], y=ys[:0])["w"].shape == (0, 2)
    for wrong, message in [({"w": ws, "y": ys[:2]}, "2 rows where"), ({"w": 1.0, "y": ys}, "no leading axis")]:
        with pytest.raises(zipgrad.ArgumentError, match=message):
            mapped(**wrong)
    with pytest.raises(zipgrad.ArgumentError, match="no unbound parameter named `x`"):
        f.bind(x=X).map("x")


def test_shapes_may_change_from_call_to_call() -> None:
    assert [f(w=W, x=X[:n], y=Y[:n]) for n in (1, 2, 0, 1)] == [16, 41, 0, 16]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"w": W, "x": X}, "no value is given for `y`"),
        ({"w": W, "x": X, "y": Y, "z": 1}, "no parameter or size named `z`"),
        ({"w": W, "x": X, "y": Y[:2]}, r"(?s)`n`.*data y: real\[n\]"),
        ({"w": W, "x": X.ravel(), "y": Y}, "2 axes"),
        ({"w": [1, None], "x": X, "y": Y}, r"`w\[1\]` must be a number"),
        ({"w": ["1", "2"], "x": X, "y": Y}, "`w` must hold real numbers"),
        ({"w": W + 1j, "x": X, "y": Y}, "complex"),
        ({"w": W, "x": [[1, 2], [3]], "y": Y}, "rectangular"),
        ({"w": np.ma.array(W, mask=[0, 1]), "x": X, "y": Y}, "masked"),
        ({"w": W, "x": list(np.ma.masked_equal(X, X[1, 1])), "y": Y}, r"`x\[1, 1\]` is masked"),
        ({"w": [1.0, np.ma.masked], "x": X, "y": Y}, r"`w\[1\]` is masked"),
        ({"w": W, "x": X, "y": pd.Series([1.5, None, 2], dtype="Float64")}, r"`y\[1\]` is missing"),
        ({"w": W, "x": X, "y": pd.array([1, 2, None], dtype="Int64")}, r"`y\[2\]` is missing"),
        ({"w": W, "x": pd.DataFrame(X).astype("Float64").shift(-1), "y": Y}, r"`x\[2, 0\]` is missing"),
        ({"w": W, "x": X, "y": pl.Series([1.5, None, 2.0])}, r"`y\[1\]` is missing"),
        ({"w": W, "x": pl.DataFrame(X).shift(-1), "y": Y}, r"`x\[2, 0\]` is missing"),
        ({"w": W, "x": X, "y": Y, "threads": 0}, "positive int"),
    ],
)
def test_bad_arguments(arguments: dict[str, Any], message: str) -> None:
    f(w=W, x=X, y=Y)
    with pytest.raises(zipgrad.ArgumentError, match=message):
        f(**arguments)


def test_bad_binds_and_settings() -> None:
    with pytest.raises(zipgrad.ArgumentError, match="bound already"):
        f.bind(x=X, y=Y)(w=W, y=Y)
    with pytest.raises(zipgrad.ArgumentError, match="named `z`"):
        f.bind(z=1)
    with pytest.raises(zipgrad.ArgumentError, match="`mode` must be one of"):
        zipgrad.compile(SQUARES, mode="fast")


def test_errors_quote_the_line(tmp_path: Path) -> None:
    with pytest.raises(zipgrad.ProgramError, match=r"2 \| +x \+ yy"):
        zipgrad.compile("fn main(x: real) -> real {\n x + yy }")
    path = tmp_path / "pick.zg"
    path.write_text("fn main(x: real[n], data k: int[1]) -> real {\n x[k[0]] }")
    with pytest.raises(zipgrad.RunError, match=r"(?s)index 5 is out of range.*pick.zg:2"):
        zipgrad.load(path)(x=W, k=[5])
    with pytest.raises(zipgrad.ArgumentError, match=r"`k\[0\]` must be an int"):
        zipgrad.load(path).bind(k=[0.5])(x=W)


def large() -> zipgrad.Function:
    random = np.random.default_rng(0)
    return zipgrad.compile(SQUARES, threads=2).bind(x=random.normal(size=(200_000, 2)), y=random.normal(size=200_000))


def test_threads_and_pickling_change_no_bit() -> None:
    g = large()
    expected = g.grad(w=W)["w"]
    assert_array_equal(pickle.loads(pickle.dumps(g)).grad(w=W)["w"], expected)
    with ThreadPoolExecutor(3) as pool:
        for gradient in pool.map(lambda threads: g.grad(w=W, threads=threads), [1, 2, 3]):
            assert_array_equal(gradient["w"], expected)


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_starts_its_own_pool() -> None:
    g, context = large(), multiprocessing.get_context("fork")
    expected, results = g.grad(w=W)["w"], context.Queue()
    child = context.Process(
        target=lambda: results.put((g.grad(w=W)["w"], len(list(Path("/proc/self/task").iterdir())))), daemon=True
    )
    child.start()
    gradient, threads = results.get(timeout=60)
    child.join()
    assert_array_equal(gradient, expected)
    assert threads > 1


def test_the_command(tmp_path: Path) -> None:
    def run(*arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([sys.executable, "-m", "zipgrad", *arguments], capture_output=True, text=True)

    path = tmp_path / "cube.zg"
    path.write_text("fn main(x: real) -> real { x ^ 3 }")
    assert_allclose(json.loads(run("grad", str(path), "--set", "x=2", "--json").stdout)["gradient"]["x"], 12)
    assert (run("grad", str(path)).returncode, run("gard").returncode) == (1, 2)
