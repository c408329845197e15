"""A light's coming greens, forecast by analogues: what followed the moments of its history most like this one.

Two moments are alike if they show one colour, of about one age, and tell about the same ends. So the forecast
knows, with no model of the controller, that a red often overruns its told end or that a green seldom does.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ecodrive.compiled import inner, kernel
from vil import SignalHistory
from vil.kinematics import Array

COLOURS = ("green", "yellow", "red")
UNTOLD_S = 1e3
"""Stands for an end that is not told."""
_FURTHEST_S = 150.0  # An end that is told further off counts as not told.
_REMEMBERED_S = 7200.0
_FEWEST_CYCLES = 3
_USUAL_S = (30.0, 4.0, 41.0)  # Of each colour, for a light of which nothing is known.
_USUAL_SPREAD = (1.0, 0.6, 1.3, 0.8, 1.7, 0.45, 1.1, 0.9, 2.3, 0.7, 1.2)
_SOON_S = 0.5  # A phase that has outlasted its analogue is about to end.
_AGE_COUNTS = 0.25  # Beside a told end.
_MOST_UNLIKE = 10.0  # In one respect, so that one which no moment matches does not drown the others.


class Message(NamedTuple):
    """What a light showed and told at one moment. The ends count from then."""

    time_s: float
    colour: int
    least_age_s: float
    most_age_s: float
    earliest_s: float
    likely_s: float
    latest_s: float


class Past(NamedTuple):
    """A light's whole cycles, laid end to end, and each second of them."""

    greens_s: Array
    """The start and the end of each green, and last of all those of the first again, a round later."""
    moments: tuple[Array, ...]
    """By colour, a column for each second: its time, the phase's age, and the three ends as `Message` has."""

    @property
    def red_s(self) -> float:
        """How long it is shut for, as a car that arrives then finds on average."""
        shut_s = self.greens_s[1:, 0] - self.greens_s[:-1, 1]
        return float(shut_s @ shut_s / shut_s.sum())

    def greens(self, message: Message, from_s: float, until_s: float, count: int) -> Array:
        """For each of `count` analogues, the start and the end of the greens between two times."""
        cycle_s = self.greens_s[-1, 0] / (len(self.greens_s) - 1)
        greens_s = np.empty((count, math.ceil(1.3 * (until_s - from_s) / cycle_s) + 2, 2))
        moments = self.moments[message.colour]
        _follow(self.greens_s, moments, np.empty(moments.shape[1]), message, from_s, greens_s)
        return greens_s


def told_s(left_s: float | None) -> float:
    """The time to a told end, as a `Message` has it."""
    return left_s if left_s is not None and left_s < _FURTHEST_S else UNTOLD_S


@functools.lru_cache(maxsize=256)
def learn_past(history: SignalHistory) -> Past:
    """With too few whole cycles, it is that of a usual light whose greens are as long as any that was seen."""
    history = history.between(history.end_s - _REMEMBERED_S, history.end_s)
    if (past := _whole_cycles(history)) is None:
        greens_s = (until_s - from_s for from_s, until_s, phase in history.phases() if phase == "green")
        past = _whole_cycles(_usual_history(max([_USUAL_S[0], *greens_s])))
    assert past is not None
    return past


def _usual_history(green_s: float) -> SignalHistory:
    _, yellow_s, red_s = _USUAL_S
    shares = zip(_USUAL_SPREAD * 2, _USUAL_SPREAD[4:] + _USUAL_SPREAD[:6], strict=False)
    edges_s = np.cumsum([(green * green_s, yellow_s, red * red_s) for green, red in shares])
    phases, untold_s = np.resize(np.roll(COLOURS, -1), len(edges_s)), np.full(len(edges_s), np.nan)
    return SignalHistory(edges_s, phases, untold_s, untold_s, untold_s, edges_s[-1] + 1)


