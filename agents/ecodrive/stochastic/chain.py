"""One light as a Markov chain, counted from its history.

A state is a colour, a kind of message, and the reading of a clock. The clock is whichever foretold the end
of that phase best in the history: one of the told ends, counting down, or the phase's age, counting up.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil import SignalHistory
from vil.kinematics import Array

COLOURS = ("green", "yellow", "red")
GREEN, YELLOW, RED = range(3)
FIRM, BOUNDED, OPEN = range(3)
"""The kinds of message: the earliest and the latest end agree, differ, or are not both told."""
LATEST, EARLIEST, MIDDLE, LIKELY, AGE = range(5)
"""The clocks. Where two foretell equally well, the earlier in this list is taken."""

_FIRM_S = 1.5
_LONGEST_S = 150.0  # A clock stops here, and an end told further off counts as not told.
_REMEMBERED_S = 4 * 3600.0
_MOST_STATES = 130
_FEW_PHASES = 3
_RARE = 0.02  # A kind of message that makes up less of its colour gets no states.
_BETTER = 0.95  # A later clock must cut the error to this share.
_PRIOR_COUNT = 1.0
_USUAL_S = (30.0, 4.0, 41.0)  # Of each colour, for a light of which nothing is known.
_SPREAD = 0.25  # The logistic scale of the logarithm of such a light's phases.


class Track(NamedTuple):
    """The states of one colour and one kind of message: `size` of them from `first` on, a step apart."""

    clock: int
    first: int
    size: int


class _Samples(NamedTuple):
    """The history, once a second."""

    colour: NDArray[np.intp]
    """-1 where it is unknown."""
    kind: NDArray[np.intp]
    clocks_s: Array
    left_s: Array
    """How long the phase truly had left. NaN if its end was not seen."""


def read_clocks(min_s: Any, likely_s: Any, max_s: Any, age_s: Any) -> tuple[Any, Array]:
    """The kind of a message and each clock's reading, from the times left that it tells. NaN is not told."""
    earliest = np.maximum(np.where(min_s < _LONGEST_S, min_s, np.nan), 0.0)
    latest = np.where((max_s < _LONGEST_S) & (max_s > earliest - _FIRM_S), np.fmax(max_s, earliest), np.nan)
    likely = np.maximum(np.where(likely_s < _LONGEST_S, likely_s, np.nan), 0.0)
    kind = np.where(np.isnan(latest), OPEN, np.where(latest - earliest > _FIRM_S, BOUNDED, FIRM))
    return kind, np.array([latest, earliest, (earliest + latest) / 2, likely, age_s])


@dataclass(frozen=True, eq=False)
class Chain:
    step_s: float
    transitions: Array
    """Row i holds the chances of each state, a step after state i."""
    colours: NDArray[np.intp]
    tracks: dict[tuple[int, int], Track]
    """By colour and kind."""
    promised_s: Array
    """How far off each state's earliest end is told to be."""
    long_run: Array
    """The share of the time spent in each state."""
    left_s: Array
    """The expected time from each state until the colour changes."""
    wait_s: Array
    """The expected time until it is green."""

    @functools.cached_property
    def longest_wait_s(self) -> float:
        """About as long as a yellow and a red together."""
        shut = self.colours != GREEN
        return float(2 * self.long_run @ self.wait_s / self.long_run[shut].sum())

    def locate(self, colour: int, kind: int, clocks_s: Array) -> Array | None:
        """The chance of each state given one message, or `None` if the message says no more than the colour."""
        chances, track = np.zeros(len(self.colours)), self.tracks.get((colour, kind))
        if track is not None and not math.isnan(clock_s := clocks_s[track.clock]):
            steps = min(clock_s / self.step_s, track.size - 1)
            state = track.first + min(int(steps), track.size - 2)
            share = track.first + steps - state
            chances[state : state + 2] = 1 - share, share
            return chances
        told_s = clocks_s[LIKELY] if math.isnan(clocks_s[MIDDLE]) else clocks_s[MIDDLE]
        if math.isnan(told_s):
            return None
        # The history had no such message, so take the state with as much time left.
        chances[np.argmin(np.where(self.colours == colour, np.abs(self.left_s - told_s), np.inf))] = 1.0
        return chances


