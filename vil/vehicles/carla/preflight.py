"""The verdicts of `vil check` on a map and on a car's response, and warnings that a run shares."""

import math
from statistics import fmean

from vil.core.scenario import Scenario
from vil.core.vehicle import Finding, Vehicle, VehicleState
from vil.kinematics import clipped, on_slope_mps2, stopping_distance_m
from vil.readers.maps import hills
from vil.readers.maps.course import MapCourse
from vil.readers.maps.street import GRIP_MPS2
from vil.vehicles.carla.pedals import Pedals
from vil.vehicles.carla.server import SetupError

_STEP_MPS2, _LEAST_STEP_MPS2 = 1.5, 0.1
_STEP_S = 2.0
_ABOVE_GRAB_MPS = 7.5
_STEP_ROOM_M = 60.0
_STILL_MPS = 0.01
_TOLERANCE = 0.2
_LISTED = 12
_TRY_ANOTHER = "Try another -V model=NAME, or a shorter -V step_s=0.025."


def too_sharp(scenario: Scenario, course: MapCourse) -> str:
    """A warning if the speed limit would take a bend faster than tyres allow. Agents know of no bends."""
    if scenario.street is not None and scenario.route.map is None:
        return ""  # Its bends were made to fit the speed that a car can have in each.
    bends = [
        (*course.line.tightest(min(to_m, scenario.length_m), from_m), limit_mps)
        for from_m, to_m, limit_mps in scenario.road.stretches
    ]
    curvature_per_m, at_m, limit_mps = max(bends, key=lambda bend: bend[0] * bend[2] ** 2)
    if curvature_per_m * limit_mps**2 <= GRIP_MPS2:
        return ""
    return (
        f"The bend at {at_m:.0f} m has a radius of {1 / curvature_per_m:.0f} m. Above "
        f"{math.sqrt(GRIP_MPS2 / curvature_per_m):.1f} m/s the car may leave its lane there: "
        "consider a lower route.speed_limit_mps, or one of route.limits there."
    )


def refuse_other_hills(scenario: Scenario, course: MapCourse) -> None:
    """The car drives on the map's hills, so agents must not be told of others."""
    if (
        scenario.route.map
        and scenario.route.elevation
        and (fault := hills.disagreement(course.line, scenario.road))
    ):
        raise SetupError(
            f"route.elevation does not fit route.map = {course.name}: {fault}.",
            "Remove route.elevation to take the map's hills, or route.map to have a road built with yours.",
        )


def refuse_untold_hills(scenario: Scenario, course: MapCourse) -> None:
    """Hills that loading the scenario did not find would leave agents counting on brakes that the car lacks."""
    if not scenario.route.elevation and (fault := hills.disagreement(course.line, scenario.road)):
        raise SetupError(f"Agents are not told of the map's hills: {fault}.", "State them as route.elevation.")


def wrong_mass(read_kg: float | None, wanted_kg: float) -> str:
    """A warning unless the mass that was read back is the scenario's."""
    if read_kg is None:
        fault = f"The server does not confirm a mass of {wanted_kg:g} kg"
    elif abs(read_kg - wanted_kg) >= 1:
        fault = f"CARLA's car has a mass of {read_kg:g} kg, not {wanted_kg:g} kg"
    else:
        return ""
    return f"{fault}. Energy is modelled for the scenario's mass all the same."


def grabbing(pedals: Pedals) -> str:
    """A warning if the brakes have been seen to grab."""
    if not pedals.grabs_below_mps:
        return ""
    return (
        f"CARLA's brakes grab at {pedals.grabs_below_mps:.1f} m/s and below. The pedal loop works round that, "
        f"but braking is rough, and rough braking recovers less energy. {_TRY_ANOTHER}"
    )


def map_finding(scenario: Scenario, course: MapCourse) -> Finding:
    parts = [f"{course.name} holds the route's {scenario.length_m:g} m"]
    if course.start:
        parts[0] += f" from {course.start}"
    for junction in course.junctions[:_LISTED]:
        others = ", ".join(way for way in junction.choices if way != junction.taken)
        parts.append(f"junction at {junction.at_m:.0f} m: {junction.taken}{others and f', not {others}'}")
    parts += [f"signal {line.signals[0]} at {line.at_m:g} m" for line in course.stop_lines[:_LISTED]]
    return Finding("map", True, "; ".join(parts), too_sharp(scenario, course))


