"""Values that do not depend on a function's arguments. JAX computes them, once and only when they are asked for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from ._nodes import Node
from ._versions import as_function

FEWEST_KEPT = 256
"""JAX takes longer to compile an operation than many calls take over fewer elements."""


class Known:
    def __init__(self) -> None:
        self._values: dict[Node, Any] = {}
        self._recipes: dict[Node, tuple[JaxprEqn, Sequence[Node], int]] = {}
        self._largest = 0

    def __contains__(self, node: Node) -> bool:
        return node in self._values or node in self._recipes

    def remember(self, node: Node, value: Any) -> Node:
        self._values[node], self._largest = value, max(self._largest, node.size)
        return node

    def is_worth_keeping(self, size: int) -> bool:
        """Whether costly work on so many elements is done now. More than any data has would be a broadcast."""
        return FEWEST_KEPT <= size <= self._largest

    def derive(self, results: Sequence[Node], eqn: JaxprEqn, operands: Sequence[Node]) -> None:
        for number, node in enumerate(results):
            if node not in self:
                self._recipes[node] = eqn, operands, number

    def value(self, node: Node) -> Any:
        pending = [node]
        while pending:
            if pending[-1] in self._values:
                pending.pop()
                continue
            eqn, operands, number = self._recipes[pending[-1]]
            if missing := [operand for operand in operands if operand not in self._values]:
                pending += missing
            else:
                self._values[pending.pop()] = self.evaluate(eqn, operands)[number]
        return self._values[node]

    def evaluate(self, eqn: JaxprEqn, operands: Sequence[Node]) -> list[Any]:
        values = [_as_type(self.value(node), atom.aval) for atom, node in zip(eqn.invars, operands)]
        with jax.ensure_compile_time_eval():
            return as_function(eqn)(*values)


def _as_type(value: Any, aval: Any) -> Any:
    """One node stands for a value before and after it is widened."""
    return np.asarray(value).astype(aval.dtype, copy=False) if isinstance(aval.dtype, np.dtype) else value
