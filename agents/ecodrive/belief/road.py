"""The beliefs about all the lights of a road."""

from collections.abc import Sequence

from ecodrive.belief.lines import Line, PlannedLight, UnsureLight
from ecodrive.estimation import Belief
from ecodrive.planning.lights import Lights
from ecodrive.tuning import Tuning
from vil import Mission, Signal

_HEARD = 8  # The lights ahead whose messages are followed.


class LinesAhead:
    def __init__(self, mission: Mission, tuning: Tuning) -> None:
        self._lights = {
            line.at_m: PlannedLight(line) if line.tells == "plan" else UnsureLight(line, tuning)
            for line in mission.stop_lines
        }
        self.lines: list[Line] = list(self._lights.values())
        """Those that the car may not yet have passed, nearest first."""
        self._plans: Lights = ()

    def update(self, belief: Belief, plans: Lights, signals: Sequence[Signal]) -> bool:
        """Returns whether a light has changed its plan or gone out of reach."""
        changed = False
        while self.lines and self.lines[0].at_m < belief.least_m - 1e-9:
            del self.lines[0]
        if plans is not self._plans:
            self._plans = plans
            for plan in plans:
                if isinstance(light := self._lights[plan.at_m], PlannedLight):
                    changed |= (light.light.timing, light.light.heard) != (plan.timing, plan.heard)
                    light.light = plan
        if plans and isinstance(light := self._lights[plans[0].at_m], PlannedLight):
            changed |= light.heed_any_governor(belief)
        for signal in signals[:_HEARD]:
            if isinstance(light := self._lights[signal.at_m], UnsureLight):
                light.hear(signal, belief.clock_s)
        return changed
