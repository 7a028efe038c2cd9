"""Bayesian models, networks and simulations on JAX's libraries, with seeded data. `MODELS` is as in `science.py`."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

MODELS: dict[str, Callable[[], tuple]] = {}


def model(maker):
    MODELS[maker.__name__] = maker
    return maker


def to_numpy(tree):
    return jax.tree.map(lambda leaf: np.array(leaf, np.float64), tree)


def posterior(maker):
    """The potential of a NumPyro model. The maker takes a generator, `sample` and the distributions."""

    @functools.wraps(maker)
    def potential():
        import numpyro
        from numpyro.infer.util import initialize_model, potential_energy

        rng = np.random.default_rng(0)
        joint = maker(rng, numpyro.sample, numpyro.distributions)
        sites = jax.eval_shape(lambda: initialize_model(jax.random.key(0), joint, validate_grad=False).param_info.z)
        start = {name: np.asarray(rng.uniform(-0.5, 0.5, site.shape)) for name, site in sites.items()}
        return functools.partial(potential_energy, joint, (), {}), start

    return model(potential)


@posterior
def negative_binomial(rng, sample, dist):
    x, y = rng.normal(size=(50_000, 8)), rng.negative_binomial(3, 0.4, 50_000)

    def joint():
        beta, shape = sample("beta", dist.Normal().expand([8])), sample("shape", dist.Exponential())
        sample("y", dist.NegativeBinomial2(jnp.exp(x @ beta), shape), obs=y)

    return joint


@posterior
def normal_mixture(rng, sample, dist):
    y = rng.normal(size=30_000) + 3 * rng.integers(5, size=30_000)

    def joint():
        weights = sample("weights", dist.Dirichlet(jnp.ones(5)))
        parts = dist.Normal(sample("at", dist.Normal(0, 9).expand([5])), sample("wide", dist.HalfNormal().expand([5])))
        sample("y", dist.MixtureSameFamily(dist.Categorical(weights), parts), obs=y)

    return joint


@posterior
def volatility(rng, sample, dist):
    y = rng.standard_t(5, 2500)

    def joint():
        walk = sample("walk", dist.GaussianRandomWalk(sample("step", dist.Exponential(5)), 2500))
        sample("y", dist.StudentT(sample("df", dist.Exponential(0.1)), 0, jnp.exp(walk)), obs=y)

    return joint


@posterior
def item_response(rng, sample, dist):
    right = rng.integers(2, size=(1000, 40))

    def joint():
        ability = sample("ability", dist.Normal().expand([1000, 1]))
        sharp, hard = sample("sharp", dist.LogNormal().expand([40])), sample("hard", dist.Normal().expand([40]))
        sample("y", dist.Bernoulli(logits=sharp * (ability - hard)), obs=right)

    return joint


@posterior
def multinomial(rng, sample, dist):
    x, y = rng.normal(size=(20_000, 12)), rng.integers(6, size=20_000)

    def joint():
        sample("y", dist.Categorical(logits=x @ sample("beta", dist.Normal().expand([12, 6]))), obs=y)

    return joint


@posterior
def horseshoe(rng, sample, dist):
    x, y = rng.normal(size=(200, 1000)), rng.normal(size=200)

    def joint():
        scale = sample("global", dist.HalfCauchy()) * sample("local", dist.HalfCauchy().expand([1000]))
        mean = x @ (scale * sample("z", dist.Normal().expand([1000])))
        sample("y", dist.Normal(mean, sample("noise", dist.HalfNormal())), obs=y)

    return joint


@posterior
def topics(rng, sample, dist):
    document, word = np.sort(rng.integers(100, size=20_000)), rng.integers(500, size=20_000)

    def joint():
        import numpyro

        mix = sample("mix", dist.Dirichlet(jnp.ones(5)).expand([100]))
        words = sample("words", dist.Dirichlet(jnp.ones(500)).expand([5]))
        numpyro.factor("y", jnp.log(jnp.sum(mix[document] * words.T[word], axis=-1)).sum())

    return joint


@model
def flax_lstm():
    """64 units over 16 sequences of 50 steps."""
    import flax.linen as nn

    network = nn.RNN(nn.OptimizedLSTMCell(64, param_dtype=jnp.float64))
    x = np.random.default_rng(0).normal(size=(16, 50, 8))
    return lambda p, x: jnp.mean(network.apply(p, x) ** 2), to_numpy(jax.jit(network.init)(jax.random.key(0), x)), x


@model
def neural_ode():
    """32 paths of a small network's field, by 20 steps of Tsit5."""
    import diffrax
    import equinox as eqx

    params, static = eqx.partition(eqx.nn.MLP(2, 2, 32, 2, jnp.tanh, key=jax.random.key(0)), eqx.is_array)

    def loss(params, starts):
        term = diffrax.ODETerm(lambda t, y, _: eqx.combine(params, static)(y))
        ends = jax.vmap(lambda y: diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, 2.0, 0.1, y, max_steps=32).ys)(starts)
        return jnp.mean(ends**2)

    return loss, to_numpy(params), np.random.default_rng(0).normal(size=(32, 2))


