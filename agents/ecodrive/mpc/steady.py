"""In steady driving the MPC's next answers are the rest of its last one, so they need not be solved for."""

from ecodrive.estimation import Belief
from ecodrive.mpc.problem import Solution

_STEADY_MPS2 = 0.1
_OFF_M, _OFF_MPS, _OFF_S = 0.5, 0.02, 0.05


class SteadyInputs:
    """The later inputs of a solution. It met every constraint with the margins for its whole horizon."""

    def __init__(self) -> None:
        self._inputs_mps2: list[float] = []
        self._time_s = self._position_m = self._speed_mps = 0.0

    def keep(self, belief: Belief, solution: Solution | None) -> None:
        """With `None`, or a solution that is not steady or falls short of a line, nothing is kept."""
        self._inputs_mps2 = []
        if (
            solution is not None
            and solution.short_m < 1e-3
            and max(map(abs, solution.accels_mps2)) < _STEADY_MPS2
        ):
            self._inputs_mps2 = solution.accels_mps2[::-1]
            self._time_s, self._position_m, self._speed_mps = belief.time_s, belief.position_m, belief.speed_mps
            self._take_mps2()

    def next_mps2(self, belief: Belief) -> float | None:
        """`None` if they have run out, or the car is not where they should have brought it."""
        on_course = self._inputs_mps2 and (
            abs(belief.position_m - self._position_m) < _OFF_M
            and abs(belief.speed_mps - self._speed_mps) < _OFF_MPS
            and abs(belief.time_s - self._time_s) < _OFF_S
        )
        return self._take_mps2() if on_course else None

    def _take_mps2(self) -> float:
        accel_mps2 = self._inputs_mps2.pop()
        self._time_s += 1.0
        self._position_m += self._speed_mps + accel_mps2 / 2
        self._speed_mps += accel_mps2
        return accel_mps2
