"""The keys of a street from SUMO."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from vil.core.scenario.fields import Section

_SECONDS_IN = (1, 60, 3600, 86_400)


def seconds(text: str | None) -> float | None:
    """A time, written as seconds or as `[day:]hour:minute:second`. A word such as `triggered` gives `None`."""
    try:
        parts = [float(part) for part in reversed((text or "").split(":"))]
    except ValueError:
        return None
    time_s = sum(part * unit_s for part, unit_s in zip(parts, _SECONDS_IN, strict=False))
    return time_s if math.isfinite(time_s) else None


def _as_text(value: Any) -> Any:
    """YAML reads many an edge's id as a number."""
    return str(value) if type(value) in (int, float) else value


def _edge_list(value: Any) -> Any:
    """SUMO writes a route as one text, and no id holds a space or a comma."""
    items = [_as_text(item) for item in (value if isinstance(value, list | tuple) else [value])]
    if not all(isinstance(item, str) for item in items):
        return value
    return re.findall(r"[^\s,]+", " ".join(items))


def _file_list(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


def _clock(value: Any) -> Any:
    time_s = seconds(value) if isinstance(value, str) and ":" in value else None
    return value if time_s is None else time_s


File = Annotated[str, Field(min_length=1, max_length=4096)]
Edge = Annotated[str, BeforeValidator(_as_text), Field(min_length=1, max_length=4096)]
Edges = Annotated[tuple[Edge, ...], BeforeValidator(_edge_list), Field(max_length=10_000)]


class StreetFleet(Section):
    """The city's own cars that an agent drives round ours. They are `sim` cars with our car's keys."""

    agent: str = Field(min_length=1, max_length=4096)
    share: float = Field(ge=0, le=1)
    before_s: float = Field(default=180.0, ge=0, le=86_400)
    """Cars are equipped from so long before our car departs."""


class Street(Section):
    sumo: File
    """A `.sumocfg`."""
    additional: Annotated[tuple[File, ...], BeforeValidator(_file_list)] = ()
    """More of SUMO's additional files, loaded after the configuration's own."""
    edges: Edges = ()
    start_m: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """How far along the first edge the route begins."""
    depart_s: Annotated[float, BeforeValidator(_clock), Field(ge=0, le=1e9)] | None = None
    """On SUMO's clock. Without it, the seed picks one."""
    warm_up_s: float | None = Field(default=None, ge=0, le=1e9)
    """For how long the city runs before that. Without it, it runs from the configuration's own `begin`."""
    fleet: StreetFleet | None = None
    elevation: tuple[tuple[float, float], ...] = ()
    """Points (at_m, height_m) to use in place of the network's heights."""
    give_way: tuple[tuple[float, bool], ...] = ()
    """Each line at which others may go first, and whether it asks for a full stop. Loading sets it."""
    digest: str | None = None
    """Of all the files that SUMO reads. Loading sets it, when it fills in the route and the lights."""
