"""Programs as Python functions."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import json
import operator
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from ._arrays import has_reals, is_all_reals, snapshot
from ._errors import ArgumentError, NumericalWarning, ProgramError
from ._native import Engine
from ._problem import Problem
from ._profile import Profile

ByName = dict[str, Any]
"""A float, an array or a tuple of them for each differentiated parameter."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """All that a compiled form depends on, besides the program and the shapes."""

    entry: str
    wrt: tuple[str, ...] | None
    mode: str
    backend: str
    tape_budget: int | None
    mapped: tuple[str, ...] = ()
    explain_nans: bool = True
    imports: tuple[tuple[str, str], ...] = ()
    """The path and the text of each imported file, so that a pickled function needs none of them."""


def compile(
    text: str,
    *,
    name: str = "<program>",
    fn: str = "main",
    wrt: str | Iterable[str] | None = None,
    threads: int | None = None,
    mode: Literal["zipped", "unzipped"] = "zipped",
    backend: Literal["auto", "vector", "native"] = "auto",
    tape_budget: int | None = None,
    explain_nans: bool = True,
) -> Function:
    """Parses and checks a program. Each derivative is compiled on first use, once for each set of shapes.

    Args:
        text: The program.
        name: The file name that errors mention. Its extension tells the language, which is `.zg` by default.
        fn: The entry function.
        wrt: The parameters to differentiate, `data` or not. By default, every real one that is not `data`.
        threads: How many threads a call may use. By default `ZIPGRAD_THREADS`, or else every core.
        mode: `"zipped"` runs each backward fragment beside its forward one; `"unzipped"` keeps a whole tape.
        backend: What runs the kernels.
        tape_budget: A sequential loop whose tape would take more bytes is checkpointed.
        explain_nans: Whether a call whose result is not finite looks for the cause. The result is the same.
    """
    names = None if wrt is None else (wrt,) if isinstance(wrt, str) else tuple(wrt)
    budget = None if tape_budget is None else positive("tape_budget", tape_budget)
    may_read_files = "import" in text.replace('import "std/stats"', "")
    imports = tuple(Engine.read_imports(name, text)) if may_read_files else ()
    settings = Settings(fn, names, mode, backend, budget, imports=imports, explain_nans=bool(explain_nans))
    return Function(name, text, settings, {}, threads)


def load(path: str | os.PathLike[str], **settings: Any) -> Function:
    """Reads a program from a file. The settings are those of `compile`."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
    except UnicodeDecodeError as error:
        raise ProgramError(f"{os.fspath(path)} is not UTF-8 text: {error}") from None
    return compile(text, **{"name": os.fspath(path), **settings})


