"""SUMO's own driver, with or without its GLOSA device, as a baseline that owes nothing to this project.

It knows its true position and has no actuator lag, and knows nothing of deadlines.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.kinematics import Array
from vil.loop.record.figures import Figures, measure
from vil.readers.sumo.simulator import STEP_S
from vil.runfolder.lights import LightRecord
from vil.vehicles.sumo.model import Mmpevem
from vil.vehicles.sumo.network import SumoInput, add, bare_road
from vil.vehicles.sumo.simulation import Simulation
from vil.world import pace

STATES = {"green": "G", "yellow": "y", "red": "r"}


@dataclass(frozen=True)
class SumoDriver:
    """Both mappings use SUMO's own names. What they leave out is as SUMO ships it."""

    vehicle_type: Mapping[str, float] = field(default_factory=dict)
    """Such as `accel`, `decel` and `maxSpeed`."""
    glosa: Mapping[str, float] | None = None
    """The device's options, such as `range` and `min-speed`; `None` for a car without it."""


class Judged(NamedTuple):
    """One drive's figures, which differ only in the model that gives their energy."""

    by_sim: Figures
    by_sumo: Figures


def signalised_road(scenario: Scenario) -> Element:
    """Node i + 1 is light i."""
    net = bare_road(scenario.road, [light.at_m for light in scenario.lights])
    junctions = net.findall("junction")
    for i, light in enumerate(scenario.lights, 1):
        offset_s, phases = _program(scenario, light)
        # The first step only puts the car on the road, so SUMO's clock is one step ahead of the run's.
        program = {"id": f"n{i}", "type": "static", "programID": "0", "offset": f"{offset_s + STEP_S:.3f}"}
        logic = Element("tlLogic", program)
        net.insert(list(net).index(junctions[0]), logic)  # SUMO reads programs before junctions.
        for duration_s, phase in phases:
            if duration_s >= 1e-3:
                add(logic, "phase", {"duration": f"{duration_s:.3f}", "state": STATES[phase]})
        junctions[i].set("type", "traffic_light")
        add(junctions[i], "request", {"index": 0, "response": 0, "foes": 0, "cont": 0})
        link = {"from": f"e{i - 1}", "to": f"e{i}", "fromLane": 0, "toLane": 0, "dir": "s", "state": "O"}
        add(net, "connection", link | {"tl": f"n{i}", "linkIndex": 0})
    return net


def _program(scenario: Scenario, light: Light) -> tuple[float, list[tuple[float, str]]]:
    """When the first phase begins, and how long each lasts."""
    if light.changes:
        horizon_s = pace.timeout_s(scenario) + 1
        spans = LightRecord.planned(scenario, horizon_s).spans(light.at_m, 0.0, horizon_s)
        return 0.0, [(until - since, phase) for since, until, phase in spans]
    phases = [(light.green_s, "green"), (light.yellow_s, "yellow"), (light.red_s, "red")]
    return light.green_start_s % sum(duration_s for duration_s, _ in phases), phases


def input_for(scenario: Scenario, driver: SumoDriver) -> SumoInput:
    glosa = {} if driver.glosa is None else {"probability": 1, **driver.glosa}
    return SumoInput(
        Mmpevem(scenario.vehicle),
        signalised_road(scenario),
        scenario.start.speed_mps,
        driver.vehicle_type,
        {f"device.glosa.{name}": value for name, value in glosa.items()},
    )


def drive(scenario: Scenario, driver: SumoDriver) -> Judged:
    """Let SUMO drive to the finish line or the time-out."""
    finish_m, timeout_s = scenario.length_m, pace.timeout_s(scenario)
    given = input_for(scenario, driver)
    with contextlib.closing(Simulation(given)) as simulation:
        samples = [simulation.sample()]
        while samples[-1].position_m <= finish_m and samples[-1].time_s < timeout_s:
            samples.append(simulation.step())
    time_s, position_m, speed_mps, accel_mps2, sumo_w = np.array(samples).T
    middle_mps = np.append(speed_mps[0], (speed_mps[1:] + speed_mps[:-1]) / 2)
    sim_w = scenario.car_type.power_w(middle_mps, accel_mps2)
    volts = np.full_like(time_s, given.model.voltage_v)

    def figures(step_w: Array) -> Figures:
        # A sample's power belongs to the step before it, and the figures take it to be of that instant.
        power_w = np.interp(time_s, (time_s[1:] + time_s[:-1]) / 2, step_w[1:])
        motion = {"time_s": time_s, "position_m": position_m, "speed_mps": speed_mps, "accel_mps2": accel_mps2}
        log = motion | {"battery_voltage_v": volts, "battery_current_a": power_w / volts}
        return measure(scenario, log, LightRecord.planned(scenario, time_s[-1]))

    return Judged(figures(sim_w), figures(sumo_w))
