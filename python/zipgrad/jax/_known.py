"""Values that do not depend on a function's arguments. JAX computes them, once and only when they are asked for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, DebugInfo, Jaxpr, JaxprEqn, Var, jaxpr_as_fun

from ._nodes import Node

_DEBUG_INFO = DebugInfo("zipgrad", "constant", None, None)


class Known:
    def __init__(self) -> None:
        self._values: dict[Node, Any] = {}
        self._recipes: dict[Node, tuple[JaxprEqn, Sequence[Node], int]] = {}

    def __contains__(self, node: Node) -> bool:
        return node in self._values or node in self._recipes

    def remember(self, node: Node, value: Any) -> Node:
        self._values[node] = value
        return node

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
        pairs = [(var, node) for var, node in zip(eqn.invars, operands) if isinstance(var, Var)]
        values = {var: _as_type(self.value(node), var.aval) for var, node in pairs}
        outputs = [Var(var.aval) for var in eqn.outvars]
        jaxpr = Jaxpr((), list(values), outputs, [eqn.replace(outvars=outputs)], debug_info=_DEBUG_INFO)
        with jax.ensure_compile_time_eval():
            return list(jaxpr_as_fun(ClosedJaxpr(jaxpr, ()))(*values.values()))


def _as_type(value: Any, aval: Any) -> Any:
    """One node stands for a value before and after a change of precision."""
    return np.asarray(value).astype(aval.dtype, copy=False) if isinstance(aval.dtype, np.dtype) else value
