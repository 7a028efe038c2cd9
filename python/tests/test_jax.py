"""The conventions of `zipgrad.jax`, what it does better than JAX, and the shape of the programs that it writes."""

import pickle
import re
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax_helpers import assert_same_trees
from numpy.testing import assert_allclose

import zipgrad
from zipgrad.jax import _versions, grad, value_and_grad
from zipgrad.jax._rules import RULES

X = np.array([0.5, -1.0, 2.0])


def model(params: dict[str, Any], x: Any, scale: Any = 1.0) -> tuple[Any, Any]:
    hidden = jnp.tanh(params["layer"][0] * x + params["layer"][1])
    return scale * jnp.sum(hidden * params["out"]), {"hidden": hidden, "best": jnp.argmax(hidden), "on": hidden > 0}


@pytest.mark.parametrize("argnums", [0, -1, (0,), (1, 0)])
def test_pytrees_argnums_and_aux(argnums: Any) -> None:
    params = {"layer": (jnp.array([1.0, 2.0, 3.0]), 0.5), "out": X, "unused": None}
    for ours, theirs in [(grad, jax.grad), (value_and_grad, jax.value_and_grad)]:
        found = ours(model, argnums, has_aux=True)(params, X, scale=2.0)
        assert_same_trees(found, theirs(model, argnums, has_aux=True)(params, X, scale=2.0))


def test_results_have_the_precision_of_the_arguments() -> None:
    def f(x: Any) -> Any:
        return jnp.sum(jnp.sin(x))

    assert_same_trees(value_and_grad(f)(X.astype(np.float32)), jax.value_and_grad(f)(X.astype(np.float32)), 1e-6)
    with jax.enable_x64(False):
        assert_same_trees(value_and_grad(f)(X), jax.value_and_grad(f)(X), 1e-6)


def test_traces_once_for_each_shape() -> None:
    shapes = []

    def f(x: Any, step: int) -> Any:
        shapes.append(x.shape)
        return step * jnp.sum(x)

    gradient = grad(f)
    assert [gradient(x, step)[0] for step, x in enumerate([X, X[:2], X + 1])] == [0, 1, 2]
    assert shapes == [(3,), (2,)]


def test_ints_and_strings_may_steer_the_trace() -> None:
    gradient = grad(lambda x, n, name: sum(getattr(jnp, name)(x) for _ in range(n)))
    assert [gradient(0.0, 2, "sin"), gradient(0.0, 3, "sin"), gradient(0.0, 3, "cos")] == [2, 3, 0]


def test_works_within_jit_and_vmap() -> None:
    @jax.jit
    def step(x: Any, target: Any) -> Any:
        return x - grad(lambda x: jnp.sum((x - target) ** 2))(x) / 2

    assert_allclose(step(X, 3 * X), 3 * X)
    assert_allclose(jax.vmap(grad(jnp.sin))(X), np.cos(X))


def test_pickles() -> None:
    gradient = grad(root)
    assert gradient(4.0) == pickle.loads(pickle.dumps(gradient))(4.0)


@pytest.mark.filterwarnings("error")
def test_the_arm_not_chosen_gives_no_nan() -> None:
    def f(x: Any) -> Any:
        return jnp.sum(jnp.where(x > 0, jnp.sqrt(x), x))

    assert np.isnan(jax.grad(f)(X)).any()
    assert_allclose(grad(f)(X), [0.5**0.5, 1, 0.5**1.5])


def root(a: Any) -> Any:
    return lax.while_loop(lambda x: abs(x * x - a) > 1e-14, lambda x: (x + a / x) / 2, a)


def test_while_loop_in_reverse_mode() -> None:
    assert_allclose(value_and_grad(root)(2.0), (2**0.5, 2**-1.5))
    for squares in (np.array([2.0, 9.0]), np.linspace(2, 9, 100)):
        assert_allclose(grad(lambda a: jnp.sum(jax.vmap(root)(a)))(squares), 0.5 / np.sqrt(squares))


def test_a_loop_in_a_branch_not_taken_does_not_run() -> None:
    assert grad(lambda a: lax.cond(a > 0, root, lambda a: 3 * a, a))(-2.0) == 3


def flops(function: Any, *arguments: Any) -> int:
    program = zipgrad.compile(grad(function).source(*arguments))
    return sum(program.workload(**dict(zip(program.parameters, arguments)))["measured"].values())


def test_an_update_in_a_loop_costs_the_slice() -> None:
    def f(x: Any) -> Any:
        def step(i: Any, y: Any) -> Any:
            return lax.dynamic_update_slice(y, jnp.sin(lax.dynamic_slice(y, (i,), (2,))), (i + 1,))

        return jnp.sum(lax.fori_loop(0, len(x) - 2, step, x))

    assert flops(f, np.ones(1000)) < 30 * 1000
    assert re.search(r"for k\d+ in[^}]*0\.\.1000", grad(f).source(np.ones(1000))) is None


def likelihood(w: Any, x: Any, y: Any) -> Any:
    z = jnp.tanh(x @ w) @ w[0]
    return y @ z - jnp.sum(jnp.logaddexp(0, z)) - jnp.mean(jax.nn.logsumexp(x @ w, axis=1))


def test_a_vectorised_likelihood_is_one_loop_over_the_rows() -> None:
    rows = 123_456
    text = grad(likelihood).source(np.ones((4, 3)), np.ones((rows, 4)), np.ones(rows))
    assert re.findall(rf"in 0\.\.{rows}(.)", text) == [")"]


