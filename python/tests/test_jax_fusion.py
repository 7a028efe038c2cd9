"""A traced function runs from the array IR. Its listing is the same program, and its places are the user's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax_helpers import assert_same_gradient
from numpy.testing import assert_allclose

import zipgrad
from zipgrad.jax import grad, value_and_grad

X = np.linspace(0.1, 2.0, 320)


@jax.custom_vjp
def clipped(x):
    return x


clipped.defvjp(lambda x: (x, x), lambda x, cotangent: (jnp.clip(cotangent, -x, x),))


def batch_of_scans(x):
    def step(state, t):
        value, count = state
        return (jnp.sin(value + t), count + (value > 0.5) * 2**40), value

    (value, count), path = lax.scan(step, (x, jnp.full(x.shape, -3)), jnp.arange(5.0), reverse=True)
    return jnp.sum(value * (count % 7)) + jnp.sum(path[1] ** 2)


def factors_of_stored_rows(x):
    square = x[:289].reshape(17, 17)
    gram = square @ square.T + jnp.eye(17)
    return jnp.sum(jnp.linalg.eigvalsh(gram) ** 2) + jnp.sum(jnp.linalg.cholesky(gram) @ x[31:].reshape(17, 17))


def branch_and_scatter(x):
    moved = x.at[jnp.argmax(x) // 2].mul(x[0]).at[:3].add(x[5:8])
    return lax.switch(jnp.argmin(x) + 1, [jnp.sum, lambda v: jnp.cumsum(v) @ x, jnp.max], moved)


FUNCTIONS = [batch_of_scans, factors_of_stored_rows, branch_and_scatter, lambda x: jnp.sum(clipped(x) ** 3)]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_listing_has_the_value_and_the_gradient(function) -> None:
    assert_same_gradient(function, X)
    ours = value_and_grad(function)
    value, gradient = zipgrad.compile(ours.source(X)).value_and_grad(x0=X)
    assert_allclose([value, *gradient["x0"]], np.hstack(ours(X)), rtol=1e-12)


def test_an_overflow_in_a_function_of_the_prelude_is_blamed_on_the_line_that_calls_it() -> None:
    def f(x):
        totals = jnp.cumsum(x)
        return totals[1]

    with pytest.warns(zipgrad.NumericalWarning, match=f"{__file__}:{f.__code__.co_firstlineno + 1} "):
        grad(f)(np.full(2, 1e308))


def test_equal_indices_are_one_constant() -> None:
    indices = np.array([3, 1, 4, 1, 5])
    assert grad(lambda x: x[indices] @ jnp.sin(x)[indices.copy()]).source(X).count("data c") == 1