class Function:
    """A program's entry function, made by `compile` or `load`. Any number of threads may call it at once.

    Every call takes the parameters by name. It also takes `threads=`, unless a parameter has that name.
    """

    def __init__(self, name: str, text: str, settings: Settings, bound: dict[str, Any], threads: int | None) -> None:
        self._name, self._text, self._settings, self._bound = name, text, settings, bound
        self._threads = None if threads is None else positive("threads", threads)
        self._engine = shared_engine(name, text, settings).handle()
        self._elements = {name: elements for name, _, elements in self._engine.parameters()}
        self._elements |= dict.fromkeys(self._engine.sizes(), "int")

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that are not bound."""
        return tuple(name for name, _, _ in self._engine.parameters() if name not in self._bound)

    @property
    def wrt(self) -> tuple[str, ...]:
        """The names of the parameters that are differentiated."""
        if self._settings.wrt is not None:
            return self._settings.wrt
        return tuple(name for name, is_data, parts in self._engine.parameters() if not is_data and has_reals(parts))

    def bind(self, /, **data: Any) -> Function:
        """A function of the other parameters. It keeps its own copy of `data`, and does not differentiate it."""
        threads = self._take_threads(data)
        for name in data:
            if name not in self._elements:
                raise ArgumentError(f"there is no parameter or size named `{name}` in {self._engine.signature()}")
        copies = {name: snapshot(name, value, self._elements[name]) for name, value in data.items()}
        settings, wrt = self._settings, tuple(name for name in self.wrt if name not in data)
        if wrt != self.wrt:
            settings = dataclasses.replace(settings, wrt=wrt)
        return Function(self._name, self._text, settings, self._with_bound(copies), threads)

    def map(self, /, *names: str) -> Function:
        """A function that makes one call for each row of the arguments `names`, in lanes and threads.

        Those have a leading axis, and the others are the same for every row. Tangents, cotangents and all the results
        have the axis too, so the gradient by a shared parameter is one for each row.
        """
        if not names or self._settings.mapped:
            raise ArgumentError("`map` needs the names of all the parameters to map, and takes them once")
        for name in names:
            if name not in self.parameters:
                raise ArgumentError(f"there is no unbound parameter named `{name}` in {self._engine.signature()}")
        settings = dataclasses.replace(self._settings, mapped=names)
        return Function(self._name, self._text, settings, self._bound, self._threads)

    def as_jax(self) -> Callable[..., Any]:
        """A function of `parameters`, by position or by name, that JAX can jit, vmap and differentiate."""
        from .jax._exported import as_jax

        return as_jax(self)

    def problem(self, /, *, sparse: bool = False, **arguments: Any) -> Problem:
        """A function of one flat vector, for solvers.

        The values of the differentiated parameters are its start, and the others are bound. With `sparse`, its
        Jacobian and its Hessian are each one `scipy.sparse.csr_array`.
        """
        if self._settings.mapped or not self.wrt:
            raise ArgumentError("a problem needs a function that is not mapped, with a parameter to differentiate")
        for name in self.wrt:
            if name not in arguments:
                raise ArgumentError(f"no start is given for `{name}` in {self._engine.signature()}")
            if not is_all_reals(self._elements.get(name, "real")):
                raise ArgumentError(f"`{name}` holds ints or bools, so a solver cannot vary it: bind it first")
        start = {name: arguments.pop(name) for name in self.parameters if name in self.wrt}
        return Problem(self.bind(**arguments), start, sparse)

    def __call__(self, /, **arguments: Any) -> Any:
        """The value."""
        return self._run("value", arguments)

    def value_and_grad(self, /, **arguments: Any) -> tuple[float, ByName]:
        """The value and the gradient of a real-valued function."""
        results: tuple[float, ByName] = self._run("grad", arguments)
        return results

    def grad(self, /, **arguments: Any) -> ByName:
        """The gradient of a real-valued function."""
        gradient: ByName = self._run("grad", arguments)[1]
        return gradient

    def jvp(self, tangent: Mapping[str, Any], /, **arguments: Any) -> tuple[Any, Any]:
        """The value, and its derivative along `tangent`. A parameter that `tangent` leaves out has tangent 0."""
        results: tuple[Any, Any] = self._run("jvp", arguments, by_name(tangent))
        return results

    def vjp(self, cotangent: Any, /, **arguments: Any) -> tuple[Any, ByName]:
        """The value, and `cotangent`, which is shaped like it, times the Jacobian."""
        results: tuple[Any, ByName] = self._run("vjp", arguments, cotangent)
        return results

    def hvp(self, tangent: Mapping[str, Any], /, **arguments: Any) -> tuple[float, ByName, ByName]:
        """The value, the gradient, and the Hessian times `tangent`."""
        results: tuple[float, ByName, ByName] = self._run("hvp", arguments, by_name(tangent))
        return results

    def jacobian(self, /, *, sparse: bool = False, **arguments: Any) -> ByName:
        """For each parameter, an array of the result's shape followed by the parameter's.

        With `sparse`, it is a `scipy.sparse.csr_array` over both flattened, and only its pattern is computed.
        """
        if not sparse:
            dense: ByName = self._run("jacobian", arguments)[1]
            return dense
        from scipy.sparse import csr_array

        return {name: csr_array(*matrix) for name, matrix in self._run("sparse", arguments)[1].items()}

    def hessian(self, /, *, sparse: bool = False, **arguments: Any) -> dict[str, ByName]:
        """For parameters `a` and `b`, `hessian[a][b]` is an array of `a`'s shape followed by `b`'s.

        With `sparse`, it is a `scipy.sparse.csr_array` over both flattened, and only its pattern is computed.
        """
        if not sparse:
            dense: dict[str, ByName] = self._run("hessian", arguments)[1]
            return dense
        from scipy.sparse import csr_array

        bands = self._run("sparse_hessian", arguments)[1]
        return {a: {b: csr_array(*matrix) for b, matrix in band.items()} for a, band in bands.items()}

    def profile(self, /, **arguments: Any) -> Profile:
        """Measures the gradient zipped and unzipped. The result shows its page in a notebook."""
        threads = self._take_threads(arguments)
        (table, data, page, trace), messages = self._engine.profile(self._with_bound(arguments), threads)
        for message in messages:
            warnings.warn(message, NumericalWarning, stacklevel=2)
        return Profile(table, json.loads(data), page, trace)

    def workload(self, /, **arguments: Any) -> dict[str, Any]:
        """The workload theorems beside the flops that really ran, as the `workload` command's JSON has them."""
        threads = self._take_threads(arguments)
        report: dict[str, Any] = json.loads(self._engine.workload(self._with_bound(arguments), threads))
        return report

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self._name, self._text, self._settings, self._bound, self._threads)

    def __repr__(self) -> str:
        bound = f" with {', '.join(self._bound)} bound" if self._bound else ""
        return f"<zipgrad.Function {self._engine.signature()}{bound}>"

    def _run(self, request: str, arguments: dict[str, Any], seed: Any = None) -> Any:
        results, messages = self._run_quietly(request, arguments, seed)
        for message in messages:
            warnings.warn(message, NumericalWarning, stacklevel=3)
        return results

    def _run_quietly(self, request: str, arguments: dict[str, Any], seed: Any) -> tuple[Any, list[str]]:
        """The results, and the warnings to give."""
        threads = self._take_threads(arguments)
        return self._engine.run(request, self._with_bound(arguments), seed, threads)

    def _weighted(self, shape: tuple[int, ...]) -> tuple[Function, str]:
        """The sum of the result, which has this shape, times a new parameter; and that parameter's name."""
        name = next(name for count in itertools.count() if (name := f"weights{count}") not in self._text)
        parameters = self._engine.signature().removeprefix("fn(").rpartition(") ->")[0]
        call = f"{name} * {self._settings.entry}({', '.join(name for name, _, _ in self._engine.parameters())})"
        weights, body = (f"real{list(shape)}", f"sum({call})") if shape else ("real", call)
        text = f"{self._text}\nfn {name}_sum({parameters}, data {name}: {weights}) -> real {{ {body} }}"
        settings = dataclasses.replace(self._settings, entry=f"{name}_sum")
        return Function(self._name, text, settings, self._bound, self._threads), name

    def _take_threads(self, arguments: dict[str, Any]) -> int | None:
        if "threads" not in arguments or "threads" in self._elements:
            return self._threads
        threads = arguments.pop("threads")
        return self._threads if threads is None else positive("threads", threads)

    def _with_bound(self, arguments: dict[str, Any]) -> dict[str, Any]:
        merged = self._bound | arguments
        if len(merged) < len(self._bound) + len(arguments):
            name = next(name for name in arguments if name in self._bound)
            raise ArgumentError(f"`{name}` is bound already: give its new value to the function that `bind` came from")
        return merged


@functools.lru_cache(maxsize=32)
def shared_engine(name: str, text: str, settings: Settings) -> Engine:
    """Functions that differ only in their bound data share their compiled forms, unpickled ones too."""
    return Engine(name, text, settings)


def by_name(tangent: Any) -> dict[str, Any]:
    if not isinstance(tangent, Mapping):
        raise ArgumentError(f"a tangent must be a dict by parameter name, but is a {type(tangent).__name__}")
    return dict(tangent)


def positive(setting: str, value: Any) -> int:
    if not hasattr(value, "__index__") or operator.index(value) < 1:
        raise ArgumentError(f"`{setting}` must be a positive int, but is {value!r}")
    return operator.index(value)
