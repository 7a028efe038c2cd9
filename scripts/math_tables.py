"""Derives the constants and polynomial coefficients of src/math. Needs mpmath.

Usage: python scripts/math_tables.py > src/math/tables.rs && cargo fmt
"""

import functools
from collections.abc import Callable, Iterable

import mpmath as mp  # type: ignore[import-untyped]

mp.mp.prec = 300
Function = Callable[[mp.mpf], mp.mpf]


def table(name: str, meaning: str, values: Iterable[mp.mpf]) -> None:
    items = [repr(float(value)) for value in values]
    print(f"\n/// {meaning}\npub const {name}: [f64; {len(items)}] = [{', '.join(items)}];")


def split(name: str, meaning: str, value: mp.mpf, widths: list[int]) -> None:
    """Prints `value` as a sum of doubles with these numbers of significant bits."""
    parts = []
    for width in widths:
        with mp.workprec(width):
            parts.append(+value)
        value -= parts[-1]
    table(name, meaning, parts)


def fit(name: str, meaning: str, target: Function, span: tuple[float, float], terms: int, weight: Function) -> None:
    """Prints a polynomial whose weighted error is close to the least possible.

    Least squares on Chebyshev nodes is nearly minimax. The leading coefficients are rounded one at a time, so that
    the later ones make up for their rounding.
    """
    low, high = span
    count = 4 * terms
    nodes = [low + (high - low) * (1 + mp.cospi(mp.mpf(2 * i + 1) / (2 * count))) / 2 for i in range(count)]
    rows = [[weight(x) * x**power for power in range(terms)] for x in nodes]
    residual = [weight(x) * target(x) for x in nodes]
    found: list[float] = []
    for keep in (1, 1, 1, terms - 3):
        system = mp.matrix([row[len(found) :] for row in rows])
        for value in list(mp.lu_solve(system, mp.matrix(residual)))[:keep]:
            residual = [left - float(value) * row[len(found)] for left, row in zip(residual, rows)]
            found.append(float(value))
    error = mp.log(max(map(abs, residual)), 2)
    table(name, f"{meaning} on [{low}, {high}]. Adds an error of 2^{float(error):.1f}.", found)


def of_square(function: Function) -> Function:
    return lambda z: function(mp.sqrt(z))


def odd_tail(function: Function) -> Function:
    """The P of `function(x) = x + x^3 P(x^2)`."""
    return of_square(lambda x: (function(x) - x) / x**3)


def stirling_tail(w: mp.mpf) -> mp.mpf:
    x = 1 / w
    return (mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2) / w


def fit_relative(name: str, meaning: str, target: Function, span: tuple[float, float], terms: int) -> None:
    known = functools.cache(target)
    fit(name, meaning, known, span, terms, lambda x: 1 / known(x))


def normal_tables() -> None:
    def scaled_erfc(t: mp.mpf) -> mp.mpf:
        x = 4 * (1 + t) / (1 - t)
        return (1 + 2 * x) * mp.erfc(x) * mp.exp(x * x)

    def erfinv_over_x(w: mp.mpf) -> mp.mpf:
        x = mp.sqrt(-mp.expm1(-w))
        log_complement = -w - mp.log1p(x)
        return mp.findroot(lambda y: mp.log(mp.erfc(y)) - log_complement, mp.sqrt(w)) / x

    def tail(root: mp.mpf) -> mp.mpf:
        return erfinv_over_x(root * root) / root

    fit_relative("ERFCX", "(1 + 2x) e^(x²) erfc x in t = (x - 4) / (x + 4)", scaled_erfc, (-1, 1), 24)
    meaning = "erfinv(x) / x in t = w - 3.125, where w = -ln(1 - x²),"
    fit_relative("ERFINV", meaning, lambda t: erfinv_over_x(t + 3.125), (-3.125, 3.125), 25)
    meaning = "erfinv(x) / (x √w) in t = 1 / √w - "
    fit_relative("ERFINV_FAR", meaning + "0.28", lambda t: tail(1 / (t + 0.28)), (-0.114, 0.12), 29)
    fit_relative("ERFINV_FARTHEST", meaning + "0.1", lambda t: tail(1 / (t + 0.1)), (-0.064, 0.067), 27)


