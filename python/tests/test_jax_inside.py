"""zipgrad within JAX's own transformations."""

import functools
import gc
import pickle
import re
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax_helpers import assert_same_trees, weighted
from numpy.testing import assert_allclose

import zipgrad
import zipgrad.jax

RANDOM = np.random.default_rng(0)
W, X = RANDOM.normal(size=3), RANDOM.normal(size=(5, 3))


def loss(w, x):
    return jnp.sum(jnp.tanh(x @ w) ** 2) * w[0]


def layer(w, x):
    return {"out": jnp.tanh(x @ w) * w[1], "best": jnp.argmax(x @ w), "size": w @ w}


def reals(f):
    return lambda *arguments: jax.tree.map(lambda y: y * 1.0, f(*arguments))


def over_rows(f):
    return lambda w, x: jax.vmap(lambda row: f(w, row[None]))(x)


def over_particles(f):
    return lambda w, x: jax.vmap(f, (1, None))(jnp.outer(w, jnp.arange(4.0)), x)


def total(f):
    return lambda *arguments: weighted(f(*arguments))


TRANSFORMS = {
    "value": lambda f: f,
    "grad": lambda f: jax.value_and_grad(total(f), (0, 1)),
    "jvp": lambda f: lambda w, x: jax.jvp(reals(f), (w, x), (w * w, x + 1)),
    "vmap": over_particles,
    "vmap of grad": lambda f: over_rows(jax.grad(total(f))),
    "grad of vmap": lambda f: jax.grad(total(over_rows(f)), (0, 1)),
    "vmap of vmap": lambda f: over_particles(over_rows(jax.grad(total(f)))),
    "forward over reverse": lambda f: jax.jacfwd(jax.jacrev(reals(f)), (0, 1)),
    "reverse over reverse": lambda f: jax.jacrev(jax.jacrev(reals(f), 1)),
    "forward over forward": lambda f: jax.jacfwd(jax.jacfwd(reals(f))),
    "reverse over forward": lambda f: jax.jacrev(jax.jacfwd(reals(f)), (0, 1)),
    "scan": lambda f: lambda w, x: lax.scan(lambda w, _: (w - jax.grad(total(f))(w, x) / 99,) * 2, w, length=3),
}


@pytest.mark.parametrize("function", [loss, layer])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms(name, function):
    found, expected = (jax.jit(TRANSFORMS[name](f))(W, X) for f in (zipgrad.jax.jit(function), function))
    assert_same_trees(found, expected)


def calls(function, *arguments):
    text = jax.jit(function).lower(*arguments).as_text()
    assert "callback" not in text
    return text.count("custom_call @zipgrad")


def test_a_gradient_is_one_run_and_so_is_a_batch_of_them():
    assert calls(jax.value_and_grad(zipgrad.jax.jit(loss)), W, X) == 1
    assert calls(zipgrad.jax.value_and_grad(lambda w, x: (loss(w, x), layer(w, x)), has_aux=True), W, X) == 1
    batch = over_particles(zipgrad.jax.grad(loss))
    assert calls(batch, W, X) == 1
    assert "while" not in jax.jit(batch).lower(W, X).as_text()


def test_a_compiled_loop_runs_no_python():
    gradient = zipgrad.jax.grad(loss)
    descend = jax.jit(lambda w: lax.fori_loop(0, 1000, lambda _, w: w - gradient(w, X) / 999, w))
    descend(W).block_until_ready()
    entered = []
    threading.setprofile(watch := lambda frame, *_: entered.append(frame.f_code.co_filename))
    sys.setprofile(watch)
    try:
        descend(W).block_until_ready()
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    assert len(entered) < 100


def test_pmap():
    gradients = [jax.pmap(jax.grad(f), in_axes=(0, None))(X[:2], X) for f in (zipgrad.jax.jit(loss), loss)]
    assert_same_trees(*gradients)


def test_compiled_code_outlives_the_function():
    compiled = jax.jit(zipgrad.jax.grad(lambda w: loss(w, X))).lower(W).compile()
    jax.clear_caches()
    gc.collect()
    assert_allclose(compiled(W), jax.grad(loss)(W, X))


def test_a_traced_value_that_is_closed_over_has_its_derivative():
    def outer(stage, x):
        return jnp.sum(jax.grad(stage(lambda w: loss(w, x)))(W) ** 2)

    assert_same_trees(*(jax.jit(jax.grad(functools.partial(outer, f)))(X) for f in (zipgrad.jax.jit, jax.jit)))


