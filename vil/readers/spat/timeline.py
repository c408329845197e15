"""Makes each signal group's history from the rows that were heard, and finds where nothing was."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vil.core.history import SignalHistory
from vil.kinematics import Array
from vil.readers.spat.recording import SignalGroup
from vil.readers.spat.states import (
    FLICKER_S,
    NOT_HEARD,
    PHASES,
    RED,
    RED_AMBER,
    UNAVAILABLE,
    YELLOW,
    red_amber_s,
)

ENDS = ["min_end_s", "likely_end_s", "max_end_s"]
COLUMNS = ["time_s", "intersection", "group", "state", *ENDS]
"""What every form of recording is reduced to."""

_PHASES = np.array(PHASES)
_GAP_FACTOR = 3.0
_NEIGHBOURS = 300
_FEW_ROWS = 20
# The shortest silence that can be a gap: in a feed that repeats itself, in a table with a row for each change
# (Antwerp's pause for 10.4 s), and in one too short to have a rhythm.
_LEAST_GAP_S, _LEAST_GAP_IN_CHANGES_S, _LEAST_GAP_IN_FEW_S = 2.0, 15.0, 300.0
_LONGEST_YELLOW_S = 10.0
_OPENING_S = 2.0
"""A table of changes opens with a row for each group, which is no change."""

States = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Track(NamedTuple):
    """One group's rows, in order of time."""

    time_s: Array
    state: States
    ends_s: Array
    """Three to a row."""

    def only(self, rows: Mask) -> "Track":
        return Track(self.time_s[rows], self.state[rows], self.ends_s[rows])

    def repeats(self) -> Mask:
        """The rows that say what the one before them said."""
        now, before = self.ends_s[1:], self.ends_s[:-1]
        same_ends = ((now == before) | (np.isnan(now) & np.isnan(before))).all(axis=1)
        return np.append(False, same_ends & (np.diff(self.state) == 0))

    def not_heard_from(self, times_s: Array) -> "Track":
        places = np.searchsorted(self.time_s, times_s, side="right")
        return Track(
            np.insert(self.time_s, places, times_s),
            np.insert(self.state, places, NOT_HEARD),
            np.insert(self.ends_s, places, np.nan, axis=0),
        )


def signal_groups(rows: pd.DataFrame, notes: list[str], periodic: bool = False) -> list[SignalGroup]:
    """`rows` has `COLUMNS`. `periodic` says that they are sent by the clock, as repeats would show too."""
    rows = rows.sort_values("time_s", kind="stable")
    rows[["time_s", *ENDS]] = (rows[["time_s", *ENDS]] - rows["time_s"].iloc[0]).round(3)
    end_s = float(rows["time_s"].iloc[-1])
    groups, reread = [], []
    _disbelieve_flicker(rows, notes)
    for intersection, own in rows.groupby("intersection"):
        tracks = dict(_tracks(own))
        repeating = periodic or _is_repeating(list(tracks.values()))
        changes_only = len(own) > len(tracks) and all(np.diff(track.state).all() for track in tracks.values())
        first_change_s = _OPENING_S if changes_only else np.inf
        shared = gaps_in_changes(own["time_s"].unique(), end_s)
        for name, sent in tracks.items():
            track = sent.not_heard_from(_gaps_in_feed(sent, end_s) if repeating else shared)
            meant = _meaning_of_unavailable(track, end_s)
            if (meant != track.state).any():
                reread.append(name)
            track = _with_ends_of_colours(track._replace(state=meant))
            groups.append(signal_group(str(intersection), name, track, end_s, first_change_s))
    if reread:
        notes.append(
            f"State 0 (unavailable) was read as yellow between green and red, or as red in a group that has no "
            f"other, in {len(reread)} group(s)."
        )
    return groups


