"""Cuts recorded driving into parts, and predicts each from a fit to the rest."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vil.kinematics import Array
from vil.runfolder.log import LOG_FILE
from vil.studies.energy.fitfile import HeldOut, percent
from vil.studies.energy.hills import LoggedSteps
from vil.studies.energy.logs.drive import Mask

_STRETCHES = 5
_LEAST_DRIVES = 3
_MOST_FITS = 40
_PARKED_S = 300.0
_LEAST_DRIVE_STEPS = 60


class Part(NamedTuple):
    start: int
    stop: int
    name: str


def cut(logs: Sequence[LoggedSteps]) -> tuple[str, list[Part]]:
    """`drive` and the drives, or else `stretch` and five stretches, none of which spans two drives."""
    drives: list[Part] = []
    for log in logs:
        offset, path = drives[-1].stop if drives else 0, Path(log.drive.reading.file)
        name = (path.name == LOG_FILE and path.parent.name) or path.name
        edges = _drive_edges(log)
        for number, (start, stop) in enumerate(itertools.pairwise(edges), 1):
            drives.append(Part(offset + start, offset + stop, f"{name} #{number}" if edges[2:] else name))
    if len(drives) >= _LEAST_DRIVES:
        return "drive", drives
    counts = [_STRETCHES]
    if len(drives) == 2:
        in_first = int(np.clip(round(_STRETCHES * drives[0].stop / drives[1].stop), 1, _STRETCHES - 1))
        counts = [in_first, _STRETCHES - in_first]
    return "stretch", [
        Part(start, stop, drive.name)
        for drive, count in zip(drives, counts, strict=True)
        for start, stop in itertools.pairwise(_even_edges(drive.start, drive.stop, count))
    ]


def _even_edges(start: int, stop: int, count: int) -> list[int]:
    return sorted({round(edge) for edge in np.linspace(start, stop, count + 1).tolist()})


def _drive_edges(log: LoggedSteps) -> list[int]:
    """A drive ends where the log says so, and at a long pause that has a minute of driving on either side."""
    steps = len(log.start_s)
    edges = sorted({0, steps, *np.searchsorted(log.start_s, log.drive.breaks_s).tolist()})
    for pause in (np.flatnonzero(np.diff(log.start_s) > _PARKED_S) + 1).tolist():
        after = int(np.searchsorted(edges, pause))
        if min(pause - edges[after - 1], edges[after] - pause) >= _LEAST_DRIVE_STEPS:
            edges.insert(after, pause)
    return edges


def hold_out(
    measured_kj: Array,
    by_a_fit_to: Callable[[Mask], Array],
    usable: Mask,
    parts: Sequence[Part],
    most_fits: int = _MOST_FITS,
) -> tuple[HeldOut, ...]:
    """`by_a_fit_to` gives the energy of all steps by a fit to some, which are all `usable`.

    Of many parts, neighbours share a fit that has seen none of them. Each still has its own error.
    """
    held_out = []
    for first, last in itertools.pairwise(_even_edges(0, len(parts), min(len(parts), most_fits))):
        rest = usable.copy()
        rest[parts[first].start : parts[last - 1].stop] = False
        modelled_kj = by_a_fit_to(rest)
        for start, stop, name in parts[first:last]:
            measured, modelled = (float(kj[start:stop].sum()) for kj in (measured_kj, modelled_kj))
            held_out.append(HeldOut(start, stop - start, measured, modelled, name))
    return tuple(held_out)


def error_percent(held_out: Sequence[HeldOut]) -> float:
    """The parts' errors without their signs, as a share of their energy."""
    errors_kj = sum(abs(part.modelled_kj - part.measured_kj) for part in held_out)
    return percent(errors_kj, sum(abs(part.measured_kj) for part in held_out))
