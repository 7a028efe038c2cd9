"""Each function's value and gradient against JAX's."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, nn
from jax.scipy import linalg, special, stats

import zipgrad.jax

RANDOM = np.random.default_rng(0)
X, A = RANDOM.uniform(0.1, 0.9, 6), RANDOM.normal(size=(4, 6))
K = np.array([3, 0, 5, 3, -1])
LONG = RANDOM.normal(size=(2000, 6))


def spd(a: Any) -> Any:
    return a @ a.T + jnp.eye(len(a))


def swap(i: Any, x: Any) -> Any:
    return x.at[i].set(x[5 - i] * x[0]).at[5 - i].set(jnp.sin(x[i]))


def stencil(u: Any, _: Any) -> tuple[Any, Any]:
    inner = u[1:-1, 1:-1] + 0.1 * jnp.tanh(u[:-2, 1:-1] + u[2:, 1:-1] - u[1:-1, :-2] * u[1:-1, 2:])
    return u.at[1:-1, 1:-1].set(inner), u[1, 2]


def chain_of_wheres(x: Any) -> Any:
    y = x
    for k in range(300):
        y = jnp.where(x > 1 - k / 400, k * x, y)
    return y


# Each takes a vector `x`, a matrix `a` and ints `k` that are not known when tracing.
CASES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "arithmetic": lambda x, a, k: (x + a) * x / (2 - x) - a**3 + x**-2 + x**x + 2.0**a + x**2.0 + x ** k[0],
    "circular": lambda x, a, k: [f(x) for f in (jnp.sin, jnp.cos, jnp.tan, jnp.arcsin, jnp.arccos, jnp.arctan)],
    "hyperbolic": lambda x, a, k: [jnp.sinh(a), jnp.cosh(a), jnp.arcsinh(a), jnp.arccosh(1 + x), jnp.arctanh(x)],
    "exponential": lambda x, a, k: [f(x) for f in (jnp.exp2, jnp.expm1, jnp.log1p, jnp.log10, lax.rsqrt, jnp.cbrt)],
    "binary": lambda x, a, k: [jnp.hypot(x, a), jnp.arctan2(a, x), jnp.maximum(x, a), jnp.clip(a, -x, 0.5)],
    "rounding": lambda x, a, k: x * (jnp.round(3 * a) + jnp.floor(a) + jnp.ceil(a) + jnp.sign(a) + a.astype(int)),
    "remainders": lambda x, a, k: [(9 * a) % x, jnp.fmod(9 * a, x), x[:5] * (k // 2 + k % -4 + lax.div(k, 2))],
    "narrow ints": lambda x, a, k: x[:5] * (k.astype(jnp.uint8) * 77).astype(jnp.int8),
    "bits": lambda x, a, k: [
        x[:5] * bits
        for j in [k[::-1] - 2]
        for bits in (k & 1, k & j, k | j, k ^ j, ~k, j << k, j >> k, 2 ** abs(k), lax.shift_right_logical(j, k + 59))
    ],
    "logic": lambda x, a, k: x * (((a > 0) ^ (x < 0.5)) | ~(a < 1) & jnp.any(a > 1, axis=0) & jnp.all(x > 0)),
    "special": lambda x, a, k: [special.gammaln(x), special.digamma(x), special.erf(a), special.erfinv(2 * x - 1)],
    "tails": lambda x, a, k: [jnp.log(special.erfc(9 * x)), special.log_ndtr(20 * a), special.ndtri(x)],
    "densities": lambda x, a, k: [stats.t.logpdf(a, 3 + x), stats.gamma.logpdf(x, 2), stats.poisson.logpmf(2, x)],
    "activations": lambda x, a, k: [f(a) for f in (nn.relu, nn.gelu, nn.elu, nn.silu, nn.softplus, nn.log_sigmoid)],
    "softmax": lambda x, a, k: [nn.softmax(a), nn.log_softmax(a, axis=0), special.logsumexp(a, b=x)],
    "kinks": lambda x, a, k: [f(x - X) for f in (jnp.abs, nn.relu, nn.relu6, nn.softplus, jnp.sinc)],
    "ties": lambda x, a, k: [jnp.max(a - A), jnp.logaddexp(x, X), special.xlogy(x - X, x), lax.clamp(X, x, 1.0)],
    "reshapes": lambda x, a, k: [jnp.sin(a).T.reshape(3, 8) * a.reshape(3, 8), a.ravel("F")[3::5], a[::-1, 4:0:-2]],
    "joins": lambda x, a, k: [
        jnp.vstack([a, x]),
        jnp.stack([x, x * x], 1),
        jnp.roll(jnp.exp(a), 2),
        jnp.tile(x, (2, 3)),
    ],
    "splits": lambda x, a, k: [*jnp.split(jnp.cos(a), [1, 4], axis=1), *jnp.unstack(a), jnp.array(list(x) * 3)],
    "pads": lambda x, a, k: [lax.pad(jnp.sin(a), x[0], [(1, -1, 1), (-2, 3, 2)]), jnp.pad(x, 2, mode="reflect")],
    "triangles": lambda x, a, k: [jnp.tril(a), jnp.diag(x), jnp.trace(a), a[jnp.triu_indices(4)], jnp.kron(a, a)],
    "empty": lambda x, a, k: [x[:0].sum() + x[3:3].prod(), jnp.concatenate([x[:0], x]), a[:, :0] @ a[:, :0].T],
    "reductions": lambda x, a, k: [
        a.sum(0),
        a.prod(1),
        a.max(1),
        a.min(),
        a.var(0),
        jnp.linalg.norm(a),
        x[a.argmax(1)],
    ],
    "running": lambda x, a, k: [a.cumsum(0), x.cumprod(), lax.cummax(a, 1), lax.cumlogsumexp(a, 1, reverse=True)],
    "products": lambda x, a, k: [a @ x, a.T @ a, jnp.outer(x, x), jnp.einsum("ij,ik,j->ki", a, a, x)],
    "long sums": lambda x, a, k: (LONG @ x).mean() - 2 * jnp.cos(LONG @ x).sum() + x[0] - (LONG[:1500] @ x).sum(),
    "windows": lambda x, a, k: [
        jnp.convolve(x, a[0, :3]),
        lax.reduce_window(a, -np.inf, lax.max, (2, 3), (1, 2), "SAME"),
    ],
    "convolution": lambda x, a, k: lax.conv_general_dilated(
        a.reshape(1, 4, 6), x.reshape(2, 1, 3).repeat(2, 1), (2,), [(1, 2)], (2,), (2,), feature_group_count=2
    ),
    "sorting": lambda x, a, k: [jnp.sort(a, 0), x[jnp.argsort(-x)], lax.top_k(a, 2)[0], jnp.median(a)],
    "interpolation": lambda x, a, k: jnp.interp(x, jnp.linspace(0, 1, 6), a[0]),
    "gathers": lambda x, a, k: [
        jnp.exp(x)[k],
        a[:, k],
        a[k % 4, k],
        x[K],
        x.take(k + 4, mode="clip"),
        x[jnp.arange(3) * 2],
        a[k[0]],
    ],
    "filled gathers": lambda x, a, k: [x.at[i + 2].get(mode="fill", fill_value=7) for i in (k, K)],
    "batched gathers": lambda x, a, k: jnp.take_along_axis(nn.softmax(a), k[:4, None], axis=1),
    "scatters": lambda x, a, k: [x.at[k].add(a[0, :5]), a.at[:, k[:3]].set(x[:3]), x.at[k + 2].max(a[1, :5])],
    "segments": lambda x, a, k: [
        jax.ops.segment_sum(a.T[:5], k, 4),
        jax.vmap(lambda r, i: r.at[i].mul(r[0], unique_indices=True))(a, k[:4]),
    ],
    "fixed updates": lambda x, a, k: [a.at[1:3, 1:5].add(x[:4]), a.at[2, 3].set(x[0]), x.at[::2].set(a[0, :3])],
    "dynamic slices": lambda x, a, k: lax.dynamic_update_slice(a, lax.dynamic_slice(a, k[:2], (2, 2)) ** 2, k[1:3]),
    "old and new": lambda x, a, k: [(y := x.at[k[0]].set(x[0] ** 2)), y.at[k[1]].add(x[1]) * y, y.at[k[2]].set(3)],
    "choices": lambda x, a, k: [lax.select_n(k % 3, x[:5], x[1:] ** 2, a[0, :5]), chain_of_wheres(x)],
    "scan": lambda x, a, k: lax.scan(lambda c, r: (jnp.tanh(c * r + x), c.sum()), x, jnp.sin(a), reverse=True),
    "rotating carries": lambda x, a, k: lax.scan(lambda c, r: ((c[1], c[0] * r, c[2]), c[0]), (x, x**2, x), a),
    "updates in a loop": lambda x, a, k: lax.fori_loop(0, 5, swap, x),
    "stencil": lambda x, a, k: lax.scan(stencil, a, length=3),
    "nested loops": lambda x, a, k: lax.fori_loop(0, 3, lambda i, y: lax.fori_loop(1, 3, swap, y) + y[i], x),
    "batched scan": lambda x, a, k: jax.vmap(lambda r: lax.scan(lambda c, v: (jnp.sin(c) * v, c), r[0], x * r))(a),
    "ensemble": lambda x, a, k: lax.scan(
        lambda c, r: ((c[0] + 1, jnp.tanh(c[1] @ a.T @ a + r * c[0]), c[2] * c[1][:, 0]), (c[1].T, c[0])),
        (x[0], LONG[:70] * x, LONG[:70, 0]),
        a,
        reverse=True,
    ),
    "coupled members": lambda x, a, k: [
        lax.fori_loop(0, 3, lambda i, y, f=f: jnp.sin(y) + x[i] * f(y), LONG[:64, 0] * x[0])
        for f in (jnp.flip, jnp.mean, jnp.cumsum, lambda y: y[k[0]], lambda y: jnp.roll(y, 1))
    ],
    "cond": lambda x, a, k: [
        lax.cond(c, lambda: (x.at[k[0]].set(1), a[0, 0]), lambda: (x**2, x[1])) for c in k[:2] > 0
    ],
    "switch": lambda x, a, k: lax.map(lambda i: lax.switch(i, [jnp.sin, jnp.cos, jnp.cumsum], x), k),
    "calls": lambda x, a, k: jax.jit(lambda y: jax.checkpoint(jnp.sin)(y) * lax.stop_gradient(y) * x)(a),
    "inner derivative": lambda x, a, k: jax.grad(lambda y: jnp.sum(jnp.tanh(a @ y) ** 2))(x),
    "cholesky": lambda x, a, k: [jnp.linalg.cholesky(spd(a)), linalg.cho_solve(linalg.cho_factor(spd(a)), a)],
    "triangular solves": lambda x, a, k: [
        lax.linalg.triangular_solve(
            spd(a), a if left else a.T, left_side=left, lower=lower, transpose_a=t, unit_diagonal=t
        )
        for left in (False, True)
        for lower in (False, True)
        for t in (False, True)
    ],
    "batched normal": lambda x, a, k: jax.vmap(lambda s: stats.multivariate_normal.logpdf(a.T, x[:4], spd(s * a)))(x),
    "solves": lambda x, a, k: [
        jnp.linalg.solve(a[:, :4], x[:4]),
        jnp.linalg.inv(a[:, 2:]),
        jnp.linalg.slogdet(a[:, 1:5]),
    ],
    "random": lambda x, a, k: [
        x * draw(key)
        for key in (jax.random.split(jax.random.key(k[0]), 3)[k[1]], jax.random.fold_in(jax.random.PRNGKey(1), k[2]))
        for draw in (
            lambda key: jax.random.normal(key, (4, 6)),
            lambda key: jax.random.uniform(key, (6,), jnp.float32),
            lambda key: jax.random.randint(key, (6,), -3, 99),
            lambda key: jax.random.permutation(key, x) * jax.random.categorical(key, x),
        )
    ],
    "random rejection": lambda x, a, k: jax.random.gamma(jax.random.key(k[0]), 3 * x),
    "complex": lambda x, a, k: [
        part(f(z))
        for z in [a + 1j * x]
        for part in (jnp.real, jnp.imag)
        for f in (jnp.exp, jnp.log, jnp.log1p, jnp.expm1, jnp.sqrt, jnp.sin, jnp.cos, jnp.tan, jnp.tanh)
        + (jnp.abs, jnp.angle, jnp.prod, jnp.cumprod, jnp.cumsum, lambda z: z**-3 / z[0] ** z + 2, lambda z: z.T @ z)
        + (lambda z: z.at[k[0]].add(z[k[1]]), lambda z: lax.scan(lambda c, r: (c * r, c), z[0], z)[1])
    ],
    "complex matrices": lambda x, a, k: [
        jnp.abs(result + 1)
        for z in [a[:3, :3] + 1j * a[1:, 3:]]
        for result in (jnp.linalg.solve(z, x[:3] + 0j), jnp.linalg.cholesky(z @ z.conj().T), jnp.linalg.eigvalsh(z))
    ],
    "transforms": lambda x, a, k: [
        jnp.abs(jnp.fft.fftn(a) + 1),
        jnp.fft.irfft(jnp.fft.rfft(a, 5) ** 2, 5),
        jnp.fft.irfft(x + 1j * a),
        jax.scipy.signal.fftconvolve(x, a[0]),
    ],
    "large solves": lambda x, a, k: linalg.cho_solve(linalg.cho_factor(spd(LONG[:20] * x)), LONG[:20] * a[0]),
    "constants": lambda x, a, k: x * jax.random.normal(jax.random.key(0), (6,)) * jnp.abs(jnp.fft.fft(X)),
}


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_jax(name: str) -> None:
    def loss(x: Any, a: Any, k: Any) -> Any:
        # Unequal weights, so that an element in the wrong place shows.
        random = np.random.default_rng(1)
        return sum(jnp.sum(y * random.normal(size=jnp.shape(y))) for y in jax.tree.leaves(CASES[name](x, a, k)))

    found = zipgrad.jax.value_and_grad(loss, (0, 1))(X, A, K)
    expected = jax.jit(jax.value_and_grad(loss, (0, 1)))(X, A, K)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11, equal_nan=False)