def disbelieve(rows: pd.DataFrame, doubted: Mask, cause: str, notes: list[str]) -> None:
    """Make some rows unknown, with a note."""
    if doubted.any():
        rows.loc[doubted, "state"] = NOT_HEARD
        first = rows[doubted].nsmallest(1, "time_s").iloc[0]
        name = f"{first['intersection']}:{first['group']}".lstrip(":")
        first_s = first["time_s"] - rows["time_s"].min()
        notes.append(f"Unknown where {cause}: {doubted.sum():,} row(s), first group {name} at {first_s:.1f} s.")


def junction_names(regions: Sequence[str], numbers: Sequence[str]) -> list[str]:
    """An intersection's number or, where several regions have that number, `region/number`."""
    places = list(zip(regions, numbers, strict=True))
    uses = Counter(number for _, number in set(places))
    return [f"{region}/{number}" if region and uses[number] > 1 else number for region, number in places]


def _disbelieve_flicker(rows: pd.DataFrame, notes: list[str]) -> None:
    """A colour that gives way at once to the one before it comes from a second sender."""
    flickers = np.zeros(len(rows), bool)
    time_s, phase = rows["time_s"].to_numpy(), _PHASES[rows["state"]]
    for members in rows.groupby(["intersection", "group"]).indices.values():
        flickers[members] = _flickers(time_s[members], phase[members])
    cause = "the colour flickers, as when two senders disagree"
    disbelieve(rows, flickers & (phase != "unknown"), cause, notes)


def _flickers(time_s: Array, phase: NDArray[np.str_]) -> Mask:
    changes = np.append(True, phase[1:] != phase[:-1])
    runs, brief = phase[changes], np.diff(time_s[changes], append=time_s[-1]) < FLICKER_S
    interrupts = np.zeros_like(brief)
    interrupts[1:-1] = brief[1:-1] & (runs[:-2] == runs[2:])
    # The first and the last colour of a flicker have only one neighbour in it.
    beside = np.append(interrupts[1:], False) | np.append(False, interrupts[:-1])
    return np.asarray((interrupts | (brief & beside))[np.cumsum(changes) - 1])


def _with_ends_of_colours(track: Track) -> Track:
    """A colour may pass through two states, and the first may tell only its own end."""
    time_s, state, ends_s = track.time_s, track.state, track.ends_s.copy()
    firsts = np.flatnonzero(np.append(True, np.diff(state) != 0))
    for first, second, after in zip(firsts, firsts[1:], [*firsts[2:], None], strict=False):
        if PHASES[state[first]] != PHASES[state[second]]:
            continue
        over_s = math.nan if after is None else time_s[after]
        if (state[first], state[second]) == (RED, RED_AMBER):
            told_s, then_s = np.fmin.reduce(ends_s[[second - 1, second]], axis=1)
            ends_s[first:second] += red_amber_s(told_s, over_s if math.isnan(then_s) else then_s)
        else:  # As a protected green that goes on as a permissive one, for a time that nobody told.
            likely_and_max_s = ends_s[first:second, 1:]
            likely_and_max_s[likely_and_max_s < over_s - 1] = np.nan
    return track._replace(ends_s=ends_s.round(3))


def _is_repeating(tracks: list[Track]) -> bool:
    """Whether all groups are written together, and mostly say nothing new."""
    rows = [len(track.time_s) for track in tracks]
    instants = len(np.unique(np.concatenate([track.time_s for track in tracks])))
    repeats = sum(int(track.repeats().sum()) for track in tracks)
    return bool(np.median(rows) > 0.9 * instants and 2 * repeats > sum(rows))


def _tracks(rows: pd.DataFrame) -> Iterator[tuple[str, Track]]:
    for name, own in rows.drop_duplicates(["time_s", "group"], keep="last").groupby("group"):
        yield (
            str(name),
            Track(own["time_s"].to_numpy(), own["state"].to_numpy(np.int64), own[ENDS].to_numpy(float)),
        )


