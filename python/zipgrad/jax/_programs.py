"""Functions of arrays of fixed types that the engine can run, whatever they came from."""

from __future__ import annotations

import abc
import dataclasses
import functools
import json
import linecache
import math
import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from .._errors import Error, NumericalWarning, UnsupportedError
from .._function import Settings, positive, shared_engine
from .._native import Engine, Fused
from . import _build as build
from . import _prelude
from ._activity import Flags
from ._control import CALLBACKS
from ._flow import has_code
from ._honour import finish
from ._nodes import Input, Kind, Shape, drafting
from ._places import Stack, describe, place_of
from ._translate import Mode, State, Translator
from ._types import carrier_of, kind_of, shape_of
from ._versions import Jaxpr

T = TypeVar("T")

_QUOTE = re.compile(r"( *)--> <jaxpr>:(\d+):\d+(?:\n[ \d]*\|.*)*")


@dataclasses.dataclass(frozen=True)
class Options:
    threads: int | None = None
    mode: str = "zipped"
    backend: str = "auto"
    tape_budget: int | None = None
    explain_nans: bool = True

    def __post_init__(self) -> None:
        for name in ("threads", "tape_budget"):
            if (limit := getattr(self, name)) is not None:
                positive(name, limit)

    def settings(self, entry: str, wrt: Sequence[str]) -> Settings:
        return Settings(entry, tuple(wrt), self.mode, self.backend, self.tape_budget, (), bool(self.explain_nans))


@dataclasses.dataclass(frozen=True)
class Declared:
    kind: Kind
    shape: Shape

    def __str__(self) -> str:
        return f"{self.kind}{list(self.shape) or ''}"


@dataclasses.dataclass(frozen=True)
class Source:
    """A program whose entry takes `x0`, `x1`, … and then the constants, and gives one array or a tuple of them."""

    name: str
    text: str
    entry: str
    parameters: Sequence[Declared]
    results: Sequence[Declared]
    constants: dict[str, Any]
    stacks: dict[int, Stack]
    """The equation behind each line."""
    imports: tuple[tuple[str, str], ...] = ()
    main: Fused | None = None
    """A function in the array IR. The text starts with its listing, which the engine does not parse."""

    def engine(self, wrt: Sequence[int], options: Options) -> Engine:
        settings = dataclasses.replace(options.settings(self.entry, [f"x{at}" for at in wrt]), imports=self.imports)
        if self.main is None:
            return shared_engine(self.name, self.text, settings).handle()
        return _shared_engine(self.name, self.main, self.text[len(self.main.listing) :], settings).handle()

    @functools.cached_property
    def constant_arguments(self) -> dict[str, Any]:
        """The constants in the layout that the engine reads in place, where bools are ints."""
        return {name: _in_place(value) for name, value in self.constants.items()}

    def examples(self) -> dict[str, Any]:
        """Arguments of the right shapes."""
        zeros = (np.zeros(part.shape, float if part.kind == "real" else np.int64) for part in self.parameters)
        return {f"x{at}": array for at, array in enumerate(zeros)} | self.constant_arguments

    def with_line_marks(self) -> Source:
        """With the comments by which a profile finds the user's lines."""
        lines = []
        for number, line in enumerate(self.text.split("\n"), start=1):
            if place := place_of(self.stacks.get(number)):
                quote = linecache.getline(place.file, place.line).strip()
                lines.append(f"#line {place.line} {json.dumps(place.file)} {quote}")
            else:
                lines.append("#line")
            lines.append(line)
        stacks = {2 * number: stack for number, stack in self.stacks.items()}
        return dataclasses.replace(self, text="\n".join(lines), stacks=stacks, main=None)

    def explain(self, message: str) -> str:
        """A message of the engine's, with the user's lines for those of the program."""
        stack = self.stacks.get(int(quote[2])) if (quote := _QUOTE.search(message)) else None
        index = re.search(r"index (\d+) is out of range for length 1\b", message)
        if stack and index and stack[-1].primitive.name in CALLBACKS:
            return f"error: {_raised_by(stack, int(index[1]) - 1)}\n --> {describe(stack)}"
        return _QUOTE.sub(lambda match: f" --> {describe(self.stacks.get(int(match[2])))}", message)

    def explained(self, error: Error) -> Error:
        return type(error)(self.explain(str(error)))

    def warn(self, message: str) -> None:
        warnings.warn(self.explain(message), NumericalWarning, stacklevel=5)

    def wrapped(self, extra: Sequence[Declared], results: Sequence[Declared], body: str) -> Source:
        """With a new entry that takes `extra` too. In `body`, `ENTRY(…)` calls the old one on the parameters."""
        entry, parameters = f"{self.entry}_", [*self.parameters, *extra]
        constants = [f"data {name}: {_declared(value)}" for name, value in self.constants.items()]
        head = ", ".join([*(f"x{at}: {part}" for at, part in enumerate(parameters)), *constants])
        arguments = ", ".join([*(f"x{at}" for at in range(len(self.parameters))), *self.constants])
        body = body.replace("ENTRY(…)", f"{self.entry}({arguments})")
        text = f"{self.text}\nfn {entry}({head}) -> {as_tuple(results)} {{ {body} }}\n"
        return dataclasses.replace(self, text=text, entry=entry, parameters=parameters, results=results)


