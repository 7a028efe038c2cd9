"""Products, convolutions and constants that are large enough to be written in their own ways."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import gammaln
from jax_helpers import assert_same_gradient, weighted

import zipgrad.jax

RANDOM = np.random.default_rng(0)


def check_product(function, *shapes, is_whole=True):
    operands = tuple(RANDOM.normal(size=shape) for shape in shapes)

    def loss(operands):
        return weighted(jnp.sin(function(*operands) / 8))

    assert ("@" in zipgrad.jax.grad(loss).source(operands)) == is_whole
    assert_same_gradient(loss, operands)


@pytest.mark.parametrize(
    "pattern", ["ik,kj->ij", "ki,jk->ij", "bik,kj->bij", "ibk,bjk->bij", "ihd,dhj->ij", "bik,khd->bihd", "hid,jdh->ij"]
)
def test_a_contraction_is_a_product_of_matrices_whatever_the_order_of_its_axes(pattern):
    lengths = {"b": 3, "i": 33, "j": 17, "k": 18, "h": 2, "d": 9}
    shapes = [[lengths[axis] for axis in operand] for operand in pattern.partition("->")[0].split(",")]
    check_product(lambda left, right: jnp.einsum(pattern, left, right), *shapes)


def test_many_rows_stay_loops():
    check_product(jnp.matmul, (600, 9), (9, 10), is_whole=False)


@pytest.mark.parametrize(
    ("layouts", "signal", "kernel", "options"),
    [
        (("NHWC", "HWIO", "NHWC"), (2, 9, 8, 4), (3, 2, 4, 9), {}),
        (("NHWC", "HWIO", "NCHW"), (2, 9, 8, 1), (3, 3, 1, 8), {"lhs_dilation": (1, 2)}),
        (("NCHW", "OIHW", "NCHW"), (2, 3, 9, 8), (8, 3, 2, 3), {"rhs_dilation": (2, 1)}),
        (("WCNH", "IWOH", "HNWC"), (9, 3, 2, 8), (3, 3, 8, 3), {}),
    ],
)
def test_a_convolution_multiplies_its_windows(layouts, signal, kernel, options):
    def convolve(x, w):
        return lax.conv_general_dilated(x, w, (1, 1), [(1, 2), (0, 1)], dimension_numbers=layouts, **options)

    check_product(convolve, signal, kernel)


def test_a_table_of_short_rows_is_read_by_columns_and_by_rows():
    table, rows = jnp.asarray(RANDOM.normal(size=(300, 5))), RANDOM.integers(300, size=40)
    assert_same_gradient(lambda w, at: weighted([jnp.sin(table @ w), table[at] * w]), RANDOM.normal(size=5), rows)


def test_costly_work_on_constants_is_done_once_but_not_on_their_broadcast():
    counts = jnp.asarray(RANDOM.poisson(3, 300))

    def loss(rate):
        return jnp.sum(gammaln(counts + 1.0) * rate) + jnp.sum(rate * jnp.arctan(counts[:, None] - 0.5 * counts))

    source = zipgrad.jax.grad(loss).source(0.5)
    assert "lgamma" not in source and "atan" in source
    assert_same_gradient(loss, 0.5)
