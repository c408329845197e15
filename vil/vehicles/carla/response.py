"""Learns, while driving, how the car answers its pedals."""

import numpy as np

THROTTLE_MPS2, BRAKE_MPS2 = 6.0, 8.0
"""What a full pedal is first taken to give."""

_PUSH, _THROTTLE, _THROTTLE_PLAY, _BRAKE, _BRAKE_PLAY, _DRAG, _QUICKNESS = range(7)
# For each: first guess, its uncertainty, how far it wanders in a second, and its bounds.
_PRIOR = np.array(
    [
        (0.0, 0.1, 0.15, -30.0, 30.0),  # The acceleration that the pedals give now.
        (THROTTLE_MPS2, 3.0, 0.1, 0.8, 30.0),
        (0.03, 0.04, 0.002, 0.0, 0.35),  # The dead band.
        (BRAKE_MPS2, 4.0, 0.1, 1.0, 40.0),
        (0.02, 0.03, 0.002, 0.0, 0.35),
        (0.15, 0.2, 0.08, -3.0, 5.0),  # Drag and grade together.
        (0.6, 0.3, 0.01, 0.1, 1.0),  # The share of a change of pedal that arrives within one tick.
    ]
)
_NOISE_MPS2 = 0.08
_OUTLIER_SIGMAS = 3.0


class Response:
    """An extended Kalman filter on `a = lagged(throttle gain × travel - brake gain × travel) - drag`.

    A pedal's travel counts from the end of its dead band.
    """

    def __init__(self, step_s: float) -> None:
        self._x = _PRIOR[:, 0].copy()
        self._covariance = np.diag(_PRIOR[:, 1] ** 2)
        self._wander = np.diag(_PRIOR[:, 2] ** 2 * step_s)

    @property
    def quickness(self) -> float:
        return float(self._x[_QUICKNESS])

    @property
    def gains_mps2(self) -> tuple[float, float]:
        return float(self._x[_THROTTLE]), float(self._x[_BRAKE])

    def pedals_for(self, accel_mps2: float) -> tuple[float, float]:
        """The throttle and the brake that would hold an acceleration, of which one is 0."""
        _, throttle_mps2, throttle_play, brake_mps2, brake_play, drag_mps2, _ = self._x.tolist()
        push_mps2 = accel_mps2 + drag_mps2
        if push_mps2 >= 0:
            return min(throttle_play + push_mps2 / throttle_mps2, 1.0), 0.0
        return 0.0, min(brake_play - push_mps2 / brake_mps2, 1.0)

    def learn(self, throttle: float, brake: float, accel_mps2: float | None) -> None:
        """Take in one tick. The acceleration is `None` if it tells nothing, as when the brakes hold the car."""
        x, jacobian = self._x, np.eye(len(self._x))
        quickness, target_mps2 = x[_QUICKNESS], 0.0
        for pedal, gain, play, sign in (
            (throttle, _THROTTLE, _THROTTLE_PLAY, 1),
            (brake, _BRAKE, _BRAKE_PLAY, -1),
        ):
            if pedal > x[play]:
                target_mps2 += sign * x[gain] * (pedal - x[play])
                jacobian[_PUSH, gain] = sign * quickness * (pedal - x[play])
                jacobian[_PUSH, play] = -sign * quickness * x[gain]
        jacobian[_PUSH, _PUSH] = 1 - quickness
        jacobian[_PUSH, _QUICKNESS] = target_mps2 - x[_PUSH]
        x[_PUSH] += quickness * (target_mps2 - x[_PUSH])
        covariance = jacobian @ self._covariance @ jacobian.T
        if accel_mps2 is not None:
            covariance += self._wander
            link = covariance[:, _PUSH] - covariance[:, _DRAG]
            surprise = accel_mps2 - (x[_PUSH] - x[_DRAG])
            # A kerb or a grabbing brake must not teach much, so a great surprise counts as great noise.
            spread = max(link[_PUSH] - link[_DRAG] + _NOISE_MPS2**2, (surprise / _OUTLIER_SIGMAS) ** 2)
            self._x = np.clip(x + link * (surprise / spread), _PRIOR[:, 3], _PRIOR[:, 4])
            covariance -= np.outer(link, link) / spread
        self._covariance = covariance