def bessel_tables() -> None:
    def scaled(order: int, x: mp.mpf) -> mp.mpf:
        return mp.besseli(order, x) * mp.exp(-x)

    def far(name: str, meaning: str, target: Function, terms: int) -> None:
        fit_relative(name, f"{meaning} in t = 16 / x - 1", lambda t: target(16 / (t + 1)), (-1, 1), terms)

    def gap(x: mp.mpf) -> mp.mpf:
        return scaled(1, x) - scaled(0, x)

    fit_relative("I0", "I₀(x) in z = x²", of_square(lambda x: mp.besseli(0, x)), (0, 64), 16)
    fit_relative("I1", "I₁(x) / x in z = x²", of_square(lambda x: mp.besseli(1, x) / x), (0, 64), 16)
    far("I0E_FAR", "√x i0e(x)", lambda x: mp.sqrt(x) * scaled(0, x), 24)
    far("I1E_FAR", "√x i1e(x)", lambda x: mp.sqrt(x) * scaled(1, x), 24)
    far("I0E_SLOPE_FAR", "x √x i0e′(x)", lambda x: x**1.5 * gap(x), 27)
    far("I0E_CURVATURE_FAR", "x² √x i0e″(x)", lambda x: x**2.5 * (-2 * gap(x) - scaled(1, x) / x), 30)


def main() -> None:
    print("//! Written by `scripts/math_tables.py`. Coefficients start with the constant term.")
    print("\n#![allow(clippy::approx_constant)]")
    root = mp.findroot(mp.digamma, 1.46)
    split("LN_2", "ln 2. The first part times any exponent is exact.", mp.log(2), [42, 53])
    split("HALF_PI", "π/2.", mp.pi / 2, [53, 53, 53])
    split("TWO_THIRDS", "2/3.", mp.mpf(2) / 3, [53, 53])
    split("DIGAMMA_ROOT", "The positive zero of ψ.", root, [53, 53])
    print(f"\n/// ln(2π)/2 - 1/2.\npub const STIRLING_OFFSET: f64 = {float(mp.log(2 * mp.pi) / 2 - 0.5)!r};")

    fit(
        "EXP",
        "(e^r - 1 - r) / r²",
        lambda r: (mp.expm1(r) - r) / r**2,
        (-0.347, 0.347),
        10,
        lambda r: r * r / mp.exp(r),
    )
    atanh = odd_tail(mp.atanh)
    fit("LOG", "(2 atanh s - 2s) / s³ in z = s²", lambda z: 2 * atanh(z), (0, 0.0295), 7, lambda z: z / 2)
    meaning = "(2 atanh s - 2s - 2s³/3) / s⁵ in z = s²"
    fit("LOG_PAIR", meaning, lambda z: 2 * (atanh(z) - mp.mpf(1) / 3) / z, (0, 0.0295), 7, lambda z: z * z / 2)
    fit("SIN", "(sin r - r) / r³ in z = r²", odd_tail(mp.sin), (0, 0.617), 6, abs)
    cos = of_square(lambda r: (mp.cos(r) - 1 + r**2 / 2) / r**4)
    fit("COS", "(cos r - 1 + r²/2) / r⁴ in z = r²", cos, (0, 0.617), 6, lambda z: z * z)
    fit("ATAN", "(atan t - t) / t³ in z = t²", odd_tail(mp.atan), (0, 0.3026), 13, abs)
    fit("ASIN", "(asin t - t) / t³ in z = t²", odd_tail(mp.asin), (0, 0.25), 12, abs)
    fit("ERF", "erf(x) / x - 1 in z = x²", of_square(lambda x: mp.erf(x) / x - 1), (0, 1), 13, lambda _: 1)
    fit("LOG_ERFC", "ln erfc(1 + t)", lambda t: mp.log(mp.erfc(1 + t)), (0, 5), 17, lambda t: mp.erfc(1 + t))
    fit("LGAMMA", "ln Γ(2 + t) / t", lambda t: mp.loggamma(2 + t) / t, (-0.5, 0.5), 19, lambda _: 2)
    fit(
        "STIRLING",
        "x times the rest of Stirling's series in z = 1/x²",
        of_square(stirling_tail),
        (0, 1 / 64),
        6,
        mp.sqrt,
    )
    meaning = "ψ(3/2 + t) / (3/2 + t - root)"
    fit("DIGAMMA", meaning, lambda t: mp.digamma(1.5 + t) / (1.5 + t - root), (-0.5, 0.5), 23, lambda _: 1)
    far = of_square(lambda w: (-mp.log(w) - w / 2 - mp.digamma(1 / w)) / w**2)
    fit("DIGAMMA_FAR", "x² (ln x - 1/2x - ψ(x)) in z = 1/x²", far, (0, 1 / 64), 6, abs)
    table("BERNOULLI", "B(2k) / (2k)! from k = 1.", (mp.bernoulli(2 * k) / mp.factorial(2 * k) for k in range(1, 13)))
    normal_tables()
    bessel_tables()

    words = 21
    with mp.workprec(64 * words + 64):
        bits = int(mp.ldexp(2 / mp.pi, 64 * (words - 1)))
    items = ", ".join(f"{bits >> 64 * i & (1 << 64) - 1:#018x}" for i in reversed(range(words)))
    print("\n/// The bits of 2/π, with the point after the first word.")
    print(f"pub const TWO_OVER_PI: [u64; {words}] = [{items}];")


if __name__ == "__main__":
    main()
