"""The search for one step's command: the nearest that has a safe backup, or else the least harmful."""

import itertools
import math
from collections.abc import Iterator, Sequence

from vil.safety.backup import MARGIN_M, Backup, Going, Outlook
from vil.safety.barriers import Barrier, LeadRule, LimitRule
from vil.safety.lights import MARGIN_S, RedLightRule, Relaxation

HOLD_MPS2 = -0.3  # Holds a car at rest.
_CREEP_MPS2 = 0.2  # A car at rest is not started for less.
_PRECISION_MPS2 = 0.02
_MOST_LIGHTS = 8  # That one backup goes through.
ROUNDING_M = 1e-9
_JITTER_M = MARGIN_M / 2  # The bounds shift by millimetres from step to step.


class Choice:
    """The commands that keep some rules. `held` is how the last command's backup went on after it."""

    def __init__(
        self,
        outlook: Outlook,
        lights: RedLightRule | None,
        barriers: Sequence[Barrier] = (),
        held: Going | None = None,
    ) -> None:
        self._outlook, self._lights, self._barriers, self._held = outlook, lights, barriers, held
        self._misses_m: dict[tuple[float, Relaxation], float] = {}
        self._barrier_misses_m: dict[float, list[float]] = {}
        self.goings: dict[float, Going | None] = {}
        """For each command that was tried, how its best backup goes on."""

    def nearest_mps2(self, wanted_mps2: float) -> float | None:
        """`None` if no command is safe."""
        for relaxation in Relaxation:
            if self._safe(wanted_mps2, relaxation):
                return wanted_mps2
            misses_m = {first_mps2: self._miss_m(first_mps2, relaxation) for first_mps2 in self._firsts_mps2()}
            if safe_mps2 := [first for first, miss_m in misses_m.items() if miss_m <= ROUNDING_M]:
                edges_mps2 = [self._edge_mps2(first, wanted_mps2, relaxation) for first in safe_mps2]
                return min(edges_mps2, key=lambda edge: abs(edge - wanted_mps2))
            best_mps2 = min(misses_m, key=misses_m.__getitem__)
            if misses_m[best_mps2] < _JITTER_M:
                return best_mps2
            if self._barrier_miss_m(Backup(self._outlook, self._outlook.brake_mps2)) >= _JITTER_M:
                break  # No relaxation helps with that.
        return None

    def rule(self, sent_mps2: float, wanted_mps2: float) -> str:
        """After `nearest_mps2`: the rule that the first unsafe command on the way to the wanted one breaks."""
        if sent_mps2 > wanted_mps2:  # No barrier is kept by going faster.
            return RedLightRule.name
        last_misses_m = {command_mps2: miss_m for (command_mps2, _), miss_m in self._misses_m.items()}
        unsafe_mps2 = [
            tried for tried, miss_m in last_misses_m.items() if tried >= sent_mps2 and miss_m > ROUNDING_M
        ]
        misses_m = self._barrier_misses_m[min(unsafe_mps2, default=wanted_mps2)]
        worst_m = max(misses_m)
        return self._barriers[misses_m.index(worst_m)].name if worst_m > ROUNDING_M else RedLightRule.name

    def has_safe_command(self) -> bool:
        return any(self._safe(first_mps2, Relaxation.MEMORY) for first_mps2 in self._firsts_mps2())

    def least_harmful_mps2(self, likely_to_stop: bool) -> float:
        """The backup that misses by least, if that saves some of the position interval from the red."""
        assert self._lights is not None
        outlook = self._outlook
        brake_mps2, go_mps2 = outlook.brake_mps2, outlook.flat_out_mps2
        brake_m, go_m = (self._miss_m(first_mps2, Relaxation.MEMORY) for first_mps2 in (brake_mps2, go_mps2))
        if likely_to_stop:
            # That is a bet on the brakes. To go on is none, if it only cuts into the margins.
            margins_m = MARGIN_M + MARGIN_S * outlook.rear.speed_mps
            return go_mps2 if go_m < min(brake_m, margins_m) else brake_mps2
        if min(brake_m, go_m) < outlook.front.position_m - outlook.passed_m:
            return brake_mps2 if brake_m <= go_m else go_mps2
        rest_m = Backup(outlook, brake_mps2).rest_m
        in_reach = list(itertools.takewhile(lambda light: light.at_m < rest_m, self._lights.uncleared(outlook)))
        if all(light.phase == "green" for light in in_reach):  # While they stay so, each step brings new hope.
            return brake_mps2 if brake_m < go_m else go_mps2
        # Make for a light that may yet be open, and meet a red as slowly as possible.
        return go_mps2 if all(light.may_stay_open for light in in_reach) else brake_mps2

    def _firsts_mps2(self) -> list[float]:
        """Every backup begins with one of these, so one of them is safe if the last command was."""
        outlook = self._outlook
        held_mps2 = [] if self._held is None else [self._held.first_mps2]
        return list(dict.fromkeys([outlook.brake_mps2, outlook.flat_out_mps2, *held_mps2]))

    def _safe(self, command_mps2: float, relaxation: Relaxation) -> bool:
        return self._miss_m(command_mps2, relaxation) <= ROUNDING_M

    def _miss_m(self, command_mps2: float, relaxation: Relaxation) -> float:
        if (key := (command_mps2, relaxation)) not in self._misses_m:
            self._misses_m[key] = self._best_miss_m(*key)
        return self._misses_m[key]

    def _best_miss_m(self, command_mps2: float, relaxation: Relaxation) -> float:
        """By how far the command's best backup breaks the worst of the rules. Any safe one is good enough."""
        braking = Backup(self._outlook, command_mps2)
        self._barrier_misses_m[command_mps2] = misses_m = [
            barrier.miss_m(braking) for barrier in self._barriers
        ]
        least_m, self.goings[command_mps2] = max(misses_m, default=-math.inf), None
        if self._lights is None or least_m >= _JITTER_M:
            return least_m
        least_m = max(least_m, self._lights.miss_m(braking, relaxation))
        if least_m > ROUNDING_M and self._lights.worth_going_on(braking, relaxation):
            for backup, barrier_m in self._going_on(braking, self._lights):
                if (miss_m := max(barrier_m, self._lights.miss_m(backup, relaxation))) < least_m:
                    least_m, self.goings[command_mps2] = miss_m, backup.going
                if least_m <= ROUNDING_M:
                    break
        return least_m

    def _barrier_miss_m(self, backup: Backup) -> float:
        return max((barrier.miss_m(backup) for barrier in self._barriers), default=-math.inf)

    def _going_on(self, braking: Backup, lights: RedLightRule) -> Iterator[tuple[Backup, float]]:
        """The backups that do not brake at once, each with its miss at the barriers.

        They are the rest of the last one, and those that brake after the first light, after the second, and so
        on while there are more in reach. One that a barrier stops short goes on for as long as it may.
        """
        outlook, reach_m = self._outlook, braking.rest_m
        if (held := self._held) is not None:
            backup = Backup(outlook, braking.command_mps2, held.after_a_step())
            yield backup, self._barrier_miss_m(backup)
        for light in itertools.islice(lights.uncleared(outlook), _MOST_LIGHTS):
            if light.at_m >= reach_m:
                return
            reach_m = light.at_m
            for accel_mps2, top_mps in outlook.paces(light.at_m):
                backup = braking.through(light.at_m, accel_mps2, top_mps)
                if (barrier_m := self._barrier_miss_m(backup)) <= ROUNDING_M:
                    reach_m = max(reach_m, backup.rest_m)
                    yield backup, barrier_m
                elif (shorter := self._shortened(backup)) is not None:
                    yield shorter, 0.0

    def _shortened(self, backup: Backup) -> Backup | None:
        """The longest part of a backup that keeps the barriers. `None` if it must brake at once."""
        if (going := backup.going) is None:
            return None
        kept, broken, longest = 0, going.steps, None
        while broken - kept > 1:
            steps = (kept + broken) // 2
            shorter = Backup(self._outlook, backup.command_mps2, going._replace(steps=steps))
            if self._barrier_miss_m(shorter) <= ROUNDING_M:
                kept, longest = steps, shorter
            else:
                broken = steps
        return longest

    def _edge_mps2(self, safe_mps2: float, unsafe_mps2: float, relaxation: Relaxation) -> float:
        """The safe command that lies nearest to an unsafe one, by bisection."""
        if self._outlook.standing and safe_mps2 < 0:
            if unsafe_mps2 <= _CREEP_MPS2 or not self._safe(_CREEP_MPS2, relaxation):
                return max(HOLD_MPS2, safe_mps2)
            safe_mps2 = _CREEP_MPS2
        while abs(unsafe_mps2 - safe_mps2) > _PRECISION_MPS2:
            middle_mps2 = (safe_mps2 + unsafe_mps2) / 2
            if self._safe(middle_mps2, relaxation):
                safe_mps2 = middle_mps2
            else:
                unsafe_mps2 = middle_mps2
        return safe_mps2


