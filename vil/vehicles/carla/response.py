"""Learns, while driving, how the car answers its pedals."""

from collections import deque

import numpy as np

THROTTLE_MPS2, BRAKE_MPS2 = 6.0, 8.0
"""What a full pedal is first taken to give."""

_PUSH, _THROTTLE, _THROTTLE_DEAD_BAND, _BRAKE, _BRAKE_DEAD_BAND, _DRAG, _LAG = range(7)
# For each: first guess, its uncertainty, how far it wanders in a second, and its bounds.
_PRIOR = np.array(
    [
        (0.0, 0.1, 0.15, -30.0, 30.0),  # The acceleration that the pedals give now.
        (THROTTLE_MPS2, 3.0, 0.1, 1.5, 30.0),
        (0.07, 0.06, 0.002, 0.0, 0.35),  # The dead band.
        (BRAKE_MPS2, 4.0, 0.1, 3.0, 40.0),
        (0.05, 0.06, 0.002, 0.0, 0.35),
        (0.25, 0.2, 0.05, -3.0, 5.0),  # Drag, and any slope that the map does not tell.
        (0.08, 0.08, 0.004, 0.0, 0.6),  # The pedals' lag, in seconds.
    ]
)
_GAINS = [_THROTTLE, _BRAKE]
_GAIN_FALL_S = 1.0
_NOISE_MPS2 = 0.08
_OUTLIER_SIGMAS = 3.0
_CURVE_RATIO = 1.3
"""A sound brake need not be linear, so it may give this many times what a straight line says."""
DEAD_TIMES_S = (0.0, 0.05, 0.1, 0.15, 0.2)
_MEMORY_S = 30.0


class PedalModels:
    """A filter cannot learn a dead time, so there is one for each of several, and the best predictor serves."""

    def __init__(self, step_s: float) -> None:
        dead_ticks = sorted({round(dead_s / step_s) for dead_s in DEAD_TIMES_S})
        self._candidates = [PedalModel(step_s, ticks) for ticks in dead_ticks]
        self.best = self._candidates[0]

    def feel(self, pull_mps2: float) -> None:
        for model in self._candidates:
            model.pull_mps2 = pull_mps2

    def add_drag(self, drag_mps2: float) -> None:
        for model in self._candidates:
            model.add_drag(drag_mps2)

    def learn(self, throttle: float, brake: float, accel_mps2: float | None) -> None:
        for model in self._candidates:
            model.learn(throttle, brake, accel_mps2)
        leader = min(self._candidates, key=lambda model: model.misfit)
        if leader.misfit < 0.9 * self.best.misfit - 0.1:  # A change is a jolt, so it must be worth it.
            self.best = leader


