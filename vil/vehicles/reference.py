"""What a car with just the scenario's delay and lag makes of its commands, tick by tick."""

from collections import deque

from vil.core.scenario import Car
from vil.kinematics import lag_decay


class Reference:
    """The lag comes before the delay, which makes no difference, but lets the feed-forward look ahead."""

    def __init__(self, car: Car, step_s: float) -> None:
        ticks, self._late_share = divmod(car.delay_s / step_s + 1e-9, 1)
        self._delay_ticks = int(ticks)
        self._lagged_mps2 = deque([0.0] * (self._delay_ticks + 3), maxlen=self._delay_ticks + 3)
        self._decay = lag_decay(step_s, car.lag_s)
        self._mean_decay = car.lag_s * (1 - self._decay) / step_s
        self._accel_mps2 = 0.0

    def advance(self, command_mps2: float) -> None:
        gap_mps2 = self._accel_mps2 - command_mps2
        self._accel_mps2 = command_mps2 + gap_mps2 * self._decay
        self._lagged_mps2.append(command_mps2 + gap_mps2 * self._mean_decay)

    def ahead(self, ticks: int) -> tuple[float, float]:
        """The mean acceleration `ticks` after the coming tick, or as far as is known, and its change."""
        i, lagged = min(ticks, self._delay_ticks) + 2, self._lagged_mps2
        before, now = (lagged[j] + self._late_share * (lagged[j - 1] - lagged[j]) for j in (i - 1, i))
        return now, now - before