def learn_chain(history: SignalHistory, tells_ends: bool, yellow_s: float) -> Chain:
    """Count the history's transitions, and add one count from a usual light to each state."""
    samples = _sample(history)
    spans = {key: span for colour in range(3) for key, span in _choose_clocks(samples, colour, tells_ends)}
    step_s = math.ceil(sum(longest_s for _, longest_s in spans.values()) / _MOST_STATES)
    tracks, size = {}, 0
    for key, (clock, longest_s) in spans.items():
        tracks[key] = Track(clock, size, math.ceil(longest_s / step_s) + 1)
        size += tracks[key].size
    colours = np.repeat([colour for colour, _ in tracks], [track.size for track in tracks.values()])

    states = _states(samples, tracks, step_s)
    before, after = states[:-step_s], states[step_s:]
    pairs = (before * size + after)[(before >= 0) & (after >= 0)]
    counts = np.bincount(pairs, minlength=size * size).reshape(size, size) / step_s
    counts += _PRIOR_COUNT * _prior(tracks, colours, counts, step_s, yellow_s)
    transitions = counts / counts.sum(axis=1, keepdims=True)

    same_colour = colours[:, None] == colours
    balance = np.vstack(((transitions.T - np.eye(size))[1:], np.ones(size)))
    long_run = np.maximum(np.linalg.solve(balance, np.eye(size)[-1]), 1e-9)
    left_s = step_s * (np.linalg.solve(np.eye(size) - transitions * same_colour, np.ones(size)) - 0.5)
    shut = colours != GREEN
    wait_s = np.zeros(size)
    waiting = np.eye(shut.sum()) - transitions[shut][:, shut]
    wait_s[shut] = step_s * (np.linalg.solve(waiting, np.ones(shut.sum())) - 0.5)
    promised_s = _promised_s(samples, states, tracks, step_s)
    return Chain(step_s, transitions, colours, tracks, promised_s, long_run, left_s, wait_s)


def _sample(history: SignalHistory) -> _Samples:
    from_s = max(history.time_s[0], history.end_s - _REMEMBERED_S) if len(history) else history.end_s
    # Not quite in the middle, where a clock would read x.5 s and be rounded now up, now down.
    time_s = np.arange(from_s + 0.45, history.end_s, 1.0)
    row = np.searchsorted(history.time_s, time_s, side="right") - 1
    colours = np.select([history.phase == name for name in COLOURS], range(3), -1)
    firsts = np.flatnonzero(np.diff(colours, prepend=-2))
    # A change of colour was seen only if the colours on both sides of it are known.
    known = np.concatenate(([False], colours[firsts] >= 0, [False]))
    edges_s = np.where(known[:-1] & known[1:], np.append(history.time_s[firsts], np.nan), np.nan)
    phase = np.searchsorted(firsts, row, side="right") - 1
    min_s, likely_s, max_s = (
        ends_s[row] - time_s for ends_s in (history.min_end_s, history.likely_end_s, history.max_end_s)
    )
    kind, clocks_s = read_clocks(min_s, likely_s, max_s, time_s - edges_s[phase])
    return _Samples(colours[row], kind, clocks_s, edges_s[phase + 1] - time_s)


def _choose_clocks(
    samples: _Samples, colour: int, tells_ends: bool
) -> list[tuple[tuple[int, int], tuple[int, float]]]:
    """For each kind of message that needs states: its clock, and the longest reading."""
    shown = samples.colour == colour
    ended = shown & ~np.isnan(samples.left_s)
    thin = np.count_nonzero(samples.left_s[ended] <= 1.0) < _FEW_PHASES
    chosen = []
    for kind in (FIRM, BOUNDED, OPEN):
        rows = np.flatnonzero(ended & (samples.kind == kind))
        usual_clock = AGE if kind == OPEN else MIDDLE
        if thin:
            if tells_ends != (kind == OPEN) or len(rows):
                chosen.append(((colour, kind), (usual_clock, 2 * _USUAL_S[colour])))
        elif len(rows) > _RARE * ended.sum():
            clocks_s = samples.clocks_s[:, rows]
            clock = usual_clock if kind == FIRM else _best_clock(clocks_s, samples.left_s[rows])
            longest_s = min(1.05 * np.fmax.reduce(clocks_s[clock], initial=1.0), _LONGEST_S)
            chosen.append(((colour, kind), (clock, longest_s)))
    return chosen


