"""Program text with holes in it, which are filled in any order."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from ._index import Scope

_HOLE = re.compile(r"@(\d+)@")
_LINE = re.compile(r"\n`(\d+)`")


class Text:
    def __init__(self) -> None:
        self._holes: list[str | Scope] = []
        self._sources: list[Any] = []

    def hole(self, content: str | Scope = "") -> str:
        self._holes.append(content)
        return f"@{len(self._holes) - 1}@"

    def fill(self, hole: str, text: str) -> None:
        self._holes[int(hole[1:-1])] = text

    def statement(self, scope: Scope, source: Any) -> str:
        """A hole on a line of its own, before all that `scope` has so far."""
        hole = self.hole()
        self._sources.append(source)
        scope.statements.append(f"\n`{len(self._sources) - 1}`{'  ' * (scope.depth + 1)}{hole}")
        return hole

    def block(self, scope: Scope, result: str = "") -> str:
        return f"{{{self.hole(scope)} {result} }}"

    def resolve(self, text: str) -> str:
        # A name may be passed along a chain of holes as long as the program.
        parts: list[str] = []
        pending: list[str | int] = [text]
        while pending:
            item = pending.pop()
            if isinstance(item, str):
                pieces = _HOLE.split(item)
                parts.append(pieces[0])
                pending += [int(pieces[at]) if at % 2 else pieces[at] for at in range(len(pieces) - 1, 0, -1)]
            elif isinstance(content := self._holes[item], Scope):
                pending += content.statements
            else:
                pending.append(content)
        return "".join(parts)

    def finish(self, text: str) -> tuple[str, dict[int, Any]]:
        """The program, and the source of each line by its number."""
        head, *rest = _LINE.split(self.resolve(text))
        lines, sources = head.split("\n"), {}
        for source, statement in zip(rest[::2], rest[1::2]):
            if statement.strip():
                sources[len(lines) + 1] = self._sources[int(source)]
                lines += statement.split("\n")
        return "\n".join(lines), sources


def substitute(template: str, operands: Sequence[str]) -> str:
    return re.sub(r"\$(\d)", lambda match: operands[int(match[1])], template)


def literal(value: bool | int | float) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isnan(value):
        return "abs(inf - inf)"
    if isinstance(value, int) and value == -(2**63):
        return f"({value + 1} - 1)"
    text = repr(value)
    return f"({text})" if text.startswith("-") else text
