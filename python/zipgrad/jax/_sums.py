"""Adds long sums up in one loop, so that `sum(f(z)) - sum(g(z))` computes each `z` once and stores none."""

from __future__ import annotations

from ._build import pointwise, uniform_value
from ._nodes import Node, Pointwise, Reduce

LONG = 1024


class _Total(Pointwise):
    """A scalar that also equals the sum of the vector `terms`, plus `rest`."""

    def __init__(self, template: str, operands: list[Node], terms: Node, rest: Node | None) -> None:
        super().__init__(template, "real", operands, 1)
        self.terms, self.rest = terms, rest


def _parts(node: Node) -> tuple[Node | None, Node | None]:
    """The terms and the rest."""
    if isinstance(node, _Total):
        return node.terms, node.rest
    is_sum = isinstance(node, Reduce) and node.name == "sum" and node.kind == "real" and node.rank == 0
    return (node.operands[0], None) if is_sum and node.operands[0].size >= LONG else (None, node)


def add(sign: str, left: Node, right: Node) -> Node:
    template = f"$0 {sign} $1"

    def combine(left: Node | None, right: Node | None) -> Node | None:
        if left and right:
            return pointwise(template, left, right)
        return pointwise("-$0", right) if right and sign == "-" else left or right

    (left_terms, left_rest), (right_terms, right_rest) = _parts(left), _parts(right)
    if left_terms and right_terms and left_terms.size != right_terms.size:
        if left_terms.size < right_terms.size:
            left_terms, left_rest = None, left
        else:
            right_terms, right_rest = None, right
    terms = combine(left_terms, right_terms)
    if terms is None or left.rank or right.rank:
        return pointwise(template, left, right)
    rest = combine(left_rest, right_rest)
    if not (left_terms and right_terms):
        return _Total(template, [left, right], terms, rest)
    merged = Reduce("sum", terms, 1)
    return _Total("$0 + $1", [merged, rest], terms, rest) if rest else merged


def scale(template: str, node: Node, *factors: Node, weight: float = 1) -> Node:
    """`template` is linear in `$0`."""
    terms, rest = _parts(node)
    if terms is None or any(factor.rank or uniform_value(factor) is None for factor in factors):
        return pointwise(template, node, *factors, weight=weight)
    scaled_rest = rest and pointwise(template, rest, *factors)
    return _Total(template, [node, *factors], pointwise(template, terms, *factors), scaled_rest)