def _whole_cycles(history: SignalHistory) -> Past | None:
    """A cycle runs from one green's start to the next. One with a gap in it is left out."""
    colours = np.select([history.phase == name for name in COLOURS], range(3), -1)
    firsts = np.flatnonzero(np.diff(colours, prepend=-2))
    edges_s, shown = history.time_s[firsts], colours[firsts]
    greens = np.flatnonzero((shown[1:] == 0) & (shown[:-1] > 0)) + 1
    whole = np.diff(np.cumsum(shown < 0)[greens]) == 0
    if whole.sum() < _FEWEST_CYCLES:
        return None
    begins, cycles_s = greens[:-1][whole], np.diff(edges_s[greens])[whole]
    starts_s, lengths_s = np.append(0.0, np.cumsum(cycles_s)), edges_s[begins + 1] - edges_s[begins]
    laid_s = np.arange(0.5, starts_s[-1])
    time_s = laid_s + (edges_s[begins] - starts_s[:-1])[starts_s.searchsorted(laid_s) - 1]
    row = history.time_s.searchsorted(time_s, side="right") - 1
    age_s = time_s - np.repeat(edges_s, np.diff(firsts, append=len(colours)))[row]
    ends_s = np.array([history.min_end_s[row], history.likely_end_s[row], history.max_end_s[row]]) - time_s
    moments = np.vstack((laid_s, age_s, np.where(ends_s < _FURTHEST_S, ends_s, UNTOLD_S))).astype(np.float32)
    green, yellow, red = (moments.compress(colours[row] == colour, axis=1) for colour in range(3))
    shut = red if red.size else yellow  # Stands in for a colour that was never shown.
    if not (green.size and shut.size):
        return None
    greens_s = np.column_stack((starts_s, starts_s + np.append(lengths_s, lengths_s[0])))
    return Past(greens_s, (green, yellow if yellow.size else shut, shut))


@inner
def _weigh(moments: Array, message: Message, weights: Array) -> float:
    """Each moment, by how like the message it is. Returns the total. A second matters less further off."""
    size = moments.shape[1]
    told = (message.earliest_s, message.likely_s, message.latest_s)
    per_s = (_AGE_COUNTS if min(told) < UNTOLD_S else 1.0) / (1.0 + 0.05 * message.least_age_s)
    for i in range(size):
        off_s = max(message.least_age_s - moments[1, i], moments[1, i] - message.most_age_s, 0.0)
        weights[i] = (per_s * off_s) ** 2
    for end in range(3):
        left_s, per_s = told[end], 1.0 / (1.0 + 0.1 * abs(told[end]))
        for i in range(size):
            weights[i] += min(per_s * abs(moments[2 + end, i] - left_s), _MOST_UNLIKE) ** 2
    least, total = math.inf, 0.0
    for i in range(size):
        least = min(least, weights[i])
    for i in range(size):
        weights[i] = 1.0 / (1.0 + (weights[i] - least) / 4) ** 4  # Nearly a bell curve, and much cheaper.
        total += weights[i]
    return total


@kernel
def _follow(
    past_s: Array, moments: Array, weights: Array, message: Message, from_s: float, out_s: Array
) -> None:
    """Draw moments evenly by their weights, and fill in the greens that followed each as if it were now."""
    cycles, round_s, total = len(past_s) - 1, past_s[-1, 0], _weigh(moments, message, weights)
    i, so_far = 0, weights[0]
    for analogue in range(len(out_s)):
        while so_far < (analogue + 0.5) / len(out_s) * total:
            i += 1
            so_far += weights[i]
        cycle = 0
        then_s = moments[0, i]
        while past_s[cycle + 1, 0] <= then_s:
            cycle += 1
        left_s = (past_s[cycle, 1] if message.colour == 0 else past_s[cycle + 1, 0]) - then_s
        if message.earliest_s < UNTOLD_S and moments[2, i] < UNTOLD_S:  # It keeps its word as it did then.
            kept_s = left_s + message.earliest_s - moments[2, i]
        else:  # The phase is as long as it was then.
            kept_s = left_s + moments[1, i] - min(max(moments[1, i], message.least_age_s), message.most_age_s)
        if message.colour != 1 and 0 < message.latest_s < UNTOLD_S:
            kept_s = min(kept_s, message.latest_s + max(left_s - moments[4, i], 0.0))
        kept_s = max(kept_s, min(left_s, _SOON_S))
        shift_s, filled = message.time_s - then_s + kept_s - left_s, 0
        cycle += message.colour != 0
        while filled < out_s.shape[1]:
            rounds_s = shift_s + cycle // cycles * round_s
            if rounds_s + past_s[cycle % cycles, 1] > from_s:
                out_s[analogue, filled, 0] = rounds_s + past_s[cycle % cycles, 0]
                out_s[analogue, filled, 1] = rounds_s + past_s[cycle % cycles, 1]
                filled += 1
            cycle += 1