def signal_group(
    intersection: str, name: str, track: Track, end_s: float, first_change_s: float
) -> SignalGroup:
    """From `first_change_s` on, each row is a change, so a green begins at its row even after a gap."""
    if track.time_s[0] > 0:
        track = track.not_heard_from(np.zeros(1))
    track = track.only(np.append(np.diff(np.round(track.time_s, 3)) > 0, True))
    phase = _PHASES[track.state]
    track.ends_s[phase == "unknown"] = np.nan
    green_start_s = green_starts(track.time_s, track.state, first_change_s)
    kept = ~track._replace(state=np.unique(phase, return_inverse=True)[1]).repeats()
    min_s, likely_s, max_s = track.ends_s[kept].T.copy()
    history = SignalHistory(np.round(track.time_s[kept], 3), phase[kept], min_s, likely_s, max_s, end_s)
    return SignalGroup(intersection, name, history, green_start_s)


def green_starts(time_s: Array, state: States, first_change_s: float = np.inf) -> list[float]:
    green, yellow = _PHASES[state] == "green", _PHASES[state] == "yellow"
    after_green = np.append(False, green[:-1])
    after_heard = np.append(False, ~np.isin(state[:-1], (UNAVAILABLE, NOT_HEARD)))
    ends_in_time = np.arange(len(state)) < np.flatnonzero(~green & ~yellow).max(initial=0)
    starts = green & ~after_green & (after_heard | (time_s >= first_change_s)) & ends_in_time
    return [round(start_s, 3) for start_s in time_s[starts].tolist()]


def _gaps_in_feed(track: Track, end_s: float) -> Array:
    """When each gap begins, in a group that is sent again and again whether it changes or not."""
    next_s = np.append(track.time_s[1:], end_s)
    silence_s = next_s - track.time_s
    usual_s, long_s = np.quantile(silence_s[:-1], (0.5, 0.9), method="lower") if len(next_s) > 1 else (0.1, 0.1)
    missed = silence_s > max(_LEAST_GAP_S, _GAP_FACTOR * long_s)
    # A slow feed may leave out a few rows while nothing can change, since its earliest end lies beyond them.
    promised = (silence_s < min(15 * usual_s, _LEAST_GAP_IN_CHANGES_S)) & (track.ends_s[:, 0] > next_s - 1)
    return np.asarray(track.time_s[missed & ~promised] + usual_s)


def gaps_in_changes(time_s: Array, end_s: float, least_s: float = _LEAST_GAP_IN_CHANGES_S) -> Array:
    """When each gap begins, among the distinct times at which one intersection wrote of a change.

    A junction is quieter by night, so a silence is judged against the longest of those around it.
    """
    silence_s = np.diff(time_s, append=end_s)
    gaps = []
    for row in np.flatnonzero(silence_s > (least_s if len(time_s) >= _FEW_ROWS else _LEAST_GAP_IN_FEW_S)):
        around_s = silence_s[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS]
        usual_s, long_s = np.quantile(around_s, (0.5, 0.99), method="lower")
        if silence_s[row] > _GAP_FACTOR * long_s or len(time_s) == 1:
            gaps.append(time_s[row] + min(usual_s, 1.0))
    return np.array(gaps)


def _meaning_of_unavailable(track: Track, end_s: float) -> States:
    """Some feeds send state 0 for a colour. It counts as one only in a group that does so by habit."""
    phase = np.where(track.state == UNAVAILABLE, "zero", _PHASES[track.state])
    firsts = np.flatnonzero(np.append(True, phase[1:] != phase[:-1]))
    runs, state = phase[firsts], track.state[firsts]
    before, after = np.append("unknown", runs[:-1]), np.append(runs[1:], "unknown")
    zero = runs == "zero"
    after_green = before == "green"
    if "yellow" in runs or 2 * (zero & after_green).sum() <= after_green.sum():
        return track.state
    brief = np.diff(track.time_s[firsts], append=end_s) <= _LONGEST_YELLOW_S
    if "red" in runs:
        meant = np.where(zero & brief & (before != "red") & (after != "green"), YELLOW, state)
    elif (zero & ~brief).sum() > 1:  # A turn arrow, which rests unlit.
        meant = np.where(zero, RED, state)
    else:
        return track.state
    return np.where(phase == "zero", np.repeat(meant, np.diff(firsts, append=len(phase))), track.state)
