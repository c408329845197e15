"""The default reward: what a step costs in energy, time and penalties, and what its progress is worth."""

import math
from dataclasses import dataclass, fields

from vil.core.powertrain import Powertrain
from vil.errors import InputError
from vil.kinematics import GRAVITY_MPS2
from vil.studies.gym.meter import MeteredEpisode

_SLOWEST_AIM_MPS = 2.0


@dataclass(frozen=True, kw_only=True)
class Prices:
    """What each thing costs, in kJ, so that it can be set against energy. None may be negative.

    Attributes:
        time_kw: Each second.
        late_kw: Each second after the mission's `aim_s`, on top of that.
        failure_kj: A red light or a collision, on top of all that standing until the time-out would cost.
        deadline_kj: Each missed deadline.
        yellow_kj: Each crossing on yellow.
        speeding_kj_per_m: Each metre that is gained by driving above the limit.
        filter_kw: Each second, for each m/s² by which the safety filter changes the command.
        progress: What a metre earns, as a share of its cost in a steady drive that arrives at `aim_s`.
        kj_per_reward: The cost that makes a reward of −1.
    """

    time_kw: float = 1.0
    late_kw: float = 4.0
    failure_kj: float = 200.0
    deadline_kj: float = 50.0
    yellow_kj: float = 20.0
    speeding_kj_per_m: float = 5.0
    filter_kw: float = 0.5
    progress: float = 1.5
    kj_per_reward: float = 100.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (isinstance(value, int | float) and 0 <= value < math.inf):
                raise InputError(f"Prices: {field.name} = {value!r}: give a finite number, 0 or more.")
        if not self.kj_per_reward:
            raise InputError("Prices: kj_per_reward = 0: rewards are divided by it. Give a number above 0.")


class Account:
    """One drive's totals so far. A step's reward is their change, so the rewards add up to the summary."""

    def __init__(self, episode: MeteredEpisode, prices: Prices) -> None:
        self._episode, self._prices = episode, prices
        mission, start = episode.mission, episode.state
        self._road, self._aim_s, self._aux_kw = mission.road, mission.aim_s, mission.aux_w / 1e3
        self._kj_per_mps2 = mission.mass_kg / 2e3
        self._start_kj = self._kj_per_mps2 * start.speed_mps * start.speed_mps
        self._climb_kj_per_m = (
            mission.mass_kg * GRAVITY_MPS2 / 1e3 if mission.elevation and prices.progress else 0.0
        )
        pace_mps = max(mission.length_m / mission.aim_s, _SLOWEST_AIM_MPS)
        steady_kw = Powertrain(mission.mass_kg, mission.aux_w).power_w(pace_mps, 0.0) / 1e3 + prices.time_kw
        self._kj_per_m = prices.progress * steady_kw / pace_mps
        self.filtered_mps = 0.0
        """The integral of the safety filter's changes, without their signs."""
        self._totals_kj = (0.0, 0.0, 0.0, 0.0)

    def settle(self) -> tuple[float, dict[str, float]]:
        """The reward since the last call, and its parts beside the drive's energy and time so far."""
        episode, prices = self._episode, self._prices
        time_s, distance_m, speed_mps, _ = episode.newest
        energy_kj = episode.battery_j / 1e3 - self._kj_per_mps2 * speed_mps * speed_mps + self._start_kj
        missed, penalty_kj = episode.missed_deadlines, 0.0
        if episode.outcome in ("red", "collision"):
            missed, penalty_kj = missed + episode.open_deadlines, self._failure_kj(time_s)
        penalty_kj += (
            prices.deadline_kj * missed
            + prices.yellow_kj * episode.yellow_crossings
            + prices.speeding_kj_per_m * episode.over_limit_m
            + prices.filter_kw * self.filtered_mps
        )
        time_kj, progress_kj = self._time_kj(time_s), self._kj_per_m * distance_m
        if self._climb_kj_per_m:  # No driving can save a hill's m·g·h, so it is paid back.
            progress_kj += self._climb_kj_per_m * (self._road.height_m(distance_m) - self._road.height_m(0.0))

        before, unit_kj = self._totals_kj, prices.kj_per_reward
        self._totals_kj = (energy_kj, time_kj, penalty_kj, progress_kj)
        energy, time = (before[0] - energy_kj) / unit_kj, (before[1] - time_kj) / unit_kj
        penalty, progress = (before[2] - penalty_kj) / unit_kj, (progress_kj - before[3]) / unit_kj
        return energy + time + penalty + progress, {
            "reward_energy": energy,
            "reward_time": time,
            "reward_penalty": penalty,
            "reward_progress": progress,
            "energy_kj": energy_kj,
            "time_s": time_s,
        }

    def _time_kj(self, time_s: float) -> float:
        late_s = time_s - self._aim_s
        return self._prices.time_kw * time_s + (self._prices.late_kw * late_s if late_s > 0.0 else 0.0)

    def _failure_kj(self, time_s: float) -> float:
        """More than parking would cost, so that no drive gains by ending early."""
        end_s = max(self._episode.timeout_s, time_s)
        parked_kj = self._aux_kw * (end_s - time_s) + self._time_kj(end_s) - self._time_kj(time_s)
        return self._prices.failure_kj + parked_kj
