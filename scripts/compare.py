"""Times every workload's gradient against JAX, PyTorch and CasADi, and prints Markdown tables.

Build zipgrad first, with `cargo build --release`. This script needs numpy, and matplotlib for --plot; a peer that is
not installed is skipped. The exit status is 1 if zipgrad fails on a workload or two gradients disagree.

--libraries times the programs in benches/libraries instead, which need zipgrad's Python package and their libraries.
"""

import argparse
import sys
import time
from pathlib import Path

from comparison import libraries, machine, peers, report
from comparison.cases import SIZES, Case
from comparison.race import race
from comparison.tables import duration, figure

DEFAULT_PEERS = "jax,torch,casadi,zipgrad.jax"


def main() -> None:
    options = parse_options()
    if options.libraries is not None:
        sys.exit(not compare_libraries(options.libraries))
    versions = peers.installed(options.peers)
    print(preamble(options.peers, versions), flush=True)
    results = []
    for case in [Case(name, size) for name in options.only or SIZES for size in SIZES[name]]:
        if options.size in (case.size, "both"):
            started = time.monotonic()
            results.append(race(case, options.zipgrad, list(versions), options.rounds))
            times = f"zipgrad {duration(results[-1].ours())}, fastest peer {duration(results[-1].rival())}"
            print(f"{case.name} {case.size}: {times} (took {time.monotonic() - started:.0f} s)", file=sys.stderr)
    print(report.markdown(results, list(versions)))
    if options.plot:
        report.plot(results, options.plot)
    sys.exit(not all(result.is_sound() for result in results))


def compare_libraries(chosen: list[str]) -> bool:
    """Each of `chosen` is a file in benches/libraries, or `FILE:PROGRAM`. Gives whether every gradient agrees."""
    print(preamble([], {}), flush=True)
    names: dict[Path, list[str]] = {} if chosen else {path: [] for path in libraries.collections()}
    for file, _, name in (each.partition(":") for each in chosen):
        names.setdefault(libraries.FOLDER / file, []).extend([name] if name else [])
    is_sound = True
    for collection, programs in names.items():
        results = libraries.race(collection, programs)
        print(libraries.markdown(collection, results), flush=True)
        is_sound &= libraries.is_sound(results)
    return is_sound


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=SIZES, metavar="NAME", help="one workload; repeatable")
    parser.add_argument(
        "--libraries",
        nargs="*",
        metavar="FILE[:PROGRAM]",
        help="the programs in benches/libraries: all, or those named",
    )
    parser.add_argument("--size", choices=["small", "large", "both"], default="both")
    parser.add_argument(
        "--peers",
        type=peer_names,
        default=DEFAULT_PEERS,
        help="`none`, or some of %(default)s and torch.compile, which is left out by default for its compile times",
    )
    parser.add_argument("--rounds", type=int, default=2, help="how many turns each contender takes (%(default)s)")
    parser.add_argument("--plot", type=Path, metavar="FILE.svg", help="also draw the speed-ups")
    parser.add_argument("--zipgrad", type=Path, default=Path(__file__).parent.parent / "target/release/zipgrad")
    options = parser.parse_args()
    if options.libraries is None and not options.zipgrad.is_file():
        parser.error(f"{options.zipgrad} does not exist; run `cargo build --release`")
    if options.plot and not options.plot.parent.is_dir():
        parser.error(f"{options.plot.parent} is not a directory")
    return options


def peer_names(text: str) -> list[str]:
    names = [] if text == "none" else text.split(",")
    if unknown := [name for name in names if name not in peers.PEERS]:
        raise argparse.ArgumentTypeError(f"there is no peer `{unknown[0]}`; choose from {', '.join(peers.PEERS)}")
    return names


def preamble(wanted: list[str], versions: dict[str, str]) -> str:
    lines = [f"{machine.processor()}, {machine.cores()} cores."]
    if peak := machine.fma_peak():
        lines.append(f"Measured FMA peak: {figure(peak[0])} GFLOP/s on one core, {figure(peak[1])} on all.")
    if versions:
        lines.append(", ".join(f"{peers.PEERS[name].title} {version}" for name, version in versions.items()) + ".")
    lines += [
        f"{peers.PEERS[name].title} cannot be imported, and is skipped." for name in wanted if name not in versions
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    main()
