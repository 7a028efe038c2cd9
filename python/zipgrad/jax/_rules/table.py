"""The rules, by the name of their primitive."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from jax.extend.core import JaxprEqn

from .._nodes import Node, Shape

Rule = Callable[..., Node | Sequence[Node]]
"""Takes the equation, and a node for each of its operands."""
Expansion = Callable[..., Any]
"""Takes the equation, and a traced array for each of its operands. It is written in simpler primitives."""

RULES: dict[str, Rule] = {}
EXPANSIONS: dict[str, Expansion] = {}
JAX_DIFFERENTIATES = {"scatter-min", "scatter-max", "cummin", "cummax", "reduce", "reduce_window", "zeta", "nextafter"}
"""Our rule gives only the value of these. JAX's gives the derivative, since it settles ties in a way of its own."""

F = TypeVar("F", bound=Callable[..., Any])


def registrar(table: dict[str, Any]) -> Callable[..., Callable[[F], F]]:
    def under(*primitives: str) -> Callable[[F], F]:
        def register(function: F) -> F:
            table.update(dict.fromkeys(primitives, function))
            return function

        return register

    return under


def rule(*primitives: str) -> Callable[[F], F]:
    return registrar(RULES)(*primitives)


def expansion(*primitives: str) -> Callable[[F], F]:
    return registrar(EXPANSIONS)(*primitives)


def result_shape(eqn: JaxprEqn) -> Shape:
    return tuple(eqn.outvars[0].aval.shape)  # type: ignore[attr-defined]


def result_dtype(eqn: JaxprEqn) -> Any:
    return eqn.outvars[0].aval.dtype  # type: ignore[attr-defined]


def operand_dtype(eqn: JaxprEqn, at: int = 0) -> Any:
    return eqn.invars[at].aval.dtype  # type: ignore[attr-defined]
