"""What the car was told of the lights ahead, and `told.csv`, which holds it."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from vil.core.agent import Signal
from vil.core.timing import Shown
from vil.errors import InputError
from vil.runfolder.lights import read_light_rows, shown
from vil.runfolder.log import decimal

TOLD_FILE = "told.csv"
MOST_LIGHTS = 12
"""How many of the lights ahead are recorded and drawn."""
_EVERY_S = 1.0


class Told(NamedTuple):
    """It holds until that light's next row. An end that was not told is NaN."""

    time_s: float
    at_m: float
    phase: Shown
    min_end_s: float
    likely_end_s: float
    max_end_s: float


TOLD_HEADER = ",".join(Told._fields) + "\n"


class ToldRows:
    """Makes a row of each new colour at once, and of new ends at most once a second."""

    def __init__(self) -> None:
        self._last: dict[float, tuple[float, Signal]] = {}

    def of(self, time_s: float, signals: Sequence[Signal]) -> list[Told]:
        rows = []
        for signal in signals[:MOST_LIGHTS]:
            last_s, last = self._last.get(signal.at_m, (0.0, None))
            if signal is last:
                continue
            waited = time_s - last_s > _EVERY_S - 1e-6
            if last is None or signal.phase != last.phase or (waited and signal != last):
                self._last[signal.at_m] = time_s, signal
                told_s = signal.min_end_s, signal.likely_end_s, signal.max_end_s
                ends_s = (math.nan if end_s is None else end_s for end_s in told_s)
                rows.append(Told(time_s, signal.at_m, signal.phase or "unknown", *ends_s))
        return rows


def told_lines(rows: Iterable[Told]) -> str:
    return "".join(
        f"{decimal(time_s)},{str(at_m).removesuffix('.0')},{phase},{','.join(map(decimal, ends_s))}\n"
        for time_s, at_m, phase, *ends_s in rows
    )


def read_told(path: Path, lines_m: Sequence[float]) -> tuple[Told, ...]:
    try:
        return tuple(
            Told(time_s, at_m, shown(phase), *(float(cell.strip() or "nan") for cell in ends))
            for time_s, at_m, (phase, *ends) in read_light_rows(path, TOLD_HEADER, lines_m)
        )
    except ValueError as error:
        raise InputError(
            f"{path}: not as vil wrote it ({error}). Restore the original, or delete it."
        ) from None
