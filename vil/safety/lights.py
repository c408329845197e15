"""The rule for lights: when each may be red, and by how far a backup fails to keep clear of that."""

import itertools
import math
from collections.abc import Iterator, Mapping
from enum import Enum, auto

from vil.core.agent import Mission, Observation, Signal
from vil.core.timing import Phase, Timing
from vil.safety.actuator import LATE_S
from vil.safety.backup import MARGIN_M, Backup, Outlook

MARGIN_S = 0.05

Window = tuple[float, float]
"""From when, and until when, a light is sure not to be red."""


class Relaxation(Enum):
    """What a backup may rely on. Each is tried only if no command is safe under the one before."""

    STRICT = auto()
    """At a yellow, or a light that is not heard, a moving car must stop before the line or clear it."""
    HALT = auto()
    """There too it may come to rest over the line before the red, as it always may at a green."""
    MEMORY = auto()
    """A light that is no longer heard also keeps to the plan that it last told."""


class WatchedLight:
    """What is known of one light, from all that it has shown and told."""

    def __init__(self, at_m: float, yellow_s: float, assumed_warning_s: float) -> None:
        self.at_m, self._yellow_s, self._assumed_warning_s = at_m, yellow_s, assumed_warning_s
        self.phase: Phase | None = None
        self._now_s = self._min_end_s = -math.inf
        self._red_s = -math.inf  # The earliest that red can begin, without a promise.
        self._promise: Timing | None = None
        self._remembered: Timing | None = None

    @property
    def may_stay_open(self) -> bool:
        """Whether it is green, or a yellow of unknown age."""
        unknown_age = self._promise is None and self._red_s == -math.inf
        return self.phase == "green" or (self.phase == "yellow" and unknown_age)

    def hear(self, signal: Signal, now_s: float) -> None:
        self._now_s, self.phase, self._promise = now_s, signal.phase, None
        if signal.phase is None:
            return
        shown_s = now_s - signal.age_s
        if signal.timing is not None and signal.timing.phase(shown_s) == signal.phase:
            self._promise = self._remembered = signal.timing
        elif self._remembered is not None and self._remembered.phase(shown_s) != signal.phase:
            self._remembered = None
        if signal.phase == "green":
            sure_s = self._green_ends_s(signal, shown_s) + self._yellow_s
            self._red_s = max(sure_s, now_s + self._assumed_warning_s)
        else:
            self._min_end_s = -math.inf
            self._red_s = min(self._red_s, shown_s + self._yellow_s) if signal.phase == "yellow" else -math.inf

    def miss_m(self, backup: Backup, relaxation: Relaxation) -> float:
        """By how far the backup fails to rule out a crossing on red. It is safe at zero or less."""
        outlook, miss_m = backup.outlook, backup.rest_m - self.at_m
        if miss_m <= 0:
            return miss_m
        may_halt = relaxation is not Relaxation.STRICT or outlook.standing or self.phase in ("green", "red")
        for open_s, red_s in self._windows(relaxation):
            late_m = backup.rest_m - backup.front.at(red_s - MARGIN_S - LATE_S)[0] if may_halt else math.inf
            if late_m > 0:
                late_m = min(late_m, self.at_m - backup.rear.at(red_s - MARGIN_S)[0])
            miss_m = min(miss_m, max(self._early_m(backup, open_s), late_m))
            if miss_m <= 0:
                break
        return miss_m

    def is_green_and_open_until(self, until_s: float) -> bool:
        """If so, `miss_m` passes every backup that is at rest by then, less its margins."""
        open_s, red_s = self._windows(Relaxation.STRICT)[0]
        return self.phase == "green" and open_s <= self._now_s and until_s <= red_s

    def can_be_passed(self, backup: Backup, relaxation: Relaxation) -> bool:
        """Whether some window is not yet over, and the backup does not come before it."""
        windows = self._windows(relaxation)
        return any(
            red_s > self._now_s and self._early_m(backup, open_s) < MARGIN_M for open_s, red_s in windows
        )

    def _early_m(self, backup: Backup, open_s: float) -> float:
        """How far the front is past the line as a window opens, unless that is beyond help."""
        if open_s + MARGIN_S <= backup.outlook.from_s or open_s <= self._now_s + 1e-6:
            return -math.inf
        return backup.front.at(open_s + MARGIN_S)[0] - self.at_m

    def _windows(self, relaxation: Relaxation) -> list[Window]:
        plan = self._remembered if relaxation is Relaxation.MEMORY else self._promise
        if plan is None:
            return [(-math.inf, self._red_s)]
        if plan.red_s == 0:
            return [(-math.inf, math.inf)]
        start_s, open_for_s = plan.cycle_start_s(self._now_s), plan.green_s + plan.yellow_s
        return [(open_s, open_s + open_for_s) for open_s in (start_s, start_s + plan.cycle_s)]

    def _green_ends_s(self, signal: Signal, shown_s: float) -> float:
        """The earliest. An earliest end holds until another is told, and ends at odds count as the first."""
        if signal.min_end_s is not None and signal.timing is None:  # A plan may change while it is unheard.
            self._min_end_s = signal.min_end_s
            for end_s in signal.likely_end_s, signal.max_end_s:
                if end_s is not None and end_s < self._min_end_s:
                    self._min_end_s = end_s
        return max(shown_s, self._min_end_s)


