"""A gradient that Python calls directly, with NumPy arrays for results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import Error
from .._native import Shortcut
from ._programs import Declared, Traced
from ._types import from_numpy, is_compound, shape_of, to_numpy


class Eager:
    """Gives the results of a program, and the gradient of the first by its inputs at `wrt`."""

    def __init__(self, program: Traced, wrt: Sequence[int]) -> None:
        self.source = program.source(tuple(at in wrt for at in range(len(program.inputs))), ["reverse"])
        self._types = [*program.results, *(program.arguments[at] for at in wrt)]
        self._readers = list(map(_reader, self.source.parameters, program.arguments))
        self._names = [f"x{at}" for at in range(len(self._readers))]
        self._casts = list(map(_cast, self._types))
        self.wrt = [self._names[at] for at in wrt]
        others = program.results[1:]
        self._seed = (1.0, *(np.zeros(shape_of(aval)) for aval in others)) if others else None
        self._threads = program.options.threads
        self._engine = self.source.engine(sorted(set(wrt)), program.options)

    def run(self, values: Sequence[Any]) -> list[Any]:
        request = "vjp" if self._seed else "grad"
        try:
            (results, gradient), messages = self._engine.run(request, self.named(values), self._seed, self._threads)
        except Error as error:
            raise self.source.explained(error) from None
        self._warn(messages)
        flat = [*(results if self._seed else [results]), *map(gradient.__getitem__, self.wrt)]
        return [cast(item) for cast, item in zip(self._casts, flat)]

    def shortcut(self, values: list[Any]) -> Callable[[list[Any]], list[Any] | None] | None:
        """A quicker `run`, if no argument or result needs converting. It gives None for values unlike these."""
        if self._seed or any(aval.dtype != np.float64 for aval in self._types):
            return None
        objects, wrt = list(zip(self._names, values)), list(map(self._names.index, self.wrt))
        shortcut = Shortcut.of(self._engine, self.named(values), objects, wrt, self._threads)
        if shortcut is None:
            return None

        def run(values: list[Any]) -> list[Any] | None:
            try:
                answer = shortcut.run(values)
            except Error as error:
                raise self.source.explained(error) from None
            if answer and answer[1]:
                self._warn(answer[1])
            return answer[0] if answer else None

        return run

    def named(self, values: Sequence[Any]) -> dict[str, Any]:
        read = (read(value) for read, value in zip(self._readers, values))
        return self.source.constant_arguments | dict(zip(self._names, read))

    def _warn(self, messages: list[str]) -> None:
        for message in messages:
            self.source.warn(message)


def _reader(declared: Declared, aval: Any) -> Callable[[Any], Any]:
    if not declared.shape:
        return float
    if is_compound(aval.dtype) or aval.dtype.kind in "uV":
        return lambda value: to_numpy(value).ravel()
    return np.asarray if len(aval.shape) == 1 else lambda value: np.asarray(value).ravel()


def _cast(aval: Any) -> Callable[[Any], Any]:
    if aval.dtype == np.float64 and len(aval.shape) < 2:
        return np.asarray if aval.shape else np.float64
    return lambda value: from_numpy(value, aval)
