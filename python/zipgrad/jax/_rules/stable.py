"""The few `custom_jvp` functions of JAX's that we replace, for speed. A test compares each with JAX at its seams."""

import os
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from .._build import expand, pointwise, uniform_value
from .._nodes import Node
from .._versions import opened
from .arithmetic import COSTLY
from .table import result_dtype

_JAX = os.path.dirname(jax.__file__) + os.sep


def _logaddexp(left: Node, right: Node) -> Node:
    for x, other in [(left, right), (right, left)]:
        if uniform_value(other) == 0:
            return expand(pointwise("softplus", x), np.broadcast_shapes(x.shape, other.shape))
    return pointwise("log_add_exp", left, right, weight=COSTLY)


def _relu(x: Node) -> Node:
    return pointwise("relu", x)


STABLE: dict[str, Callable[..., Node]] = {"logaddexp": _logaddexp, "relu": _relu}


def stable_form(eqn: JaxprEqn) -> Callable[..., Node] | None:
    if eqn.primitive.name != "custom_jvp_call":
        return None
    name, _, path = opened(eqn.params["call_jaxpr"])[0].debug_info.func_src_info.partition(" at ")
    if name not in STABLE or not path.startswith(_JAX):
        return None
    dtype = result_dtype(eqn)
    return STABLE[name] if jnp.issubdtype(dtype, jnp.floating) else None
