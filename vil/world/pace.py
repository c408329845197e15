"""What time agents aim for, and when a run is given up."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from vil.core.history import SignalHistory
from vil.core.scenario import Scenario
from vil.core.scenario.fields import MAX_TIME_S
from vil.core.scenario.light import Light
from vil.readers.scenario.pieces import QuickestDrive, cut_up, within_motor

DAWDLING_ALLOWANCE = 1.1
_USUAL_GREEN_S, _USUAL_RED_S = 30.0, 45.0


class RedStatistics(NamedTuple):
    """What a driver who arrives at any moment must expect of a light. Its yellow counts as red."""

    share: float
    """Of the time."""
    mean_wait_s: float
    longest_s: float

    @classmethod
    def of(cls, green_s: float, red_s: float, red_squared_s2: float, longest_s: float) -> "RedStatistics":
        """From the means over its cycles."""
        return cls(red_s / (green_s + red_s), red_squared_s2 / (2 * (green_s + red_s)), longest_s)

    @classmethod
    def seen_in(cls, history: SignalHistory, longest_s: float) -> "RedStatistics":
        """A history without a whole cycle counts as that of a usual light."""
        cycles_s, green = [], None
        for from_s, until_s, phase in history.phases()[1:]:
            if phase == "green" and green is not None:
                cycles_s.append((green[1] - green[0], from_s - green[1]))
            if phase in ("green", "unknown"):
                green = (from_s, until_s) if phase == "green" else None
        green_s, red_s = np.array(cycles_s or [(_USUAL_GREEN_S, _USUAL_RED_S)]).T
        return cls.of(float(green_s.mean()), float(red_s.mean()), float((red_s**2).mean()), longest_s)


_ALL_PROMISED: Mapping[float, RedStatistics] = {}


def final_deadline_s(scenario: Scenario) -> float | None:
    """The deadline at the finish line, whether the route or a light there sets it."""
    at_finish = [light.pass_by_s for light in scenario.lights[-1:] if light.at_m == scenario.length_m]
    return min((t for t in (scenario.route.arrive_by_s, *at_finish) if t is not None), default=None)


def aim_s(scenario: Scenario, reds: Mapping[float, RedStatistics] = _ALL_PROMISED) -> float:
    """When agents aim to have finished: the final deadline, or else 10% after the reference driver.

    Agents are told this time. So it rests on the plans as first announced, and on the `reds` of the others.
    """

    def passage(light: Light, time_s: float, speed_mps: float, stopped_s: float) -> tuple[float, float]:
        if (red := reds.get(light.at_m)) is not None:
            restart_s = speed_mps / (2 * scenario.vehicle.accel_max_mps2) * (light.at_m < scenario.length_m)
            return time_s + red.mean_wait_s + red.share * restart_s, speed_mps
        opens_s = light.schedule().timings[0].green(time_s)[0]
        return (max(opens_s, stopped_s), 0.0) if opens_s > time_s else (time_s, speed_mps)

    return final_deadline_s(scenario) or DAWDLING_ALLOWANCE * _reference_time_s(scenario, passage, 1.0)


def informed_aim_s(scenario: Scenario, next_green_s: Callable[[float, float], float]) -> float:
    """What agents would aim for if they knew the car's true response, and `next_green_s(at_m, time_s)`."""

    def passage(light: Light, time_s: float, speed_mps: float, stopped_s: float) -> tuple[float, float]:
        if next_green_s(light.at_m, time_s) == time_s:
            return time_s, speed_mps
        return next_green_s(light.at_m, stopped_s), 0.0

    return DAWDLING_ALLOWANCE * _reference_time_s(scenario, passage, scenario.vehicle.response)


def timeout_s(scenario: Scenario, reds: Mapping[float, RedStatistics] = _ALL_PROMISED) -> float:
    """When a run that has not finished is given up. The default lets a slow or unlucky agent arrive."""
    unhindered_s = _reference_time_s(scenario, lambda _, time_s, speed_mps, __: (time_s, speed_mps), 1.0)
    patient_s = max(2 * aim_s(scenario, reds), 2 * unhindered_s, scenario.length_m / 2) + 120
    return scenario.timeout_s or min(patient_s + sum(red.longest_s for red in reds.values()), MAX_TIME_S)


def _reference_time_s(
    scenario: Scenario, passage: Callable[[Light, float, float, float], tuple[float, float]], response: float
) -> float:
    """Travel time of the reference driver, who holds each limit and stops at every light that is not green.

    `passage` turns the time and speed of arriving at a light, and the time that a stop there would be
    complete, into the time and speed of leaving it.
    """
    car, car_type = scenario.vehicle, scenario.car_type
    pieces = cut_up(scenario.road, car, response, (light.at_m for light in scenario.lights))
    driver = QuickestDrive([within_motor(piece, car_type) for piece in pieces])
    brake_mps2 = -car.accel_min_mps2 * response
    time_s, position_m, speed_mps = 0.0, 0.0, scenario.start.speed_mps
    for light in scenario.lights:
        leg_s, speed_mps = driver.leg(position_m, light.at_m, speed_mps)
        time_s, position_m = time_s + leg_s, light.at_m
        time_s, speed_mps = passage(light, time_s, speed_mps, time_s + speed_mps / (2 * brake_mps2))
    return time_s + driver.leg(position_m, scenario.length_m, speed_mps)[0]
