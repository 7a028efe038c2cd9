"""Markdown tables, and the numbers in them. A number that is missing prints as a dash."""

from collections.abc import Sequence


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are aligned left, and the others right."""
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        padded = (cell.ljust(widths[at]) if at < left else cell.rjust(widths[at]) for at, cell in enumerate(cells))
        return f"| {' | '.join(padded)} |\n"

    rule = ["-" * width if at < left else "-" * (width - 1) + ":" for at, width in enumerate(widths)]
    return "".join(map(line, [header, rule, *rows]))


def figure(number: float | None) -> str:
    """To three digits, with no exponent."""
    if number is None:
        return "–"
    rounded = float(f"{number:.3g}")
    return f"{rounded:,.{2 if rounded < 10 else 1 if rounded < 100 else 0}f}"


def ratio(number: float | None) -> str:
    return "–" if number is None else f"{figure(number)}×"


def duration(seconds: float | None) -> str:
    return scaled(seconds, [(1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")])


def byte_size(count: float | None) -> str:
    return "0" if count == 0 else scaled(count, [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")])


def scaled(number: float | None, units: Sequence[tuple[float, str]]) -> str:
    if number is None:
        return "–"
    scale, unit = next((unit for unit in units if number >= unit[0]), units[-1])
    return f"{figure(number / scale)} {unit}"
