"""Writes tests/stats.txt: calls of `std/stats`, each with the value that SciPy gives."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats

LINE = [0.7, -1.9], [-40.0, 35.0, 0.4, 0.40001]
HALF_LINE = [0.7, 4.2], [-1.0, 0.0, 1e-8, 150.0]
INTERVAL = [0.15, 0.8], [-1.5, 0.0, 1.0, 2.5]
COUNTS = [0, 1, 5], [-1, 9, 10, 60]
TAILS = True

# The name, the parameters, SciPy's distribution, ordinary points and points at the edges, and whether it has log-CDFs.
FAMILIES: list[tuple[str, list[float], Any, tuple[list[Any], list[Any]], bool]] = [
    ("std_normal", [], stats.norm(), LINE, TAILS),
    ("normal", [0.4, 1.7], stats.norm(0.4, 1.7), LINE, TAILS),
    ("student_t", [3.5, 0.4, 1.7], stats.t(3.5, 0.4, 1.7), LINE, TAILS),
    ("cauchy", [0.4, 1.7], stats.cauchy(0.4, 1.7), LINE, TAILS),
    ("double_exponential", [0.4, 1.7], stats.laplace(0.4, 1.7), LINE, TAILS),
    ("logistic", [0.4, 1.7], stats.logistic(0.4, 1.7), LINE, TAILS),
    ("gumbel", [0.4, 1.7], stats.gumbel_r(0.4, 1.7), LINE, TAILS),
    ("skew_normal", [0.4, 1.7, -2.5], stats.skewnorm(-2.5, 0.4, 1.7), LINE, not TAILS),
    ("von_mises", [0.4, 1.7], stats.vonmises(1.7, 0.4), LINE, not TAILS),
    ("lognormal", [0.4, 1.7], stats.lognorm(1.7, scale=np.exp(0.4)), HALF_LINE, TAILS),
    ("exponential", [1.7], stats.expon(scale=1 / 1.7), HALF_LINE, TAILS),
    ("gamma", [2.5, 1.7], stats.gamma(2.5, scale=1 / 1.7), HALF_LINE, TAILS),
    ("inv_gamma", [2.5, 1.7], stats.invgamma(2.5, scale=1.7), (HALF_LINE[0], [-1.0, 0.01, 150.0]), TAILS),
    ("chi_square", [3.5], stats.chi2(3.5), HALF_LINE, TAILS),
    ("inv_chi_square", [3.5], stats.invgamma(1.75, scale=0.5), HALF_LINE, not TAILS),
    ("weibull", [1.3, 1.7], stats.weibull_min(1.3, scale=1.7), HALF_LINE, TAILS),
    ("frechet", [1.3, 1.7], stats.invweibull(1.3, scale=1.7), (HALF_LINE[0], [-1.0, 0.1, 150.0]), not TAILS),
    ("rayleigh", [1.7], stats.rayleigh(scale=1.7), HALF_LINE, not TAILS),
    ("pareto", [0.5, 1.7], stats.pareto(1.7, scale=0.5), HALF_LINE, TAILS),
    ("uniform", [-0.5, 1.7], stats.uniform(-0.5, 2.2), INTERVAL, TAILS),
    ("beta", [2.5, 1.7], stats.beta(2.5, 1.7), INTERVAL, TAILS),
    ("beta", [1.0, 1.0], stats.beta(1, 1), INTERVAL, not TAILS),
    ("beta_proportion", [0.3, 5.0], stats.beta(1.5, 3.5), INTERVAL, not TAILS),
    ("bernoulli", [0.3], stats.bernoulli(0.3), ([0, 1], [-1, 2]), not TAILS),
    ("bernoulli_logit", [-0.8], stats.bernoulli(special.expit(-0.8)), ([0, 1], [-1, 2]), not TAILS),
    ("binomial", [9, 0.3], stats.binom(9, 0.3), COUNTS, TAILS),
    ("binomial", [9, 1.0], stats.binom(9, 1.0), ([], [0, 9]), not TAILS),
    ("binomial_logit", [9, -0.8], stats.binom(9, special.expit(-0.8)), COUNTS, not TAILS),
    ("beta_binomial", [9, 2.5, 1.7], stats.betabinom(9, 2.5, 1.7), COUNTS, not TAILS),
    ("poisson", [3.5], stats.poisson(3.5), COUNTS, TAILS),
    ("poisson", [0.0], stats.poisson(0.0), ([], [0, 1]), not TAILS),
    ("poisson_log", [1.3], stats.poisson(np.exp(1.3)), COUNTS, not TAILS),
    ("neg_binomial", [2.5, 1.7], stats.nbinom(2.5, 1.7 / 2.7), COUNTS, not TAILS),
    ("neg_binomial_2", [3.5, 1.7], stats.nbinom(1.7, 1.7 / 5.2), COUNTS, TAILS),
    ("neg_binomial_2_log", [1.3, 1.7], stats.nbinom(1.7, 1.7 / (1.7 + np.exp(1.3))), COUNTS, not TAILS),
]


def accurate_tail(own: Callable[[float], float], other: Callable[[float], float]) -> Callable[[float], float]:
    """Some of SciPy's log-CDFs round to 0 where the probability is close to 1."""
    return lambda y: np.log1p(-other(y)) if other(y) < 0.5 else own(y)


