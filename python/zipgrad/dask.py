"""A sum over data shards, on a `dask.distributed` cluster."""

from __future__ import annotations

import functools
import uuid
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import CancelledError
from typing import Any

from dask.base import is_dask_collection
from dask.delayed import delayed
from dask.sizeof import sizeof
from distributed import Client, Future, get_client

from ._errors import ArgumentError, NumericalWarning, RunError
from ._function import ByName, Function, by_name

__all__ = ["ShardedSum"]


class ShardedSum:
    """The sum of `function` over `shards`, as a function of the parameters that the shards leave unbound.

    Each shard is bound once on a worker and stays there. A call sends the parameters, and adds the workers' results
    up in the order of the shards, so the bits of the sum do not depend on which worker ran what. If a worker is lost,
    its shards are bound again on another, unless they were scattered: the scheduler has no way to make those again.

    Args:
        function: What to add up. A term that belongs to no shard, such as a prior, is counted once for each.
        shards: Each is a dict of arguments by name, or a `dask.delayed` or a future that gives one. A dict travels
            through the scheduler, which keeps it in case of a loss; large data is better read by a `dask.delayed`.
        client: By default, the current one.
        threads: How many threads each shard's call may use. By default, the function's own setting.
    """

    def __init__(
        self, function: Function, shards: Iterable[Any], client: Client | None = None, *, threads: int | None = None
    ) -> None:
        self._client = get_client() if client is None else client
        self._threads = threads
        self._shards = [self._place(function, shard) for shard in shards]
        if not self._shards:
            raise ArgumentError("a sum needs at least one shard")
        for shard in self._shards:
            # `distributed.wait` would go through the default client.
            if shard.exception() is not None:
                shard.result()

    def __call__(self, /, **parameters: Any) -> Any:
        """The value."""
        return self._sum("value", None, parameters)

    def value_and_grad(self, /, **parameters: Any) -> tuple[float, ByName]:
        """The value and the gradient."""
        results: tuple[float, ByName] = self._sum("grad", None, parameters)
        return results

    def grad(self, /, **parameters: Any) -> ByName:
        """The gradient."""
        return self.value_and_grad(**parameters)[1]

    def hvp(self, tangent: Mapping[str, Any], /, **parameters: Any) -> tuple[float, ByName, ByName]:
        """The value, the gradient, and the Hessian times `tangent`."""
        results: tuple[float, ByName, ByName] = self._sum("hvp", by_name(tangent), parameters)
        return results

    def _place(self, function: Function, shard: Any) -> Future[Any]:
        # A task, unlike scattered data, leaves the scheduler a recipe for what a lost worker held.
        key = f"zipgrad-shard-{uuid.uuid4().hex}"
        if is_dask_collection(shard) or isinstance(shard, Future):
            task = delayed(functools.partial(_Shard, function))(shard, dask_key_name=key)
        else:
            task = delayed(functools.partial(_Shard, function, shard), name=key)(dask_key_name=f"{key}-bound")
        future: Future[Any] = self._client.compute(task)
        return future

    def _sum(self, request: str, seed: Any, parameters: dict[str, Any]) -> Any:
        if self._threads is not None:
            parameters = {"threads": self._threads, **parameters}
        call = functools.partial(_call, request, seed, parameters)
        try:
            parts = self._client.map(call, self._shards, key=f"zipgrad-{request}-{uuid.uuid4().hex}")
            results, messages = zip(*self._client.gather(parts))
        except CancelledError as error:
            raise RunError("a shard is gone: it was cancelled, or it was scattered and its worker was lost") from error
        for message in dict.fromkeys(message for part in messages for message in part):
            warnings.warn(message, NumericalWarning, stacklevel=3)
        return functools.reduce(_add, results)


class _Shard:
    """A function with one shard bound."""

    def __init__(self, function: Function, data: Any) -> None:
        if not isinstance(data, Mapping):
            raise ArgumentError(f"a shard must be a dict of arguments by name, but is a {type(data).__name__}")
        self.function = function.bind(**data)
        self._bytes = sum(map(sizeof, data.values()))

    def __sizeof__(self) -> int:
        """The scheduler spreads shards by their sizes, and sends a call to its shard rather than the other way."""
        return self._bytes


def _call(request: str, seed: Any, parameters: dict[str, Any], shard: _Shard) -> tuple[Any, list[str]]:
    return shard.function._run_quietly(request, dict(parameters), seed)


def _add(left: Any, right: Any) -> Any:
    if isinstance(left, tuple):
        return tuple(map(_add, left, right))
    if isinstance(left, dict):
        return {name: _add(left[name], right[name]) for name in left}
    return left + right