def _best_clock(clocks_s: Array, left_s: Array) -> int:
    """The clock whose reading leaves the least doubt of the time left. Doubt counts more near the end."""
    target, best, least = np.log(left_s + 5.0), AGE, math.inf
    for clock, readings_s in enumerate(clocks_s):
        told = ~np.isnan(readings_s)
        if told.mean() < 0.9:
            continue
        cells = readings_s[told].astype(int)
        means = np.bincount(cells, target[told]) / np.maximum(np.bincount(cells), 1)
        if (error := np.mean((target[told] - means[cells]) ** 2) + 1e-3) < _BETTER * least:
            best, least = clock, error
    return best


def _states(samples: _Samples, tracks: dict[tuple[int, int], Track], step_s: int) -> NDArray[np.intp]:
    """The state at each sample, or -1 if it has none."""
    states = np.full(len(samples.colour), -1)
    for (colour, kind), (clock, first, size) in tracks.items():
        readings_s = samples.clocks_s[clock]
        rows = (samples.colour == colour) & (samples.kind == kind) & ~np.isnan(readings_s)
        states[rows] = first + np.minimum(np.rint(readings_s[rows] / step_s), size - 1)
    return states


def _prior(
    tracks: dict[tuple[int, int], Track], colours: NDArray[np.intp], counts: Array, step_s: int, yellow_s: float
) -> Array:
    """The transitions of a usual light: its clocks run on, and each phase ends at about the usual time."""
    usual_s = (_USUAL_S[GREEN], max(yellow_s, 1.0), _USUAL_S[RED])
    entries = (counts * (colours[:, None] != colours)).sum(axis=0)  # How often a phase began in each state.
    prior, ending = np.zeros_like(counts), np.zeros(len(colours))
    for (colour, kind), (clock, first, size) in tracks.items():
        steps = np.arange(size)
        # The chance that a usual phase outlasts each reading.
        lasts = 1 / (1 + (np.arange(size + 1) * step_s / usual_s[colour]) ** (1 / _SPREAD))
        if clock == AGE:
            ends, then = 1 - lasts[1:] / lasts[:-1], np.minimum(steps + 1, size - 1)
            entries[first] += _PRIOR_COUNT
        else:
            ends = (steps == 0) * 1.0 if kind == FIRM else 0.5 / (1 + steps) ** 1.5
            then = np.maximum(steps - 1, 0)
            entries[first : first + size] += _PRIOR_COUNT * (lasts[:-1] - lasts[1:])
        ending[first : first + size], prior[first + steps, first + then] = ends, 1 - ends
    for colour, following in enumerate((YELLOW if yellow_s else RED, RED, GREEN)):
        entry = entries * (colours == following)
        prior += np.outer(ending * (colours == colour), entry / entry.sum())
    return prior


def _promised_s(
    samples: _Samples, states: NDArray[np.intp], tracks: dict[tuple[int, int], Track], step_s: int
) -> Array:
    """The mean of the earliest ends told in each state. A firm state that was never seen tells its clock."""
    usual_s = np.concatenate(
        [np.arange(size) * step_s * (kind == FIRM) for (_, kind), (_, _, size) in tracks.items()]
    )
    seen, size = states >= 0, len(usual_s)
    total_s = np.bincount(states[seen], np.nan_to_num(samples.clocks_s[EARLIEST, seen]), size)
    return np.asarray((total_s + usual_s) / (np.bincount(states[seen], minlength=size) + 1))
