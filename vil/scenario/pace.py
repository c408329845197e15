"""How fast a scenario can be driven: whether its deadlines can be met, and what time agents aim for."""

import math

from vil.scenario.schema import MAX_TIME_S, Scenario
from vil.scenario.timing import Schedule

DAWDLING_ALLOWANCE = 1.1


def flat_out(distance_m: float, speed_mps: float, top_mps: float, accel_mps2: float) -> tuple[float, float]:
    """Time and final speed over a distance, accelerating until `top_mps` and holding it."""
    speed_mps = min(speed_mps, top_mps)
    if distance_m <= 0:
        return 0.0, speed_mps
    end_mps = min(top_mps, math.sqrt(speed_mps**2 + 2 * accel_mps2 * distance_m))
    run_up_m = (end_mps**2 - speed_mps**2) / (2 * accel_mps2)
    return (end_mps - speed_mps) / accel_mps2 + (distance_m - run_up_m) / end_mps, end_mps


def slowest_arrival_s(distance_m: float, speed_mps: float, brake_mps2: float) -> float:
    """When a car that brakes throughout has covered a distance; infinite if it stops short."""
    left = speed_mps**2 - 2 * brake_mps2 * max(distance_m, 0.0)
    return (speed_mps - math.sqrt(left)) / brake_mps2 if left > 0 else math.inf


def final_deadline_s(scenario: Scenario) -> float | None:
    """The deadline at the finish line, whether the route or a light there sets it."""
    at_finish = [light.pass_by_s for light in scenario.lights[-1:] if light.at_m == scenario.length_m]
    return min((t for t in (scenario.route.arrive_by_s, *at_finish) if t is not None), default=None)


def aim_s(scenario: Scenario) -> float:
    """When agents aim to have finished: the final deadline, or else 10% after the hasty driver."""
    return final_deadline_s(scenario) or DAWDLING_ALLOWANCE * hasty_driver_s(scenario)


def timeout_s(scenario: Scenario) -> float:
    """When a run that has not finished is given up. The default lets a slow but honest agent arrive."""
    patient_s = max(2 * aim_s(scenario), scenario.length_m / 2) + 120
    return scenario.timeout_s or min(patient_s, MAX_TIME_S)


def hasty_driver_s(scenario: Scenario) -> float:
    """Travel time of a driver who holds the limit and stops at every light that is not green on arrival.

    The lights keep the timing first announced, since agents are told this time beforehand.
    """
    top_mps, car = scenario.route.speed_limit_mps, scenario.vehicle
    time_s, position_m, speed_mps = 0.0, 0.0, scenario.start.speed_mps
    for light in scenario.lights:
        leg_s, speed_mps = flat_out(light.at_m - position_m, speed_mps, top_mps, car.accel_max_mps2)
        time_s, position_m = time_s + leg_s, light.at_m
        opens_s = light.schedule().timings[0].green(time_s)[0]
        if opens_s > time_s:
            braking_loss_s = speed_mps / (-2 * car.accel_min_mps2)
            time_s, speed_mps = max(opens_s, time_s + braking_loss_s), 0.0
    return time_s + flat_out(scenario.length_m - position_m, speed_mps, top_mps, car.accel_max_mps2)[0]


def why_undrivable(scenario: Scenario) -> str | None:
    """Name the first deadline that no lawful drive can meet, if there is one.

    The bound never refuses a scenario that can be driven: it allows yellow, a perfect actuator and a
    flying start at each green.
    """
    top_mps, car, start_mps = scenario.route.speed_limit_mps, scenario.vehicle, scenario.start.speed_mps
    lines: list[tuple[float, Schedule | None, float | None, str]] = [
        (light.at_m, light.schedule(), light.pass_by_s, f"the light at {light.at_m:g} m has pass_by_s")
        for light in scenario.lights
    ]
    lines.append((scenario.length_m, None, scenario.route.arrive_by_s, "route.arrive_by_s"))
    time_s, position_m, speed_mps, doomed = 0.0, 0.0, start_mps, ""
    for at_m, schedule, deadline_s, key in lines:
        leg_s, speed_mps = flat_out(at_m - position_m, speed_mps, top_mps, car.accel_max_mps2)
        time_s, position_m = time_s + leg_s, at_m
        if schedule is not None:
            lawful_s = schedule.next_showing_s(time_s, ("green", "yellow"))
            if lawful_s > max(time_s, slowest_arrival_s(at_m, start_mps, -car.accel_min_mps2)):
                doomed = f"from start.speed_mps = {start_mps:g} the car cannot stop for the red at {at_m:g} m"
            time_s = lawful_s
        if deadline_s is not None and doomed:
            return f"{key} = {deadline_s:g}, which no lawful drive can meet: {doomed}. Start slower."
        if deadline_s is not None and time_s > deadline_s + 1e-6:
            return (
                f"{key} = {deadline_s:g}, which no lawful drive can meet: within the speed limit and "
                f"without running a red, the car is there at {time_s:.1f} s at the earliest. Allow more time."
            )
    if time_s > MAX_TIME_S:
        return f"the drive takes {time_s:.0f} s or more, past the limit of {MAX_TIME_S} s. Cut route.length_m."
    return None