class PedalModel:
    """An extended Kalman filter on `a = lagged(throttle gain × travel - brake gain × travel) - drag`.

    A pedal's travel counts from the end of its dead band.
    """

    def __init__(self, step_s: float, dead_ticks: int) -> None:
        self.dead_ticks = dead_ticks
        self.misfit = 0.0
        self.pull_mps2 = 0.0
        """What gravity takes on the slope that the car is known to be on."""
        self._delayed = deque([(0.0, 0.0)] * dead_ticks)
        self._step_s = step_s
        self._x = _PRIOR[:, 0].copy()
        self._covariance = np.diag(_PRIOR[:, 1] ** 2)
        self._gains_mps2 = self._x[_GAINS]
        self._wander = np.diag(_PRIOR[:, 2] ** 2 * step_s)

    @property
    def lag_s(self) -> float:
        return float(self._x[_LAG])

    @property
    def drag_mps2(self) -> float:
        """All that slows a car that coasts."""
        return float(self._x[_DRAG]) + self.pull_mps2

    @property
    def push_mps2(self) -> float:
        """What the pedals give now."""
        return float(self._x[_PUSH])

    @property
    def drive_mps2(self) -> float:
        """What the throttle gives now, if the brake is off."""
        return max(self.push_mps2, 0.0)

    def add_drag(self, drag_mps2: float) -> None:
        self._x[_DRAG] += drag_mps2

    def driving_mps2(self, throttle: float) -> float:
        return float(self._x[_THROTTLE] * max(throttle - self._x[_THROTTLE_DEAD_BAND], 0.0))

    def braking_mps2(self, brake: float) -> float:
        return float(self._x[_BRAKE] * max(brake - self._x[_BRAKE_DEAD_BAND], 0.0))

    def most_braking_mps2(self, brake: float) -> float:
        """The most that a sound brake could give at this pedal, by what is known of it so far."""
        gain_sigma, band_sigma = np.sqrt(self._covariance.diagonal()[[_BRAKE, _BRAKE_DEAD_BAND]])
        band = max(self._x[_BRAKE_DEAD_BAND] - 2 * band_sigma, 0.0)
        gain_mps2 = max(_CURVE_RATIO * (self._x[_BRAKE] + 2 * gain_sigma), 2 * BRAKE_MPS2)
        return float(gain_mps2 * max(brake - band, 0.0))

    def brake_for(self, margin_mps2: float) -> float:
        """The brake that holds the car with a margin, whichever way the road slopes."""
        x = self._x
        return min(float(x[_BRAKE_DEAD_BAND] + (margin_mps2 + abs(self.drag_mps2)) / x[_BRAKE]), 1.0)

    def pedals_for(self, accel_mps2: float) -> tuple[float, float]:
        """The throttle and the brake that would hold an acceleration, of which one is 0."""
        _, _, throttle_band, _, brake_band, _, _ = self._x.tolist()
        throttle_mps2, brake_mps2 = self._gains_mps2.tolist()
        push_mps2 = accel_mps2 + self.drag_mps2
        if push_mps2 >= 0:
            return min(throttle_band + push_mps2 / throttle_mps2, 1.0), 0.0
        return 0.0, min(brake_band - push_mps2 / brake_mps2, 1.0)

    def learn(self, throttle: float, brake: float, accel_mps2: float | None) -> None:
        """Take in one tick. The acceleration is `None` if it tells nothing, as when the brakes hold the car."""
        self._delayed.append((throttle, brake))
        throttle, brake = self._delayed.popleft()
        x, jacobian = self._x, np.eye(len(self._x))
        quickness, target_mps2 = self._step_s / (self._step_s + x[_LAG]), 0.0
        doubt = 0.0  # The product of two uncertain factors is less sure than its linearisation admits.
        for pedal, gain, band, sign in (
            (throttle, _THROTTLE, _THROTTLE_DEAD_BAND, 1),
            (brake, _BRAKE, _BRAKE_DEAD_BAND, -1),
        ):
            if pedal > x[band]:
                target_mps2 += sign * x[gain] * (pedal - x[band])
                doubt = quickness**2 * self._covariance[gain, gain] * self._covariance[band, band]
                jacobian[_PUSH, gain] = sign * quickness * (pedal - x[band])
                jacobian[_PUSH, band] = -sign * quickness * x[gain]
        jacobian[_PUSH, _PUSH] = 1 - quickness
        jacobian[_PUSH, _LAG] = (x[_PUSH] - target_mps2) * quickness**2 / self._step_s
        x[_PUSH] += quickness * (target_mps2 - x[_PUSH])
        covariance = jacobian @ self._covariance @ jacobian.T
        covariance[_PUSH, _PUSH] += doubt
        if accel_mps2 is not None:
            covariance += self._wander
            link = covariance[:, _PUSH] - covariance[:, _DRAG]
            innovation = accel_mps2 - (x[_PUSH] - self.drag_mps2)
            self.misfit += min(innovation**2, 1.0) - self.misfit * self._step_s / _MEMORY_S
            # A kerb or a grabbing brake must not teach much, so a great surprise counts as great noise.
            spread = max(link[_PUSH] - link[_DRAG] + _NOISE_MPS2**2, (innovation / _OUTLIER_SIGMAS) ** 2)
            self._x = np.clip(x + link * (innovation / spread), _PRIOR[:, 3], _PRIOR[:, 4])
            covariance -= np.outer(link, link) / spread
        self._covariance = covariance
        # Inside a wide dead band a pedal seems to have no gain. Believed at once, that would floor it.
        self._gains_mps2 = np.maximum(self._x[_GAINS], self._gains_mps2 * (1 - self._step_s / _GAIN_FALL_S))