@model
def tinygp_quasiseparable():
    """A Matern process on 20,000 points, by scans over matrices of order 2."""
    import tinygp

    rng = np.random.default_rng(0)
    t, y = np.sort(rng.uniform(0, 2000, 20_000)), rng.normal(size=20_000)

    def loss(p):
        kernel = tinygp.kernels.quasisep.Matern32(jnp.exp(p[0]), jnp.exp(p[1]))
        return -tinygp.GaussianProcess(kernel, t, diag=jnp.exp(p[2]), assume_sorted=True).log_probability(y)

    return loss, np.array([0.3, 0.1, -1.0])


@model
def dynamax_hmm():
    """10 states over 5,000 steps."""
    from dynamax.hidden_markov_model import hmm_filter

    rng = np.random.default_rng(0)
    y = rng.normal(size=5000)

    def loss(p):
        likelihoods = -0.5 * (y[:, None] - p["means"]) ** 2
        return -hmm_filter(jnp.full(10, 0.1), jax.nn.softmax(p["moves"]), likelihoods).marginal_loglik

    return loss, {"means": rng.normal(size=10), "moves": rng.normal(size=(10, 10))}


@model
def sinkhorn():
    """30 rounds between two clouds of 200 points."""
    rng = np.random.default_rng(0)
    target = rng.normal(size=(200, 3))

    def loss(x):
        cost = jnp.sum((x[:, None] - target) ** 2, axis=-1)

        def step(g, _):
            f = -jax.nn.logsumexp(g - cost, axis=1)
            return -jax.nn.logsumexp(f[:, None] - cost, axis=0), None

        return jnp.mean(jax.lax.scan(step, jnp.zeros(200), length=30)[0] ** 2)

    return loss, rng.normal(size=(200, 3))


@model
def wave_inversion():
    """The speeds on a 96 x 96 grid, through 100 steps."""
    rng = np.random.default_rng(0)
    pulse = np.exp(-np.sum((np.indices((96, 96)) - 48.0) ** 2, axis=0) / 20)

    def loss(speed):
        def step(state, _):
            before, u = state
            bend = sum(jnp.roll(u, shift, axis) for shift in (1, -1) for axis in (0, 1)) - 4 * u
            return (u, 2 * u - before + 0.1 * speed**2 * bend), u[10]

        return jnp.sum(jax.lax.scan(step, (pulse, pulse), length=100)[1] ** 2)

    return loss, rng.uniform(0.8, 1.2, (96, 96))


@model
def graph_network():
    """Two rounds of messages of width 32, along 20,000 edges between 2,000 nodes."""
    rng = np.random.default_rng(0)
    (sender, receiver), features = rng.integers(2000, size=(2, 20_000)), rng.normal(size=(2000, 32))

    def loss(weights):
        h = features
        for layer in weights:
            h = jnp.tanh(jax.ops.segment_sum((h @ layer)[sender], receiver, 2000) / 10 + h)
        return jnp.mean(h**2)

    return loss, rng.normal(size=(2, 32, 32)) / 6
