"""The rules, by the name of their primitive."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from jax.extend.core import JaxprEqn

from .._nodes import Node, Shape

Rule = Callable[..., Node | Sequence[Node]]
"""Takes the equation, and a node for each of its operands."""

RULES: dict[str, Rule] = {}
R = TypeVar("R", bound=Rule)


def rule(*primitives: str) -> Callable[[R], R]:
    def register(function: R) -> R:
        RULES.update(dict.fromkeys(primitives, function))
        return function

    return register


def result_shape(eqn: JaxprEqn) -> Shape:
    return tuple(eqn.outvars[0].aval.shape)  # type: ignore[attr-defined]


def result_dtype(eqn: JaxprEqn) -> np.dtype[Any]:
    return np.dtype(eqn.outvars[0].aval.dtype)  # type: ignore[attr-defined]
