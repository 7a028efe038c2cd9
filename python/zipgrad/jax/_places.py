"""Where in the user's own code an equation came from."""

from __future__ import annotations

import dataclasses
import os
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
from jax.extend.core import JaxprEqn

Stack = Sequence[JaxprEqn]
"""An equation, after the calls that led to it."""

_ZIPGRAD, _JAX = (str(path) + os.sep for path in (Path(__file__).parents[1], Path(jax.__file__).parent))
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep


@dataclasses.dataclass(frozen=True)
class Place:
    file: str
    line: int
    function: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line} ({self.function})"


def place_of(stack: Stack | None) -> Place | None:
    """The innermost line that is not a library's. If they all are, the innermost that is not JAX's."""
    in_library = None
    for place in _places(stack or ()):
        if not _is_installed(place.file):
            return place
        in_library = in_library or place
    return in_library


def describe(stack: Stack | None) -> str:
    return str(place_of(stack) or "an unknown line")


def _places(stack: Stack) -> Iterator[Place]:
    for eqn in reversed(stack):
        if (traceback := eqn.source_info.traceback) is None:
            continue
        for code, instruction in zip(*traceback.raw_frames()):
            # What lies outside our own frames asked for the gradient, and is no part of the function.
            if code.co_filename.startswith(_ZIPGRAD):
                break
            if not code.co_filename.startswith(_JAX):
                yield Place(code.co_filename, traceback.code_addr2line(code, instruction), code.co_name)


def _is_installed(file: str) -> bool:
    return file.startswith((_STANDARD_LIBRARY, "<frozen")) or "-packages" + os.sep in file
