"""Turns arrays as users have them into the two kinds that the engine reads in place."""

import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import ArgumentError

Elements: TypeAlias = "str | tuple[Elements, ...]"
"""What a parameter is made of: `"real"`, `"int"`, `"bool"`, or a tuple of such."""

_LARGEST_INT = np.iinfo(np.int64).max
_MOST_AXES = 64


def normalise(name: str, value: Any) -> NDArray[Any]:
    """`value` as an aligned, row-major array of float64 or int64. It is copied only if it must be."""
    _refuse_missing(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ArgumentError(f"`{name}` must be a number or a rectangular array: {error}") from None
    if array.dtype.kind == "O":
        array = _unboxed(name, array)
    if array.dtype.kind in "bi" or (array.dtype.kind == "u" and array.max(initial=0) <= np.uint64(_LARGEST_INT)):
        dtype: type = np.int64
    elif array.dtype.kind == "f" or np.can_cast(array.dtype, np.float64):
        dtype = np.float64
    else:
        raise ArgumentError(f"`{name}` must hold real numbers, ints or bools, but holds {array.dtype}")
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.aligned else array.copy()


def _refuse_missing(name: str, value: Any, index: tuple[int, ...] = ()) -> None:
    """NumPy would read a masked entry as the number under its mask, and a table's missing one as NaN."""
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | range | memoryview):
        if len(index) < _MOST_AXES and not set(map(type, value)) <= {float, int, bool, np.float64, np.ndarray}:
            for at, item in enumerate(value):
                _refuse_missing(name, item, (*index, at))
        return
    word, marks = _missing_entries(value)
    if np.any(marks):
        index += tuple(np.argwhere(marks)[0].tolist())
        raise ArgumentError(f"`{_place(name, index)}` is {word}: fill such entries in, or drop them")


def _missing_entries(value: Any) -> tuple[str, Any]:
    if isinstance(value, np.ma.MaskedArray):
        return "masked", value.dtype.names is None and np.ma.getmask(value)
    if hasattr(value, "isna"):  # pandas, where NaN is a number in a column of NumPy's floats
        dtypes = value.dtypes if value.ndim == 2 else [value.dtype]
        nullable = [not isinstance(dtype, np.dtype) and getattr(dtype, "subtype", None) is None for dtype in dtypes]
        return "missing (NA)", any(nullable) and np.asarray(value.isna()) & nullable
    if hasattr(value, "is_null"):  # a column of polars or Arrow
        return "missing (null)", np.asarray(value.is_null())
    if hasattr(value, "iter_columns") or hasattr(value, "num_columns"):  # a table of them
        columns = value.iter_columns() if hasattr(value, "iter_columns") else value.columns
        return "missing (null)", np.transpose([np.asarray(column.is_null()) for column in columns])
    return "", False


def _place(name: str, index: tuple[int, ...]) -> str:
    return f"{name}{list(index)}" if index else name


def _unboxed(name: str, objects: NDArray[Any]) -> NDArray[Any]:
    for index, item in np.ndenumerate(objects):
        if not isinstance(item, numbers.Real | np.bool_):
            raise ArgumentError(f"`{_place(name, index)}` must be a number, but is {item!r:.60}")
    array = np.array(objects.tolist())
    return array.astype(np.float64) if array.dtype.kind == "O" else array


def snapshot(name: str, value: Any, elements: Elements) -> Any:
    """A private copy of `value`, of the type that its parameter needs, so that no call converts it again."""
    if isinstance(elements, tuple) and isinstance(value, tuple | list):
        if len(value) != len(elements):
            raise ArgumentError(f"`{name}` must be a tuple of {len(elements)}, but has {len(value)} items")
        return tuple(snapshot(name, item, part) for item, part in zip(value, elements))
    array = normalise(name, value)
    if elements == "real":
        return array.astype(np.float64)
    # Reals that are not whole stay as they are, for the engine to point at.
    with np.errstate(invalid="ignore"):
        ints = array.astype(np.int64)
    return ints if array.dtype == np.int64 or np.array_equal(ints, array) else array.copy()


def has_reals(elements: Elements) -> bool:
    return any(map(has_reals, elements)) if isinstance(elements, tuple) else elements == "real"


def is_all_reals(elements: Elements) -> bool:
    return all(map(is_all_reals, elements)) if isinstance(elements, tuple) else elements == "real"
