"""Every primitive of `jax.lax`, and every function of JAX's numerical modules, against JAX.

Each agrees with JAX at ordinary and at edge values, or is in `REFUSED`, or is in `DIFFERENT` and named in the manual.
"""

import inspect
import itertools
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, nn
from jax.extend.core import Primitive
from jax.scipy import linalg, special, stats
from jax_helpers import weighted

import zipgrad
import zipgrad.jax

pytestmark = pytest.mark.filterwarnings("ignore")

IS_OLD = jax.__version_info__ < (0, 12)
RANDOM = np.random.default_rng(0)
ORDINARY = np.array([0.23, 0.71, 1.6, 3.0, 7.4, -0.42, -2.7])
EDGES = np.array([0.0, 1.0, -1.0, 2.0, 1e-20, 45.0, -45.0, np.inf, -np.inf, np.nan])
A, B, TALL = RANDOM.normal(size=(3, 3)), RANDOM.normal(size=(3, 3)), RANDOM.normal(size=(4, 3))
SPD, V = A @ A.T + np.eye(3), np.array([0.2, 0.5, 0.3])
TIED = np.array([[1.0, 1.0, -2.0, 0.0], [0.0, 0.0, 0.0, 0.0], [3.0, -1.0, 3.0, 3.0], [0.5, -np.inf, 2.0, 1.5]])
WITH_NAN = np.array([[1.0, np.nan, 3.0, np.nan], [np.inf, 0.0, -0.0, -np.inf]])
K = np.array([2, 0, 2, -1, 5])


