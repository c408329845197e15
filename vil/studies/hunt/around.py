"""Draws drives near a given scenario. Its road, its car and its GPS bound stay; what happens on it varies."""

import copy

from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.errors import InputError
from vil.studies.hunt.afresh import draw_cars, draw_feed, draw_gps, draw_late_green
from vil.studies.hunt.drive import briefly
from vil.studies.hunt.edits import move_light
from vil.studies.hunt.fair import Stopping
from vil.studies.hunt.genes import Data, Genes, rounded, without

# These hold only for the scenario as it is written, or only on another vehicle.
_LEFT_OUT = ("expect", "timeout_s")
_LEFT_OUT_OF_ROUTE = ("arrive_by_s", "map", "start", "turns", "usable_length_m")
_LEFT_OUT_OF_LIGHT = ("pass_by_s", "signal")
_MOST_FLOW_PER_H = 3000


class Neighbourhood:
    def __init__(self, scenario: Scenario) -> None:
        if scenario.street is not None:
            raise InputError(
                f"{scenario.name} is a street from SUMO. Its drivers and signals are SUMO's, so no drive on it "
                "can be made sure to be fair, or shrunk. Try many departures with `vil suite --runs N`."
            )
        self._scenario, self._data = scenario, without(briefly(scenario), _LEFT_OUT)
        self._data["route"] = without(self._data["route"], _LEFT_OUT_OF_ROUTE)
        self._data["lights"] = [without(light, _LEFT_OUT_OF_LIGHT) for light in self._data.get("lights", ())]

    def __call__(self, genes: Genes) -> Data:
        scenario, data = self._scenario, copy.deepcopy(self._data)
        limit_mps = scenario.route.speed_limit_mps
        start_mps = rounded(scenario.start.speed_mps + genes.between(-1, 1, 0.01) * limit_mps)
        start_mps = min(max(start_mps, 0), limit_mps)
        data["start"] = {"speed_mps": start_mps}
        data["gps"] = _mixed(genes, data.get("gps", {}), draw_gps(genes, scenario.gps.bound_m))
        # What the feed tells is the premise of the study, and stays.
        data["feed"] = _mixed(genes, data.get("feed", {}), without(draw_feed(genes), ["tells"]))
        together_s = genes.between(-0.5, 0.5, 0.001) * max(map(_cycle_s, scenario.lights), default=0.0)
        for keys, light in zip(data.get("lights", ()), scenario.lights, strict=True):
            self._vary_light(genes, keys, light, together_s)
        if scenario.has_traffic:
            self._vary_traffic(genes, data.setdefault("traffic", {}), start_mps)
        return data

    def _vary_light(self, genes: Genes, keys: Data, light: Light, together_s: float) -> None:
        shift_s = rounded(together_s + genes.between(-0.25, 0.25, 0.001) * _cycle_s(light), 0.5)
        if light.queue:
            keys["queue"] = genes.between(0, 2 * light.queue)
        if light.kind == "recorded":
            keys["recording"].pop("start_s", None)  # The seed picks a moment.
        move_light(keys, shift_s)
        if light.kind == "fixed-time":
            late = draw_late_green(genes, keys)
            keys["changes"] = keys["changes"] or late

    def _vary_traffic(self, genes: Genes, traffic: Data, start_mps: float) -> None:
        scenario = self._scenario
        flow_per_h = rounded(scenario.stated_traffic.flow_per_h * genes.between(0, 2, 0.01), 50)
        traffic["flow_per_h"] = min(flow_per_h, _MOST_FLOW_PER_H)
        drawn = draw_cars(genes, Stopping.of(scenario), scenario.route.speed_limit_mps, start_mps)
        stated = traffic.get("cars", [])
        for car in stated:
            car["gap_m"] = max(rounded(car["gap_m"] * genes.between(0.5, 1.5, 0.01)), 1)
            brakes_s = car.get("time_s", 0) + genes.between(0, scenario.length_m / scenario.road.top_mps)
            if genes.chance(0.6):
                car["brakes"] = car.get("brakes", {}) | {"time_s": brakes_s}
        # A second car at 0 s might start inside one that is stated.
        traffic["cars"] = stated + [car for car in drawn if car["time_s"] or not stated]


def _mixed(genes: Genes, given: Data, drawn: Data) -> Data:
    """Half of the drives keep a section as it is given."""
    return given | drawn if genes.chance(0.5) else given


def _cycle_s(light: Light) -> float:
    return sum(longest_s for _, longest_s in light.ranges_s())
