"""A scenario in words, so that its writer can see what was understood."""

import itertools
from collections.abc import Iterator

from vil.core.powertrain import CarType
from vil.core.scenario import Car, Gps, Scenario
from vil.core.scenario.light import Light
from vil.core.scenario.traffic import StatedCar
from vil.errors import abridged
from vil.readers.tables.units import FOOT, KMH, MPH

_MOST = 40


def echo(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Subjects, each with a line about it."""
    route = scenario.route
    if (street := scenario.street) is not None:
        depart = "when the seed says" if street.depart_s is None else f"at {street.depart_s:g} s"
        yield "street", f"{street.sumo}, along {abridged(street.edges, 8)}, departing {depart}"
    deadline = "" if route.arrive_by_s is None else f", to be reached by {route.arrive_by_s:g} s"
    yield "finish", _length(scenario.length_m) + deadline
    yield "speed limit", _speed(route.speed_limit_mps)
    yield from _some("limit", [_limit(*limit, route.speed_limit_mps) for limit in route.limits])
    if route.elevation:
        yield "hills", _hills(scenario)
    yield from _some("light", [_light(light) for light in scenario.lights])
    if scenario.has_traffic:
        traffic, sensor = scenario.stated_traffic, scenario.sensor
        flow = "SUMO's" if street else f"a flow of {traffic.flow_per_h:g} cars an hour"
        yield "traffic", f"{flow}; others brake at {traffic.brake_max_mps2:g} m/s² at most"
        yield from _some("car", [_car(car, route.speed_limit_mps) for car in traffic.cars])
        yield "sensor", f"sees {_length(sensor.range_m)} ahead, to ±{sensor.gap_error_m:.3g} m"
    yield "start", f"at {_speed(scenario.start.speed_mps)}" if scenario.start.speed_mps else "at rest"
    yield "gps", _gps(scenario.gps)
    yield "type", _type(scenario.car_type)
    yield "actuator", _actuator(scenario.vehicle)
    if scenario.safety.accept_risk:
        yield (
            "safety",
            "the risk is accepted: where no crossing can be proved safe, the filter may cross on red",
        )


def _some(subject: str, lines: list[str]) -> Iterator[tuple[str, str]]:
    yield from ((subject, line) for line in lines[:_MOST])
    if lines[_MOST:]:
        yield subject, f"and {len(lines) - _MOST:,} more"


def _shown(value: float, places: int) -> str:
    return f"{round(value, places) + 0.0:.10g}"


def _length(length_m: float) -> str:
    return f"{_shown(length_m, 2)} m ({_shown(length_m / FOOT, 0)} ft)"


def _speed(speed_mps: float) -> str:
    return f"{_shown(speed_mps, 2)} m/s ({_shown(speed_mps / MPH, 1)} mph, {_shown(speed_mps / KMH, 1)} km/h)"


def _limit(from_m: float, to_m: float, speed_mps: float, top_mps: float) -> str:
    idle = ", which is not below the speed limit and changes nothing" if speed_mps >= top_mps else ""
    return f"{_speed(speed_mps)} from {_length(from_m)} to {_length(to_m)}{idle}"


def _gps(gps: Gps) -> str:
    noise = "no noise" if gps.noise == "none" else f"{gps.noise} noise"
    bias = f"a bias of {_length(gps.bias_m)}, " if gps.bias_m else ""
    told = "" if gps.told_bound_m is None else f"; agents are told ±{_length(gps.told_bound_m)}"
    return f"within ±{_length(gps.bound_m)}, {bias}{noise}, {gps.rate_hz:g} Hz{told}"


def _type(car: CarType) -> str:
    return f"{car.name}, {car.mass_kg:g} kg, {car.motor_power_w / 1e3:.0f} kW, auxiliaries of {car.aux_w:.0f} W"


def _actuator(car: Car) -> str:
    jerk = "no limit on jerk" if car.jerk_mps3 is None else f"a jerk of {car.jerk_mps3:g} m/s³ at most"
    return (
        f"{car.accel_min_mps2:g} to {car.accel_max_mps2:g} m/s², {jerk}, "
        f"a lag of {car.lag_s:g} s and a delay of {car.delay_s:g} s"
    )


def _hills(scenario: Scenario) -> str:
    road = scenario.road
    inner_m = [at_m for at_m, _ in road.elevation if 0 < at_m < road.length_m]
    points_m = [0.0, *inner_m, road.length_m]
    rises_m = [after - before for before, after in itertools.pairwise(map(road.height_m, points_m))]
    slopes = list(map(road.slope, points_m[:-1]))
    up_m, down_m = sum(rise for rise in rises_m if rise > 0), -sum(rise for rise in rises_m if rise < 0)
    steepness = f"at slopes from {min(slopes):+.1%} to {max(slopes):+.1%}"
    return f"{_length(up_m)} up and {_length(down_m)} down, {steepness}"


def _light(light: Light) -> str:
    parts = [_phases(light)]
    if light.changes:
        parts.append(f"changes its plan at {abridged((f'{c.time_s:g} s' for c in light.changes), 5)}")
    if light.queue:
        parts.append(f"a queue of {light.queue}")
    if light.pass_by_s is not None:
        parts.append(f"to be passed by {light.pass_by_s:g} s")
    return f"at {_length(light.at_m)}: {'; '.join(parts)}"


def _phases(light: Light) -> str:
    if light.sumo:
        return f"SUMO's signal {light.sumo.signal}, link {light.sumo.link}"
    if light.recording:
        return f"group {light.recording.label} of {light.recording.file}"
    if light.live:
        return f"group {light.live.group}, live on port {light.live.port}"
    spans = [f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in light.ranges_s()]
    phases = f"{spans[0]} s of green, {spans[1]} s of yellow, {spans[2]} s of red"
    if light.kind == "fixed-time":
        phases += f", a cycle of {light.schedule().timings[0].cycle_s:g} s"
    start = "actuated" if light.green_start_s is None else f"green from {light.green_start_s:g} s"
    return f"{phases}, {start}"


def _car(car: StatedCar, limit_mps: float) -> str:
    parts = [f"{_length(car.gap_m)} ahead at {car.time_s:g} s"]
    column = f"'{car.speed_column}' of " if car.speed_column else ""
    parts.append(f"plays {column}{car.trace}" if car.trace else f"likes {_speed(car.liked_mps(limit_mps))}")
    if car.brakes:
        parts.append(f"brakes to a stop at {car.brakes.time_s:g} s")
    if car.leaves_s is not None:
        parts.append(f"leaves at {car.leaves_s:g} s")
    return ", ".join(parts)
