"""Turns a jaxpr into a graph: inlines its calls, makes regions of its loops and branches, and applies the rules."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Var

from .._errors import UnsupportedError
from . import _build as build
from . import _derivatives as derivatives
from . import _flow, _honour
from ._activity import Activity, Flags, among
from ._control import CALLBACKS, CUSTOM, PRINTS, callee_of, has_own_rule, is_known
from ._known import Known
from ._nodes import TOP, Constant, Missing, Node, Region, draft
from ._places import Stack, describe
from ._rules import EXPANSIONS, LAZY, RULES, TRANSCENDENTAL, complex_numbers, compound, indexing, stable_form
from ._types import bounds_of, is_compound, kind_of, shape_of, to_numpy
from ._versions import Jaxpr, are_read, equations, opened, too_new, trace

Mode = Literal["forward", "reverse"]


@dataclasses.dataclass
class State:
    """What all the translators of one function share."""

    known: Known = dataclasses.field(default_factory=Known)
    region: Region = TOP
    is_conditional: bool = False
    """Whether this is within an arm of a `cond`."""
    effects: list[tuple[str, Stack]] = dataclasses.field(default_factory=list)
    """What could not be translated and counts though no result needs it."""
    unfinished: list[Callable[[set[Node] | None], None]] = dataclasses.field(default_factory=list)
    """For `_honour.finish`."""
    nodes: dict[Hashable, list[Node]] = dataclasses.field(default_factory=dict)
    traces: dict[Hashable, Any] = dataclasses.field(default_factory=dict)

    @property
    def stack(self) -> Stack:
        """The equation being translated, after the calls that led to it."""
        return draft().stacks[-1]

    @stack.setter
    def stack(self, stack: Stack) -> None:
        draft().at(stack)


class Translator:
    def __init__(self, modes: Sequence[Mode], state: State | None = None, is_linear: bool = False) -> None:
        """`modes` are those of the derivatives that will be taken, innermost first.

        With `is_linear`, the jaxprs are the linear parts of rules, and their active values are tangents.
        """
        self.modes, self.state, self.is_linear = tuple(modes), state or State(), is_linear
        self.activity = Activity(None if is_linear else lambda eqn, active: self.linearised(eqn, active).results)

    def outer(self) -> Translator:
        """For code that the innermost derivative does not go through."""
        return Translator(self.modes[1:], self.state)

    def linear(self) -> Translator:
        return Translator(self.modes, self.state, is_linear=True)

    @contextlib.contextmanager
    def within(self, region: Region, is_conditional: bool = False) -> Iterator[None]:
        state, before = self.state, (self.state.region, self.state.is_conditional)
        state.region, state.is_conditional = region, is_conditional or state.is_conditional
        try:
            yield
        finally:
            state.region, state.is_conditional = before

    def constant(self, value: Any) -> Node:
        if isinstance(value, jax.core.Tracer):
            raise UnsupportedError("a derivative rule that closes over a traced value: make that an argument")
        array, state = to_numpy(value), self.state
        if array.ndim:
            return state.known.remember(build.table(array), value)
        if (key := (np.asarray(value).dtype, array.tobytes())) not in state.nodes:
            state.nodes[key] = [state.known.remember(build.constant(array), value)]
        return state.nodes[key][0]

    def call(self, function: Jaxpr, arguments: Sequence[Node], active: Flags = ()) -> list[Node]:
        jaxpr, values = opened(function)
        consts = map(self.constant, values)
        nodes: dict[Var, Node] = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *arguments], strict=True))
        moving = self.activity.variables(function, active if self.modes else ())

        def node(atom: Any) -> Node:
            return nodes[atom] if isinstance(atom, Var) else self.constant(np.asarray(atom.val, atom.aval.dtype))

        state, outer = self.state, self.state.stack
        for eqn in equations(jaxpr):
            state.stack = (*outer, eqn)
            results = self._attempt(eqn, [node(atom) for atom in eqn.invars], among(moving, eqn.invars))
            nodes.update(zip(eqn.outvars, results))
        state.stack = outer
        return [node(atom) for atom in jaxpr.outvars]

    def linearised(self, eqn: JaxprEqn, active: Flags) -> derivatives.Linearised:
        result: derivatives.Linearised = self._traced(eqn, active, lambda: derivatives.linearise(eqn, active))
        return result

    def _traced(self, eqn: JaxprEqn, purpose: Hashable, make: Callable[[], Any]) -> Any:
        """Equations that are alike share a trace."""
        key: Hashable = (
            eqn.primitive,
            purpose,
            are_read(eqn),
            *(atom.aval for atom in eqn.invars),
            *eqn.params.items(),
        )
        try:
            hash(key)
        except TypeError:
            key = (id(eqn.params), purpose, are_read(eqn))
        if key not in self.state.traces:
            self.state.traces[key] = eqn, make()
        return self.state.traces[key][1]

    def _attempt(self, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
        """What cannot be translated leaves a mark, so that one error can list all of it that is needed."""
        stack = self.state.stack
        try:
            return self._equation(eqn, operands, active)
        except UnsupportedError as error:
            reason = str(error)
        except (KeyError, AttributeError, TypeError, ValueError) as error:
            if not (versions := too_new()):
                raise
            reason = f"`{eqn.primitive.name}` as this JAX has it ({error!r}; {versions})"
        self.state.stack = stack
        if eqn.effects:
            self.state.effects.append((reason, stack))
        return [Missing(reason, *_layout(var.aval), operands) for var in eqn.outvars]

    def _equation(self, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
        name, known = eqn.primitive.name, self.state.known
        if callee := callee_of(eqn):
            return self.call(callee, operands, active)
        if name in PRINTS:
            warnings.warn(f"zipgrad.jax leaves out the `{name}` at {describe(self.state.stack)}", stacklevel=2)
            return []
        if name == "check" and eqn.params["debug"]:
            return []
        if name in CALLBACKS and self.state.is_conditional and not eqn.effects:
            return _flow.failure(self, eqn, operands)
        if name in CUSTOM and not any(active) and not stable_form(eqn):
            return self.call(derivatives.implementation(eqn), operands)
        if name == "cond" or any(active) or eqn.effects or not all(operand in known for operand in operands):
            return self._unknown(eqn, operands, active)
        avals: list[Any] = [atom.aval for atom in [*eqn.invars, *eqn.outvars]]
        is_kept = name in TRANSCENDENTAL and known.is_worth_keeping(avals[-1].size)
        if name in LAZY and not is_kept and not any(is_compound(aval.dtype) for aval in avals):
            with contextlib.suppress(UnsupportedError):
                results = self._unknown(eqn, operands, active)
                known.derive(results, eqn, operands)
                return results
        return [self.constant(value) for value in known.evaluate(eqn, operands)]

    def _unknown(self, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
        name = eqn.primitive.name
        avals: list[Any] = [var.aval for var in eqn.outvars]
        if name in _flow.FLOW:
            results = _flow.FLOW[name](self, eqn, operands, active)
        elif has_own_rule(eqn) and any(active):
            results = _honour.with_rule(self, eqn, operands, active)
        elif has_own_rule(eqn) and not is_known(name):
            results = self.call(self._traced(eqn, "body", lambda: derivatives.implementation(eqn)), operands)
        else:
            if self.is_linear and any(active):
                _honour.require_linear(eqn, active)
            results = self._first_order(eqn, operands, active)
        return [node if node.size else build.zeros(aval) for node, aval in zip(results, avals, strict=True)]

    def _first_order(self, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
        """An equation that is repeated gives the same nodes, so that its work is shared."""
        name, avals = eqn.primitive.name, [atom.aval for atom in eqn.invars]
        if name in CALLBACKS:
            raise UnsupportedError(f"`{name}`, which runs Python")
        if form := stable_form(eqn):
            return [form(*operands)]
        if expansion := EXPANSIONS.get(name) or complex_numbers.expansion_of(eqn):
            function = self._traced(eqn, "expansion", lambda: trace(functools.partial(expansion, eqn), avals))
            return self.call(function, operands, active)
        key = (name, are_read(eqn), *operands, *avals, *(var.aval for var in eqn.outvars), *eqn.params.items())
        try:
            hash(key)
        except TypeError:
            return self._by_rule(eqn, operands)
        if key not in self.state.nodes:
            self.state.nodes[key] = self._by_rule(eqn, operands)
        return self.state.nodes[key]

    def _by_rule(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        name, known = eqn.primitive.name, self.state.known
        avals: list[Any] = [atom.aval for atom in [*eqn.invars, *eqn.outvars]]
        for aval, node in zip(avals, operands):
            if kind_of(aval.dtype) == "int":
                node.narrow(bounds_of(aval.dtype))
        if all(aval.size == 0 for aval in avals[len(operands) :]):
            return [build.zeros(aval) for aval in avals[len(operands) :]]
        if indices := indexing.INDEX_OPERANDS.get(name):
            operands = [build.by_rows(operands[0]) if name == "gather" else operands[0], *operands[1:]]
            operands[indices] = [
                Constant(np.asarray(known.value(node)).astype(np.int64), "int") if node in known else node
                for node in operands[indices]
            ]
        rule = compound.by_parts if any(is_compound(aval.dtype) for aval in avals) else RULES[name]
        results = rule(eqn, *operands)
        return [results] if isinstance(results, Node) else list(results)


def _layout(aval: Any) -> tuple[tuple[int, ...], Any]:
    try:
        return shape_of(aval), kind_of(aval.dtype)
    except (UnsupportedError, AttributeError):
        return getattr(aval, "shape", ()), "real"
