"""Follows one light through a run: the chance of each state of its chain, now and later."""

import math

import numpy as np

from ecodrive.stochastic.chain import COLOURS, GREEN, Chain, read_clocks
from vil import Signal, SignalHistory
from vil.kinematics import Array

_UNBROKEN_S = 3.0  # After a longer silence, nobody knows when a new colour began.
_FORGOTTEN_STEPS = 1024


class Tracker:
    """Its times are those at which news arrives, so the feed's latency is already in them."""

    def __init__(self, chain: Chain, history: SignalHistory) -> None:
        self.chain = chain
        self._powers = [chain.transitions]  # For 1, 2, 4 ... steps.
        self._chances, self._time_s = chain.long_run, 0.0
        self._phase: str | None = None
        self._began_s, self._heard_s = math.nan, -math.inf
        if len(history) and (phase := history.phase[-1].item()) in COLOURS:
            others = np.flatnonzero(history.phase != phase)
            if len(others) and history.phase[others[-1]] in COLOURS:
                self._began_s = history.time_s[others[-1] + 1]
            ends_s = history.min_end_s[-1], history.likely_end_s[-1], history.max_end_s[-1]
            self._phase, self._time_s = phase, history.end_s
            self._observe(history.end_s, *(end_s - history.end_s for end_s in ends_s))

    def hear(self, signal: Signal, time_s: float) -> None:
        if signal.phase is None:
            return
        silent_s = time_s - self._heard_s
        if silent_s > _UNBROKEN_S:
            self._began_s = math.nan
        elif signal.phase != self._phase:
            self._began_s = time_s - silent_s / 2
        self._phase, sent_s = signal.phase, time_s - signal.age_s
        if signal.timing is not None and signal.phase == "green":
            self._began_s = signal.timing.cycle_start_s(sent_s)
        ends_s = signal.min_end_s, signal.likely_end_s, signal.max_end_s
        self._observe(time_s, *(math.nan if end_s is None else end_s - sent_s for end_s in ends_s))

    def chances(self, time_s: float) -> Array:
        """Of each state, at a time from the latest news on."""
        whole, part = divmod(max(time_s - self._time_s, 0.0) / self.chain.step_s, 1.0)
        chances = self._after(self._chances, int(whole))
        return np.asarray(chances + part * (chances @ self._powers[0] - chances)) if part else chances

    def forecast(self, from_s: float, doublings: int) -> tuple[Array, Array]:
        """2**doublings times, two steps apart, and the chances at each."""
        rows = self.chances(from_s)[None]
        for doubling in range(doublings):
            rows = np.vstack((rows, rows @ self._power(doubling + 1)))
        return from_s + 2 * self.chain.step_s * np.arange(len(rows)), rows

    def green_s(self, now_s: float, arrives_s: float) -> float:
        """When the green begins, or began, in which a car that arrives at a time is likely to cross."""
        shut = self.chain.colours != GREEN
        for time_s in (arrives_s, now_s):
            chances = self.chances(time_s)
            if (share := chances @ shut) > 0.5:
                return float(time_s + chances @ self.chain.wait_s / share)
        if self._phase != "green":
            return now_s
        return -math.inf if math.isnan(self._began_s) else self._began_s

    def _observe(self, time_s: float, min_s: float, likely_s: float, max_s: float) -> None:
        assert self._phase is not None
        chain, colour, self._heard_s = self.chain, COLOURS.index(self._phase), time_s
        kind, clocks_s = read_clocks(min_s, likely_s, max_s, time_s - self._began_s)
        if (chances := chain.locate(colour, int(kind), clocks_s)) is not None:
            self._chances, self._time_s = chances, time_s
            return
        # Bayes' rule on the colour alone. The trace of the long run takes over if the colour is a surprise.
        steps = int((time_s - self._time_s) / chain.step_s + 1e-6)
        chances = (self._after(self._chances, steps) + 1e-4 * chain.long_run) * (chain.colours == colour)
        self._chances, self._time_s = chances / chances.sum(), self._time_s + steps * chain.step_s

    def _after(self, chances: Array, steps: int) -> Array:
        if steps >= _FORGOTTEN_STEPS:
            return self.chain.long_run
        for bit in range(steps.bit_length()):
            if steps >> bit & 1:
                chances = chances @ self._power(bit)
        return chances

    def _power(self, doublings: int) -> Array:
        while len(self._powers) <= doublings:
            self._powers.append(self._powers[-1] @ self._powers[-1])
        return self._powers[doublings]
