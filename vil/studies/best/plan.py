"""The best plan as users see it, computed once for each scenario and kept in the cache."""

import functools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vil.core.scenario import Scenario
from vil.core.scenario.fields import MAX_TIME_S
from vil.errors import InputError
from vil.kinematics import GRAVITY_MPS2, Array
from vil.readers.scenario.load import ScenarioSource, load_scenario
from vil.runfolder.lights import LightRecord
from vil.studies.best.profile import Optimum
from vil.studies.best.rules import INSIDE_S, Finish, GreenWindows, Rules
from vil.system import digest
from vil.system.files import cached_text
from vil.world import pace

PLAN_FORMAT = 1
NO_TYPE = (
    "the vehicle does not say which type of car it is, so a plan would be another car's. "
    "Give its Capability a car_type, which `vil fit` can find from its runs."
)

_NO_EFFECT_ON_PLAN: dict[str, Any] = {
    **dict.fromkeys(("name", "gps", "feed", "sensor", "safety", "expect", "timeout_s"), True),
    "vehicle": {"lag_s", "delay_s", "jerk_mps3", "odometer_error"},
}
"""Every other key of a scenario, a new one included, is part of the cache's key."""
_source_digest = functools.cache(digest.of_source)


@dataclass(frozen=True, eq=False)
class BestPlan:
    """The drive of least energy, from t = 0 to the finish line."""

    energy_kj: float
    """Modelled, and defined as in a run's summary."""
    travel_time_s: float
    crossings_s: tuple[float, ...]
    """When each light is crossed, in the order of the road."""
    tolerance: float
    """No lawful drive needs less than `energy_kj - tolerance * abs(energy_kj)`."""
    margin_m: float
    """The GPS margin that it keeps."""
    time_s: Array
    """Uneven times, at which the next two arrays hold. Acceleration is constant between them."""
    position_m: Array
    speed_mps: Array
    potential_kj: float = 0.0
    """The part of `energy_kj` that lifts the car to the finish's height, and is the same for every drive."""

    def speed_at(self, time_s: float) -> float:
        """The speed in m/s at any time of the drive."""
        return float(np.interp(time_s, self.time_s, self.speed_mps))

    def to_dict(self) -> dict[str, Any]:
        """What `vil best --json` prints."""
        fields = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return {"format": PLAN_FORMAT} | fields


