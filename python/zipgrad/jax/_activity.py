"""Which values of a jaxpr have a derivative: those that JAX would give a tangent other than a symbolic zero.

A derivative rule counts only where an operand is active. Elsewhere JAX never runs it, and libraries rely on that.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from jax.extend.core import JaxprEqn, Var

from .._errors import UnsupportedError
from ._control import callee_of, has_own_rule
from ._rules.table import operand_dtype
from ._types import is_complex, is_differentiable
from ._versions import Jaxpr, equations, opened, scan_counts

Flags = tuple[bool, ...]
"""Whether each of some values is active."""

_CONSTANT = {"stop_gradient", "floor", "ceil", "round", "bitcast_convert_type"}


class Activity:
    def __init__(self, through_rule: Callable[[JaxprEqn, Flags], Flags] | None) -> None:
        """`through_rule` tells the active results of an equation with a rule of its own. By default they all are."""
        self._through_rule = through_rule
        self._found: dict[tuple[int, Flags], tuple[Jaxpr, set[Var]]] = {}

    def variables(self, function: Jaxpr, arguments: Flags) -> set[Var]:
        if not any(arguments):
            return set()
        if (key := (id(function), arguments)) not in self._found:
            jaxpr = opened(function)[0]
            active = {var for var, is_active in zip(jaxpr.invars, arguments) if is_active}
            for eqn in equations(jaxpr):
                if any(operands := among(active, eqn.invars)):
                    results = zip(eqn.outvars, self._of_equation(eqn, operands))
                    active.update(var for var, is_active in results if is_active and _may_be_active(var))
            self._found[key] = function, active
        return self._found[key][1]

    def results(self, function: Jaxpr, arguments: Flags) -> Flags:
        return among(self.variables(function, arguments), opened(function)[0].outvars)

    def of_body(self, function: Jaxpr, arguments: Flags, carried: slice) -> Flags:
        """The arguments of a loop's body that are active on any trip. Its first results are the carried ones."""
        while True:
            flags = list(arguments)
            flags[carried] = map(operator.or_, arguments[carried], self.results(function, arguments))
            if tuple(flags) == arguments:
                return arguments
            arguments = tuple(flags)

    def _of_equation(self, eqn: JaxprEqn, operands: Flags) -> Sequence[bool]:
        name, params = eqn.primitive.name, eqn.params
        if callee := callee_of(eqn):
            return self.results(callee, operands)
        if name == "cond":
            return [any(flags) for flags in zip(*(self.results(arm, operands[1:]) for arm in params["branches"]))]
        if name == "scan":
            consts, count = scan_counts(eqn)
            arguments = self.of_body(params["jaxpr"], operands, carried := slice(consts, consts + count))
            return arguments[carried] + self.results(params["jaxpr"], arguments)[count:]
        if name == "while":
            carried = slice(params["body_nconsts"], None)
            return self.of_body(params["body_jaxpr"], operands[params["cond_nconsts"] :], carried)[carried]
        if name == "sign":
            return [is_complex(operand_dtype(eqn))]
        if name == "sort":
            return operands
        if self._through_rule and has_own_rule(eqn):
            try:
                return self._through_rule(eqn, operands)
            except UnsupportedError:
                pass  # The translation meets it too, and knows the place.
        return [name not in _CONSTANT] * len(eqn.outvars)


def among(active: set[Var], atoms: Sequence[Any]) -> Flags:
    return tuple(isinstance(atom, Var) and atom in active for atom in atoms)


def _may_be_active(var: Any) -> bool:
    try:
        return is_differentiable(getattr(var.aval, "dtype", None))
    except UnsupportedError:
        return False