@pytest.mark.parametrize("x64", [False, True])
def test_every_type_crosses(x64):
    def f(z, half, small, flag, key):
        return z * z.conj() * half, 2 * half, small * small, ~flag, jax.random.key_data(jax.random.split(key)), key

    with jax.enable_x64(x64):
        arguments = W + 2j, jnp.bfloat16(1.5), np.int8([100, -3]), np.array([True, False]), jax.random.key(3)
        found, expected = zipgrad.jax.jit(f)(*arguments), f(*arguments)
        assert found[-1] == expected[-1]
        assert_same_trees(found[:-1], expected[:-1], rtol=1e-6)
        gradients = (
            jax.grad(lambda z, g=g: weighted(g(z, *arguments[1:])[0]))(W + 2j) for g in (zipgrad.jax.jit(f), f)
        )
        assert_same_trees(*gradients, rtol=1e-6)


def test_subnormal_numbers_are_kept_whichever_thread_runs():
    tiny = jax.jit(zipgrad.jax.jit(lambda x: x * 1e-300))(np.full(100_000, 1e-10))
    assert (np.asarray(tiny) == 1e-10 * 1e-300).all()


def test_a_warning_names_the_users_line():
    def f(x):
        return jnp.log(x)

    with pytest.warns(zipgrad.NumericalWarning, match=rf"test_jax_inside.py:{f.__code__.co_firstlineno + 1}\b"):
        assert np.isnan(jax.jit(zipgrad.jax.jit(f))(-1.0))


def test_a_third_derivative_is_refused():
    with pytest.raises(zipgrad.UnsupportedError, match="three times"):
        jax.grad(jax.grad(jax.grad(zipgrad.jax.jit(jnp.sin))))(1.0)


def test_hessian_jacobian_and_hvp():
    def of_tree(p, x):
        return loss(p["w"], x) * p["s"] ** 3

    p, v = {"w": W, "s": 0.5}, {"w": X[0], "s": 2.0}
    assert_same_trees(zipgrad.jax.hessian(of_tree)(p, X), jax.hessian(of_tree)(p, X))
    assert_same_trees(zipgrad.jax.jacobian(reals(layer), (0, 1))(W, X), jax.jacobian(reals(layer), (0, 1))(W, X))
    product = zipgrad.jax.hvp(of_tree)(p, v, X)
    assert_same_trees(product, jax.jvp(lambda p: jax.grad(of_tree)(p, X), (p,), (v,))[1])
    assert type(product["w"]) is np.ndarray


def test_a_profile_gives_the_cost_of_python_lines():
    def f(w, x):
        hidden = jnp.tanh(x @ w)
        return jnp.sum(hidden * hidden)

    profile = zipgrad.jax.profile(f)(W, np.ones((2000, 3)))
    assert re.search(rf"test_jax_inside.py:{f.__code__.co_firstlineno + 1}\b.*jnp.tanh\(x @ w\)", profile.table)


def test_pickles():
    function = zipgrad.jax.jit(loss)
    assert function(W, X) == pickle.loads(pickle.dumps(function))(W, X)


PROGRAM = zipgrad.compile("""
    fn main(w: real[d], data x: real[n, d], power: int, pair: (real, int[2])) -> (real, (real[n], int)) {
        let (scale, picks) = pair;
        let z = [tanh(dot(w, x[i])) for i in 0..n];
        (scale * sum(z ^ power), (z * w[picks[0]], argmax(z)))
    }
""")


def in_jax(w, x, power, pair):
    z = jnp.tanh(lax.stop_gradient(x) @ w)
    return pair[0] * jnp.sum(z**power), (z * w[pair[1][0]], jnp.argmax(z))


@pytest.mark.parametrize("name", ["value", "grad", "vmap of grad", "forward over reverse"])
def test_a_zg_program_as_a_jax_function(name):
    def using(f):
        return jax.jit(TRANSFORMS[name](lambda w, x: f(w, x, power=2, pair=(w[0], np.array([2, 0])))))(W, X)

    assert_same_trees(using(PROGRAM.as_jax()), using(in_jax))


def test_a_zg_program_keeps_its_bound_data_and_reports_its_errors():
    bound = PROGRAM.bind(x=X, power=3).as_jax()
    assert_same_trees(bound(W, (2.0, [1, 0])), in_jax(W, X, 3, (2.0, [1, 0])))
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="index 7 is out of range"):
        jax.block_until_ready(bound(W, (2.0, [7, 0])))
    with pytest.raises(zipgrad.ArgumentError, match=r"takes \(w, pair\)"):
        bound(W)
    with pytest.raises(zipgrad.ArgumentError, match="static"):
        jax.jit(PROGRAM.as_jax())(W, X, 2, (2.0, np.array([1, 0])))


def test_a_mask_that_is_closed_over_is_read_by_compiled_and_direct_calls():
    mask = np.array([True, False, True, True, False])

    def masked(w):
        return jnp.sum(jnp.where(mask, jnp.tanh(X @ w), w[0] ** 2))

    direct = zipgrad.jax.grad(masked)
    for gradient in [direct, direct, jax.jit(direct)]:
        assert_allclose(gradient(W), jax.grad(masked)(W), rtol=1e-12)
