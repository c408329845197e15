"""All that a run needs to know of a street before SUMO starts. It is read once, and then cached."""

import contextlib
import functools
import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from pydantic import TypeAdapter, ValidationError

from vil.core.agent import GiveWayLine
from vil.errors import InputError
from vil.kinematics import clipped, stopping_distance_m
from vil.readers.sumo import lanes, routing
from vil.readers.sumo.config import SumoConfig
from vil.readers.sumo.demand import Demand, read_demand
from vil.readers.sumo.network import read_network
from vil.readers.sumo.programs import LinkProgram, SignalPrograms
from vil.readers.sumo.xmlfiles import children, is_true
from vil.system import digest
from vil.system.files import cached_text

_STOP_SIGNS, _SIGNS, _GIVES_WAY = set("sw"), set("swm=o"), set("m=Zgo")
"""SUMO's letters for links without right of way."""
_LEAST_M = 0.05
_BRAKE_MPS2 = 3.0


@dataclass(frozen=True)
class SignalLink:
    """A stop line, and the link of SUMO's signal that rules our lane there."""

    at_m: float
    signal: str
    link: int
    program: LinkProgram
    waits_at_m: float
    """Where the car gives way at a green that is not its alone. It is infinite if there is none."""


@dataclass(frozen=True)
class CityRoute:
    edges: tuple[str, ...]
    pieces: tuple[lanes.Piece, ...]
    elevation: tuple[tuple[float, float], ...]
    signals: tuple[SignalLink, ...]
    give_way: tuple[GiveWayLine, ...]
    signs_m: tuple[float, ...]
    """Those of the lines that hold at all times, having no signal."""
    crossings_m: tuple[float, ...]
    """Those that lie at a junction's exit, for its walkers."""
    demand: Demand
    limits_vary: bool
    """Whether anything in the city can change a lane's speed limit."""

    @property
    def length_m(self) -> float:
        return self.pieces[-1].to_m

    @property
    def lane_ends_m(self) -> list[float]:
        """Of each edge on which the car must change lane, and so short that it must slow beforehand."""
        changes = (piece for piece in self.pieces[1:] if len(piece.lanes) > 1)
        return [x.to_m for x in changes if x.to_m - x.from_m < stopping_distance_m(x.limit_mps, _BRAKE_MPS2)]

    def starting_at(self, start_m: float) -> "CityRoute":
        """Measured from a place on the first edge, which then begins before 0 m."""
        start_m = clipped(start_m, 0.0, max(self.pieces[0].to_m - _LEAST_M, 0.0))

        def moved(at_m: float) -> float:
            return round(at_m - start_m, 3)

        heights = [(moved(at_m), height_m) for at_m, height_m in self.elevation if moved(at_m) > 0]
        if heights:
            heights.insert(0, (0.0, round(float(np.interp(start_m, *np.transpose(self.elevation))), 6)))
        return replace(
            self,
            pieces=tuple(replace(x, from_m=moved(x.from_m), to_m=moved(x.to_m)) for x in self.pieces),
            elevation=tuple(heights),
            signals=tuple(replace(x, at_m=moved(x.at_m), waits_at_m=moved(x.waits_at_m)) for x in self.signals),
            give_way=tuple(replace(line, at_m=moved(line.at_m)) for line in self.give_way),
            signs_m=tuple(map(moved, self.signs_m)),
            crossings_m=tuple(map(moved, self.crossings_m)),
        )


class Survey(NamedTuple):
    """What one pass over a city's files gives."""

    programs: SignalPrograms
    demand: Demand
    limits_vary: bool
    cars_mps: dict[str, float]
    """The limit for cars alone, on each type of edge that has one."""


def read_layout(config: SumoConfig, edges: Sequence[str], *, ends_only: bool = False) -> CityRoute:
    """With `ends_only`, the route is the fastest from the first of `edges` to the second."""

    def as_json() -> str:
        return json.dumps(asdict(_read(config, edges, ends_only)))

    key = digest.of_values([_source_digest(), config.digest, list(edges), ends_only])
    try:
        return _parsed(cached_text(f"streets/route-{key}.json", as_json))
    except ValidationError:  # Whole JSON, but not as it was written.
        return _read(config, edges, ends_only)


