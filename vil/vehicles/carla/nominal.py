"""The car as it was found before the run, against which a pedal that is dead or late shows.

Such a pedal looks like a weak one. A loop that learns from it presses ever harder, and the car leaps when the
pedal comes back. So the loop learns nothing while a pedal fails, and no pedal ever goes much further than it
took to reach the car's limit.
"""

import copy

from vil.kinematics import clipped
from vil.vehicles.carla.response import PedalModels

_SHORT_MPS2, _SHORT_SHARE = 0.35, 0.3
"""A pedal fails when it gives less than it used to by both of these."""
_SLACK_S = 0.1
"""By how much a sound pedal may seem early or late."""
_RECOVERY_S = 1.5
_CHANGED_S = 5.0
"""A pedal that has given something else for this long is as it now is, and the loop may learn it."""
_DEAD_SHARE = 0.15
_DRAG_PER_S, _DRIFT_MPS3 = 0.05, 0.03
"""By how much the drag may be found to change: with each m/s of speed, and with time."""
_DRAG_LAG_S = 1.0


class NominalCar:
    """Call `observe` after every tick. A brake that grabbed when it was tried is not known, and not judged."""

    def __init__(self, models: PedalModels, step_s: float, knows_brake: bool) -> None:
        self.models = copy.deepcopy(models)
        self._step_s, self._knows_brake = step_s, knows_brake
        self._sound_s = _RECOVERY_S
        self._amiss_s = self._lagged_mps = 0.0
        self.dead = False
        """Whether a pedal gave next to nothing in the last tick."""

    @property
    def failing(self) -> bool:
        """Whether a pedal has lately given far too little. A late one goes on to give too much."""
        return self._sound_s < _RECOVERY_S and self._amiss_s < _CHANGED_S

    def capped(self, throttle: float, brake: float, limits_mps2: tuple[float, float]) -> tuple[float, float]:
        if brake and not self._knows_brake:  # The throttle may have to work against it.
            return throttle, brake
        model, (least_mps2, most_mps2) = self.models.best, limits_mps2
        return min(throttle, model.pedals_for(most_mps2)[0]), min(brake, model.pedals_for(least_mps2)[1])

    def observe(self, throttle: float, brake: float, speed_mps: float, accel_mps2: float, moving: bool) -> None:
        before_mps2 = self.models.best.push_mps2
        self.models.learn(throttle, brake, None)
        change_mps2 = (speed_mps - self._lagged_mps) / _DRAG_LAG_S
        self._lagged_mps += change_mps2 * self._step_s
        model = self.models.best
        driving, self.dead = model.push_mps2 > 0, False
        if not self._knows_brake and (brake > 0 or not driving):
            self._sound_s = _RECOVERY_S
            return
        if not moving and model.push_mps2 <= model.drag_mps2:  # It is meant to stand.
            self._sound_s += self._step_s
            return
        excess_mps2 = accel_mps2 - (model.push_mps2 - model.drag_mps2)
        due_mps2, short_mps2 = abs(model.push_mps2), -excess_mps2 if driving else excess_mps2
        tolerance_mps2 = max(_SHORT_MPS2, _SHORT_SHARE * due_mps2)
        tolerance_mps2 += abs(model.push_mps2 - before_mps2) * _SLACK_S / self._step_s
        if short_mps2 > tolerance_mps2 or (self._sound_s < _RECOVERY_S and -short_mps2 > tolerance_mps2):
            self._sound_s = 0.0
        else:
            self._sound_s += self._step_s
        self.dead = not moving or short_mps2 > (1 - _DEAD_SHARE) * due_mps2
        self._amiss_s = self._amiss_s + self._step_s * (not self.dead) if self._sound_s < _RECOVERY_S else 0.0
        if moving:
            most_mps2 = (_DRAG_PER_S * abs(change_mps2) + _DRIFT_MPS3 * (not self.dead)) * self._step_s
            self.models.add_drag(clipped(-excess_mps2, -most_mps2, most_mps2))
