"""Turns a jaxpr into a graph: inlines its calls, makes regions of its loops and branches, and applies the rules."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import source_info_util
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, subjaxprs

from .._errors import UnsupportedError
from . import _build as build
from ._known import Known
from ._loops import Iteration
from ._nodes import TOP, Branch, Constant, Counter, Node, Region
from ._rules import RULES, arithmetic, indexing, shapes

_CALLS = dict.fromkeys(["jit", "remat2", "checkpoint"], "jaxpr") | dict.fromkeys(["call", "closed_call"], "call_jaxpr")
"""With the parameter that holds what they call."""
_LAZY = {name for name, rule in RULES.items() if rule.__module__ in (arithmetic.__name__, shapes.__name__)}
"""On constants these stay formulas, since a mask or a broadcast may be far larger than what it is made of."""


def place_of(equations: Sequence[JaxprEqn] | None) -> str:
    """The innermost line of the user's that a stack of equations stands for."""
    places = (source_info_util.summarize(eqn.source_info) for eqn in reversed(equations or ()))
    return next(filter(None, places), "an unknown line")


class Translator:
    def __init__(self) -> None:
        self.known, self.region = Known(), TOP
        self.stack: tuple[JaxprEqn, ...] = ()
        """The equation being translated, after the calls that led to it. An exception leaves it as it was."""
        self.shared: dict[Hashable, list[Node]] = {}

    def constant(self, value: Any) -> Node:
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.extended):
            # A random key. No rule takes one, so only other constants are ever made of it.
            return self.known.remember(Node(value.shape, "int"), value)
        array = np.asarray(value)
        if array.dtype.kind == "c":
            return self.known.remember(Node(array.shape, "real"), value)
        if array.ndim:
            return self.known.remember(build.constant(array), array)
        key = array.dtype, array.tobytes()
        if key not in self.shared:
            self.shared[key] = [self.known.remember(build.constant(array), array)]
        return self.shared[key][0]

    def call(self, function: Jaxpr | ClosedJaxpr, arguments: Sequence[Node]) -> list[Node]:
        jaxpr, consts = (function.jaxpr, function.consts) if isinstance(function, ClosedJaxpr) else (function, [])
        nodes: dict[Var, Node] = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(self.constant, consts), *arguments]))

        def node(atom: Any) -> Node:
            return nodes[atom] if isinstance(atom, Var) else self.constant(np.asarray(atom.val, atom.aval.dtype))

        outer = self.stack
        for eqn in jaxpr.eqns:
            self.stack = (*outer, eqn)
            results = self.equation(eqn, [node(atom) for atom in eqn.invars])
            self.stamp(results)
            nodes.update(zip(eqn.outvars, results))
        self.stack = outer
        return [node(atom) for atom in jaxpr.outvars]

    def stamp(self, results: Sequence[Node]) -> None:
        pending = list(results)
        while pending:
            if (node := pending.pop()).source is None:
                node.source = self.stack
                pending += node.operands

    def equation(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        name = eqn.primitive.name
        if name in _CALLS:
            return self.call(eqn.params[_CALLS[name]], operands)
        is_known = not eqn.effects and all(operand in self.known for operand in operands)
        try:
            if not is_known or name in _LAZY:
                results = self.shared_results(eqn, operands)
                if is_known:
                    self.known.derive(results, eqn, operands)
                return results
        except UnsupportedError:
            if not is_known:
                raise
        return [self.constant(value) for value in self.known.evaluate(eqn, operands)]

    def shared_results(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        """An equation that is repeated gives the same nodes, so that its work is shared."""
        name = eqn.primitive.name
        if name in _HIGHER_ORDER:
            results = _HIGHER_ORDER[name](self, eqn, operands)
            avals: list[Any] = [var.aval for var in eqn.outvars]
            return [node if node.size else _empty(aval) for node, aval in zip(results, avals)]
        if name not in RULES:
            raise UnsupportedError(f"the primitive `{name}`")
        key = (name, *operands, *(var.aval for var in eqn.outvars), *eqn.params.items())
        try:
            if key in self.shared:
                return self.shared[key]
        except TypeError:
            return self.apply_rule(eqn, operands)
        return self.shared.setdefault(key, self.apply_rule(eqn, operands))

    def apply_rule(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        avals: list[Any] = [atom.aval for atom in [*eqn.invars, *eqn.outvars]]
        for aval in avals:
            build.kind_of(aval.dtype)
        if all(aval.size == 0 for aval in avals[len(operands) :]):
            return [_empty(aval) for aval in avals[len(operands) :]]
        if indices := indexing.INDEX_OPERANDS.get(eqn.primitive.name):
            operands = operands.copy()
            operands[indices] = [
                Constant(np.asarray(self.known.value(node), np.int64), "int") if node in self.known else node
                for node in operands[indices]
            ]
        results = RULES[eqn.primitive.name](eqn, *operands)
        return [results] if isinstance(results, Node) else list(results)

    def custom(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        primal = eqn.params["call_jaxpr"]
        name, _, path = primal.jaxpr.debug_info.func_src_info.partition(" at ")
        if not path.startswith(os.path.dirname(jax.__file__) + os.sep):
            kind = eqn.primitive.name.removesuffix("_call")
            message = (
                f"zipgrad.jax differentiates the body of `{name}` and not its {kind} rule, at {place_of(self.stack)}"
            )
            warnings.warn(message, stacklevel=2)
        elif name in arithmetic.STABLE and all(operand.kind == "real" for operand in operands):
            return [arithmetic.STABLE[name](*operands)]
        return self.call(primal, operands)

    def linear_solve(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        """The solver's own factors have no derivative, so one step of refinement carries that of the system."""
        jaxprs, lengths = eqn.params["jaxprs"], eqn.params["const_lengths"]
        if _iterates(jaxprs.solve.jaxpr):
            raise UnsupportedError("`custom_linear_solve` with an iterative solver")
        matrix, _, factors, _, sides = _split(operands, *lengths)
        factors = list(map(build.frozen, factors))
        rough = self.call(jaxprs.solve, [*factors, *map(build.frozen, sides)])
        products = self.call(jaxprs.matvec, [*matrix, *rough[: len(sides)]])
        steps = self.call(
            jaxprs.solve, [*factors, *(build.pointwise("$0 - $1", *pair) for pair in zip(sides, products))]
        )
        return [build.pointwise("$0 + $1", x, step) for x, step, _ in zip(rough, steps, sides)] + rough[len(sides) :]

    def within(self, region: Region, function: ClosedJaxpr, arguments: Sequence[Node]) -> list[Node]:
        outer, self.region = self.region, region
        results = self.call(function, arguments)
        self.region = outer
        return results

    def scan(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        function, length, carries = eqn.params["jaxpr"], eqn.params["length"], eqn.params["num_carry"]
        consts, initial, sequences = _split(operands, eqn.params["num_consts"], carries)
        if length == 0:
            return [*initial, *(_empty(var.aval) for var in eqn.outvars[carries:])]
        counting = _counters(function.jaxpr, len(consts), carries)

        def step(counter: Counter, carried: Sequence[Node]) -> list[Node]:
            state = list(carried)
            for number, stride in counting.items():
                state[number] = build.pointwise(f"$0 + $1 * ({stride})", initial[number], counter)
            rows = [iteration.row(sequence, counter) for sequence in sequences]
            return self.within(counter.region, function, [*consts, *state, *rows])

        iteration = Iteration(initial, step, length, eqn.params["reverse"])
        return iteration.results(self.region)

    def while_loop(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        test, body = eqn.params["cond_jaxpr"], eqn.params["body_jaxpr"]
        test_consts, body_consts, initial = _split(operands, eqn.params["cond_nconsts"], eqn.params["body_nconsts"])

        def step(counter: Counter, carried: Sequence[Node]) -> list[Node]:
            following = self.within(counter.region, body, [*body_consts, *carried[1:]])
            return [*self.within(counter.region, test, [*test_consts, *following]), *following]

        return Iteration([*self.call(test, [*test_consts, *initial]), *initial], step, None).results(self.region)[1:]

    def cond(self, eqn: JaxprEqn, operands: list[Node]) -> list[Node]:
        (index, *arguments), functions = operands, eqn.params["branches"]
        if index in self.known:
            return self.call(functions[int(self.known.value(index))], arguments)
        arms = []
        for function in functions:
            arm = Region(self.region)
            inside = [node if node in self.known else _inside(arm, node) for node in arguments]
            arms.append((arm, self.within(arm, function, inside)))
        return list(Branch(index, arms).results)


_HIGHER_ORDER: dict[str, Callable[[Translator, JaxprEqn, list[Node]], list[Node]]] = {
    "scan": Translator.scan,
    "while": Translator.while_loop,
    "cond": Translator.cond,
    "custom_linear_solve": Translator.linear_solve,
    "custom_jvp_call": Translator.custom,
    "custom_vjp_call": Translator.custom,
}


def _split(nodes: list[Node], *lengths: int) -> list[list[Node]]:
    """Runs of these lengths, and the rest."""
    edges = [sum(lengths[:count]) for count in range(len(lengths) + 1)]
    return [nodes[start:end] for start, end in zip(edges, [*edges[1:], len(nodes)])]


def _empty(aval: Any) -> Node:
    return build.constant(np.zeros(aval.shape), build.kind_of(aval.dtype))


def _iterates(jaxpr: Jaxpr) -> bool:
    return any(eqn.primitive.name == "while" for eqn in jaxpr.eqns) or any(map(_iterates, subjaxprs(jaxpr)))


def _inside(region: Region, node: Node) -> Node:
    """The same array, such that what is made of it runs only if `region` does."""
    alias = build.view(node, node.shape, lambda at: at)
    alias.region = region
    return alias


def _counters(body: Jaxpr, consts: int, carries: int) -> dict[int, int]:
    """The step of each carried int that only counts, as the index of a `fori_loop` does."""
    steps = {}
    for eqn in body.eqns:
        if eqn.primitive.name == "add" and isinstance(step := eqn.invars[1], Literal):
            for number, (before, after) in enumerate(zip(body.invars[consts:], body.outvars[:carries])):
                if (
                    eqn.invars[0] is before
                    and eqn.outvars[0] is after
                    and step.aval.str_short() in ("int32[]", "int64[]")
                ):
                    steps[number] = int(step.val)
    return steps
