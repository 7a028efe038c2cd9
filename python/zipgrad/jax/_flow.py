"""Loops, branches, and the callbacks by which libraries raise errors from within a branch."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jax.extend.core import JaxprEqn, Literal

from . import _build as build
from ._activity import Flags
from ._nodes import Loop, Node, branch, graph
from ._rules import integers
from ._types import kind_of, shape_of
from ._versions import opened, scan_counts

if TYPE_CHECKING:
    from ._translate import Translator


def _scan(translator: Translator, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
    function, length, (fixed, carries) = eqn.params["jaxpr"], eqn.params["length"], scan_counts(eqn)
    consts, initial, sequences = _split(operands, fixed, carries)
    if length == 0:
        return [*initial, *(build.zeros(var.aval) for var in eqn.outvars[carries:])]
    counting = _counters(opened(function)[0], fixed, carries)
    active = translator.activity.of_body(function, active, slice(fixed, fixed + carries))
    loop = Loop(initial, length, eqn.params["reverse"])
    state = list(loop.state)
    for number, (stride, dtype) in counting.items():
        travelled = integers.combine("*", dtype, loop.counter, build.constant(stride))
        state[number] = integers.combine("+", dtype, initial[number], travelled)
    with translator.within(loop.body):
        return loop.close(translator.call(function, [*consts, *state, *map(loop.row, sequences)], active))


def _while(translator: Translator, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
    test, body, counts = eqn.params["cond_jaxpr"], eqn.params["body_jaxpr"], eqn.params
    test_consts, body_consts, initial = _split(operands, counts["cond_nconsts"], counts["body_nconsts"])
    active = translator.activity.of_body(body, active[len(test_consts) :], slice(len(body_consts), None))
    loop = Loop([*translator.call(test, [*test_consts, *initial]), *initial], None)
    with translator.within(loop.body):
        following = translator.call(body, [*body_consts, *loop.state[1:]], active)
        return loop.close([*translator.call(test, [*test_consts, *following]), *following])[1:]


def _cond(translator: Translator, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
    (index, *arguments), functions, known = operands, eqn.params["branches"], translator.state.known
    if index in known:
        return translator.call(functions[int(known.value(index))], arguments, active[1:])
    arms = []
    for function in functions:
        arm = graph().region()
        with translator.within(arm, is_conditional=True):
            inside = [node if node in known else build.within(arm, node) for node in arguments]
            arms.append((arm, translator.call(function, inside, active[1:])))
    return branch(index, arms)


FLOW: dict[str, Callable[[Translator, JaxprEqn, list[Node], Flags], list[Node]]] = {
    "scan": _scan,
    "while": _while,
    "cond": _cond,
}


def failure(translator: Translator, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
    """A callback cannot run, so to reach one is an error: an index out of range, which is one more than its code."""
    state = translator.state
    # Of the callbacks in one region, only the first is ever reached.
    if (key := ("failure", state.region)) not in state.nodes:
        code = build.within(state.region, operands[0] if has_code(eqn) else build.constant(0))
        state.nodes[key] = [build.pointwise("failure", code, kind="real")]
    avals: list[Any] = [var.aval for var in eqn.outvars]
    return [build.expand(build.convert(state.nodes[key][0], kind_of(aval.dtype)), shape_of(aval)) for aval in avals]


def has_code(eqn: JaxprEqn) -> bool:
    """Whether a callback takes just one int, which may choose its message."""
    avals: list[Any] = [atom.aval for atom in eqn.invars]
    return len(avals) == 1 and not avals[0].shape and kind_of(avals[0].dtype) == "int"


def _split(nodes: list[Node], *lengths: int) -> list[list[Node]]:
    """Runs of these lengths, and the rest."""
    edges = [sum(lengths[:count]) for count in range(len(lengths) + 1)]
    return [nodes[start:end] for start, end in zip(edges, [*edges[1:], len(nodes)])]


def _counters(body: Any, consts: int, carries: int) -> dict[int, tuple[int, Any]]:
    """The step and the type of each carried int that only counts, as the index of a `fori_loop` does."""
    steps = {}
    for eqn in body.eqns:
        if eqn.primitive.name == "add" and isinstance(step := eqn.invars[1], Literal):
            for number, (before, after) in enumerate(zip(body.invars[consts:], body.outvars[:carries])):
                if eqn.invars[0] is before and eqn.outvars[0] is after and after.aval.dtype.kind == "i":
                    steps[number] = int(step.val), after.aval.dtype
    return steps
