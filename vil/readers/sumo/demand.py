"""What a city's route files say of its traffic: when there is any, and how hard its drivers can brake."""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from vil.core.scenario.street import seconds
from vil.readers.sumo.config import SumoConfig

_DAY_S = 86_400.0
_SLACK_S = 300.0
"""So long before the first departure or after the last, the street still counts as in use."""
_FILLING_S = 300.0
_SLOW_MPS, _SHORTEST_TRIP_S = 4.0, 300.0
"""A trip at this speed is as long as any that is expected."""
_CAR_MPS2 = 9.0
_EMERGENCY_MPS2 = {
    **dict.fromkeys(("truck", "trailer", "bus", "coach", "tram", "bicycle", "scooter"), 7.0),
    **dict.fromkeys(("motorcycle", "moped"), 10.0),
}
"""SUMO's default `emergencyDecel` for each class of vehicle that differs from a car."""


@dataclass(frozen=True)
class Demand:
    from_s: float
    until_s: float
    """The first and the last departure, within the configuration's own begin and end."""
    earliest_s: float
    latest_s: float
    """Our car may depart from the one until before the other."""
    brake_max_mps2: float

    def picked_departure_s(self, chance: random.Random, length_m: float, within_s: float) -> float:
        """A whole second once the roads have filled, with time for the trip, as far as the demand lasts."""
        third_s = max(self.until_s - self.from_s, 0.0) / 3
        first_s = self.from_s + min(_FILLING_S, third_s)
        trip_s = max(length_m / _SLOW_MPS, _SHORTEST_TRIP_S)
        last_s = min(self.until_s - min(trip_s, third_s), self.from_s + within_s)
        return min(max(round(chance.uniform(first_s, max(last_s, first_s))), self.earliest_s), self.latest_s)


def read_demand(config: SumoConfig, elements: Iterable[Element]) -> Demand:
    """From the top elements of the route and additional files. An empty city is open at any time."""
    begin_s, end_s = config.begin_s, config.begin_s + _DAY_S if config.end_s is None else config.end_s
    first_s, last_s, brake_mps2 = math.inf, -math.inf, _CAR_MPS2
    for top in elements:
        for element in top.iter():
            if element.tag == "vType":
                brake_mps2 = max(brake_mps2, _hardest_braking_mps2(element))
            elif times_s := _departures_s(element, top, begin_s, end_s):
                first_s, last_s = min(first_s, *times_s), max(last_s, *times_s)
    if first_s > last_s:
        first_s, last_s = begin_s, end_s
    if config.end_s is None:
        end_s = math.inf
    earliest_s, latest_s = max(first_s - _SLACK_S, begin_s), min(last_s + _SLACK_S, end_s)
    return Demand(max(first_s, begin_s), min(last_s, end_s), earliest_s, latest_s, brake_mps2)


def _departures_s(element: Element, parent: Element, begin_s: float, end_s: float) -> tuple[float, ...]:
    """The first and the last. A flow may take its times from the `interval` that holds it."""
    if element.tag in ("vehicle", "trip"):
        return () if (depart_s := seconds(element.get("depart"))) is None else (depart_s,)
    if element.tag != "flow":
        return ()
    from_s, until_s = (seconds(element.get(key, parent.get(key))) for key in ("begin", "end"))
    from_s = begin_s if from_s is None else from_s
    if until_s is None and (number := _number(element, "number")) and (period_s := _period_s(element)):
        until_s = from_s + number * period_s
    return from_s, end_s if until_s is None else until_s


def _period_s(flow: Element) -> float:
    per_h = _number(flow, "vehsPerHour") or _number(flow, "perHour") or 3600 * _number(flow, "probability")
    return 3600 / per_h if per_h else _number(flow, "period")


def _hardest_braking_mps2(kind: Element) -> float:
    default_mps2 = _EMERGENCY_MPS2.get(kind.get("vClass", ""), _CAR_MPS2)
    return max(_number(kind, "emergencyDecel") or default_mps2, _number(kind, "decel"))


def _number(element: Element, key: str) -> float:
    """Zero unless it is stated as a plain number."""
    return seconds(element.get(key)) or 0.0
