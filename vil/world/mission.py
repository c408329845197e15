"""What a car's agent is told of the world before the drive."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from vil.core.agent import GiveWayLine, Mission, StopLine
from vil.core.history import SignalHistory
from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.world import pace
from vil.world.world import World


def mission_for(scenario: Scenario, seed: int = 0) -> Mission:
    with contextlib.closing(World(scenario, seed)) as world:
        return mission_in(world)


def mission_in(world: World) -> Mission:
    scenario = world.scenario
    car, feed = scenario.vehicle, scenario.feed
    return Mission(
        length_m=scenario.length_m,
        speed_limit_mps=scenario.road.top_mps,
        stop_lines=tuple(_stop_line(world, light) for light in scenario.lights),
        arrive_by_s=pace.final_deadline_s(scenario),
        aim_s=pace.aim_s(scenario, world.reds),
        gps_bound_m=scenario.gps.believed_bound_m,
        mass_kg=car.mass_kg,
        aux_w=car.aux_w,
        accel_min_mps2=car.accel_min_mps2,
        accel_max_mps2=car.accel_max_mps2,
        lag_s=car.lag_s,
        delay_s=car.delay_s,
        feed_range_m=feed.range_m or math.inf,
        feed_latency_s=feed.latency_s,
        sight_m=feed.sight_m,
        limits=scenario.route.limits,
        elevation=scenario.route.elevation,
        has_traffic=scenario.has_traffic,
        brake_max_mps2=scenario.stated_traffic.brake_max_mps2,
        sensor_range_m=scenario.sensor.range_m,
        gap_error_m=scenario.sensor.gap_error_m,
        jerk_mps3=car.jerk_mps3 or math.inf,
        accept_risk=scenario.safety.accept_risk,
        give_way_lines=tuple(GiveWayLine(*line) for line in scenario.street.give_way)
        if scenario.street
        else (),
        car_type=car.car_type,
    )


def _stop_line(world: World, light: Light) -> StopLine:
    """A plan that is heard from the start needs no history, except in traffic."""
    scenario, source = world.scenario, world.lights[light.at_m]
    tells, history = scenario.tells(light), SignalHistory()
    if tells != "plan" or scenario.feed.range_m is not None or scenario.has_traffic:
        history = source.history(scenario.feed.history_s)
    if tells == "colour":
        untold_s = np.full(len(history), math.nan)
        history = replace(history, min_end_s=untold_s, likely_end_s=untold_s, max_end_s=untold_s)
    return StopLine(light.at_m, light.pass_by_s, source.yellow_s, tells, history)
