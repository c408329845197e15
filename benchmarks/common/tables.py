"""Markdown tables, and the figures that go into them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(_lines(header, rows))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row as soon as it is measured."""
    for line in _lines(header, rows):
        print(line, flush=True)


def _lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    rule = ["---", *["--:"] * (len(header) - 1)]
    for part in (header, rule), rows:
        yield from (f"| {' | '.join(map(str, row))} |" for row in part)


def change(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float]:
    """Of the mean, in percent, and half its 95% interval for paired drives."""
    ratio = ours.mean() / theirs.mean()
    return 100 * (ratio - 1), 196 * np.std(ours - ratio * theirs, ddof=1) / theirs.mean() / np.sqrt(len(ours))
