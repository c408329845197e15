"""The check of a flying start behind the safety filter, made before anything moves."""

import math

from vil.core.scenario import Scenario
from vil.loop.episode import Episode
from vil.loop.record.summary import Summary
from vil.safety.actuator import LEAST_UNTRIED_RESPONSE
from vil.safety.filter import SafetyFilter
from vil.safety.refusals import FlyingStart, must_brake_at_start, refuse_start
from vil.vehicles.sim import Sim


def check_start(episode: Episode, seed: int, step_s: float) -> None:
    """Refuse a flying start that the filter cannot keep safe, before anything moves or is written.

    Until some command is safe, the agent has no say. So that part can be rehearsed on `sim`, with the brakes
    and the other cars as they truly are.
    """
    scenario, mission, first = episode.scenario, episode.mission, episode.preview()
    if first.speed_mps <= 0 or mission.accept_risk:
        return
    response = scenario.vehicle.response
    if response < LEAST_UNTRIED_RESPONSE and (first.lights or mission.has_traffic or mission.limits):
        refuse_start(
            mission, first, f"with untried brakes that give under half (vehicle.response = {response:g})"
        )
    if FlyingStart(mission, first, step_s).has_safe_command():
        return
    must_brake_at_start(mission, first, step_s)
    if not can_be_rehearsed(scenario):
        return
    summary = _rehearsed(scenario, seed, step_s)
    over_mps = max(first.speed_mps - mission.road.limit_mps(0.0), 0.0)
    harms = {
        "hit the car ahead": summary.collisions,
        "cross on red": summary.red_crossings,
        "be over a lower limit": summary.speeding_mps > over_mps + 1e-3,
    }
    for harm in filter(harms.get, harms):
        refuse_start(mission, first, f"and would {harm} before any command is safe")


def can_be_rehearsed(scenario: Scenario) -> bool:
    """A process holds one SUMO city, and a live light's port has one listener."""
    return scenario.street is None and not any(light.live for light in scenario.lights)


def _rehearsed(scenario: Scenario, seed: int, step_s: float) -> Summary:
    """The drive until the first safe command acts."""
    with Episode(scenario, Sim, seed, step_s=step_s) as episode:
        safety, observation = SafetyFilter(episode.mission, step_s=step_s), episode.reset()
        until_s = math.inf
        while not episode.done and observation.time_s < until_s:
            sent_mps2 = safety.command(observation, 0.0)
            if safety.proved:
                until_s = min(until_s, observation.time_s + scenario.vehicle.delay_s + step_s)
            observation = episode.step(sent_mps2)
    assert episode.result is not None
    return episode.result.summary
