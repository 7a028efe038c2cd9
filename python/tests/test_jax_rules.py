"""Derivative rules are honoured, whoever wrote them, or else refused by name."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import custom_derivatives, lax
from jax.experimental import sparse
from jax.experimental.ode import odeint
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jax.scipy import linalg, special
from jax.scipy.sparse.linalg import bicgstab, cg
from jax_helpers import assert_same_gradient, assert_same_trees, weighted

import zipgrad
import zipgrad.jax
from zipgrad.jax._rules.stable import STABLE

X = np.array([0.3, 1.7, 2.2])
SKEW = np.array([[4.0, 1, 0], [-1, 5, 2], [0.5, 0, 6]])

# Each of these rules is unlike the derivative of its body, so that one that is dropped shows.
snap = jax.custom_jvp(jnp.rint)
snap.defjvp(lambda at, along: (snap(*at), jnp.cos(at[0]) * along[0]))

lopsided = jax.custom_jvp(lambda a, b: a * b)
lopsided.defjvp(lambda at, along: (lopsided(*at), at[0] ** 2 * along[1]))

clipped = jax.custom_vjp(lambda x, bound: x)
clipped.defvjp(lambda x, bound: (x, bound), lambda bound, back: (jnp.clip(back, -bound, bound), None))

curved = jax.custom_vjp(jnp.sin)
curved.defvjp(lambda x: (jnp.sin(x), jnp.exp(x)), lambda slope, back: (slope * back,))

turned = jax.custom_vjp(lambda z: z * z)
turned.defvjp(lambda z: (z * z, z), lambda z, back: ((1 + 2j) * z * back,))


@jax.custom_gradient
def opposed(x):
    return 2 * x, lambda back: (-x * back,)


def primitive(name, implementation, transpose):
    """A linear primitive, as a library would define one."""
    new = Primitive(name)
    new.def_abstract_eval(lambda x: x)
    mlir.register_lowering(new, mlir.lower_fun(implementation, multiple_results=False))
    ad.deflinear(new, lambda back: [transpose(back)])
    return new.bind


rolled = primitive("rolled", lambda x: jnp.roll(x, 1), lambda back: 7 * back)


def cube_root(v):
    def halve(miss, guess):
        return lax.fori_loop(0, 60, lambda k, z: z - jnp.sign(miss(z)) * 2.0 ** (1 - k), guess)

    return lax.custom_root(lambda z: z**3 - v, 1.0, halve, lambda line, y: y / line(1.0))


CASES = {
    "custom_jvp": lambda x: snap(x) ** 2,
    "custom_jvp of two": lambda x: [lopsided(x, x[::-1]), lopsided(x, X), lopsided(X, x)],
    "custom_jvp in a loop": lambda x: lax.scan(lambda c, v: (snap(c + v) + c / 2, c), 0.0, x),
    "custom_jvp in a batch of loops": lambda x: lax.fori_loop(0, 3, lambda _, c: snap(c) / 2, jnp.tile(x, 30)),
    "custom_jvp in a branch": lambda x: lax.map(lambda v: lax.cond(v > 1, snap, jnp.sin, v), x),
    "custom_vjp that is not linear": lambda x: [3 * clipped(x, 1.0) * x, clipped(x * x, x[0])],
    "custom_vjp in a loop": lambda x: lax.fori_loop(0, 4, lambda _, y: 2 * clipped(curved(y), 3.0), x),
    "custom_vjp under vmap": jax.vmap(curved),
    "custom_vjp of complex numbers": lambda x: turned(x + 1j * x[::-1]),
    "custom_gradient": opposed,
    "custom_root": lambda x: cube_root(x.sum()),
    "linear_call": lambda x: custom_derivatives.linear_call(lambda r, v: r * v, lambda r, w: w - r * w, X, x**2),
    "a primitive": lambda x: rolled(jnp.sin(x)) * x,
    "conjugate gradients": lambda x: cg(lambda v: (SKEW + SKEW.T) @ v + x * v, x[::-1], tol=1e-13)[0],
    "an unsymmetric iteration": lambda x: bicgstab(lambda v: SKEW @ v + x * v, x[::-1], tol=1e-13)[0],
    "a solve that reads one triangle": lambda x: linalg.solve(SKEW, x, assume_a="pos"),
    "odeint at rest": lambda x: odeint(lambda y, t, a: a - y, 1.0, jnp.array([0.0, 10.0]), x[0] + 0.7 + 1e-9),
    "a singular determinant": lambda x: jnp.linalg.det(jnp.diag(jnp.append(x, x[0] - X[0]))),
    "series at zero": lambda x: special.hyp1f1(1.0, 2.0, x - X) + jax.vmap(jax.grad(jnp.sinc))(x - X),
    "a sparse matrix": lambda x: sparse.BCOO((x, np.array([[0, 1], [2, 0], [0, 1]])), shape=(3, 3)) @ jnp.exp(x),
    "ties in a segment": lambda x: jax.ops.segment_max(x - X, np.zeros(3, int), 1),
    "ties in a pool": lambda x: lax.reduce_window(x - X, -np.inf, lax.max, (2,), (1,), "VALID"),
    "ties in a running maximum": lambda x: lax.cummax(x - X),
}


@pytest.mark.parametrize("name", CASES)
def test_the_rule_is_used(name):
    assert_same_gradient(lambda x: weighted(CASES[name](x)), X, rtol=1e-8)


SECOND = ["custom_jvp", "custom_jvp of two", "custom_vjp under vmap", "custom_root", "conjugate gradients"]


@pytest.mark.parametrize("name", SECOND)
def test_second_derivatives(name):
    def f(x):
        return weighted(CASES[name](x)) ** 2

    expected = jax.jit(lambda x: jax.jvp(jax.grad(f), (x,), (SKEW[1],))[1])(X)
    assert_same_trees(zipgrad.jax.hvp(f)(X, SKEW[1]), expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["custom_jvp of two", "an unsymmetric iteration", "a primitive"])
def test_forward_mode(name):
    found, expected = (jax.jvp(stage(CASES[name]), (X,), (SKEW[1],)) for stage in (zipgrad.jax.jit, jax.jit))
    assert_same_trees(found, expected, rtol=1e-8)


def test_a_custom_vjp_has_no_forward_mode():
    with pytest.raises(zipgrad.UnsupportedError, match="forward derivative of a `custom_vjp`"):
        jax.jvp(zipgrad.jax.jit(curved), (X,), (X,))


def test_a_rule_is_not_run_where_nothing_moves():
    @jax.custom_jvp
    def fixed(x):
        return x

    @fixed.defjvp
    def _(at, along):
        raise RuntimeError("not differentiable")

    assert_same_gradient(lambda w, x: w * fixed(x).sum() * fixed(lax.stop_gradient(w)), 2.0, X)
    with pytest.raises(zipgrad.UnsupportedError, match=r"rule of `fixed` \(RuntimeError: not differentiable"):
        zipgrad.jax.grad(fixed)(2.0)


def test_a_result_that_is_only_compared_has_a_symbolic_zero_for_its_cotangent():
    def backward(_, cotangents):
        assert type(cotangents[1]) is custom_derivatives.SymbolicZero
        return (5 * cotangents[0],)

    pair = jax.custom_vjp(lambda x: (x, x))
    pair.defvjp(lambda x: ((x.value, x.value), None), backward, symbolic_zeros=True)
    assert_same_gradient(lambda x: (lambda a, b: jnp.where(b > 0, a, 0))(*jax.jit(pair)(x)), 2.0)


def test_a_rule_that_is_not_linear_is_refused():
    f = jax.custom_jvp(jnp.sin)
    f.defjvp(lambda at, along: (f(*at), along[0] * along[0]))
    with pytest.raises(zipgrad.UnsupportedError, match="not linear"):
        zipgrad.jax.grad(f)(1.0)


SEAMS = np.array([-np.inf, -800, -37, -1, -1e-300, -0.0, 0, 1e-300, 1, 37, 800])
REPLACED = {
    "relu": [(jax.nn.relu, SEAMS)],
    "logaddexp": [(jax.nn.softplus, np.append(SEAMS, np.inf)), (jnp.logaddexp, *np.meshgrid(SEAMS, SEAMS[1:]))],
}


@pytest.mark.filterwarnings("ignore::zipgrad.NumericalWarning")
@pytest.mark.parametrize("name", STABLE)
def test_a_rule_that_we_replace_is_the_same_at_its_seams(name):
    def both(function, *arguments):
        return function(*arguments).sum(), function(*arguments)

    for function, *arguments in REPLACED[name]:
        f, every = functools.partial(both, function), tuple(range(len(arguments)))
        ours = zipgrad.jax.grad(f, every, has_aux=True)
        assert "graft" not in ours.source(*arguments)
        assert_same_trees(ours(*arguments), jax.grad(f, every, has_aux=True)(*arguments), rtol=1e-12, atol=1e-300)