def scalar_rows() -> Iterator[tuple[bool, str, float]]:
    for name, parameters, law, points, has_tails in FAMILIES:
        functions = {"lpmf": law.logpmf} if isinstance(law.dist, stats.rv_discrete) else {"lpdf": law.logpdf}
        if has_tails:
            functions |= {"lcdf": accurate_tail(law.logcdf, law.sf), "lccdf": accurate_tail(law.logsf, law.cdf)}
        for suffix, function in functions.items():
            for y in points[0] + points[1]:
                yield y in points[0], f"{name}_{suffix}({', '.join(map(repr, [y, *parameters]))})", function(y)


def vector_rows() -> Iterator[tuple[bool, str, float]]:
    shares, weights, mean = [0.2, 0.5, 0.3], [1.5, 0.7, 3.1], [0.1, -0.4, 2.2]
    factor = [[1.5, 0.0, 0.0], [0.3, 0.8, 0.0], [-0.6, 0.2, 1.1]]
    covariance = np.round(np.array(factor) @ np.array(factor).T, 12).tolist()
    normal = stats.multivariate_normal(mean, covariance).logpdf(weights)
    yield True, f"categorical_lpmf(1, {shares})", np.log(shares[1])
    yield True, f"categorical_logit_lpmf(2, {mean})", special.log_softmax(mean)[2]
    yield True, f"multinomial_lpmf([3, 0, 4], {shares})", stats.multinomial(7, shares).logpmf([3, 0, 4])
    yield True, f"dirichlet_lpdf({shares}, {weights})", stats.dirichlet(weights).logpdf(shares)
    yield True, f"multi_normal_cholesky_lpdf({weights}, {mean}, {factor})", normal
    yield True, f"multi_normal_lpdf({weights}, {mean}, {covariance})", normal
    # Of order 2, the one correlation is a beta variable stretched to (-1, 1).
    correlation = stats.beta(2.5, 2.5, -1, 2).logpdf(0.6)
    yield True, "lkj_corr_cholesky_lpdf([[1.0, 0.0], [0.6, 0.8]], 2.5)", correlation
    # Of order 3 with eta = 1, the matrices are uniform on a body of volume pi² / 2. The Jacobian is l[1, 1].
    uniform = np.log(0.8 / (np.pi**2 / 2))
    yield True, "lkj_corr_cholesky_lpdf([[1.0, 0.0, 0.0], [0.6, 0.8, 0.0], [0.0, 0.6, 0.8]], 1.0)", uniform


def main() -> None:
    with np.errstate(all="ignore"):
        rows = [*scalar_rows(), *vector_rows()]
    lines = [f"{'smooth' if is_smooth else 'edge'}; {call}; {float(value)!r}\n" for is_smooth, call, value in rows]
    (Path(__file__).parent.parent / "tests" / "stats.txt").write_text("".join(lines))


if __name__ == "__main__":
    main()
