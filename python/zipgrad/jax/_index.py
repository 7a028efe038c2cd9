"""Indices as affine forms, and the scopes of the generated program in which they have a value."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Iterable, Sequence


class Nest(enum.Enum):
    """How a scope runs within its parent."""

    ARM = enum.auto()
    """At most once."""
    PARALLEL = enum.auto()
    SEQUENTIAL = enum.auto()


class Scope:
    """A block of the generated program."""

    def __init__(self, parent: Scope | None, nest: Nest, trips: float, turn: int) -> None:
        self.parent, self.nest = parent, nest
        self.depth: int = parent.depth + 1 if parent else 0
        self.runs: float = parent.runs * trips if parent else 1
        """An estimate of how often it runs in all."""
        self.turn = turn
        """Of the node whose statement holds it. The program is written backwards, so a later turn runs earlier."""
        self.statements: list[str] = []
        """Last first."""

    def path_from(self, ancestor: Scope) -> list[Scope]:
        """The scopes below `ancestor`, down to this one."""
        path: list[Scope] = []
        scope: Scope | None = self
        while scope and scope is not ancestor:
            path.append(scope)
            scope = scope.parent
        return path[::-1]


def common_scope(scopes: Iterable[Scope]) -> Scope:
    """The innermost scope that holds them all."""
    common, *others = scopes
    for other in others:
        while common is not other:
            if other.depth > common.depth:
                common, other = other, common
            assert common.parent
            common = common.parent
    return common


@dataclasses.dataclass(frozen=True)
class Symbol:
    """An int from `low` to `high` inclusive, which can be named within `scope`."""

    text: str
    scope: Scope
    low: int
    high: int
    is_computed: bool = False
    """It is the value of a node, which may be defined after the array that it indexes."""


@dataclasses.dataclass(frozen=True)
class Index:
    """`offset` plus a sum of symbols times their factors."""

    offset: int = 0
    terms: tuple[tuple[Symbol, int], ...] = ()

    @staticmethod
    def of(symbol: Symbol) -> Index:
        return Index(symbol.low) if symbol.low == symbol.high else Index(0, ((symbol, 1),))

    def __add__(self, other: Index | int) -> Index:
        if isinstance(other, int):
            return Index(self.offset + other, self.terms)
        factors = dict(self.terms)
        for symbol, factor in other.terms:
            factors[symbol] = factors.get(symbol, 0) + factor
        terms = sorted((term for term in factors.items() if term[1]), key=lambda term: term[0].text)
        return Index(self.offset + other.offset, tuple(terms))

    def __mul__(self, scale: int) -> Index:
        return Index(self.offset * scale, tuple((symbol, factor * scale) for symbol, factor in self.terms if scale))

    def __divmod__(self, divisor: int) -> tuple[Index, Index]:
        """The remainder is written with the quotient, so that flattening the two again cancels the division."""
        whole = Index(self.offset // divisor, tuple((s, f // divisor) for s, f in self.terms if f % divisor == 0))
        rest = self + whole * -divisor
        low, high = rest.low // divisor, rest.high // divisor
        if low == high:
            return whole + low, rest + low * -divisor
        scope = max((symbol.scope for symbol, _ in rest.terms), key=lambda scope: scope.depth)
        quotient = Index.of(Symbol(f"({rest} // {divisor})", scope, low, high, rest.is_computed))
        return whole + quotient, rest + quotient * -divisor

    @property
    def low(self) -> int:
        return self.offset + sum(min(f * symbol.low, f * symbol.high) for symbol, f in self.terms)

    @property
    def high(self) -> int:
        return self.offset + sum(max(f * symbol.low, f * symbol.high) for symbol, f in self.terms)

    @property
    def is_computed(self) -> bool:
        return any(symbol.is_computed for symbol, _ in self.terms)

    @property
    def depth(self) -> int:
        """That of the outermost scope in which it has a value."""
        return max((symbol.scope.depth for symbol, _ in self.terms), default=0)

    def __str__(self) -> str:
        parts = [symbol.text if factor == 1 else f"{factor} * {symbol.text}" for symbol, factor in self.terms]
        if self.offset or not parts:
            parts.append(str(self.offset))
        text = " + ".join(parts).replace("+ -", "- ")
        return text if text.isalnum() else f"({text})"


Position = tuple[Index, ...]
"""An index for each axis."""


def flatten(position: Sequence[Index], shape: Sequence[int]) -> Index:
    flat = Index()
    for index, length in zip(position, shape):
        flat = flat * length + index
    return flat


def reposition(position: Position, shape: Sequence[int], other: Sequence[int]) -> Position:
    """The same element's position in an array of the `other` shape. Axes that both shapes have stay apart."""
    result: list[Index] = []
    start = 0
    while len(result) < len(other):
        end, other_end = start, len(result) + 1
        while (have := math.prod(shape[start:end])) != (need := math.prod(other[len(result) : other_end])):
            end, other_end = (end + 1, other_end) if have < need else (end, other_end + 1)
        flat = flatten(position[start:end], shape[start:end])
        inner = []
        for length in reversed(other[len(result) + 1 : other_end]):
            flat, index = divmod(flat, length)
            inner.append(index)
        result += [flat, *reversed(inner)]
        start = end
    return tuple(result)