@functools.lru_cache(maxsize=32)
def _shared_engine(name: str, main: Fused, rest: str, settings: Settings) -> Engine:
    """A function that is traced again keeps its compiled forms."""
    return Engine.around(name, main, rest, settings)


def _declared(constant: Any) -> Declared:
    return Declared(kind_of(constant.dtype), constant.shape)


def _in_place(constant: Any) -> Any:
    return np.require(constant, float if kind_of(constant.dtype) == "real" else np.int64, ["C", "A", "E"])


def as_tuple(items: Sequence[Any]) -> str:
    return str(items[0]) if len(items) == 1 else f"({', '.join(map(str, items))})"


def _raised_by(stack: Stack, code: int) -> str:
    """What a callback that the program reached has to say, if all that it does is raise an error."""
    eqn = stack[-1]
    if has_code(eqn):
        try:
            eqn.params["callback"](np.asarray(code, eqn.invars[0].aval.dtype))  # type: ignore[attr-defined]
        except Exception as error:
            return str(error).partition("\n\n\n")[0]
    return "the run reached a callback to Python, which zipgrad cannot make"


class Program(abc.ABC):
    inputs: Sequence[jax.core.ShapedArray]
    outputs: Sequence[jax.core.ShapedArray]

    def __init__(self, options: Options) -> None:
        self.options = options
        self._made: dict[Hashable, Any] = {}

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """What is made of a program lives as long as the program does."""
        if key not in self._made:
            self._made[key] = make()
        made: T = self._made[key]
        return made

    @abc.abstractmethod
    def moved_by(self, active: Flags) -> Flags:
        """The outputs that have a derivative by these inputs."""

    @abc.abstractmethod
    def source(self, active: Flags, modes: Sequence[Mode]) -> Source:
        """A program that is good for derivatives in these modes, innermost first, by these inputs."""


class Traced(Program):
    """A jaxpr."""

    def __init__(self, function: Jaxpr, options: Options) -> None:
        super().__init__(options)
        self._function = function
        self.arguments: list[Any] = list(self._function.in_avals)
        self.results: list[Any] = list(function.out_avals)
        try:
            self.inputs, self.outputs = (list(map(carrier_of, side)) for side in (self.arguments, self.results))
        except UnsupportedError as error:
            raise UnsupportedError(f"zipgrad.jax cannot take or return {error}") from None
        self._traces: dict[Any, Any] = {}

    def moved_by(self, active: Flags) -> Flags:
        return Translator(["reverse"], State(traces=self._traces)).activity.results(self._function, active)

    def source(self, active: Flags, modes: Sequence[Mode]) -> Source:
        return self.cached(("source", active, *modes), lambda: self._translated(active, modes))

    def _translated(self, active: Flags, modes: Sequence[Mode]) -> Source:
        parameters = list(map(_flat, self.arguments))
        translator = Translator(modes, State(traces=self._traces))
        with drafting() as draft:
            inputs = [Input(parameter.shape, parameter.kind) for parameter in parameters]
            arguments = list(map(build.reshape, inputs, map(shape_of, self.arguments)))
            results = translator.call(self._function, arguments, active)
            finish(translator, results)
        main = draft.fuse(inputs, results)
        if refusals := [*translator.state.effects, *(draft.missing[number] for number in main.missing)]:
            lines = dict.fromkeys(f"{reason}, used at {describe(stack)}" for reason, stack in refusals)
            separator = "\n  " if len(lines) > 1 else " "
            raise UnsupportedError(separator.join(["zipgrad.jax cannot translate", *lines]))
        text = main.listing + _prelude.used_by(main.listing)
        declared = [Declared(node.kind, node.shape) for node in results]
        constants = {f"c{at}": draft.constants[node] for at, node in enumerate(main.constants)}
        stacks = {line: draft.stacks[place] for line, place in main.places}
        return Source("<jaxpr>", text, "main", parameters, declared, constants, stacks, main=main)


