"""The inner loop: throttle and brake, on every tick, to follow the commanded acceleration.

Agents are told the scenario's `delay_s` and `lag_s`, so the loop tracks the command as a car with just
that delay and lag would deliver it. That is the *reference*.
"""

import copy
import math

from vil.core.scenario import Car
from vil.kinematics import GRAVITY_MPS2, clipped, lag_decay
from vil.vehicles.carla.grabbing import GrabbingBrake
from vil.vehicles.carla.nominal import NominalCar
from vil.vehicles.carla.response import PedalModels
from vil.vehicles.reference import Reference

_PROPORTIONAL = 0.1
_LEAST_INTEGRAL_TIME_S = 0.5
_MOST_BEHIND_MPS = 0.4
"""Bounds the integral, so that a car that could not keep up does not race to make up for it."""
_STILL_MPS = 0.01
_ROLLING_MPS = 0.05
_GRAB_MPS2 = 0.5
_HOLD_MPS2 = 0.8
_TIGHTENING_MPS3 = 10.0
_BREAKAWAY_FADE_S = 0.15
_CRUISING_MPS2 = 0.25
"""Nearer to a steady speed, a dead throttle cannot be told from more drag, which the integral must make up."""
_BEYOND_LIMIT_MPS2 = 0.15
"""How far past the car's limits the loop may ask, so that it can still correct an error there."""


