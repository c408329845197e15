"""All that a run needs to know of a street before SUMO starts. It is read once, and then cached."""

import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from pydantic import TypeAdapter, ValidationError

from vil.errors import InputError
from vil.readers.sumo import lanes, routing
from vil.readers.sumo.config import SumoConfig
from vil.readers.sumo.demand import Demand, read_demand
from vil.readers.sumo.programs import LinkProgram, SignalPrograms
from vil.readers.sumo.xmlfiles import children
from vil.system import digest, plugins
from vil.system.files import cached_text


@dataclass(frozen=True)
class SignalLink:
    """A stop line, and the link of SUMO's signal that rules our lane there."""

    at_m: float
    signal: str
    link: int
    program: LinkProgram


@dataclass(frozen=True)
class GiveWay:
    """A junction at which others may have right of way over our car."""

    from_m: float
    to_m: float
    before: tuple[str, ...]
    """The edges on which they come."""
    signal: str | None
    link: int


@dataclass(frozen=True)
class CityRoute:
    edges: tuple[str, ...]
    pieces: tuple[lanes.Piece, ...]
    overlaps: tuple[lanes.Overlap, ...]
    crossing_lanes: tuple[lanes.CrossingLane, ...]
    elevation: tuple[tuple[float, float], ...]
    signals: tuple[SignalLink, ...]
    give_way: tuple[GiveWay, ...]
    demand: Demand

    @property
    def length_m(self) -> float:
        return self.pieces[-1].to_m


def read_layout(config: SumoConfig, edges: Sequence[str], *, ends_only: bool = False) -> CityRoute:
    """With `ends_only`, the route is the fastest from the first of `edges` to the second."""

    def as_json() -> str:
        return json.dumps(asdict(_read(config, edges, ends_only)))

    key = digest.of_values([_source_digest(), config.digest, list(edges), ends_only])
    try:
        return _parsed(cached_text(f"street-{key}.json", as_json))
    except ValidationError:  # Whole JSON, but not as it was written.
        return _read(config, edges, ends_only)


@functools.cache
def _source_digest() -> str:
    return digest.of_paths([Path(__file__).parent])


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> CityRoute:
    return TypeAdapter(CityRoute).validate_json(text)


def _read(config: SumoConfig, names: Sequence[str], ends_only: bool) -> CityRoute:
    programs = SignalPrograms()
    demand = read_demand(config, _elements(config, programs))
    net = _network(config.network)
    edges = routing.fastest_route(net, *names) if ends_only else routing.named_edges(net, names, "street.edges")
    pieces, overlaps, passed = lanes.lay_out(net, routing.choose_lanes(edges))
    return CityRoute(
        tuple(edge.getID() for edge in edges),
        tuple(pieces),
        tuple(overlaps),
        tuple(lanes.crossing_lanes(net, passed)),
        tuple(lanes.elevation(net, pieces)),
        tuple(_signal_link(at_m, link, programs) for at_m, link in passed if _is_signalled(link)),
        tuple(_give_way(pieces, passed)),
        demand,
    )


def _elements(config: SumoConfig, programs: SignalPrograms) -> Iterator[Element]:
    """One pass over the XML files serves both the demand and the signals."""
    for element in itertools.chain.from_iterable(map(children, (config.network, *config.included))):
        programs.add(element)
        yield element


def _network(path: Path) -> Any:
    sumolib = plugins.require("sumolib", "sumo")
    try:
        net = sumolib.net.readNet(str(path), withInternal=True, lxml=False)
    except Exception as error:  # Its reader checks nothing, so a wrong file can raise anything.
        raise InputError(f"{path}: this is no SUMO network, or it is damaged ({error!r}).") from None
    if not net.getEdges():
        raise InputError(f"{path}: this is no SUMO network: it has no edges. netconvert makes one.")
    return net


def _give_way(pieces: Sequence[lanes.Piece], passed: Sequence[tuple[float, Any]]) -> Iterator[GiveWay]:
    exits_m = [piece.from_m for piece in pieces if not piece.edge.startswith(":")]
    for at_m, link in passed:
        if before := routing.edges_with_priority(link):
            to_m = next(exit_m for exit_m in exits_m if exit_m >= at_m)
            yield GiveWay(at_m, to_m, before, link.getTLSID() or None, link.getTLLinkIndex())


def _is_signalled(connection: Any) -> bool:
    return bool(connection.getTLSID()) and connection.getTLLinkIndex() >= 0


def _signal_link(at_m: float, connection: Any, programs: SignalPrograms) -> SignalLink:
    signal, link = connection.getTLSID(), connection.getTLLinkIndex()
    try:
        program = programs.of_link(signal, link)
    except (LookupError, ValueError):
        raise InputError(
            f"The program of signal '{signal}' is damaged: each phase needs a state with a letter for link "
            f"{link}, and `next` must name phases that exist."
        ) from None
    if program.phases and all(phase.colour != "green" for phase in program.phases):
        raise InputError(
            f"Signal '{signal}' never shows green to link {link}, at {at_m:g} m. Choose another route."
        )
    return SignalLink(at_m, signal, link, program)