def _flat(aval: Any) -> Declared:
    """A parameter is a vector, so that any reshape of it is free. So is a scalar int, which would else be static."""
    kind, shape = kind_of(aval.dtype), shape_of(aval)
    return Declared(kind, () if kind == "real" and not shape else (math.prod(shape),))


class Weighted(Program):
    """The sum of a program's outputs times their weights, which are further inputs. Its gradient is a pullback."""

    def __init__(self, inner: Program) -> None:
        super().__init__(inner.options)
        self._inner = inner
        self.inputs = [*inner.inputs, *map(tangent_type, inner.outputs)]
        self.outputs = [jax.core.ShapedArray((), jax.dtypes.canonicalize_dtype(float))]

    def moved_by(self, active: Flags) -> Flags:
        return (any(active),)

    def source(self, active: Flags, modes: Sequence[Mode]) -> Source:
        count = len(self._inner.inputs)
        inner = self._inner.source(active[:count], modes)
        products = [(f"x{count + at} * y{at}", part) for at, part in enumerate(inner.results) if part.kind == "real"]
        total = " + ".join(f"sum({product})" if part.shape else product for product, part in products)
        body = f"let {as_tuple([f'y{at}' for at in range(len(inner.results))])} = ENTRY(…); {total or 0.0}"
        return inner.wrapped([Declared("real", part.shape) for part in inner.results], [Declared("real", ())], body)


class Tangent(Program):
    """The derivative of a program's outputs along tangents of the inputs at `wrt`, which are further inputs."""

    def __init__(self, inner: Program, wrt: Sequence[int]) -> None:
        super().__init__(inner.options)
        self._inner, self._wrt = inner, wrt
        self.inputs = [*inner.inputs, *(inner.inputs[at] for at in wrt)]
        self.outputs = list(map(tangent_type, inner.outputs))

    def moved_by(self, active: Flags) -> Flags:
        return (any(active),) * len(self.outputs)

    def source(self, active: Flags, modes: Sequence[Mode]) -> Source:
        count = len(self._inner.inputs)
        inner = self._inner.source(tuple(active[at] or at in self._wrt for at in range(count)), ("forward", *modes))
        varied, names = as_tuple([f"x{at}" for at in self._wrt]), [f"y{at}" for at in range(len(inner.results))]
        reals = [name if part.kind == "real" else _zeros(part.shape) for name, part in zip(names, inner.results)]
        function = f"|point| {{ let {varied} = point; let {as_tuple(names)} = ENTRY(…); {as_tuple(reals)} }}"
        along = as_tuple([f"x{count + at}" for at in range(len(self._wrt))])
        results = [Declared("real", part.shape) for part in inner.results]
        return inner.wrapped([inner.parameters[at] for at in self._wrt], results, f"jvp({function}, {varied}, {along})")


def _zeros(shape: Shape) -> str:
    return f"zeros({', '.join(map(str, shape))})" if shape else "0.0"


def tangent_type(aval: Any) -> jax.core.ShapedArray:
    """The engine takes and gives zeros as the tangents of ints."""
    return jax.core.ShapedArray(aval.shape, aval.dtype if kind_of(aval.dtype) == "real" else np.float32)
