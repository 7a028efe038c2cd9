"""Life inside another program: its signals, its forks and its children. Each test has a process of its own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX signals and /proc")

PRELUDE = """
import faulthandler, os, pathlib, signal, threading, time
import zipgrad

endless = zipgrad.compile("fn main(x: real) -> real { var y = x; while y > 0 { y = sqrt(y) + 1; } y }")
loop = "fn main(x: real[n]) -> real { sum(x * x) }"

def slow_to_compile(depth):
    levels = [f"fn f{k + 1}(x: real) -> real {{ f{k}(f{k}(x)) }}" for k in range(depth)]
    text = "fn f0(x: real) -> real { sin(x) }" + " ".join(levels) + f"fn main(x: real) -> real {{ f{depth}(x) }}"
    return zipgrad.compile(text, backend="vector")

def is_compiling():
    try:
        return any(name.read_text() == "zipgrad-compile\\n" for name in pathlib.Path("/proc/self/task").glob("*/comm"))
    except OSError:
        return is_compiling()

def wait_until(condition):
    while not condition():
        time.sleep(0.001)

def assert_is_interrupted(call, wait=lambda: time.sleep(0.2)):
    threading.Thread(target=lambda: (wait(), os.kill(os.getpid(), signal.SIGINT)), daemon=True).start()
    try:
        call()
    except KeyboardInterrupt:
        return
    raise AssertionError("the call returned")

signal.signal(signal.SIGINT, signal.default_int_handler)
"""


def run(script: str, **environment: str) -> None:
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    ran = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=200)
    assert ran.returncode == 0, ran.stderr


@pytest.mark.parametrize(
    "rival",
    [
        "signal.signal(signal.SIGINT, signal.default_int_handler)",  # as a notebook does before each cell
        "import polars",
        # A dump of all the threads may crash by itself, on one that is exiting.
        "faulthandler.register(signal.SIGINT, chain=True, all_threads=False)",
    ],
)
def test_ctrl_c_ends_a_run_whoever_else_handles_it(rival: str) -> None:
    run(f"""
        for _ in range(3):
            assert endless(x=-1.0) == -1
            {rival}
            assert_is_interrupted(lambda: endless(x=1.0))
    """)


def test_ctrl_c_ends_a_compilation() -> None:
    run("""
        f, stages = slow_to_compile(16), []
        assert_is_interrupted(lambda: f.grad(x=0.0), lambda: wait_until(is_compiling))
        wait_until(lambda: not is_compiling())
        # It was not finished in the background, so the next call begins again.
        assert_is_interrupted(lambda: (f.grad(x=0.0), stages.append("ran")), lambda: wait_until(is_compiling))
        assert not stages
    """)


def test_a_child_that_is_forked_during_a_compilation_compiles_for_itself() -> None:
    run("""
        f = slow_to_compile(12)
        threading.Thread(target=lambda: f.grad(x=0.0)).start()
        wait_until(is_compiling)
        time.sleep(0.01)
        if not (child := os.fork()):
            signal.alarm(100)
            os._exit(f.grad(x=0.0) != {"x": 1})
        assert os.waitpid(child, 0)[1] == 0
    """)


def test_a_child_that_is_forked_while_the_c_compiler_runs_starts_its_own(tmp_path: Path) -> None:
    (tmp_path / "cc").write_text(f'touch {tmp_path}/started; sleep 0.5; exec cc "$@"')
    script = f"""
        f = zipgrad.compile(loop, backend="native")
        threading.Thread(target=lambda: f(x=[3.0])).start()
        wait_until(pathlib.Path("{tmp_path}/started").exists)
        if not (child := os.fork()):
            signal.alarm(100)
            os._exit(f(x=[3.0]) != 9)
        assert os.waitpid(child, 0)[1] == 0
    """
    run(script, CC=f"sh {tmp_path}/cc", ZIPGRAD_CACHE_DIR=str(tmp_path / "cache"))


def test_native_works_with_sigchld_ignored(tmp_path: Path) -> None:
    script = """
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        assert zipgrad.compile(loop, backend="native")(x=[3.0]) == 9
    """
    run(script, ZIPGRAD_CACHE_DIR=str(tmp_path))


def test_a_watchdog_that_has_gone_raises_no_sigpipe(tmp_path: Path) -> None:
    # This compiler ends its process group, as the watchdog does when the host has idled past the time limit.
    (tmp_path / "cc").write_text("kill -s KILL 0")
    script = """
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        try:
            zipgrad.compile(loop, backend="native")(x=[3.0])
        except zipgrad.RunError as error:
            os._exit("was killed" not in str(error))
        os._exit(2)
    """
    run(script, CC=f"sh {tmp_path}/cc", ZIPGRAD_CACHE_DIR=str(tmp_path / "cache"))
