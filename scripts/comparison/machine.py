"""What the figures were measured on."""

import os
import platform
import subprocess
import tempfile
from pathlib import Path


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())


def fma_peak() -> tuple[float, float] | None:
    """GFLOP/s on one core, and on all at once, which may share their units. It takes a C compiler to tell."""
    with tempfile.TemporaryDirectory() as directory:
        program = Path(directory) / "fma_peak"
        source = Path(__file__).with_name("fma_peak.c")
        try:
            subprocess.run(["cc", "-O2", "-march=native", "-ffp-contract=fast", "-o", program, source], check=True)
        except (OSError, subprocess.CalledProcessError):
            return None

        def together(copies: int) -> float:
            processes = [subprocess.Popen([program], stdout=subprocess.PIPE) for _ in range(copies)]
            return sum(float(process.communicate()[0]) for process in processes)

        return together(1), together(cores())
