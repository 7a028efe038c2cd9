"""Translates an equation that has a derivative rule of its own, so that the engine uses that rule.

The rule is split into a primal part, which gives the results `y` and some residuals `r`, and a map `L` that is linear
in the tangents. Then `graft(y, L(r, x))`, with `r` held fixed, has the value `y` and the tangent `L(r, dx)`. `L` is
ordinary array code, so it is fused with what is around it, and T transposes it.

A map whose transpose is given, as a solver's or a `custom_vjp`'s is, becomes the language's `linear`, which F and T do
not look into. So does the whole of `L` when a further derivative is to be taken, for which `r` is not fixed.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from jax.extend.core import JaxprEqn

from .._errors import UnsupportedError
from . import _build as build
from . import _derivatives as derivatives
from ._activity import Flags
from ._control import CUSTOM
from ._derivatives import chosen, merged, name_of
from ._nodes import Input, Linear, Missing, Node, Side, with_cotangents
from ._types import shape_of
from ._versions import Jaxpr, as_callable, as_function, trace

if TYPE_CHECKING:
    from ._translate import Translator


@dataclasses.dataclass
class _Map:
    """A function of some fixed arrays and then of tangents or cotangents. It is traced only if it is needed."""

    trace: Callable[[Flags], Jaxpr]
    """A transpose takes the cotangents of just these results."""
    fixed: list[Node]
    active: Flags
    """Of the fixed arrays, in the derivatives that come later."""


_LINEAR = set(
    """add add_any sub neg copy copy_p device_put name optimization_barrier sharding_constraint reshard select_n
    convert_element_type reduce_precision broadcast_in_dim reshape squeeze expand_dims transpose rev slice split unstack
    concatenate stack tile pad dynamic_slice dynamic_update_slice gather scatter scatter-add scatter-sub reduce_sum
    reduce_window_sum cumsum real imag complex conj fft stop_gradient stage""".split()
)
_BILINEAR = {"mul", "dot_general", "conv_general_dilated", "scatter-mul"}
_LINEAR_IN_ONE = {
    "div": (True, False),
    "triangular_solve": (False, True),
    "select_and_gather_add": (True, False),
    "select_and_scatter_add": (True, False),
}


def with_rule(translator: Translator, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
    if translator.is_linear:
        return _within_a_rule(translator, eqn, operands, active)
    rule, outer, count = translator.linearised(eqn, active), translator.outer(), len(eqn.outvars)
    primal = outer.call(rule.primal, operands if outer.modes else list(map(build.frozen, operands)), active)
    results, residuals = primal[:count], primal[count:]
    if not any(rule.results):
        return list(map(build.frozen, results))
    moving, linear = chosen(operands, active), derivatives.tangents_of(rule.linear, len(residuals))
    if outer.modes:
        name, moves = name_of(eqn), outer.activity.results(rule.primal, active)[count:]
        function = _with_flags(translator, as_callable(rule.linear), [*residuals, *moving])
        transpose = partial(derivatives.transposed, function, rule.linear.in_avals, linear, name)
        if translator.modes[0] == "forward":
            forward = _Map(lambda _: rule.linear, residuals, moves)
        else:
            # Only the outer derivative goes forward. As in JAX, it is that of the rule's primal part.
            forward = _Map(lambda _: derivatives.tangent_map(rule.primal, active, rule.results, name), operands, active)
        backward = _Map(transpose, residuals, moves)
        tangents = _opaque(translator, forward, backward, operands=moving, results=rule.linear.out_avals)
    else:
        tangents = translator.linear().call(rule.linear, [*residuals, *moving], linear)
    grafted = [build.graft(*pair) for pair in zip(chosen(results, rule.results), tangents)]
    return merged(list(map(build.frozen, results)), rule.results, grafted)


def require_linear(eqn: JaxprEqn, active: Flags) -> None:
    """Of a primitive that we know, on the tangents in a rule."""
    name = eqn.primitive.name
    if not (name in _LINEAR or (name in _BILINEAR and sum(active) == 1) or _LINEAR_IN_ONE.get(name) == active):
        raise UnsupportedError(f"a derivative rule that is not linear: it applies `{name}` to a tangent")


def _within_a_rule(translator: Translator, eqn: JaxprEqn, operands: list[Node], active: Flags) -> list[Node]:
    if eqn.primitive.name in CUSTOM:
        return translator.call(derivatives.implementation(eqn), operands, active)
    avals: list[Any] = [atom.aval for atom in eqn.invars]
    results: list[Any] = [var.aval for var in eqn.outvars]
    inexact, is_fixed = derivatives.wanted(eqn), [not flag for flag in active]

    def forward(_: Flags) -> Jaxpr:
        body, count = as_callable(derivatives.implementation(eqn)), sum(is_fixed)
        return trace(
            lambda *values: chosen(body(*merged(merged(avals, is_fixed, values), active, values[count:])), inexact),
            [*chosen(avals, is_fixed), *chosen(avals, active)],
        )

    def backward(seeded: Flags) -> Jaxpr:
        function = _with_flags(translator, as_function(eqn), operands)
        return derivatives.transposed(lambda *x: chosen(function(*x), inexact), avals, active, name_of(eqn), seeded)

    sides = (_Map(side, chosen(operands, is_fixed), (False,) * sum(is_fixed)) for side in (forward, backward))
    tangents = _opaque(translator, *sides, operands=chosen(operands, active), results=chosen(results, inexact))
    return merged([build.zeros(aval) for aval in results], inexact, tangents)


def _with_flags(translator: Translator, function: Callable[..., Any], operands: Sequence[Node]) -> Callable[..., Any]:
    """Passes known bools as they are, since a `custom_vjp` may branch in Python on such a residual."""
    known = translator.state.known
    flags = [node in known and node.rank == 0 and node.kind == "bool" for node in operands]
    return lambda *values: function(*merged(values, flags, [bool(known.value(x)) for x in chosen(operands, flags)]))


def _opaque(translator: Translator, *maps: _Map, operands: list[Node], results: Sequence[Any]) -> list[Node]:
    """A map and its transpose, on `operands` packed into one vector. One that no derivative takes is left out."""
    state, shapes = translator.state, ([node.shape for node in operands], [shape_of(aval) for aval in results])
    sizes = [sum(map(math.prod, side)) for side in shapes]
    if 0 in sizes:
        return [build.zeros(aval) for aval in results]
    sides = [Side(Input((sizes[at],), "real"), {}, build.full((sizes[1 - at],), math.nan, "real")) for at in (0, 1)]
    is_taken = [mode in translator.modes for mode in ("forward", "reverse")]
    fixed = [_passed(translator, maps[at], sides[at]) if is_taken[at] else [] for at in (0, 1)]
    ends, stack = _unpacked(Linear(_packed(operands), *sides), shapes[1]), state.stack

    def complete(seeded: set[Node] | None) -> None:
        if seeded is not None and seeded.isdisjoint(ends):
            return
        state.stack = stack
        for at in chosen((0, 1), is_taken):
            moving = _unpacked(sides[at].vector, shapes[at])
            has_seed = tuple(seeded is None or end in seeded for end in ends)
            moving = chosen(moving, has_seed) if at else moving
            try:
                function, active = maps[at].trace(has_seed), maps[at].active + (True,) * len(moving)
                sides[at].result = _packed(translator.outer().call(function, fixed[at] + moving, active))
            except UnsupportedError as error:
                state.stack = stack
                sides[at].result = Missing(str(error), (sizes[1 - at],), "real", [])

    state.unfinished.append(complete)
    return ends


def finish(translator: Translator, results: Sequence[Node]) -> None:
    """Translates the opaque maps, now that the graph shows which of their results get a cotangent.

    JAX tells a rule which cotangents are zero for certain, and some rules fail on any other.
    """
    # A second derivative flows along other paths too, so then every result is taken to have one.
    seeded = with_cotangents(results) if len(translator.modes) == 1 else None
    # The list grows, since a map may hold others.
    for complete in translator.state.unfinished:
        complete(seeded)


def _passed(translator: Translator, function: _Map, side: Side) -> list[Node]:
    """The fixed arrays as the map sees them: constants as they are, and the rest as parameters."""
    inside = []
    for node in function.fixed:
        if node not in translator.state.known and node.size:
            parameter = Input(node.shape, node.kind)
            side.fixed[parameter], node = node, parameter
        inside.append(node)
    return inside


def _packed(nodes: Sequence[Node]) -> Node:
    return build.concatenate([build.reshape(node, [node.size]) for node in nodes if node.size], 0)


def _unpacked(vector: Node, shapes: Sequence[tuple[int, ...]]) -> list[Node]:
    edges = itertools.pairwise(itertools.accumulate(map(math.prod, shapes), initial=0))
    return [
        build.reshape(build.cut(vector, 0, *edge), shape) if math.prod(shape) else build.full(shape, 0, "real")
        for edge, shape in zip(edges, shapes)
    ]
