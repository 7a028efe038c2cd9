"""Other people's libraries within zipgrad, and zipgrad within theirs."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import lineax
import numpy as np
import numpyro
import numpyro.distributions as dist
import optimistix
import pytest
from jax_helpers import assert_same_gradient, assert_same_trees, weighted
from numpy.testing import assert_allclose
from numpyro.infer import MCMC

import zipgrad
import zipgrad.jax
import zipgrad.numpyro

X = np.array([0.3, 1.7, 2.2])


def decay(rates, max_steps=64):
    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, rates: -rates * y[::-1]),
        diffrax.Bosh3(),
        0.0,
        1.0,
        0.1,
        jnp.ones(3),
        rates,
        stepsize_controller=diffrax.PIDController(rtol=1e-3, atol=1e-5),
        max_steps=max_steps,
    ).ys


def root(source):
    return optimistix.root_find(lambda u, s: jnp.sinh(u) + u[::-1] / 9 - s, optimistix.Newton(1e-12, 1e-12), X, source)


CASES = {
    "diffrax": decay,
    "optimistix": lambda x: root(x).value,
    "lineax": lambda x: lineax.linear_solve(lineax.MatrixLinearOperator(jnp.diag(x) + np.tri(3)), x**2).value,
}


@pytest.mark.filterwarnings("ignore::zipgrad.NumericalWarning")
@pytest.mark.parametrize("name", CASES)
def test_agrees_with_jax(name):
    assert_same_gradient(lambda x: weighted(CASES[name](x)), X, rtol=1e-8)


def test_a_librarys_error_becomes_ours():
    def f(x):
        return eqx.branched_error_if(x, x > 1, jnp.int32(x), ["none", "one", "two is too many"]) ** 2

    assert zipgrad.jax.grad(f)(0.5) == 1
    with pytest.raises(
        zipgrad.RunError, match=rf"two is too many\n --> .*libraries.py:{f.__code__.co_firstlineno + 1}"
    ):
        zipgrad.jax.grad(f)(2.5)


def test_a_refusal_names_the_users_line_and_not_the_librarys():
    def f(x):
        return dist.Normal().log_prob(jnp.sum(eqx.filter_pure_callback(np.sin, x, result_shape_dtypes=x)))

    with pytest.raises(zipgrad.UnsupportedError, match=rf"pure_callback.*libraries.py:{f.__code__.co_firstlineno + 1}"):
        zipgrad.jax.grad(f)(X)


def normal_mean(y):
    numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal()), 1), obs=y)
    numpyro.sample("scale", dist.Gamma(9, 3))


@pytest.mark.parametrize("method", ["parallel", "vectorized", "sequential"])
def test_nuts_finds_the_posterior(method):
    kernel = zipgrad.numpyro.NUTS(normal_mean, target_accept_prob=0.9, threads=1)
    settings = {"num_chains": 2, "chain_method": method, "jit_model_args": method == "sequential"}
    sampler = MCMC(kernel, num_warmup=200, num_samples=1000, progress_bar=False, **settings)
    sampler.run(jax.random.key(0), X)
    draws = sampler.get_samples()
    assert_allclose([draws["mean"].mean(), draws["mean"].std()], [X.sum() / 4, 0.5], atol=0.06)
    assert_allclose([draws["scale"].mean(), draws["scale"].std()], [3, 1], atol=0.12)


@pytest.mark.parametrize("settings", [{"model": lambda: normal_mean(X)}, {"potential_fn": lambda z: z["x"] ** 2}])
def test_nuts_takes_its_steps_with_zipgrad(settings):
    kernel = zipgrad.numpyro.NUTS(**settings)
    state = kernel.init(jax.random.key(0), 10, {"x": 1.0} if "potential_fn" in settings else None)
    assert "zipgrad[call=grad]" in str(jax.make_jaxpr(lambda state: kernel.sample(state, (), {}))(state))


def two_sites():
    numpyro.sample("w", dist.Normal(numpyro.sample("scale", dist.HalfNormal()), 1).expand([2, 3]))


@pytest.mark.parametrize("dense_mass", [False, True, [("w",)]])
def test_nuts_makes_the_transitions_that_numpyros_does(dense_mass):
    def after_warmup(kind):
        kernel = kind(two_sites, dense_mass=dense_mass, max_tree_depth=3)
        state = kernel.init(jax.random.key(0), 30)
        state = jax.lax.fori_loop(0, 30, lambda _, state: kernel.sample(state, (), {}), state)
        return state.z, state.z_grad, state.adapt_state.inverse_mass_matrix

    assert_same_trees(after_warmup(zipgrad.numpyro.NUTS), after_warmup(numpyro.infer.NUTS), rtol=1e-6)