def best_plan(
    scenario: ScenarioSource,
    *,
    keep_margin: bool = False,
    overrides: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> BestPlan:
    """The drive of least energy that keeps each limit, crosses every line on green and meets every deadline.

    It knows its true position and what each light will do, and has no lag or limit on jerk. Without a final
    deadline it finishes by the time that agents aim for or, where the lights depend on the seed, 10% after a
    driver who holds the limit and meets those same lights.

    Args:
        scenario: A bundled name, a file, a mapping with a file's keys, or a `Scenario`.
        keep_margin: Find a plan that would still be lawful if it were off by the told GPS bound.
        overrides: New values for dotted scenario keys, such as `gps.bound_m`.
        seed: Decides what actuated and recorded lights do, as in a run.

    Returns:
        The plan. It is computed once, and then comes from the cache.

    Raises:
        InputError: If the scenario is bad, has traffic, a SUMO street or a live light, or no such drive exists.
    """
    loaded = load_scenario(scenario, overrides)
    margin_m = loaded.gps.believed_bound_m if keep_margin else 0.0
    if (reason := why_no_plan(loaded)) is not None:
        raise InputError(f"{loaded.name}: there is no best plan: {reason}")
    plan = _cached(loaded, margin_m, seed if loaded.seeded_lights else 0)
    if plan is None:
        margin = f" with {margin_m:g} m of GPS margin" if margin_m else ""
        raise InputError(
            f"{loaded.name}: there is no best plan: no drive crosses every light on green{margin} and meets "
            "every deadline. Allow more time (route.arrive_by_s, "
            "pass_by_s), or start slower if the car cannot stop for the first light."
        )
    return plan


def why_no_plan(scenario: Scenario) -> str | None:
    """What makes the future of a scenario unknown, or dependent on the drive, if anything does."""
    if scenario.vehicle.own_physics:
        return NO_TYPE
    if scenario.has_traffic:
        return (
            "it is for an empty road, and this one has traffic, which decides when the car can move. "
            "Drive it first: `vil best RUN` gives the least energy in hindsight."
        )
    if any(light.kind == "live" for light in scenario.lights):
        return "nobody knows what a live light will do. Drive it first, and ask `vil best RUN`."
    return None


def compute(scenario: Scenario, margin_m: float = 0.0, seed: int = 0) -> BestPlan | None:
    """The best plan without the cache, or `None` if there is none."""
    from vil.studies.best.search import search  # SciPy is slow to import, and a cached plan does not need it.

    lights = LightRecord.planned(scenario, 2 * MAX_TIME_S, seed)
    for aim_s in _aims_s(scenario, lights):
        rules = rules_of(scenario, lights, margin_m, aim_s)
        if (result := search(rules)) is not None:
            break
    else:
        return None
    return BestPlan(**plan_fields(scenario, rules, result, scenario.length_m), margin_m=margin_m)


def plan_fields(scenario: Scenario, rules: Rules, optimum: Optimum, finish_m: float) -> dict[str, Any]:
    """What a `BestPlan` says of a drive, as far as `finish_m`."""
    drive, road = optimum.drive, scenario.road
    if rules.end_m > finish_m:
        drive = drive.until(drive.reaches_s(finish_m))
    potential_kj = rules.car.mass_kg * GRAVITY_MPS2 * (road.height_m(finish_m) - road.height_m(0.0)) / 1e3
    energy_kj = rules.lost_kj(drive) + potential_kj
    lines_m = [light.at_m for light in rules.lights]
    return {
        "energy_kj": energy_kj,
        "travel_time_s": drive.end_s,
        "crossings_s": tuple(drive.reaches_s(at_m) if at_m < finish_m else drive.end_s for at_m in lines_m),
        "tolerance": round(float(optimum.doubt_kj) / max(abs(energy_kj), 1e-3), 4),
        "time_s": drive.time_s,
        "position_m": drive.position_m,
        "speed_mps": drive.speed_mps,
        "potential_kj": potential_kj,
    }


def rules_of(scenario: Scenario, lights: LightRecord, margin_m: float, aim_s: float) -> Rules:
    road, start_mps = scenario.road, scenario.start.speed_mps
    # The plan runs on to the last point that it must prove to have passed.
    end_m, latest_s = scenario.length_m + margin_m, aim_s
    if pace.final_deadline_s(scenario) is None:  # An aim is no deadline, and needs no margin.
        end_m = max([scenario.length_m, *(light.at_m + margin_m for light in scenario.lights)])
        latest_s += (end_m - scenario.length_m) / max(
            road.lowest_limit_mps(scenario.length_m, end_m), start_mps
        )
    windows = []
    for light in scenario.lights:
        deadline_s = min(light.pass_by_s or math.inf, latest_s)
        spans = lights.spans(light.at_m, 0.0, deadline_s + INSIDE_S)
        greens_s = [(from_s, until_s) for from_s, until_s, phase in spans if phase == "green"]
        windows.append(GreenWindows.of(light.at_m, greens_s, end_m, margin_m))
    return Rules(scenario.vehicle, road, start_mps, windows, Finish(end_m, latest_s))


def _aims_s(scenario: Scenario, lights: LightRecord) -> Iterator[float]:
    """Agents' aim rests on what they are told, which a light that breaks its word can put out of reach."""
    if (deadline_s := pace.final_deadline_s(scenario)) is not None:
        yield deadline_s
        return
    if not scenario.seeded_lights:
        yield pace.aim_s(scenario)
    if (informed_s := pace.informed_aim_s(scenario, lights.next_green_s)) < 2 * MAX_TIME_S:
        yield informed_s


def _cached(scenario: Scenario, margin_m: float, seed: int) -> BestPlan | None:
    def as_json() -> str:
        plan = compute(scenario, margin_m, seed)
        return json.dumps(plan and vars(plan), default=np.ndarray.tolist)

    inputs = [_source_digest(), scenario.model_dump(mode="json", exclude=_NO_EFFECT_ON_PLAN), margin_m, seed]
    stored = json.loads(cached_text(f"best-plan-{digest.of_values(inputs)}.json", as_json))
    if stored is None:
        return None
    try:
        arrays = {name: np.array(stored[name], float) for name in ("time_s", "position_m", "speed_mps")}
        return BestPlan(**stored | arrays | {"crossings_s": tuple(stored["crossings_s"])})
    except (KeyError, TypeError, ValueError):  # Whole JSON, but not as it was written.
        return compute(scenario, margin_m, seed)