def way_out_mps2(
    outlook: Outlook, lights: RedLightRule, limits: LimitRule, lead: LeadRule | None, likely_rest_m: float
) -> float:
    """When the world has broken an assumption, as by a close cut-in: a limit gives way first, then a light.

    `likely_rest_m` is where a stop would end with the brakes as they seem to be, not as weak as they may be.
    """
    brake_mps2, go_mps2 = outlook.brake_mps2, outlook.flat_out_mps2
    likely_to_stop = all(likely_rest_m < light.at_m for light in itertools.islice(lights.uncleared(outlook), 1))
    for choice in (Choice(outlook, lights, [limits]), Choice(outlook, lights)):
        if (least_mps2 := choice.nearest_mps2(brake_mps2)) is not None:
            break
    else:
        least_mps2 = choice.least_harmful_mps2(likely_to_stop)
    if least_mps2 <= brake_mps2:
        return outlook.emergency_mps2
    # To brake may end on red. So the car goes on, as fast as the lights and the car ahead allow.
    most_mps2 = choice.nearest_mps2(go_mps2)
    most_mps2 = least_mps2 if most_mps2 is None else most_mps2
    if lead is None:
        return most_mps2
    allowed_mps2 = Choice(outlook, None, [lead]).nearest_mps2(most_mps2)
    if likely_to_stop and allowed_mps2 != most_mps2:
        return outlook.emergency_mps2
    if allowed_mps2 is not None:
        return allowed_mps2
    # That car is too close to be sure of. While it draws away, it is not worth a certain red.
    return max(min(least_mps2, lead.pace_mps2(outlook)), outlook.emergency_mps2)