def step_test(vehicle: Vehicle, pedals: Pedals, course: MapCourse) -> Finding:
    """Accelerate from rest, then brake to a stop, and compare each with the reference."""
    push, brake = _steps(vehicle.scenario)
    states = _drive_steps(vehicle, course)
    reference = vehicle.extra_columns.index("accel_ref_mps2")

    def means(step_mps2: float) -> tuple[float, float]:
        """Measured and wanted, over the ticks in which the reference is past half of the step.

        The tick in which the car stops is left out, as brakes that lock take all its speed at once.
        """
        ticks = [s for s in states if s.extra[reference] / step_mps2 > 0.5 and s.speed_mps > _STILL_MPS]
        if not ticks:
            return 0.0, step_mps2
        return fmean(s.accel_mps2 for s in ticks), fmean(s.extra[reference] for s in ticks)

    results = [means(push), means(brake)]
    grab_mps, top_mps = pedals.grabs_below_mps, max(state.speed_mps for state in states)
    if top_mps - 1 < grab_mps < _ABOVE_GRAB_MPS - 1:  # The road was too short to brake from any faster.
        del results[1]
    stopped = states[-1].speed_mps <= _STILL_MPS
    ok = stopped and all(abs(got / wanted - 1) <= _TOLERANCE for got, wanted in results)
    detail = ", then ".join(f"{got:.2f} m/s² of {wanted:.2f}" for got, wanted in results)
    remedy = grabbing(pedals) if ok else f"The car does not follow its commands. {_TRY_ANOTHER}"
    return Finding("step test", ok, detail + ("" if stopped else "; it did not stop"), remedy)


def _steps(scenario: Scenario) -> tuple[float, float]:
    """Within what the car can give on the route's first slopes."""
    car, (least, most) = scenario.vehicle, scenario.road.slope_range(0.0, _STEP_ROOM_M)
    limits_mps2 = car.accel_min_mps2, car.accel_max_mps2
    push_mps2 = on_slope_mps2(clipped(_STEP_MPS2, *limits_mps2), *limits_mps2, most)
    brake_mps2 = on_slope_mps2(clipped(-_STEP_MPS2, *limits_mps2), *limits_mps2, least)
    return max(push_mps2, _LEAST_STEP_MPS2), min(brake_mps2, -_LEAST_STEP_MPS2)


def _drive_steps(vehicle: Vehicle, course: MapCourse) -> list[VehicleState]:
    """Up to a speed at which CARLA's brakes do not grab, as far as the route, its limit and its bends allow."""
    scenario = vehicle.scenario
    push_mps2, brake_mps2 = _steps(scenario)
    late_s = scenario.vehicle.delay_s + scenario.vehicle.lag_s
    curvature_per_m, _ = course.line.tightest(min(scenario.length_m, _STEP_ROOM_M))
    bend_mps = math.sqrt(GRIP_MPS2 / curvature_per_m) if curvature_per_m else math.inf
    top_mps = min(_ABOVE_GRAB_MPS, scenario.road.lowest_limit_mps(0.0, _STEP_ROOM_M), bend_mps)

    def may_go_faster(state: VehicleState) -> bool:
        peak_mps = push_mps2 * state.time_s  # What has been asked for so far.
        stop_m = state.position_m + stopping_distance_m(peak_mps, -brake_mps2, late_s)
        return peak_mps < top_mps and stop_m < min(scenario.length_m, _STEP_ROOM_M)

    states = [vehicle.start(None)]
    while states[-1].time_s < _STEP_S + late_s or may_go_faster(states[-1]):
        states.append(vehicle.step(push_mps2))
    pushed_s = states[-1].time_s
    until_s = pushed_s + 3 * late_s + 2 * pushed_s * push_mps2 / -brake_mps2
    while states[-1].time_s < until_s and states[-1].speed_mps > _STILL_MPS:
        states.append(vehicle.step(brake_mps2))
    return states
