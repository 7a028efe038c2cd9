"""The results as Markdown, and as a plot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

from .peers import PEERS
from .race import RIVALS, TOLERANCE, Result
from .tables import byte_size, duration, figure, ratio, table

Figure = Callable[[Result], float | None]


@dataclass
class Column:
    title: str
    figure: Figure
    format: Callable[[float | None], str]


def over(above: Figure, below: Figure) -> Figure:
    def quotient(result: Result) -> float | None:
        numerator, denominator = above(result), below(result)
        return numerator / denominator if numerator and denominator else None

    return quotient


def seconds(name: str) -> Figure:
    return lambda result: result.seconds.get(name)


def first(name: str) -> Figure:
    return lambda result: result.first.get(name)


def memory(name: str) -> Figure:
    return lambda result: result.memory.get(name)


def profiled(mode: str, key: str) -> Figure:
    return lambda result: result.profile[mode][key] if result.profile else None


def markdown(results: Sequence[Result], peers: Sequence[str]) -> str:
    rivals = {name: PEERS[name].title for name in peers if name in RIVALS}
    gradient = [
        Column("zipgrad", Result.ours, duration),
        *(Column(title, seconds(name), duration) for name, title in rivals.items()),
        Column("fastest peer / zipgrad", over(Result.rival, Result.ours), ratio),
        Column("zipgrad.jax", seconds("zipgrad.jax"), duration),
        Column("JAX / zipgrad.jax", over(seconds("jax"), seconds("zipgrad.jax")), ratio),
    ]
    start = [
        Column("zipgrad, first gradient", first("auto"), duration),
        *(Column(f"{title} / zipgrad", over(first(name), first("auto")), ratio) for name, title in rivals.items()),
        Column("zipgrad, memory", memory("auto"), byte_size),
        *(Column(f"{title} / zipgrad", over(memory(name), memory("auto")), ratio) for name, title in rivals.items()),
    ]
    engine = [
        Column("function", seconds("function"), duration),
        Column("gradient / function", over(Result.ours, seconds("function")), ratio),
        Column("one thread", seconds("one thread"), duration),
        Column("one thread / all", over(seconds("one thread"), Result.ours), ratio),
        Column("work / span", over(lambda result: result.flops, profiled("zipped", "span")), figure),
        Column("vector / native", over(seconds("vector"), seconds("native")), ratio),
        Column("GFLOP/s", over(lambda result: result.flops * 1e-9, Result.ours), figure),
    ]
    modes = [
        Column("zipped", profiled("zipped", "seconds"), duration),
        Column("unzipped / zipped", over(profiled("unzipped", "seconds"), profiled("zipped", "seconds")), ratio),
        Column("tape, zipped", profiled("zipped", "peak_tape_bytes"), byte_size),
        Column("tape, unzipped", profiled("unzipped", "peak_tape_bytes"), byte_size),
    ]
    sections = [
        "### Value and gradient\n",
        "The fastest run of each, in float64, on every core. zipgrad's is that of its faster backend.\n",
        tabulate(results, gradient, with_sizes=True),
        "### First gradient and peak memory\n",
        "From source text to the first result, with `--backend auto` and no cached kernel. A peer's figures leave out "
        "what it takes to import it and start it; zipgrad's memory is that of its whole process.\n",
        tabulate(results, start),
        "### Function, threads and backends\n",
        "A primitive such as `exp` counts as one flop, and overhead as none. The span is the flops on the longest "
        "path through the tasks, overhead included.\n",
        tabulate(results, engine),
        "### Zipped and unzipped\n",
        tabulate(results, modes),
    ]
    return "\n".join(sections + remarks(results))


def tabulate(results: Sequence[Result], columns: Sequence[Column], with_sizes: bool = False) -> str:
    """Drops the columns that would be empty, and ends with each ratio's geometric mean."""
    columns = [column for column in columns if any(column.figure(result) is not None for result in results)]
    if not columns:
        return "Nothing was measured.\n"
    rows = [
        [result.case.name, result.case.label() if with_sizes else result.case.size]
        + [column.format(column.figure(result)) for column in columns]
        for result in results
    ]
    sizes = list(dict.fromkeys(result.case.size for result in results))
    for size in [*sizes, "both"] if len(sizes) > 1 else sizes:
        chosen = [result for result in results if size in (result.case.size, "both")]
        rows.append(["**geometric mean**", size, *(mean(column, chosen) for column in columns)])
    return table(["workload", "size", *(column.title for column in columns)], rows, left=2)


def mean(column: Column, results: Sequence[Result]) -> str:
    ratios = [found for result in results if (found := column.figure(result))]
    return ratio(geometric_mean(ratios)) if ratios and column.format is ratio else ""


def remarks(results: Sequence[Result]) -> list[str]:
    errors = [(error, name, result) for result in results for name, error in result.errors.items()]
    cases_by_note: dict[str, list[str]] = {}
    for result in results:
        for name, note in result.notes.items():
            cases_by_note.setdefault(f"{name}: {note}", []).append(f"{result.case.name} {result.case.size}")
    lines = [f"- {note} ({', '.join(cases)})" for note, cases in cases_by_note.items()]
    lines += [
        f"- **{name} DISAGREES** on {result.case.name} {result.case.size}, by {error:.1e}"
        for error, name, result in errors
        if error > TOLERANCE
    ]
    if errors:
        lines.append(f"- The largest relative difference between gradients was {max(e[0] for e in errors):.1e}.")
    return lines


def plot(results: Sequence[Result], path: Path) -> None:
    """A row for each workload, and a dot for each size."""
    import matplotlib
    from matplotlib.figure import Figure as Canvas
    from matplotlib.ticker import LogLocator

    speedup = over(Result.rival, Result.ours)
    timed = [(result.case, found) for result in results if (found := speedup(result))]
    names = list(dict.fromkeys(case.name for case, _ in sorted(timed, key=lambda pair: (pair[0].size, -pair[1]))))
    canvas = Canvas(figsize=(7.5, 1.3 + 0.26 * len(names)), layout="constrained")
    axes = canvas.subplots()
    for size, colour, marker in [("small", "#e69f00", "o"), ("large", "#0072b2", "D")]:
        if dots := [(found, names.index(case.name)) for case, found in timed if case.size == size]:
            axes.plot(*zip(*dots, strict=True), marker, color=colour, label=size)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.xaxis.set_minor_formatter("")
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_xlabel("the fastest peer's gradient time over zipgrad's")
    axes.grid(color="#e5e5e5")
    axes.spines[["top", "right"]].set_visible(False)
    canvas.legend(loc="outside upper right", ncols=2, frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "zipgrad"}):
        canvas.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)
