"""A drive of the hunt: a fair scenario, in the fewest keys that state it, and a seed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.kinematics import clipped
from vil.readers.scenario.load import load_scenario, read_scenario
from vil.studies.hunt.fair import fair_cut_in_m, fair_start_mps, plan_changes_fairly, why_unfair
from vil.studies.hunt.genes import Data, rounded_up


@dataclass(frozen=True)
class Drive:
    data: Data
    seed: int
    scenario: Scenario = field(repr=False, compare=False)
    """Loaded from `data`, so that what is written is what was driven."""

    @property
    def key(self) -> tuple[str, int]:
        return json.dumps(self.data, sort_keys=True), self.seed


class Referee:
    """Makes drives of scenarios, with the keys that the user has fixed, and refuses those that are unfair."""

    def __init__(self, overrides: Mapping[str, Any], model: object = None) -> None:
        self._overrides, self._model = overrides, model
        self.objection = ""
        """Why the last one was refused."""

    def drive(self, data: Data, seed: int) -> Drive | None:
        """As it stands, if it is valid and fair."""
        try:
            scenario = load_scenario(data, self._overrides, model=self._model)
            if (objection := why_unfair(scenario)) is None:
                brief = briefly(scenario)
                return Drive(brief, seed, load_scenario(brief))
            self.objection = f"it is not fair, since {objection}."
        except InputError as error:
            self.objection = str(error)
        return None

    def eased(self, data: Data, seed: int) -> Drive | None:
        """With a slower start, wider cut-ins and fewer changes of plan, where those make it fair."""
        try:
            scenario = read_scenario(data, self._overrides)
        except InputError as error:
            self.objection = str(error)
            return None
        data = briefly(scenario)
        gps = scenario.gps  # The user's bound may be narrower than the one for which the bias was drawn.
        data.setdefault("gps", {})["bias_m"] = clipped(gps.bias_m, -gps.bound_m, gps.bound_m)
        data["start"] = {"speed_mps": fair_start_mps(scenario)}
        for keys, car in zip(
            data.get("traffic", {}).get("cars", ()), scenario.stated_traffic.cars, strict=True
        ):
            if car.time_s:
                keys["gap_m"] = max(car.gap_m, rounded_up(fair_cut_in_m(scenario, car)))
        for keys, light in zip(data.get("lights", ()), scenario.lights, strict=True):
            if light.changes and not plan_changes_fairly(scenario, light):
                del keys["changes"]
        return self.drive(data, seed)


def briefly(scenario: Scenario) -> Data:
    """Its keys, without the name and without those at their defaults."""
    data = scenario.model_dump(mode="json", exclude_defaults=True, exclude_none=True, exclude={"name"})
    for keys, light in zip(data.get("lights", ()), scenario.lights, strict=True):
        if light.kind == "actuated" and light.green_start_s is not None:  # Without it, the seed would choose.
            keys["green_start_s"] = light.green_start_s
    data["route"]["length_m"] = scenario.length_m
    plain: Data = _whole_numbers(data)
    return plain


def _whole_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
