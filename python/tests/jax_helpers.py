"""What the tests of `zipgrad.jax` share."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import zipgrad.jax


def assert_same_trees(found, expected, rtol=1e-10, atol=1e-12):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected)):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert_allclose(ours, theirs, rtol=rtol, atol=atol, equal_nan=False)


def assert_same_gradient(function, *arguments, argnums=0, rtol=1e-9):
    found = zipgrad.jax.value_and_grad(function, argnums)(*arguments)
    assert_same_trees(found, jax.jit(jax.value_and_grad(function, argnums))(*arguments), rtol, rtol / 100)


def weighted(results):
    """One real that depends on every inexact element, unequally, so that one in the wrong place shows."""
    random = np.random.default_rng(1)
    leaves = [leaf for leaf in map(jnp.asarray, jax.tree.leaves(results)) if jnp.issubdtype(leaf.dtype, jnp.inexact)]
    parts = [part for leaf in leaves for part in ((leaf.real, leaf.imag) if jnp.iscomplexobj(leaf) else (leaf,))]
    return sum((jnp.sum(part * random.uniform(0.5, 1.5, part.shape)) for part in parts), jnp.zeros(()))