class RedLightRule:
    """The car must not move while a stop line may be under it and that light may be red.

    `assumed_warnings_s` has the lights at which the user accepts the risk: each one's green is taken to be
    followed by so long without red.
    """

    name = "red_light"

    def __init__(self, mission: Mission, assumed_warnings_s: Mapping[float, float]) -> None:
        self._yellows_s = {line.at_m: line.yellow_s for line in mission.stop_lines}
        self._assumed_warnings_s = assumed_warnings_s
        self._lights: dict[float, WatchedLight] = {}
        self._signals: tuple[Signal, ...] = ()
        self._now_s = 0.0
        self._heard: list[WatchedLight] = []

    def update(self, observation: Observation) -> None:
        """The next light is taken in now, and the others when a backup first reaches them."""
        self._signals, self._now_s = observation.lights, observation.time_s
        self._heard = [self._hear(self._signals[0])] if self._signals else []

    def allows_any_stop(self, by_m: float, by_s: float) -> bool:
        """Whether each light before a position is green, and lets the car halt if it is at rest by a time."""
        if not self._heard or by_m < self._heard[0].at_m:
            return True
        reached = itertools.takewhile(lambda light: light.at_m <= by_m, self._ahead())
        return all(light.is_green_and_open_until(by_s + MARGIN_S) for light in reached)

    def uncleared(self, outlook: Outlook) -> Iterator[WatchedLight]:
        """The lights that the car is not yet sure to pass before a new command acts, nearest first."""
        return (light for light in self._ahead() if not outlook.has_passed(light.at_m))

    def miss_m(self, backup: Backup, relaxation: Relaxation) -> float:
        """The worst miss at any light."""
        miss_m = -math.inf
        for light in self._ahead():
            if light.at_m >= backup.rest_m:
                break
            if not backup.outlook.has_passed(light.at_m):
                miss_m = max(miss_m, light.miss_m(backup, relaxation))
        return miss_m

    def worth_going_on(self, braking: Backup, relaxation: Relaxation) -> bool:
        """False at a light that no backup can pass, such as a red. To go on only helps a car that is late."""
        reached = itertools.takewhile(
            lambda light: light.at_m < braking.rest_m, self.uncleared(braking.outlook)
        )
        return all(light.can_be_passed(braking, relaxation) for light in reached)

    def _ahead(self) -> Iterator[WatchedLight]:
        for index, signal in enumerate(self._signals):
            if index == len(self._heard):
                self._heard.append(self._hear(signal))
            yield self._heard[index]

    def _hear(self, signal: Signal) -> WatchedLight:
        at_m = signal.at_m
        if (light := self._lights.get(at_m)) is None:
            assumed_s = self._assumed_warnings_s.get(at_m, -math.inf)
            light = self._lights[at_m] = WatchedLight(at_m, self._yellows_s.get(at_m, 0.0), assumed_s)
        light.hear(signal, self._now_s)
        return light
