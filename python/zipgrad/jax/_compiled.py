"""A JAX function at one set of shapes, as a program."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr
from jax.interpreters import partial_eval

from .._errors import Error, NumericalWarning, UnsupportedError
from .._function import Settings, shared_engine
from . import _build as build
from ._nodes import Input
from ._translate import Translator, place_of
from ._writer import write

_NAME = "<jaxpr>"
_QUOTE = re.compile(rf"( *)--> {_NAME}:(\d+):\d+(?:\n[ \d]*\|.*)*")


class Compiled:
    """Gives the results of `function`, and the gradient of the first by its arguments at `wrt`.

    Constants that an outer JAX transformation is tracing are left out, as `captured`. They follow the arguments.
    """

    def __init__(self, function: ClosedJaxpr, wrt: Sequence[int], settings: dict[str, Any]) -> None:
        self.captured = [value for value in function.consts if isinstance(value, jax.core.Tracer)]
        avals: list[Any] = [*function.in_avals, *map(jax.typeof, self.captured)]
        for aval in [*avals, *function.out_avals]:
            try:
                build.kind_of(aval.dtype)
            except UnsupportedError as error:
                raise UnsupportedError(f"zipgrad.jax cannot take or return {error}") from None
        inputs = [Input(f"x{at}", tuple(aval.shape), build.kind_of(aval.dtype)) for at, aval in enumerate(avals)]
        translator, arguments = Translator(), len(function.in_avals)
        captured = iter(inputs[arguments:])
        nodes = [next(captured) if isinstance(c, jax.core.Tracer) else translator.constant(c) for c in function.consts]
        jaxpr = function.jaxpr.replace(
            constvars=[],
            invars=[*function.jaxpr.constvars, *function.jaxpr.invars],
            debug_info=function.jaxpr.debug_info.with_unknown_names(),
        )
        jaxpr = partial_eval.dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0]
        try:
            value, *others = translator.call(jaxpr, [*nodes, *inputs[:arguments]])
        except UnsupportedError as error:
            place = place_of(translator.stack)
            raise UnsupportedError(f"zipgrad.jax cannot translate {error}, used at {place}") from None
        written = write(inputs, [value, *map(build.frozen, others)])

        self.text, self._sources, self._constants = written.text, written.sources, written.constants
        self.results = [*function.out_avals, *(avals[at] for at in wrt)]
        """The types of what `run` gives."""
        self._inputs = [(node.name, _reader(node)) for node in inputs]
        self._casts = [_cast(aval) for aval in self.results]
        self._wrt = tuple(inputs[at].name for at in wrt)
        self._seed = (1.0, *(np.zeros(node.shape) for node in others)) if others else None
        self._threads = settings["threads"]
        options = Settings("main", self._wrt, settings["mode"], settings["backend"], settings["tape_budget"])
        self._engine = shared_engine(_NAME, self.text, options)

    def run(self, *values: Any) -> list[Any]:
        request = "vjp" if self._seed else "grad"
        try:
            (results, gradient), messages = self._engine.run(request, self._named(values), self._seed, self._threads)
        except Error as error:
            raise type(error)(self._placed(str(error))) from None
        self._warn(messages)
        flat = [*(results if self._seed else [results]), *map(gradient.__getitem__, self._wrt)]
        return [cast(item) for cast, item in zip(self._casts, flat)]

    def shortcut(self, values: list[Any]) -> Callable[[list[Any]], list[Any] | None] | None:
        """A quicker `run`, if no argument or result needs converting. It gives None for values unlike these."""
        if self._seed or any(aval.dtype != np.float64 for aval in self.results):
            return None
        names, constants = [name for name, _ in self._inputs], list(self._constants.values())
        objects = [*zip(names, values), *self._constants.items()]
        shortcut = self._engine.shortcut(self._named(values), objects, list(map(names.index, self._wrt)), self._threads)
        if shortcut is None:
            return None

        def run(values: list[Any]) -> list[Any] | None:
            try:
                answer = shortcut.run(values + constants)
            except Error as error:
                raise type(error)(self._placed(str(error))) from None
            if answer and answer[1]:
                self._warn(answer[1])
            return answer[0] if answer else None

        return run

    def _named(self, values: Sequence[Any]) -> dict[str, Any]:
        return self._constants | {name: read(value) for (name, read), value in zip(self._inputs, values)}

    def _warn(self, messages: list[str]) -> None:
        for message in messages:
            warnings.warn(self._placed(message), NumericalWarning, stacklevel=4)

    def _placed(self, message: str) -> str:
        """The message with the user's lines for those of the program."""
        return _QUOTE.sub(lambda match: f" --> {place_of(self._sources.get(int(match[2])))}", message)


def _reader(node: Input) -> Callable[[Any], Any]:
    if node.rank == 1:
        return np.asarray
    return float if node.kind == "real" and node.rank == 0 else lambda value: np.asarray(value).ravel()


def _cast(aval: Any) -> Callable[[Any], Any]:
    shape, dtype = aval.shape, aval.dtype
    if len(shape) == 1 and dtype == np.float64:
        return np.asarray
    return (lambda value: np.asarray(value, dtype).reshape(shape)) if shape else dtype.type
