"""`results.csv`: a row for each run. It holds no timings, so it is the same however the runs were made."""

import csv
import dataclasses
import itertools
import re
import typing
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from vil.loop.record.summary import Summary
from vil.studies.batch.results.batch import Batch
from vil.system.files import replacing
from vil.system.spreadsheet import as_text

RESULTS_FILE = "results.csv"

_SCALARS = (bool, int, float, str, int | None, float | None)
_FIRST = ("scenario", "agent", "vehicle", "seed", "status", "passed", "reason")
_LAST = ("format", "interrupted")
_HINTS = typing.get_type_hints(Summary)
_FIGURES = tuple(
    field.name
    for field in dataclasses.fields(Summary)
    if field.name not in _FIRST + _LAST
    and (_HINTS[field.name] in _SCALARS or typing.get_origin(_HINTS[field.name]) is Literal)
)
_SUMMARY = _FIRST + _FIGURES + _LAST
_POINTERS = ("failed_criteria", "logs", "rerun", "warnings")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")


def write_results(batches: Sequence[Batch]) -> None:
    """One table of a batch, or of the points of a sweep."""
    first = batches[0]
    assert first.folder is not None
    header = *first.swept, *_SUMMARY, *first.more_columns(), *_POINTERS
    write_csv(first.folder / RESULTS_FILE, itertools.chain([header], *map(_rows, batches)))


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as file:
        csv.writer(file, lineterminator="\n").writerows(map(_as_text, row) for row in rows)


def _rows(batch: Batch) -> Iterator[tuple[Any, ...]]:
    columns = batch.more_columns().values()
    for result in batch.results:
        values = vars(result.summary) | dict.fromkeys(() if result.has_figures else _FIGURES)
        yield (
            *batch.swept.values(),
            *(values[name] for name in _SUMMARY),
            *(column(result) for column in columns),
            ", ".join(criterion.name for criterion in result.failures),
            result.logs,
            None if result.summary.passed else batch.rerun(result),
            ", ".join(criterion.name for criterion in result.summary.criteria if not criterion.required),
        )


def _as_text(cell: object) -> object:
    return as_text(_CONTROL.sub(" ", cell)) if isinstance(cell, str) else cell
