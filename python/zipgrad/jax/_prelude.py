"""The functions of `prelude.zg` that a program uses."""

import functools
import importlib.resources
import re

_CALL = re.compile(r"\b(\w+)\(")


def used_by(text: str) -> str:
    paragraphs, pending = _paragraphs(), [text]
    needed: set[str] = set()
    while pending:
        fresh = (paragraphs.keys() & set(_CALL.findall(pending.pop()))) - needed
        needed |= fresh
        pending += (paragraphs[name] for name in fresh)
    return "".join(f"\n{paragraph}\n" for name, paragraph in paragraphs.items() if name in needed)


@functools.cache
def _paragraphs() -> dict[str, str]:
    """Each function, with its comment and its derivative."""
    text = importlib.resources.files(__package__).joinpath("prelude.zg").read_text(encoding="utf-8")
    return {match[1]: part for part in text.strip().split("\n\n") if (match := re.search(r"^fn (\w+)", part, re.M))}
