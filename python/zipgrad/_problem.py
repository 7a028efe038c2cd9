"""A function of one flat vector, which is what solvers take."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import normalise, snapshot
from ._errors import ArgumentError

if TYPE_CHECKING:
    from ._function import ByName, Function

Vector = NDArray[np.float64]


class Problem:
    """A function of `x`: the differentiated parameters in order, each in row-major order. `Function.problem` makes one.

    Its methods have the names and the arguments that `scipy.optimize` uses.
    """

    x0: Vector
    """The start."""

    def __init__(self, function: Function, start: Mapping[str, Any], sparse: bool) -> None:
        self._function, self._sparse = function, sparse
        self._start = {name: snapshot(name, value, function._elements[name]) for name, value in start.items()}
        self.x0 = _flat(tuple(self._start.values()))

    def __call__(self, x: Any) -> Any:
        """The value: a float, or else a flat vector of the result's numbers."""
        value = self._function._run("value", self.by_name(x))
        return value if isinstance(value, float) else _flat(value)

    def value_and_grad(self, x: Any) -> tuple[float, Vector]:
        """Both in one run, as `minimize(jac=True)` and samplers want them."""
        value, gradient = self._function._run("grad", self.by_name(x))
        return value, _flat(tuple(gradient.values()))

    def jac(self, x: Any) -> Any:
        """The gradient of a real-valued function, or else the Jacobian as one matrix."""
        if isinstance(self._result, float):
            return self.value_and_grad(x)[1]
        if self._sparse:
            from scipy.sparse import csr_array

            return csr_array(*self._function._run("matrix", self.by_name(x))[1][""])
        blocks = self._function._run("jacobian", self.by_name(x))[1]
        return _band(self._result, self._start, blocks)

    def hess(self, x: Any, weights: Any = None) -> Any:
        """The Hessian, as one matrix. With `weights`, that of `weights @ self(x)`, as a constraint needs."""
        function, at = self._function, self.by_name(x)
        if weights is not None:
            function, name = self._weighted
            at[name] = _split("weights", weights, (self._result,))[0]
        blocks = function.hessian(sparse=self._sparse, **at)
        if self._sparse:
            from scipy.sparse import bmat

            return bmat([list(band.values()) for band in blocks.values()], format="csr")
        return np.vstack([_band(rows, self._start, blocks[name]) for name, rows in self._start.items()])

    def hessp(self, x: Any, p: Any) -> Vector:
        """The Hessian times `p`."""
        return _flat(tuple(self._function._run("hvp", self.by_name(x), self.by_name(p))[2].values()))

    def by_name(self, x: Any) -> ByName:
        """The parameters that `x` holds, in their own shapes. The arrays may be views of `x`."""
        return dict(zip(self._start, _split("x", x, tuple(self._start.values()))))

    def to_nutpie(self, **options: Any) -> Any:
        """This log density as a model for `nutpie.sample`. The options go to nutpie's `from_pyfunc`."""
        from nutpie.compiled_pyfunc import from_pyfunc

        def draw(x: Vector) -> dict[str, Vector]:
            values = self.by_name(x).items()
            return {name: _flat(value) if isinstance(value, tuple) else np.array(value) for name, value in values}

        shapes = [value.shape for value in draw(self.x0).values()]
        dtypes = [np.dtype(np.float64)] * len(shapes)
        makers = (lambda: self.value_and_grad, lambda *seeds: draw)
        return from_pyfunc(len(self.x0), *makers, dtypes, shapes, list(self._start), **options)

    @functools.cached_property
    def _result(self) -> Any:
        """Zeros in the shape of the result."""
        return self._function._engine.zeros(self._function._with_bound(self._start))

    @functools.cached_property
    def _weighted(self) -> tuple[Function, str]:
        if isinstance(self._result, tuple):
            raise ArgumentError("weights need a result that is a real or an array, but this one is a tuple")
        return self._function._weighted(np.shape(self._result))


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield value


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else np.size(value)


def _flat(value: Any) -> Vector:
    return np.concatenate([(), *_leaves(value)], axis=None)


def _split(name: str, vector: Any, like: tuple[Any, ...]) -> tuple[Any, ...]:
    """The inverse of `_flat`."""
    numbers, end = normalise(name, vector), 0
    if numbers.shape != (_size(like),):
        raise ArgumentError(f"`{name}` must be a vector of {_size(like)} numbers, but has the shape {numbers.shape}")

    def take(part: Any) -> Any:
        nonlocal end
        if isinstance(part, tuple):
            return tuple(map(take, part))
        start, end = end, end + np.size(part)
        return numbers[start:end].reshape(part.shape) if np.ndim(part) else float(numbers[start])

    return tuple(map(take, like))


def _band(rows: Any, columns: Mapping[str, Any], blocks: ByName) -> Vector:
    """One matrix of the derivatives of `rows`. Each block nests the tuples of `rows`, and then those of its column."""
    if isinstance(rows, tuple):
        parts = [{name: block[at] for name, block in blocks.items()} for at in range(len(rows))]
        return np.vstack([_band(part, columns, own) for part, own in zip(rows, parts)])
    pairs = zip(_leaves(tuple(blocks.values())), _leaves(tuple(columns.values())))
    return np.hstack([np.reshape(block, (np.size(rows), np.size(column))) for block, column in pairs])
