"""The other tools. Each runs a case in a process of its own, which waits between its turns."""

import inspect
import multiprocessing
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from . import random_graph
from .cases import Case, Inputs
from .contender import PATIENCE_SECONDS, TURN_SECONDS, Failed, Gradient, Start, forget_peak, resident_bytes

# A call that computes the value and the gradient and waits for them, and one that reads the gradient in its result.
Runner = tuple[Callable[[], Any], Callable[[Any], Gradient]]
# Takes the inputs into the tool's own arrays, which is not timed, and gives what compiles the function, which is.
Loader = Callable[[Case, Inputs], Callable[[], Runner]]


def arguments_of(form: Callable[..., Any], values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in inspect.signature(form).parameters}


def load_jax(case: Case, inputs: Inputs, through_zipgrad: bool = False) -> Callable[[], Runner]:
    import jax

    from . import jax_forms

    jax.config.update("jax_enable_x64", True)
    form = getattr(jax_forms, case.name)
    parameters, data = jax.tree.map(np.asarray, (inputs.parameters, arguments_of(form, inputs.data)))
    statics = inputs.statics
    if not through_zipgrad:
        parameters, data = jax.block_until_ready(jax.device_put((parameters, data)))

    def loss(parameters: dict[str, Any], data: dict[str, Any]) -> Any:
        return form(**parameters, **data, **statics)

    def build() -> Runner:
        if through_zipgrad:
            import zipgrad.jax

            # Not `auto`, whose compiler would run in the background during other contenders' turns.
            ours = zipgrad.jax.value_and_grad(loss, backend="native" if shutil.which("cc") else "vector")
            return lambda: ours(parameters, data), lambda result: result[1]
        function = jax.jit(jax.value_and_grad(loss))
        return lambda: wait(function(parameters, data)), lambda result: result[1]

    def wait(result: Any) -> Any:
        # One computation gives all the results at once, so this is cheaper than a wait for each, and as good.
        result[0].block_until_ready()
        return result

    return build


def load_torch(case: Case, inputs: Inputs, compiled: bool = False) -> Callable[[], Runner]:
    import torch

    from . import torch_forms

    if case.name in torch_forms.SMALL_ONLY and (compiled or case.size == "large"):
        raise Failed("not run, as it would be a long Python loop over tiny tensors")
    form = getattr(torch_forms, case.name)
    parameters = {
        name: torch.tensor(np.asarray(value), requires_grad=True) for name, value in inputs.parameters.items()
    }
    data = {name: torch.from_numpy(value) for name, value in arguments_of(form, inputs.data).items()}
    arguments, wanted = parameters | data | inputs.statics, list(parameters.values())

    def build() -> Runner:
        loss = torch.compile(form) if compiled else form
        return (
            lambda: torch.autograd.grad(loss(**arguments), wanted),
            lambda result: dict(zip(parameters, result, strict=True)),
        )

    return build


def load_casadi(case: Case, inputs: Inputs) -> Callable[[], Runner]:
    """Building the graph from Python is left out of the time, though zipgrad's includes reading it as text."""
    import casadi

    x = casadi.SX.sym("x", random_graph.WIDTH)
    y = random_graph.evaluate(casadi.vertsplit(x), inputs.data["steps"], inputs.data["scales"], casadi.sin)
    value, gradient = np.zeros(1), np.zeros(random_graph.WIDTH)

    def build() -> Runner:
        function: Any = casadi.Function("f", [x], [y, casadi.densify(casadi.gradient(y, x))])
        buffer, run = function.buffer()
        buffer.set_arg(0, inputs.parameters["x"].data)
        buffer.set_res(0, value.data)
        buffer.set_res(1, gradient.data)
        # `run` does not keep its buffer alive.
        return run, lambda _, owners=(function, buffer): {"x": gradient}

    return build


@dataclass
class Peer:
    title: str
    module: str
    load: Loader
    scalar_graphs: bool = False

    def takes(self, case: Case) -> bool:
        return self.scalar_graphs == (case.name == "scalar_graph")

    def warm_up(self) -> None:
        """Pays the costs that a process pays once, so that they count neither as time nor as memory."""
        if not self.scalar_graphs:
            case = Case("running_example", "small")
            self.load(case, case.inputs())()[0]()


PEERS = {
    "jax": Peer("JAX", "jax", load_jax),
    "torch": Peer("PyTorch", "torch", load_torch),
    "torch.compile": Peer("torch.compile", "torch", partial(load_torch, compiled=True)),
    "casadi": Peer("CasADi", "casadi", load_casadi, scalar_graphs=True),
    "zipgrad.jax": Peer("zipgrad.jax", "zipgrad.jax", partial(load_jax, through_zipgrad=True)),
}
CONTEXT = multiprocessing.get_context("forkserver")


def installed(names: list[str]) -> dict[str, str]:
    """The version of each of these peers that can be imported. They are imported once, for all processes to come."""
    versions = {}
    for name in names:
        module = PEERS[name].module
        code = f"import {module}; print(getattr({module.partition('.')[0]}, '__version__', ''))"
        found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
        if found.returncode == 0:
            versions[name] = found.stdout.strip()
    CONTEXT.set_forkserver_preload([__name__, *(PEERS[name].module for name in versions)])
    return versions


class Process:
    """A contender. Leaving its `with` block ends the process."""

    def __init__(self, peer: str, case: Case) -> None:
        self.pipe, self.their_end = CONTEXT.Pipe()
        self.process = CONTEXT.Process(target=serve, args=(peer, case, self.their_end), daemon=True)

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        if self.process.is_alive():
            self.process.kill()
            self.process.join()

    def start(self) -> Start:
        self.process.start()
        self.their_end.close()
        start: Start = self.receive()
        return start

    def turn(self) -> float:
        self.pipe.send("turn")
        return float(self.receive())

    def receive(self) -> Any:
        if not self.pipe.poll(PATIENCE_SECONDS):
            self.__exit__()
            raise Failed(f"gave no answer in {PATIENCE_SECONDS} s")
        try:
            answer = self.pipe.recv()
        except EOFError:
            raise Failed("its process died") from None
        if isinstance(answer, Failed):
            raise answer
        return answer


def serve(name: str, case: Case, pipe: Connection) -> None:
    try:
        PEERS[name].warm_up()
        idle = resident_bytes("self", "VmRSS")
        build = PEERS[name].load(case, case.inputs())
        forget_peak()
        started = time.perf_counter()
        run, read = build()
        result = run()
        seconds = time.perf_counter() - started
        gradient = {parameter: np.asarray(value) for parameter, value in read(result).items()}
        peak = resident_bytes("self", "VmHWM")
        pipe.send(Start(seconds, peak and idle and peak - idle, gradient))
        while pipe.recv():
            pipe.send(fastest(run))
    except Failed as failure:
        pipe.send(failure)
    except Exception as error:  # One peer's fault must not end the comparison.
        pipe.send(Failed(f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"))


def fastest(run: Callable[[], Any]) -> float:
    times: list[float] = []
    deadline = time.perf_counter() + TURN_SECONDS
    while not times or time.perf_counter() < deadline:
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return min(times)
