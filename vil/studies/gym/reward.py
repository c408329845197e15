"""The default reward: what a step costs in energy, time and penalties, and what its progress is worth."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields

from vil.core.energy import potential_kj
from vil.core.vehicle import VehicleState
from vil.errors import InputError
from vil.loop.episode import Episode
from vil.loop.record.figures import Meter, Sample
from vil.runfolder.lights import LightRecord

_SLOWEST_AIM_MPS = 2.0
_PARTS = ("reward_energy", "reward_time", "reward_penalty", "reward_progress")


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
    """One drive's totals so far. A step's reward is their change, so the rewards add up to the summary.

    Attributes:
        meter: The drive's figures, as its summary will count them.
        filtered_mps: The integral of the safety filter's changes, without their signs.
    """

    def __init__(self, episode: Episode, prices: Prices) -> None:
        self._episode, self._prices, self._mission, self._road = (
            episode,
            prices,
            episode.mission,
            episode.mission.road,
        )
        self.meter = Meter(
            episode.scenario, LightRecord(episode.world.lights, math.inf), _sample(episode.state)
        )
        self.filtered_mps = self._over_limit_m = 0.0
        self._totals_kj = dict.fromkeys(_PARTS, 0.0)
        mission = episode.mission
        pace_mps = max(mission.length_m / mission.aim_s, _SLOWEST_AIM_MPS)
        steady_kw = mission.car_type.power_w(pace_mps, 0.0) / 1e3 + prices.time_kw
        self._kj_per_m = prices.progress * steady_kw / pace_mps

    def add(self, ticks: Iterable[VehicleState]) -> None:
        for state in ticks:
            before = self.meter.last
            self.meter.add(_sample(state))
            after = self.meter.last
            over_mps = max(after.speed_mps - self._road.limit_mps(after.position_m), 0.0)
            self._over_limit_m += over_mps * (after.time_s - before.time_s)

    def settle(self, failed: bool) -> tuple[float, dict[str, float]]:
        """The reward since the last call, and its parts beside the drive's energy and time so far."""
        time_s, energy_kj, before_kj = self.meter.last.time_s, self.meter.energy_kj, self._totals_kj
        gains_kj = -energy_kj, -self._time_kj(time_s), -self._penalty_kj(failed), self._progress_kj()
        self._totals_kj = dict(zip(_PARTS, gains_kj, strict=True))
        parts = {
            name: (self._totals_kj[name] - before_kj[name]) / self._prices.kj_per_reward for name in _PARTS
        }
        return sum(parts.values()), parts | {"energy_kj": energy_kj, "time_s": time_s}

    def _penalty_kj(self, failed: bool) -> float:
        meter, prices = self.meter, self._prices
        return (
            prices.deadline_kj * meter.missed_deadlines
            + prices.yellow_kj * meter.crossings_on["yellow"]
            + prices.speeding_kj_per_m * self._over_limit_m
            + prices.filter_kw * self.filtered_mps
            + (self._failure_kj() if failed else 0.0)
        )

    def _progress_kj(self) -> float:
        """No driving can save a hill's m·g·h, so it is paid back."""
        if not self._prices.progress:
            return 0.0
        distance_m = self.meter.last.position_m
        climb_m = self._road.height_m(distance_m) - self._road.height_m(0.0)
        return self._kj_per_m * distance_m + potential_kj(self._mission.mass_kg, climb_m)

    def _time_kj(self, time_s: float) -> float:
        return self._prices.time_kw * time_s + self._prices.late_kw * max(time_s - self._mission.aim_s, 0.0)

    def _failure_kj(self) -> float:
        """More than parking would cost, so that no drive gains by ending early."""
        prices, time_s = self._prices, self.meter.last.time_s
        end_s = max(self._episode.timeout_s, time_s)
        parked_kj = self._mission.aux_w / 1e3 * (end_s - time_s) + self._time_kj(end_s) - self._time_kj(time_s)
        return prices.failure_kj + parked_kj + prices.deadline_kj * self.meter.open_deadlines


def _sample(state: VehicleState) -> Sample:
    power_w = state.battery_voltage_v * state.battery_current_a
    return Sample(state.time_s, state.position_m, state.speed_mps, power_w)
