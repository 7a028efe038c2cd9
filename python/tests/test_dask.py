"""Sums over shards, on a local cluster of two worker processes."""

import os
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import zipgrad
from zipgrad.dask import ShardedSum

f = zipgrad.compile(
    "fn main(w: real[d], b: real, data x: real[n, d]) -> real { sum(softplus(dot(w, x[i]) + b) for i in 0..n) }"
)
X = np.random.default_rng(0).normal(size=(1000, 3))
AT: dict[str, Any] = {"w": np.array([0.5, -1.0, 2.0]), "b": 0.25}
SHARDS = [{"x": x} for x in np.array_split(X, 7)]


@pytest.fixture(scope="module")
def client() -> Iterator[Client]:
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **addresses)
    # With no default client, whatever goes past this one fails.
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def assert_is_the_whole(value: float, gradient: dict[str, Any]) -> None:
    expected = f.value_and_grad(x=X, **AT)
    assert_allclose(value, expected[0], rtol=1e-12)
    for name in AT:
        assert_allclose(gradient[name], expected[1][name], rtol=1e-12)


def test_gives_the_one_process_results(client: Client) -> None:
    total = ShardedSum(f, [*SHARDS[:-1], dask.delayed(dict)(x=SHARDS[-1]["x"])], client)
    assert_is_the_whole(*total.value_and_grad(**AT))
    assert total(**AT) == sum(f(**shard, **AT) for shard in SHARDS)
    assert_allclose(total.hvp({"b": 1}, **AT)[2]["w"], f.hvp({"b": 1}, x=X, **AT)[2]["w"], rtol=1e-12)


def test_shards_stay_where_they_are(client: Client) -> None:
    total = ShardedSum(f, SHARDS, client)
    before = {key: set(workers) for key, workers in client.who_has().items() if "shard" in str(key)}
    for _ in range(10):
        total.grad(**AT)
    assert len(set().union(*before.values())) == 2
    assert {key: set(workers) for key, workers in client.who_has().items() if "shard" in str(key)} == before


def test_a_bad_shard_is_reported_at_once(client: Client) -> None:
    with pytest.raises(zipgrad.ArgumentError, match="named `z`"):
        ShardedSum(f, [{"z": X}], client)


def test_the_default_client_is_found(client: Client) -> None:
    with Client(client.scheduler.address):
        assert_is_the_whole(*ShardedSum(f, SHARDS).value_and_grad(**AT))


def test_a_warning_on_a_worker_reaches_the_caller(client: Client) -> None:
    roots = zipgrad.compile("fn main(b: real, data x: real[n]) -> real { sum(sqrt(x + b)) }")
    with pytest.warns(zipgrad.NumericalWarning, match="sqrt"):
        assert np.isnan(ShardedSum(roots, [{"x": [1.0]}, {"x": [-1.0]}], client)(b=0))


def test_a_scattered_shard_that_is_lost_is_an_error(client: Client) -> None:
    [shard] = client.scatter([SHARDS[0]], hash=False)
    total = ShardedSum(f, [shard], client)
    assert total(**AT) == f(**SHARDS[0], **AT)
    client.restart_workers(list(client.nthreads()))
    with pytest.raises(zipgrad.RunError, match="scattered"):
        total(**AT)


def test_a_worker_dies_in_the_middle_of_a_call(client: Client, tmp_path: Path) -> None:
    class Fatal:
        """The parameter `b`, which kills the first worker that reads it."""

        def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
            try:
                (tmp_path / "died").touch(exist_ok=False)
            except FileExistsError:
                return np.array(0.25)
            os.kill(os.getpid(), signal.SIGKILL)

    total = ShardedSum(f, SHARDS, client)
    before, workers = total.grad(**AT), set(client.run(os.getpid).values())
    value, gradient = total.value_and_grad(w=AT["w"], b=Fatal())
    assert len(workers - set(client.run(os.getpid).values())) == 1
    assert_is_the_whole(value, gradient)
    assert_array_equal(gradient["w"], before["w"])
