"""The JAX primitive that runs a program, through `jax.ffi`.

Its rules turn one call into another, so that the caller's `grad` is our gradient and the caller's `vmap` is one run.
"""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import secrets
import types
from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .._errors import Error, UnsupportedError
from .._native import Target
from ._activity import Flags
from ._derivatives import chosen, merged
from ._programs import Program, Tangent, Weighted, tangent_type
from ._translate import Mode

_MODES: dict[str, tuple[Mode, ...]] = {
    "value": (),
    "grad": ("reverse",),
    "vjp": ("reverse",),
    "jvp": ("forward",),
    "hvp": ("reverse", "forward"),
}


@dataclasses.dataclass(frozen=True)
class Call:
    """The operands are the program's inputs, and then the seeds.

    | request | seeds                  | results                             |
    |---------|------------------------|-------------------------------------|
    | `value` |                        | the outputs                         |
    | `grad`  |                        | the one output, and its gradient    |
    | `vjp`   | a cotangent per output | the outputs, and the pullback       |
    | `jvp`   | a tangent per `wrt`    | a tangent per output                |
    | `hvp`   | a tangent per `wrt`    | the Hessian times it, one per `wrt` |
    """

    program: Program
    request: Literal["value", "grad", "vjp", "jvp", "hvp"] = "value"
    wrt: tuple[int, ...] = ()
    rows: int | None = None
    """The length of a leading axis that the seeds, the results and the `mapped` inputs have."""
    mapped: Flags = ()

    def __call__(self, *operands: Any) -> list[Any]:
        return list(_call.bind(*operands, call=self))

    def __repr__(self) -> str:
        return self.request if self.rows is None else f"{self.request}[{self.rows}]"

    def asking(self, request: Any, wrt: Sequence[int] = ()) -> Call:
        return dataclasses.replace(self, request=request, wrt=tuple(wrt))

    def of(self, program: Program) -> Call:
        """The value of a program that takes this call's seeds as further inputs."""
        extra = (True,) * (len(program.inputs) - len(self.mapped))
        return Call(program, rows=self.rows, mapped=() if self.rows is None else self.mapped + extra)

    def results(self) -> list[jax.core.ShapedArray]:
        outputs, gradient = list(self.program.outputs), [self.program.inputs[at] for at in self.wrt]
        avals = {"jvp": list(map(tangent_type, outputs)), "hvp": gradient}.get(self.request, outputs + gradient)
        return [jax.core.ShapedArray((*self.leading, *aval.shape), aval.dtype) for aval in avals]

    @property
    def leading(self) -> tuple[int, ...]:
        return () if self.rows is None else (self.rows,)

    def seed(self, tangent: Any, aval: Any) -> Any:
        """A tangent or a cotangent, which may be a symbolic zero or lack the leading axis, as an operand."""
        value = np.zeros((), tangent_type(aval).dtype) if type(tangent) is ad.Zero else tangent
        return jnp.broadcast_to(value, (*self.leading, *aval.shape))

    def target(self) -> Target:
        return self.program.cached(self, self._link)

    def _link(self) -> Target:
        inputs, options = range(len(self.program.inputs)), self.program.options
        source = self.program.source(tuple(at in self.wrt for at in inputs), _MODES[self.request])
        names = [f"x{at}" for at in inputs]
        description = types.SimpleNamespace(
            number=secrets.randbits(63),
            request=self.request,
            parameters=names,
            mapped=None if self.rows is None else (self.rows, [name for name, m in zip(names, self.mapped) if m]),
            threads=options.threads,
            warn=source.warn,
            explain=source.explain,
        )
        try:
            return Target(source.engine(self.wrt, options), source.examples(), description)
        except Error as error:
            raise source.explained(error) from None


_call = Primitive("zipgrad")
_call.multiple_results = True
_call.def_abstract_eval(lambda *_, call: call.results())


def _run(*operands: Any, call: Call) -> Any:
    compiled = call.program.cached(("compiled", call), lambda: jax.jit(lambda *operands: call(*operands)))
    with jax.disable_jit(False):
        return compiled(*operands)


def _lower(context: Any, *operands: Any, call: Call) -> Any:
    _register()
    target = call.target()
    context.module_context.add_keepalive(target)
    return jax.ffi.ffi_lowering("zipgrad")(context, *operands, target=np.int64(target.number))


@functools.cache
def _register() -> None:
    jax.ffi.register_ffi_target("zipgrad", jax.ffi.pycapsule(ctypes.c_void_p(Target.handler())), platform="cpu")


def _batch(operands: Sequence[Any], axes: Sequence[int | None], *, call: Call) -> tuple[list[Any], list[int]]:
    """A second leading axis is merged with the first."""
    size = next(operand.shape[axis] for operand, axis in zip(operands, axes) if axis is not None)
    count, rows = len(call.program.inputs), size * (1 if call.rows is None else call.rows)
    had_rows = [*call.mapped, *[call.rows is not None] * (len(operands) - len(call.mapped))]
    mapped = [had or axis is not None or at >= count for at, (had, axis) in enumerate(zip(had_rows, axes))]

    def with_rows(operand: Any, axis: int | None, had: bool, is_mapped: bool) -> Any:
        if not is_mapped:
            return operand
        operand = operand[None] if axis is None else jnp.moveaxis(operand, axis, 0)
        shape = operand.shape[1 + had :]
        operand = operand if had or call.rows is None else operand[:, None]
        return jnp.broadcast_to(operand, (size, *call.leading, *shape)).reshape(rows, *shape)

    operands = list(map(with_rows, operands, axes, had_rows, mapped))
    results = dataclasses.replace(call, rows=rows, mapped=tuple(mapped[:count]))(*operands)
    return [result.reshape(size, *aval.shape) for result, aval in zip(results, call.results())], [0] * len(results)