def lay_route(config: SumoConfig, edges: tuple[str, ...]) -> CityRoute:
    """As `read_layout`, for a fleet's routes, which are too many to be worth a file each."""
    return _laid(config, config.digest, edges)


def survey(config: SumoConfig) -> Survey:
    return _survey(config, config.digest)


def signals_without_plan(config: SumoConfig) -> tuple[str, ...]:
    """Those that have a link for cars whose timing can be known only by watching it."""
    programs, watched = survey(config).programs, set()
    for signal in read_network(config.network).getTrafficLights():
        for lane, _, link in signal.getConnections():
            with contextlib.suppress(LookupError, ValueError):  # A route over that link is refused.
                if lane.allows(routing.VEHICLE_CLASS) and not programs.of_link(signal.getID(), link).has_plan:
                    watched.add(signal.getID())
    return tuple(sorted(watched))


@functools.lru_cache(maxsize=1024)
def _laid(config: SumoConfig, digest: str, edges: tuple[str, ...]) -> CityRoute:
    return _read(config, edges, ends_only=False)


@functools.cache
def _source_digest() -> str:
    return digest.of_paths([Path(__file__).parent])


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> CityRoute:
    return TypeAdapter(CityRoute).validate_json(text)


def _read(config: SumoConfig, names: Sequence[str], ends_only: bool) -> CityRoute:
    programs, demand, limits_vary, cars_mps = survey(config)
    net = read_network(config.network)
    edges = routing.fastest_route(net, *names) if ends_only else routing.named_edges(net, names, "street.edges")
    through_junctions = not is_true(config.options.get("no-internal-links"))
    pieces, junctions = lanes.lay_out(net, routing.choose_lanes(edges), cars_mps, through_junctions)
    signals, give_way, signs_m = [], [], []
    for junction in junctions:
        letters = junction.connection.getState()
        if junction.connection.getTLSID() and junction.connection.getTLLinkIndex() >= 0:
            signals.append(_signal_link(junction, programs))
            letters = signals[-1].program.letters
        if letters in _STOP_SIGNS or set(letters) & _GIVES_WAY:
            full_stop = letters in _STOP_SIGNS
            give_way.append(GiveWayLine(junction.at_m if full_stop else junction.waits_at_m, full_stop))
            signs_m += [give_way[-1].at_m] if letters in _SIGNS else []
        if junction.crossing_m is not None:
            give_way.append(GiveWayLine(junction.crossing_m))
    return CityRoute(
        tuple(edge.getID() for edge in edges),
        tuple(pieces),
        tuple(lanes.elevation(net, pieces)),
        tuple(signals),
        tuple(give_way),
        tuple(signs_m),
        tuple(junction.crossing_m for junction in junctions if junction.crossing_m is not None),
        demand,
        limits_vary,
    )


@functools.lru_cache(maxsize=1)
def _survey(config: SumoConfig, digest: str) -> Survey:
    programs, tags, cars_mps = SignalPrograms(is_true(config.options.get("tls.all-off"))), set(), {}

    def elements() -> Iterator[Element]:
        for element in itertools.chain.from_iterable(map(children, (config.network, *config.included))):
            programs.add(element)
            tags.add(element.tag)
            for limit in element.iterfind(f"restriction[@vClass='{routing.VEHICLE_CLASS}'][@speed]"):
                cars_mps[element.get("id", "")] = float(limit.attrib["speed"])
            yield element

    demand = read_demand(config, elements())
    return Survey(programs, demand, bool(tags & {"variableSpeedSign", "calibrator"}), cars_mps)


def _signal_link(junction: lanes.Junction, programs: SignalPrograms) -> SignalLink:
    way, at_m = junction.connection, junction.at_m
    signal, link = way.getTLSID(), way.getTLLinkIndex()
    try:
        program = programs.of_link(signal, link, way.getState())
    except (LookupError, ValueError):
        raise InputError(
            f"The program of signal '{signal}' is damaged: each phase needs a state with a letter for link "
            f"{link}, and `next` must name phases that exist."
        ) from None
    if not program.turns_green:
        raise InputError(
            f"Signal '{signal}' never shows green to link {link}, at {at_m:g} m. Choose another route."
        )
    return SignalLink(at_m, signal, link, program, junction.waits_at_m if "g" in program.letters else math.inf)