class Pedals:
    """Feed-forward through the learnt model, plus PI. Call `press`, tick, then call `observe`.

    `nominal` is what an earlier loop has `learnt` of the car. Without it, the loop is free to find out.
    """

    def __init__(self, car: Car, step_s: float, nominal: NominalCar | None = None) -> None:
        self._nominal = nominal
        self._limits_mps2 = car.accel_min_mps2 - _BEYOND_LIMIT_MPS2, car.accel_max_mps2 + _BEYOND_LIMIT_MPS2
        self._models = PedalModels(step_s) if nominal is None else copy.deepcopy(nominal.models)
        self.reference_mps2 = 0.0
        """What the last tick should have given. 0 while the car is to stand."""
        self.error_mps2 = 0.0
        self._step_s = step_s
        self._grabbing = GrabbingBrake(step_s)
        self._reference = Reference(car, step_s)
        self._behind_mps = 0.0  # The integral of the error.
        self._breakaway_mps2 = 0.0
        self._hold_mps2 = _HOLD_MPS2
        self._holding = False
        self._pressed = (0.0, 0.0)

    @property
    def grabs_below_mps(self) -> float:
        """The speed below which the brake has been seen to grab; 0 if it has not."""
        return self._grabbing.below_mps

    @property
    def dead(self) -> bool:
        """Whether a pedal has failed, and gave next to nothing in the last tick."""
        return self._nominal is not None and self._nominal.failing and self._nominal.dead

    @property
    def late_s(self) -> float:
        """The pedals' dead time and lag, as far as they are known."""
        return self._models.best.dead_ticks * self._step_s + self._models.best.lag_s

    def learnt(self) -> NominalCar:
        return NominalCar(self._models, self._step_s, knows_brake=not self.grabs_below_mps)

    def press(self, command_mps2: float, speed_mps: float, slope: float = 0.0) -> tuple[float, float]:
        """Throttle and brake for the next tick. The speed is negative while the car rolls back."""
        self._models.feel(GRAVITY_MPS2 * slope)
        if self._nominal is not None:
            self._nominal.models.feel(GRAVITY_MPS2 * slope)
        self._reference.advance(command_mps2)
        wanted_mps2, _ = self._reference.ahead(0)
        due_mps = max(speed_mps + self._behind_mps, 0.0)
        self.reference_mps2 = max(wanted_mps2, -due_mps / self._step_s)
        on_time = due_mps + wanted_mps2 * self._step_s < _STILL_MPS and speed_mps < _ROLLING_MPS
        # CARLA's brakes can grab at low speed. A car that they have stopped early stays stopped.
        early = speed_mps < _STILL_MPS and wanted_mps2 < -0.02
        self._holding = wanted_mps2 < 1e-3 and (self._holding or on_time or early)
        self._pressed = self._hold(speed_mps) if self._holding else self._track(speed_mps, due_mps)
        if self._nominal is not None and not self._holding:
            self._pressed = self._nominal.capped(*self._pressed, self._limits_mps2)
        self._grabbing.note(self._pressed[1], speed_mps)
        return self._pressed

    def observe(self, before_mps: float, after_mps: float) -> float:
        """Take in the speeds on either side of the tick, and return the acceleration."""
        accel_mps2 = (after_mps - before_mps) / self._step_s
        self.error_mps2 = self.reference_mps2 - accel_mps2
        moving = min(before_mps, after_mps) > _STILL_MPS
        nominal = None if self._grabbing.is_acting(before_mps) else self._nominal
        if nominal is not None:
            nominal.observe(*self._pressed, after_mps, accel_mps2, moving)
        if nominal is not None and nominal.failing:
            # That also forgets what was learnt before the fault showed.
            self._models, self._breakaway_mps2 = copy.deepcopy(nominal.models), 0.0
        else:
            self._learn(before_mps, accel_mps2, moving)
        behind_mps = self._behind_mps + self.error_mps2 * self._step_s
        most_ahead_mps = max(_MOST_BEHIND_MPS, self._grabbing.pulse_mps(after_mps))
        self._behind_mps = clipped(behind_mps, -most_ahead_mps, _MOST_BEHIND_MPS)
        if self.dead and abs(self.reference_mps2) > _CRUISING_MPS2:
            self._behind_mps = 0.0
        return accel_mps2

    def restart(self) -> None:
        """For when something other than the pedals has set the speed."""
        self._behind_mps, self._holding = 0.0, False

    def _learn(self, before_mps: float, accel_mps2: float, moving: bool) -> None:
        grabbing, model = self._grabbing, self._models.best
        expected = grabbing.is_acting(before_mps)
        throttle, brake = self._pressed
        sound_mps2 = model.most_braking_mps2(grabbing.recent_pedal) if grabbing.recent_pedal else math.inf
        if expected:  # The models know only of brakes that follow their pedal, so this is kept from them.
            self._models.learn(throttle, 0.0, None)
        else:
            self._models.learn(throttle, brake, accel_mps2 if moving else None)
        braking_mps2 = model.drive_mps2 - model.drag_mps2 - accel_mps2
        grabbing.observe(braking_mps2 if moving else None, model)
        too_hard = before_mps > _ROLLING_MPS and accel_mps2 < min(self.reference_mps2, 0.0) - _GRAB_MPS2
        if too_hard and not expected and braking_mps2 > sound_mps2 + _GRAB_MPS2:
            grabbing.grabbed(braking_mps2)

    def _hold(self, speed_mps: float) -> tuple[float, float]:
        """No harder than it takes, since a brake that is slow to let go delays moving off."""
        self._behind_mps = self._breakaway_mps2 = 0.0
        self.reference_mps2 = -max(speed_mps, 0.0) / self._step_s
        if abs(speed_mps) > _STILL_MPS / 2:
            self._hold_mps2 += _TIGHTENING_MPS3 * self._step_s
        return 0.0, max(self._models.best.brake_for(self._hold_mps2), self._grabbing.pedal)

    def _track(self, speed_mps: float, due_mps: float) -> tuple[float, float]:
        self._hold_mps2 = _HOLD_MPS2
        model = self._models.best
        wanted_mps2, change_mps2 = self._reference.ahead(model.dead_ticks)
        # Feedback any quicker than this would hunt.
        integral_time_s = max(_LEAST_INTEGRAL_TIME_S, 2.5 * (model.lag_s + model.dead_ticks * self._step_s))
        if speed_mps < _STILL_MPS and due_mps > 2 * _STILL_MPS:  # Stuck in a dead band, or on a hill.
            self._breakaway_mps2 = min(self._breakaway_mps2 + self._step_s / integral_time_s, 10.0)
        else:
            self._breakaway_mps2 *= lag_decay(self._step_s, _BREAKAWAY_FADE_S)
        lead_mps2 = change_mps2 * model.lag_s / self._step_s
        feedback_mps2 = _PROPORTIONAL * self.error_mps2 + self._behind_mps / integral_time_s
        asked_mps2 = clipped(wanted_mps2 + feedback_mps2, *self._limits_mps2) + lead_mps2 + self._breakaway_mps2
        throttle, brake = model.pedals_for(asked_mps2)
        # While the reference slows, speed that a pulse took too soon is not bought back with the throttle.
        slowing_mps2 = -wanted_mps2 - model.drag_mps2
        if not self._grabbing.grabs_at(speed_mps) or (throttle and slowing_mps2 < 0):
            return throttle, brake
        excess_mps = min(slowing_mps2 * (self.late_s + self._step_s) - self._behind_mps, speed_mps)
        return self._grabbing.pedals_for(-asked_mps2 - model.drag_mps2, excess_mps, speed_mps, model)