def _jvp(operands: Sequence[Any], tangents: Sequence[Any], *, call: Call) -> tuple[list[Any], list[Any]]:
    count, moves = len(call.program.inputs), [type(tangent) is not ad.Zero for tangent in tangents]
    wrt = [at for at in range(count) if moves[at]]
    if call.request in ("jvp", "hvp") and not wrt:
        return call(*operands), call(*operands[:count], *map(ad.instantiate_zeros, tangents[count:]))
    if call.request == "hvp":
        raise UnsupportedError("JAX can differentiate a zipgrad function twice, but not three times")
    if call.request == "value":
        return _jvp_of_value(call, operands, tangents, wrt)
    if call.request == "grad":
        return _jvp_of_gradient(call, operands, tangents, sorted({*wrt, *call.wrt}))

    def plainly(*moving: Any) -> list[Any]:
        values = merged(operands, moves, moving)
        if call.request == "jvp":
            return call.of(call.program.cached(call.wrt, lambda: Tangent(call.program, call.wrt)))(*values)
        weighted = call.of(call.program.cached("weighted", lambda: Weighted(call.program)))
        return call.asking("value")(*values[:count]) + weighted.asking("grad", call.wrt)(*values)[1:]

    results, slopes = jax.jvp(plainly, chosen(operands, moves), chosen(tangents, moves))
    return results, [_zero(y) if dy.dtype == jax.dtypes.float0 else dy for y, dy in zip(results, slopes)]


def _jvp_of_value(call: Call, inputs: Sequence[Any], tangents: Sequence[Any], wrt: list[int]) -> tuple[Any, Any]:
    program = call.program
    moved = program.moved_by(tuple(at in wrt for at in range(len(inputs))))
    scalars = [aval.shape == () for aval, is_moved in zip(program.outputs, moved) if is_moved]
    if not scalars:
        results, slopes = call(*inputs), []
    elif scalars == [True]:
        # One zipped run gives the value and the gradient, and leaves JAX only a product to transpose.
        ones = (
            call.seed(np.asarray(is_moved, tangent_type(y).dtype), y) for y, is_moved in zip(program.outputs, moved)
        )
        both = call.asking("grad", wrt)(*inputs) if len(moved) == 1 else call.asking("vjp", wrt)(*inputs, *ones)
        results, gradient = both[: len(moved)], both[len(moved) :]
        slopes = [_along(call, gradient, [tangents[at] for at in wrt], results[moved.index(True)])]
    else:
        seeds = (call.seed(tangents[at], program.inputs[at]) for at in wrt)
        results, slopes = call(*inputs), call.asking("jvp", wrt)(*inputs, *seeds)
        slopes = [slope for slope, is_moved in zip(slopes, moved) if is_moved]
    return results, merged(list(map(_zero, results)), moved, slopes)


def _jvp_of_gradient(call: Call, inputs: Sequence[Any], tangents: Sequence[Any], wrt: list[int]) -> tuple[Any, Any]:
    value, *gradient = call.asking("grad", wrt)(*inputs)
    bends = call.asking("hvp", wrt)(*inputs, *(call.seed(tangents[at], call.program.inputs[at]) for at in wrt))
    asked = [wrt.index(at) for at in call.wrt]
    slope = _along(call, gradient, [tangents[at] for at in wrt], value)
    return [value, *(gradient[at] for at in asked)], [slope, *(bends[at] for at in asked)]


def _along(call: Call, gradient: Sequence[Any], tangents: Sequence[Any], value: Any) -> Any:
    terms = [
        jnp.sum(part * tangent, axis=range(len(call.leading), part.ndim)).astype(value.dtype)
        for part, tangent in zip(gradient, tangents)
        if type(tangent) is not ad.Zero
    ]
    return functools.reduce(jnp.add, terms)


def _zero(value: Any) -> ad.Zero:
    return ad.Zero(jax.typeof(value).to_tangent_aval())


def _transpose(cotangents: Sequence[Any], *operands: Any, call: Call) -> list[Any]:
    program, count = call.program, len(call.program.inputs)
    inputs, seeds = operands[:count], operands[count:]
    if call.request not in ("jvp", "hvp") or any(map(ad.is_undefined_primal, inputs)):
        raise UnsupportedError("JAX cannot transpose a zipgrad function, though it can differentiate one")
    if call.request == "hvp":
        pulled = call(*inputs, *(call.seed(part, program.inputs[at]) for part, at in zip(cotangents, call.wrt)))
    else:
        pulled = call.asking("vjp", call.wrt)(*inputs, *map(call.seed, cotangents, program.outputs))[len(cotangents) :]
    return [None] * count + [part if ad.is_undefined_primal(seed) else None for part, seed in zip(pulled, seeds)]


_call.def_impl(_run)
mlir.register_lowering(_call, _lower, platform="cpu")
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