def grid(count, left_out=()):
    """For an element-wise function: all mixtures of ordinary values, and each edge in each place among them."""
    ordinary = list(itertools.product(ORDINARY if count < 3 else ORDINARY[[0, 2, 3]], repeat=count))
    around = ordinary[:: max(len(ordinary) // 7, 1)] if count > 1 else [()]
    edges = [(at, edge) for at in range(count) for edge in EDGES if (at, edge) not in left_out]
    others = [(*row[:at], edge, *row[at + 1 :]) for at, edge in edges for row in around]
    return list(np.array(ordinary + others).T.copy())


def symmetric(a):
    return (a + a.T) / 2


def unsigned(vectors):
    """Each vector of a decomposition has an arbitrary sign."""
    return [part**2 for part in vectors]


def windowed(operation, start):
    return lambda f, x: lax.reduce_window(x, start, operation, (2, 3), (1, 2), "SAME")


def scatter(method, **options):
    return lambda f, x, v, k: getattr(x.at[k], method)(v, **options), V, np.array([0.3, 0.5, 0.3, 1.0, 2.0]), K


def pool(x):
    return lax.reduce_window(x, -np.inf, lax.max, (2, 2), (1, 2), "SAME")


def call(f, *arguments):
    return f(*arguments)


def each(names, *case):
    return dict.fromkeys(names.split(), case)


# The edges at which a function is unlike JAX's, each with the position of its argument.
DIFFERENT = {
    # JAX's formula cancels completely, so what is left depends on the order of the roundings.
    **each("special.beta special.boxcox special.boxcox1p", (1, 1e-20)),
    **each("special.hyp1f1", (2, -45.0)),
    **each("special.zeta", (0, -45.0)),
    **each("stats.beta.logsf stats.gamma.logsf", (1, 1e-20)),
    **each("stats.cauchy.logcdf", (0, -np.inf)),
    **each("stats.cauchy.logsf", (0, np.inf)),
    # At a shape of 0, JAX has NaN for the limit.
    **each("lax.igamma special.gammainc", (0, 0.0)),
    **each("stats.gamma.cdf stats.gamma.logcdf stats.chi2.cdf stats.chi2.logcdf stats.chi2.sf", (1, 0.0)),
    **each("stats.chi2.logsf", (1, 1e-20), (1, 0.0)),
    **each("stats.gennorm.cdf", (1, np.inf), (1, -np.inf)),
    # JAX has a value where there is no limit, and before 0.12 it has none where there is one.
    **each("special.polygamma", (0, -np.inf), *[(0, np.inf)] * IS_OLD),
    **each("lax.digamma special.digamma", *[(0, 0.0)] * IS_OLD),
}

# How to call what is not element-wise on reals: a function of it and of some arrays, and then those arrays.
CALLS = {
    **each("lax.reduce_sum lax.reduce_prod lax.reduce_max lax.reduce_min", lambda f, x: f(x, (1,)), TIED),
    **each("lax.cumsum lax.cumprod lax.cummax lax.cummin lax.cumlogsumexp", lambda f, x: f(x, 1), TIED[:3]),
    **each("lax.argmax lax.argmin", lambda f, x, y: [f(x, 1, np.int32), f(y, 1, np.int32)], TIED, WITH_NAN),
    **each("lax.sort", lambda f, x, y: [f((x, -x)), f((y, jnp.arange(8).reshape(2, 4)))], TIED, WITH_NAN),
    **each("lax.top_k", lambda f, x, y: [f(x, 3), f(y, 3)], TIED, WITH_NAN),
    **each("lax.approx_top_k", lambda f, x: lax.approx_max_k(x, 2), A),
    **each("lax.reduce", lambda f, x: f(x, 0.0, lambda a, b: a + b + a * b, (1,)), A),
    **each("lax.reduce_window", lambda f, x: lax.stop_gradient(windowed(lax.mul, 1.0)(f, x)) * x[0, 0], TALL),
    **each("lax.reduce_window_sum", windowed(lax.add, 0.0), TIED),
    **each("lax.reduce_window_max", windowed(lax.max, -np.inf), TIED),
    **each("lax.reduce_window_min", windowed(lax.min, np.inf), TIED),
    **each("lax.select_and_gather_add", lambda f, x: jax.jvp(pool, (x,), (x * x,))[1], TIED[:3]),
    **each("lax.select_and_scatter_add", lambda f, x: jax.grad(lambda x: (pool(x) ** 2).sum())(x), TIED[:3]),
    **each("lax.gather", lambda f, x, k: [x.at[k].get(mode=mode) for mode in ("fill", "clip")], V, K),
    "lax.scatter": scatter("set"),
    "lax.scatter-add": scatter("add"),
    "lax.scatter-sub": scatter("subtract"),
    "lax.scatter-max": scatter("max"),
    "lax.scatter-min": scatter("min"),
    "lax.scatter-mul": (lambda f, x, k: x.at[k].mul(x[:2], unique_indices=True), V, K[:2]),
    **each("lax.dynamic_slice", lambda f, x, k: f(x, k[3:], (2, 2)), TALL, K),
    **each("lax.dynamic_update_slice", lambda f, x, k: f(x, x[:2, :2] ** 2, k[3:]), TALL, K),
    **each("lax.broadcast_in_dim", lambda f, x: f(x, (3, 2, 3), (0, 2)), A),
    **each("lax.concatenate lax.stack", lambda f, x, y: f([x, y], 1), A, B),
    **each("lax.pad", lambda f, x: f(x, x[0, 0], [(1, -1, 1), (0, 2, 0)]), A),
    **each("lax.reshape", lambda f, x: f(x, (2, 6), (1, 0)), TALL),
    **each("lax.rev lax.transpose", lambda f, x: f(x, (1, 0)), TALL),
    **each("lax.slice", lambda f, x: f(x, (1, 0), (4, 3), (2, 1)), TALL),
    **each("lax.split lax.tile", lambda f, x: f(x, (1, 3)), TALL),
    **each("lax.squeeze", lambda f, x: f(x[:1], (0,)), A),
    **each("lax.unstack lax.optimization_barrier lax.stop_gradient lax.stage", call, A),
    **each("lax.copy", lambda f, x: jnp.copy(x), A),
    **each("lax.device_put", lambda f, x: jax.device_put(x), A),
    **each("lax.iota", lambda f, x: x * f(float, 3), V),
    **each("lax.select_n", lambda f, x, k: f(k[:3], x, x**2, -x), V, K),
    **each("lax.integer_pow", lambda f, x: [f(x, n) for n in (-3, 0, 2, 5)], *grid(1)),
    **each("lax.polynomial", lambda f, x, v: jnp.polyval(v, x), A, V),
    **each("lax.round", lambda f, x: [f(x, method) for method in lax.RoundingMethod], np.arange(-3, 3, 0.25)),
    **each(
        "lax.reduce_precision", lambda f, x: lax.stop_gradient([f(x, 5, 10), f(x * 1e6, 5, 3), f(x, 8, 23)]), *grid(1)
    ),
    **each(
        "lax.convert_element_type",
        lambda f, x: [f(x, "float32"), *(f(lax.stop_gradient(x), t) for t in ("float16", jnp.bfloat16))],
        *grid(1),
    ),
    **each("lax.bitcast_convert_type", lambda f, x: [f(x, t) for t in ("uint64", "int16")], ORDINARY),
    **each("lax.nextafter", lambda f, x, y: lax.stop_gradient(f(*lax.stop_gradient((x, y))) - x) * 1e15, *grid(2)),
    **each("lax.igamma_grad_a", lambda f, a, x: f(*lax.stop_gradient((a, x))), V, V[::-1] * 9),
    **each("lax.eq_to lax.le_to lax.lt_to", lambda f, x, y: f(x, y), *grid(2)),
    **each(
        "lax.complex lax.real lax.imag lax.conj", lambda f, x: (z := lax.complex(x, -x).conj()) * z.imag + z.real, V
    ),
    **each("lax.fft", lambda f, x: [jnp.fft.ifft2(jnp.fft.fft(x) ** 2), jnp.fft.irfft2(jnp.fft.rfft2(x) * 1j)], TALL),
    **each("lax.dot_general", lambda f, x, y: x @ y, TALL, B),
    **each("lax.conv_general_dilated", lambda f, x, y: jnp.convolve(x, y), ORDINARY, V),
    **each("lax.cond", lambda f, x: f(x[0] > 0, jnp.sin, jnp.cos, x), V),
    **each("lax.scan", lambda f, x: f(lambda c, v: (c * v, c), 1.0, x), V),
    **each("lax.while", lambda f, x: x * lax.while_loop(lambda c: c < 9, lambda c: 2 * c, lax.stop_gradient(x[0])), V),
    **each("lax.custom_linear_solve", lambda f, a, b: jnp.linalg.solve(a, b), A, V),
    **each("lax.rng_bit_generator", lambda f, k: f(k[:4].astype("uint32"), (3,)), K),
    **each("lax.rng_uniform", lambda f, x: f(*lax.stop_gradient((x[0], x[1])), (3,)), V),
    **each("lax.cholesky jnp.linalg.cholesky linalg.cholesky", lambda f, a: f(symmetric(a)), SPD),
    **each("lax.cholesky_update", lambda f, a, v: f(*lax.stop_gradient((jnp.triu(a), v))), SPD, V),
    **each("lax.symmetric_product", lambda f, a, b: f(*lax.stop_gradient((a, b)), symmetrize_output=True), A, SPD),
    **each("lax.eigh jnp.linalg.eigh linalg.eigh", lambda f, a: unsigned(f(symmetric(a))), A),
    **each("lax.svd jnp.linalg.svd linalg.svd", lambda f, a: unsigned(f(a, full_matrices=False)), TALL),
    **each("lax.qr linalg.qr", call, A),
    **each("lax.lu linalg.lu linalg.lu_factor", call, A),
    **each("lax.lu_pivots_to_permutation", lambda f, k: f(k[:3].astype("int32") % 3, 3), K),
    **each("lax.triangular_solve linalg.solve_triangular linalg.solve", call, SPD, B),
    **each("lax.tridiagonal_solve", lambda f, a, b: f(a[0].at[0].set(0), a[1] + 4, a[2].at[2].set(0), b), A, B),
    **each("lax.eig lax.schur lax.hessenberg lax.tridiagonal", lambda f, a: f(lax.stop_gradient(a)), A),
    **each("lax.householder_product", lambda f, a, v: f(*lax.stop_gradient((a, v))), A, V),
    **each("lax.ormqr", lambda f, a, v: f(*lax.stop_gradient((a, v, a))), A, V),
    **each("jnp.linalg.cross jnp.linalg.outer jnp.linalg.vecdot linalg.toeplitz linalg.hankel", call, V, B[0]),
    **each("jnp.linalg.matmul jnp.linalg.tensordot linalg.block_diag linalg.expm_frechet", call, A, B),
    **each("jnp.linalg.solve jnp.linalg.tensorsolve", call, A, V),
    **each("jnp.linalg.lstsq", call, TALL, TALL[:, 0] ** 2),
    **each("jnp.linalg.qr jnp.linalg.pinv jnp.linalg.svdvals", call, TALL),
    **each("jnp.linalg.norm jnp.linalg.vector_norm", lambda f, x: [f(x, ord=p) for p in (None, 1, 3, np.inf)], TIED[0]),
    **each("jnp.linalg.matrix_power", lambda f, a: [f(a, 5), f(a, -2)], A),
    **each("jnp.linalg.multi_dot", lambda f, a, b: f([a, b, a]), A, B),
    **each("jnp.linalg.tensorinv", lambda f, a: f(a, 1), A),
    **each(
        "jnp.linalg.det linalg.det", lambda f, a, b: [f(a), f(b)], TALL @ TALL.T + np.eye(4), np.diag([1.0, 2, 3, 0])
    ),
    **each(
        "linalg.cho_factor linalg.cho_solve",
        lambda f, a, b: linalg.cho_solve(linalg.cho_factor(symmetric(a)), b),
        SPD,
        B,
    ),
    **each("linalg.lu_solve", lambda f, a, b: f(linalg.lu_factor(a), b), A, V),
    **each("linalg.circulant linalg.companion linalg.fiedler linalg.fiedler_companion", call, V),
    **each("linalg.convolution_matrix special.multigammaln", lambda f, v: f(v + 2, 3), V),
    **each("linalg.dft linalg.hadamard linalg.helmert linalg.hilbert linalg.invhilbert", lambda f, s: s * f(4), 2.0),
    # JAX 0.10 computes it in `float32`.
    **each("linalg.pascal", lambda f, s: s * jnp.round(f(4)), 2.0),
    **each("linalg.invpascal special.bernoulli", lambda f, s: s * f(4), 2.0),
    **each("linalg.leslie", call, V, V[1:]),
    **each("linalg.eigh_tridiagonal", lambda f, d: f(*lax.stop_gradient((d, d[1:])), eigvals_only=True), V),
    **each("linalg.funm", lambda f, a: f(lax.stop_gradient(a), jnp.exp), SPD),
    **each("linalg.polar", lambda f, a: f(a, method="svd"), A),
    **each("linalg.qr_multiply linalg.rsf2csf", lambda f, a, b: f(*lax.stop_gradient((a, b))), A, B),
    **each("linalg.solve_sylvester", lambda f, a, b: f(*lax.stop_gradient((a, b, b))), SPD, B),
    **each("special.softmax special.log_softmax special.logsumexp", lambda f, x: f(x, axis=1), TIED),
    **each("nn.softmax nn.log_softmax nn.logsumexp nn.logmeanexp", lambda f, x: f(x, axis=1), TIED),
    **each("nn.glu nn.standardize stats.sem", call, TIED[:3]),
    **each("stats.mode stats.rankdata", lambda f, x: f(lax.stop_gradient(x)), TIED[:3]),
    "special.polygamma": (
        lambda f, x: [f(1, x), f(np.arange(len(x)) % 4, x)],
        *grid(1, DIFFERENT["special.polygamma"]),
    ),
    # JAX's own loops do not end at the edges.
    **each("special.exp1", call, np.abs(ORDINARY)),
    **each("special.expi", call, -np.abs(ORDINARY)),
    **each("special.hyp2f1", call, *np.array([[1.5, 2.0, 3.2, 0.3], [0.5, 1.2, 2.9, 0.95], [-2.0, 0.7, 1.1, -0.6]]).T),
    **each("special.expn special.iv special.jn special.kn special.yn", lambda f, x: f(2, x), ORDINARY[:5]),
    **each("special.zeta", lambda f, x, q: f(lax.stop_gradient(x), q), *grid(2, DIFFERENT["special.zeta"])),
    **each("special.bessel_jn", lambda f, x: f(x, v=2), ORDINARY),
    **each("special.sph_harm_y", lambda f, x: f(np.array([2]), np.array([1]), x, x, n_max=2), V),
    **each("nn.one_hot", lambda f, k: f(k, 4), K),
    **each("nn.dot_product_attention", lambda f, a: f(*(a[:, None] * s for s in (1, 2, 3)), is_causal=True), A),
    **each("stats.dirichlet.logpdf stats.dirichlet.pdf", call, V, V + 1),
    **each("stats.multinomial.logpmf stats.multinomial.pmf", lambda f, p: f(np.array([2, 0, 1]), 3, p), V),
    **each("stats.multivariate_normal.logpdf stats.multivariate_normal.pdf", lambda f, a: f(B, V, symmetric(a)), SPD),
    **each("stats.gaussian_kde", lambda f, x, y: f(x).logpdf(y), ORDINARY, V),
}

# Not functions of arrays on one device, or only for the formats of accelerators.
OTHER = """lax.after_all lax.all_gather lax.all_to_all lax.axis_index lax.create_token lax.dce_sink lax.pmax lax.pmin
lax.ppermute lax.psum lax.ragged_all_to_all lax.select_and_scatter lax.sharding_constraint nn.scaled_dot_general
nn.scaled_matmul nn.get_scaled_dot_general_config""".split()


def along_rows(reduction):
    return lambda x: reduction(x.reshape(-1, 3), (1,))


INT_ONLY = {
    **{name: getattr(lax, f"bitwise_{name}") for name in ("and", "or", "xor", "not")},
    **{name: getattr(lax, name) for name in ("clz", "population_count", "mulhi") if hasattr(lax, name)},
    **{name: getattr(lax, name) for name in ("shift_left", "shift_right_arithmetic", "shift_right_logical")},
    **{name: along_rows(getattr(lax, name)) for name in ("reduce_and", "reduce_or", "reduce_xor")},
}

REFUSED = """lax.rng_bit_generator lax.rng_uniform lax.eig lax.hessenberg lax.householder_product lax.schur
lax.tridiagonal linalg.hessenberg linalg.qr_multiply linalg.rsf2csf linalg.schur linalg.sqrtm linalg.solve_sylvester
linalg.funm jnp.linalg.eig jnp.linalg.eigvals""".split()


def public(module):
    return {name: item for name, item in vars(module).items() if not name.startswith("_")}


def functions():
    found = {}
    for module in (lax, lax.linalg):
        for primitive in (item for item in public(module).values() if isinstance(item, Primitive)):
            name = "betainc" if primitive.name == "regularized_incomplete_beta" else primitive.name
            found[f"lax.{primitive.name}"] = getattr(module, name, None) or found.get(f"lax.{name}") or primitive.bind
    modules = {"special": special, "linalg": linalg, "jnp.linalg": jnp.linalg, "nn": nn, "stats": stats}
    modules |= {f"stats.{name}": item for name, item in public(stats).items() if isinstance(item, types.ModuleType)}
    for prefix, module in modules.items():
        found |= {f"{prefix}.{name}": item for name, item in public(module).items() if callable(item)}
    return {name: f for name, f in found.items() if name not in OTHER and name.removeprefix("lax.") not in INT_ONLY}


FUNCTIONS = functions()


def arity(function):
    parameters = inspect.signature(function).parameters.values()
    return sum(p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters)


def differences(name):
    """The values and the derivatives at which we are unlike JAX."""
    function = FUNCTIONS[name]
    if name in CALLS or "linalg." in name:
        how, *arguments = CALLS.get(name, (call, A))
    else:
        how, arguments = call, grid(arity(function), DIFFERENT.get(name, ()))

    def both(*arguments):
        results = how(function, *arguments)
        return weighted(results), results

    reals = tuple(at for at, x in enumerate(arguments) if np.asarray(x).dtype == float)
    for argnums in (reals, reals[-1:], reals[:1], ()):
        try:
            expected = jax.jit(jax.grad(both, argnums, has_aux=True) if argnums else lambda *x: ((), both(*x)[1]))(
                *arguments
            )
            break
        except (NotImplementedError, ValueError, TypeError):
            if not argnums:
                raise
    if argnums:
        found = zipgrad.jax.grad(both, argnums, has_aux=True)(*arguments)
    else:
        found = (), zipgrad.jax.jit(lambda *x: both(*x)[1])(*arguments)

    report, values = [], [np.asarray(leaf).astype(complex) for leaf in jax.tree.leaves(expected[1])]
    is_element_wise = all(np.shape(x) == values[0].shape for x in [*arguments, *values])
    for part, ours, theirs in [("value", found[1], expected[1]), ("derivative", found[0], expected[0])]:
        for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
            assert (a.shape, a.dtype) == (b.shape, b.dtype)
            a, b = (np.asarray(x).astype(complex if np.iscomplexobj(x) else float) for x in (a, b))
            is_wrong = ~np.isclose(a, b, rtol=3e-7, atol=1e-11, equal_nan=True)
            if part == "derivative":
                # There is nothing to agree with where JAX has no finite value or no finite derivative.
                is_wrong &= np.isfinite(b) & (np.isfinite([*values, *arguments]).all(0) if is_element_wise else True)
            for at in map(tuple, np.argwhere(is_wrong)):
                place = [float(x[at]) for x in arguments] if is_element_wise else at
                report.append(f"{part} at {place}: {a[at]:.9g}, not {b[at]:.9g}")
    return report


@pytest.mark.parametrize("name", FUNCTIONS)
def test_against_jax(name):
    if name in REFUSED:
        with pytest.raises(zipgrad.UnsupportedError, match=r"`\w+`.*test_jax_table.py:\d+"):
            differences(name)
    else:
        found = differences(name)
        assert not found, f"{len(found)}: " + "; ".join(found[:: max(len(found) // 5, 1)])


def test_the_manual_names_what_is_refused_or_different():
    manual = (Path(__file__).parents[2] / "docs/jax.md").read_text(encoding="utf-8")
    names = [
        name.removeprefix("stats.") if "stats." in name else name.split(".")[-1] for name in REFUSED + [*DIFFERENT]
    ]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_abs_clears_the_sign_of_zero_and_keeps_its_slope():
    zeros = np.array([-0.0, 0.0])
    slopes, sizes = zipgrad.jax.grad(lambda x: (jnp.abs(x).sum(), jnp.abs(x)), has_aux=True)(zeros)
    assert slopes.tolist() == [1, 1] and not np.signbit(sizes).any()


def on_ints(x, y):
    binary = [lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.max, lax.min, lax.lt, lax.ge, jnp.floor_divide]
    unary = [lax.neg, lax.sign, lax.square, jnp.abs, jnp.sort, jnp.argsort, lax.cumsum, lax.cumprod, lax.cummax]
    rows, places = x.reshape(-1, 3), np.arange(len(x)) % 5
    return {
        **{f.__name__: f(x, y) for f in binary},
        **{f.__name__: f(x) for f in unary},
        **{name: f(*(x, y)[: arity(f)]) for name, f in INT_ONLY.items()},
        **{f.__name__: f(rows, (1,)) for f in (lax.reduce_sum, lax.reduce_prod, lax.reduce_max, lax.reduce_min)},
        **{f"to {t}": x.astype(t) for t in ("int8", "uint8", "int32", "uint32", "int64", "uint64", "float32", float)},
        **{f"scatter {how}": getattr(x[:5].at[places], how)(y) for how in ("add", "mul", "max")},
        "from reals": np.array([np.nan, np.inf, -np.inf, 300.7, -1.5, 2.0**31, 2.0**63, 1e19, -1e19]).astype(float)
        * (x[0] == x[0]),
        "power": lax.integer_pow(x, 5),
        "clamp": lax.clamp(y, x, x[7]),
        "argmax": jnp.argmax(rows, axis=1),
        "top_k": lax.top_k(x, 20),
        "dot": rows.T @ rows,
        "counted": lax.fori_loop(0, 3, lambda _, z: z * z + 1, x),
        "bytes": lax.bitcast_convert_type(lax.bitcast_convert_type(x, "uint8")[..., ::-1], x.dtype),
    }


@pytest.mark.parametrize("dtype", ["int8", "int32", "uint32", "int64", "uint64"])
def test_ints_are_exact(dtype):
    def f(x, y):
        results = on_ints(x, y)
        return results | {"from reals": results["from reals"].astype(dtype)}

    limits = np.iinfo(dtype)
    edges = [limits.min, limits.max, limits.max - 1, limits.max // 2 + 1, limits.bits, limits.bits - 1, 0, 1, 7]
    points = np.append(np.array(edges, dtype), np.array([-1, -7, 3]).astype(dtype))
    x, y = (axis.ravel() for axis in np.meshgrid(points, points))
    found, expected = zipgrad.jax.jit(f)(x, y), jax.jit(f)(x, y)
    assert [
        name for name in expected if not jax.tree.all(jax.tree.map(np.array_equal, found[name], expected[name]))
    ] == []
