"""Each light's plan, kept through gaps in the feed and held steady when the feed jitters."""

import math

from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.planning.lights import LightAhead, Lights, earliest_s
from vil import Mission, Signal, StopLine, Timing
from vil.kinematics import stopping_distance_m

_WALKING_MPS = 3.0
_GENTLE_MPS2 = 1.0
_WATCHED = 20
_SAME_S = 0.005
_JITTER_S = 0.25  # Two timings whose colours change this close together are one plan.


class LightMemory:
    def __init__(self, mission: Mission) -> None:
        self.signals: tuple[Signal, ...] = ()
        """As last heard."""
        self._plans = {line.at_m: _HeldPlan(line) for line in mission.stop_lines}
        self._changed = False
        self._lights = tuple(plan.light for plan in self._plans.values())

    def hear(self, signals: tuple[Signal, ...], time_s: float) -> None:
        """News of a very distant light is taken in when that light comes nearer."""
        if signals is self.signals:
            return
        self.signals, plans = signals, self._plans
        if sum(plans[signal.at_m].hear(signal.timing, time_s) for signal in signals[:_WATCHED]):
            for signal in signals[_WATCHED:]:
                plans[signal.at_m].hear(signal.timing, time_s)
            self._changed, first_m = True, signals[0].at_m
            self._lights = tuple(plans[light.at_m].light for light in self._lights if light.at_m >= first_m)

    def ahead(self, belief: Belief) -> Lights:
        while self._lights and self._lights[0].at_m < belief.least_m - 1e-9:
            self._lights = self._lights[1:]
        if self._lights and self._plans[self._lights[0].at_m].doubt(belief):
            self._lights = (self._plans[self._lights[0].at_m].light, *self._lights[1:])
        if self._changed and self._lights and _caught_by_yellow(belief, self._lights[0]):
            self._lights = (self._lights[0]._replace(rolling_on=True), *self._lights[1:])
        self._changed = False
        return self._lights


class _HeldPlan:
    """One light. Until it comes into range, the plan that its history shows counts as heard."""

    def __init__(self, line: StopLine) -> None:
        self._told: Timing | None = None
        self._held = _last_cycle(line) if line.tells == "plan" and len(line.history) else None
        self.light = LightAhead(line.at_m, line.pass_by_s or math.inf, self._held, self._held is not None)

    def hear(self, told: Timing | None, time_s: float) -> bool:
        """Returns whether `light` has changed."""
        if told is self._told and (told is None or told is self._held):
            return False
        self._told, before, timing = told, self.light, self.light.timing
        if told is not None:
            held = self._held
            if held is None or held == told or (shift_s := _shift_s(held, told, time_s)) > _JITTER_S:
                timing = self._held = told
            elif shift_s > _SAME_S:  # Keep to what is green in every telling.
                green_s, start_s = held.green_s - 2 * _JITTER_S, held.green_start_s + _JITTER_S
                timing = Timing(green_s, held.yellow_s + _JITTER_S, held.red_s + _JITTER_S, start_s)
        self.light = before._replace(timing=timing, heard=told is not None)
        return self.light != before

    def doubt(self, belief: Belief) -> bool:
        """A history is not enough once a gentle stop must begin. Returns whether `light` has changed."""
        if self._told is not None or not self.light.heard:
            return False
        speed = belief.speed_mps + belief.limits.accel_mps2  # At most, by the next step.
        if belief.room_m(self.light.at_m, 0.0) > speed * (1 + speed / belief.limits.brake_mps2):
            return False
        self.light = self.light._replace(heard=False)
        return True


def _last_cycle(line: StopLine) -> Timing | None:
    """The last whole cycle of a history, as a plan."""
    phases = line.history.between(line.history.end_s - 1000, math.inf).phases()[1:]
    greens = [i for i, (_, _, phase) in enumerate(phases) if phase == "green"]
    if len(greens) < 2:
        return None
    lengths_s = {phase: until_s - from_s for from_s, until_s, phase in phases[greens[-2] : greens[-1]]}
    green_s, yellow_s, red_s = (lengths_s.get(phase, 0.0) for phase in ("green", "yellow", "red"))
    return Timing(green_s, yellow_s, red_s, phases[greens[-1]][0])


def _shift_s(held: Timing, told: Timing, time_s: float) -> float:
    """The most by which two timings differ on a change of colour, in the cycle of the present or next green."""
    if not 4 * _JITTER_S < held.green_s < held.cycle_s:  # There is nothing to narrow.
        return math.inf
    start_s, end_s = held.green(time_s)
    told_start_s, told_end_s = told.green((start_s + end_s) / 2)
    early_s, late_s = told_start_s - start_s, told_end_s - end_s
    shifts_s = early_s, late_s, late_s + told.yellow_s - held.yellow_s, early_s + told.cycle_s - held.cycle_s
    return max(map(abs, shifts_s))


def _caught_by_yellow(belief: Belief, light: LightAhead) -> bool:
    """At walking speed just before the line, rolling on through a sudden yellow is better than braking hard."""
    speed, timing = belief.speed_mps, light.timing
    return (
        STANDING_MPS <= speed < _WALKING_MPS
        and belief.room_m(light.at_m, 0.0) < stopping_distance_m(speed, _GENTLE_MPS2)
        and timing is not None
        and timing.phase(belief.clock_s) != "red"
        and timing.phase(earliest_s(belief, light.at_m) + belief.timing_margin_s) == "yellow"
    )
