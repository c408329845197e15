"""The route, lights and traffic that a scenario takes from its SUMO network."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, model_validator

from vil.core.scenario import Scenario
from vil.core.scenario.street import Edge, Street
from vil.errors import InputError, about
from vil.readers.scenario.messages import validated
from vil.readers.sumo.config import SumoConfig, read_config
from vil.readers.sumo.demand import Demand
from vil.readers.sumo.lanes import Piece
from vil.readers.sumo.layout import CityRoute, read_layout
from vil.system import plugins

_FROM_THE_NETWORK = ("speed_limit_mps", "length_m", "limits", "elevation")
"""The keys of `route` that a street gives. It gives all of `lights` and `traffic` too."""
_SLOWEST_MPS, _FASTEST_MPS = 1.0, 50.0
_HARDEST_MPS2 = 12.0
CAR_SECTIONS = ("vehicle", "gps", "feed", "sensor", "safety")
"""What a fleet's cars have in common."""


class _StatedStreet(Street):
    """As a user writes it. Loading turns `from` and `to` into `edges`."""

    first: Edge | None = Field(default=None, alias="from")
    to: Edge | None = None

    @model_validator(mode="after")
    def _one_route(self) -> "_StatedStreet":
        if bool(self.edges) == bool(self.first or self.to) or bool(self.first) != bool(self.to):
            raise ValueError("give the route either as edges, or as from and to")
        return self


class _WithStreet(BaseModel):
    street: _StatedStreet


def names_a_file(agent: str) -> bool:
    """Whether `street.fleet.agent` begins with a path."""
    source = agent.partition(":")[0]
    return source.endswith((".py", ".fmu")) or "/" in source


def config_of(street: Street) -> SumoConfig:
    return read_config(Path(street.sumo), [Path(name) for name in street.additional])


def unchanged_config(street: Street) -> SumoConfig:
    if (config := config_of(street)).digest != street.digest:
        raise InputError(f"{street.sumo}: its files have changed since the scenario was loaded. Load it again.")
    return config


def layout_of(street: Street) -> CityRoute:
    """Of a street that has been loaded."""
    return read_layout(config_of(street), street.edges).starting_at(street.start_m or 0.0)


def is_filled(data: Mapping[str, Any]) -> bool:
    return isinstance(street := data.get("street"), Mapping) and street.get("digest") is not None


def emptied(data: dict[str, Any]) -> dict[str, Any]:
    """`data` without what an earlier loading filled in."""
    if not is_filled(data):
        return data
    route = data["route"] if isinstance(data.get("route"), Mapping) else {}
    own = {key: value for key, value in route.items() if key not in _FROM_THE_NETWORK}
    return data | {"street": {**data["street"], "digest": None}, "route": own, "lights": None, "traffic": None}


def filled(data: dict[str, Any], label: str) -> dict[str, Any]:
    """`data` with what its street's network gives, so that the rest of vil sees an ordinary scenario."""
    if data.get("street") is None or is_filled(data):
        return data
    stated, route = validated(_WithStreet, data, label).street, data.get("route") or {}
    if not isinstance(route, Mapping):
        return data  # The schema will say what is wrong.
    with about(label):
        plugins.require("sumolib", "sumo")
        config = config_of(stated)
        ends = [name for name in (stated.first, stated.to) if name]
        layout = read_layout(config, stated.edges or ends, ends_only=not stated.edges)
        check_departure(stated.depart_s, layout.demand)
        if stated.start_m and stated.start_m > (first_m := layout.pieces[0].to_m):
            raise InputError(f"street.start_m = {stated.start_m:g}: the first edge is only {first_m:g} m long.")
    street = stated.model_dump(exclude={"first", "to"}) | {"digest": config.digest}
    keys = _keys_of(street, layout.starting_at(stated.start_m or 0.0))
    network = keys["route"]
    given = [f"route.{key}" for key in network if route.get(key) and str(route[key]) != str(network[key])]
    if given := given + [key for key in ("lights", "traffic") if data.get(key)]:
        raise InputError(f"{label}: {given[0]}: the street's network gives this. Remove it, or the street.")
    return data | keys | {"route": {**route, **network}}


def on_layout(like: Scenario, layout: CityRoute, name: str, depart_s: float, speed_mps: float) -> Scenario:
    """The scenario of a fleet's car, which has the city and the `CAR_SECTIONS` of `like`."""
    assert like.street is not None
    street = like.street.model_dump(include={"sumo", "additional", "digest"})
    street |= {"depart_s": depart_s, "start_m": abs(layout.pieces[0].from_m)}
    data = {section: getattr(like, section) for section in CAR_SECTIONS} | _keys_of(street, layout)
    start = {"speed_mps": min(speed_mps, _FASTEST_MPS)}
    return validated(Scenario, data | {"name": name[:300], "start": start}, name)


def _keys_of(street: dict[str, Any], layout: CityRoute) -> dict[str, Any]:
    route = speed_limits(layout.pieces) | {"length_m": layout.length_m}
    full_stops = dict.fromkeys(layout.lane_ends_m, False) | {x.at_m: x.full_stop for x in layout.give_way}
    lights = [
        {"at_m": line.at_m, "sumo": {"signal": line.signal, "link": line.link, "plan": line.program.has_plan}}
        for line in layout.signals
    ]
    return {
        "street": street | {"edges": layout.edges, "give_way": sorted(full_stops.items())},
        "route": route | {"elevation": street.get("elevation") or layout.elevation},
        "lights": lights,
        "traffic": {"brake_max_mps2": min(layout.demand.brake_max_mps2, _HARDEST_MPS2)},
    }


def check_departure(depart_s: float | None, demand: Demand) -> None:
    if demand.earliest_s >= demand.latest_s:
        raise InputError("street.sumo: none of its demand departs between its begin and its end. Mend those.")
    if depart_s is not None and not demand.earliest_s <= depart_s < demand.latest_s:
        raise InputError(
            f"street.depart_s = {depart_s:g}: this is outside the demand, which runs from {demand.from_s:g} to "
            f"{demand.until_s:g} s on SUMO's clock. Depart within it, or leave the choice to the seed."
        )


def speed_limits(pieces: Iterable[Piece]) -> dict[str, Any]:
    """As the keys of `route`."""
    limits: list[tuple[float, float, float]] = []
    for piece in pieces:
        limit_mps = min(max(piece.limit_mps, _SLOWEST_MPS), _FASTEST_MPS)
        from_m = limits.pop()[0] if limits and limits[-1][2] == limit_mps else max(piece.from_m, 0.0)
        limits.append((from_m, piece.to_m, limit_mps))
    top_mps = max(limit_mps for _, _, limit_mps in limits)
    lower = [(from_m, to_m, mps) for from_m, to_m, mps in limits if mps < top_mps and from_m < to_m]
    return {"speed_limit_mps": top_mps, "limits": tuple(lower)}