def test_the_tape_of_a_likelihood_does_not_grow_with_the_rows() -> None:
    def tape(rows: int) -> int:
        arguments = np.ones((4, 3)), np.ones((rows, 4)), np.ones(rows)
        program = zipgrad.compile(grad(likelihood).source(*arguments), wrt="x0", threads=1, backend="vector")
        profile = program.profile(**dict(zip(program.parameters, map(np.ravel, arguments))))
        assert profile.data["unzipped"]["peak_tape_bytes"] > 8 * rows
        return int(profile.data["zipped"]["peak_tape_bytes"])

    assert tape(2_000) == tape(20_000)


def test_a_batch_of_loops_is_one_loop_over_the_batch() -> None:
    text = grad(lambda a: jnp.sum(jax.vmap(root)(a))).source(np.ones(5000))
    assert re.findall(r"in 0\.\.5000(.)", text) == [")"]


def test_every_missing_primitive_is_named_with_its_line() -> None:
    def f(x: Any) -> Any:
        roots = jnp.linalg.eigvals(jnp.diag(lax.stop_gradient(x))).real
        _unused = jax.scipy.linalg.hessenberg(jnp.diag(x))
        return jax.pure_callback(np.sum, x[0], lax.stop_gradient(roots)) * x[0]

    first = f.__code__.co_firstlineno
    with pytest.raises(zipgrad.UnsupportedError) as refusal:
        grad(f)(X)
    found = re.findall(r"`(\w+)`.*test_jax.py:(\d+)", str(refusal.value))
    assert found == [("eig", str(first + 1)), ("pure_callback", str(first + 3))]


def test_a_failed_run_names_the_users_line() -> None:
    def f(x: Any) -> Any:
        return x * lax.cond(x > 0, lambda y: y, lambda y: jax.pure_callback(np.sin, y, y), lax.stop_gradient(x))

    assert grad(f)(2.0) == 2
    with pytest.raises(zipgrad.RunError, match=rf"(?s)callback.*test_jax.py:{f.__code__.co_firstlineno + 1}\b"):
        grad(f)(-1.0)


def test_a_print_is_left_out_with_a_warning() -> None:
    def f(x: Any) -> Any:
        lax.cond(x > 0, lambda: jax.debug.print("{}", x), lambda: None)
        return x * x

    with pytest.warns(UserWarning, match=rf"leaves out.*test_jax.py:{f.__code__.co_firstlineno + 1}\b"):
        assert grad(f)(3.0) == 6


def test_a_newer_jax_is_named_as_the_cause_of_a_surprise(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_versions, "VERSION", (99, 0))
    monkeypatch.setitem(RULES, "sin", lambda eqn, x: eqn.params["renamed"])
    with pytest.raises(zipgrad.UnsupportedError, match="`sin` as this JAX has it.*works with JAX 0.10 to"):
        grad(jnp.sin)(1.0)


def test_the_versions_that_the_package_asks_for_are_those_that_it_knows() -> None:
    (_, oldest), (_, newest) = _versions.OLDEST, _versions.NEWEST
    assert f'"jax>=0.{oldest}.2,<0.{newest + 1}"' in (Path(__file__).parents[2] / "pyproject.toml").read_text()


@pytest.mark.parametrize(
    ("gradient", "argument", "message"),
    [
        (grad(jnp.sin), X, r"one real scalar.*float64\[3\]"),
        (grad(jnp.sum), np.arange(3), "needs real inputs"),
        (grad(jnp.sum, argnums=1), X, "1 positional"),
        (grad(jnp.sum, has_aux=True), X, "a pair"),
    ],
)
def test_wrong_calls(gradient: Any, argument: Any, message: str) -> None:
    with pytest.raises(TypeError, match=message):
        gradient(argument)


def test_a_repeated_call_notices_every_change_of_its_arguments() -> None:
    weights = np.arange(3.0)

    def loss(p: Any, x: Any, picks: Any) -> Any:
        return jnp.sum(jnp.sin(p["w"] * x * weights)[picks]) * p["s"]

    ours, theirs = value_and_grad(loss), jax.value_and_grad(loss)
    w, picks = np.linspace(0, 1, 6).reshape(2, 3), np.array([1, 0, 1])
    calls = [
        ({"w": w, "s": 2.0}, 0.5, picks),
        ({"w": w + 1, "s": np.array(3.0)}, 0.7, picks[:2]),
        ({"w": np.asfortranarray(w), "s": 2.0}, 0.5, picks),
        ({"w": w.reshape(2, 1, 3), "s": 2.0}, 0.5, picks),
        ({"w": w, "s": 2.0, "unused": 1.0}, 0.5, picks),
        ({"w": w, "s": 2.0}, 3, picks.astype(np.int32)),
    ]
    for arguments in [call for other in calls for call in (calls[0], calls[0], other, other)]:
        assert_same_trees(ours(*arguments), theirs(*arguments))


def test_a_sweep_of_shapes_is_traced_once():
    lengths = []
    gradient = zipgrad.jax.grad(lambda x: lengths.append(len(x)) or x @ x)
    for length in [*range(1, 71)] * 2:
        assert gradient(np.ones(length)).tolist() == [2] * length
    assert lengths == [*range(1, 71)]
