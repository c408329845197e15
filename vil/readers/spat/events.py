"""A signal controller's event log, in the Indiana enumerations. It has colours, and no forecasts."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vil.errors import InputError
from vil.readers.spat.recording import SignalGroup
from vil.readers.spat.states import FLASHING_RED, GREEN, NOT_HEARD, RED, YELLOW
from vil.readers.spat.timeline import Track, gaps_in_changes, signal_group

# Green begins (1) and ends (7); yellow begins (8) and ends (9); red clearance begins (10) and ends (11); the
# phase goes inactive (12). Events of one instant come in any order, and are put in this one.
_STATES = {7: YELLOW, 8: YELLOW, 9: RED, 10: RED, 11: RED, 12: RED, 1: GREEN}
_CODES_AFTER_CLEARANCE = (11, 12)
_FLASH_CODE, _NOT_FLASHING = 173, 2
_LEAST_GAP_S = 30.0
_INTERRUPTIONS = (NOT_HEARD, FLASHING_RED)

Event = tuple[float, int, int]
"""Time, state and code."""


def event_groups(events: pd.DataFrame, notes: list[str]) -> list[SignalGroup]:
    """`events` has the columns `time_s`, `intersection`, `code` and `parameter`."""
    events = events.assign(
        time_s=(events["time_s"] - events["time_s"].min()).round(3),
        rank=events["code"].map({code: rank for rank, code in enumerate(_STATES)}),
    ).sort_values(["time_s", "rank"])
    end_s = float(events["time_s"].iloc[-1])
    groups, lost_s = [], list[float]()
    for device, own in events.groupby("intersection"):
        gaps_s = gaps_in_changes(own["time_s"].unique(), end_s, _LEAST_GAP_S)
        flashes_s = own["time_s"][(own["code"] == _FLASH_CODE) & (own["parameter"] != _NOT_FLASHING)]
        breaks = [(time_s, NOT_HEARD, 0) for time_s in gaps_s] + [
            (time_s, FLASHING_RED, 0) for time_s in flashes_s
        ]
        for phase, rows in own.dropna(subset=["rank", "parameter"]).groupby("parameter"):
            logged = list(zip(rows["time_s"], rows["code"].map(_STATES), rows["code"], strict=True))
            if all(state == RED for _, state, _ in logged):
                continue
            changes = np.array(list(_mended(_changes(sorted(logged + breaks, key=lambda e: e[0])), lost_s)))
            track = Track(changes[:, 0], changes[:, 1].astype(np.int64), np.full((len(changes), 3), np.nan))
            groups.append(signal_group(str(device), f"{phase:g}", track, end_s, first_change_s=0.0))
    if not groups:
        raise InputError("an event log without a phase's green or yellow. Export the codes 1 and 7 to 12 too.")
    if lost_s:
        notes.append(
            f"{len(lost_s):,} change(s) of colour are missing, the first before {min(lost_s):.1f} s. "
            "A yellow was given its phase's usual length, and any other stretch is unknown."
        )
    return groups


def _changes(events: list[Event]) -> list[Event]:
    """The first event of each colour. A green that begins twice is two greens."""
    changes = events[:1]
    for event in events[1:]:
        last_s, last_state, _ = changes[-1]
        if event[1] != last_state or (event[1] == GREEN and event[0] > last_s):
            changes.append(event)
    return changes


def _mended(changes: list[Event], lost_s: list[float]) -> Iterator[tuple[float, int]]:
    """Each (time, state), with the changes whose events went missing. Adds the time of each to `lost_s`."""
    pairs = list(itertools.pairwise(changes))
    yellows_s = [
        b[0] - a[0] for a, b in pairs if (a[1], b[1]) == (YELLOW, RED) and b[2] not in _CODES_AFTER_CLEARANCE
    ]
    yellow_s = float(np.median(yellows_s)) if yellows_s else 0.0
    yield changes[0][:2]
    for (from_s, was, _), (time_s, state, code) in pairs:
        if lost := _lost_change(from_s, was, time_s, state, code in _CODES_AFTER_CLEARANCE, yellow_s):
            lost_s.append(time_s)
            yield lost
        yield time_s, state


def _lost_change(
    from_s: float, was: int, until_s: float, state: int, cleared: bool, yellow_s: float
) -> tuple[float, int] | None:
    """What must have happened between two changes. `cleared` marks a red logged only at its clearance's end."""
    fits_yellow = 0 < yellow_s < until_s - from_s
    if was in _INTERRUPTIONS or state in _INTERRUPTIONS or (was, state) in ((GREEN, YELLOW), (RED, GREEN)):
        return None
    if (was, state) == (YELLOW, RED):
        overlong = cleared or until_s - from_s > 3 * yellow_s
        return (from_s + yellow_s, RED) if overlong and fits_yellow else None
    if (was, state) == (GREEN, RED) and not yellow_s:  # A phase that has no yellow.
        return None
    if fits_yellow and was == YELLOW:
        return from_s + yellow_s, RED
    if fits_yellow and (was, state) == (GREEN, RED) and not cleared:
        return until_s - yellow_s, YELLOW
    return min(from_s + 1.0, (from_s + until_s) / 2), NOT_HEARD
