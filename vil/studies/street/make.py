"""Turns a map, and points, a track or a number of routes, into scenarios."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from vil.errors import InputError
from vil.readers.mapfiles import kind_of
from vil.readers.sumo.config import SumoConfig, read_config
from vil.readers.sumo.layout import read_layout
from vil.readers.sumo.network import read_network
from vil.readers.sumo.shapes import lanes_near, route_shape
from vil.studies.street import city, extract, files, network
from vil.studies.street.drawn import check_count, draw_routes
from vil.studies.street.picture import draw_streets
from vil.studies.street.points import NoWayError, Place
from vil.studies.street.wish import Route, Wish

_DISTANT_BRIDGE_M = 15_000.0
"""Where there is no way near the points, so much more of a large extract is read."""


@dataclass(frozen=True)
class StreetScenario:
    path: Path
    length_m: float
    signals: int


@dataclass(frozen=True)
class Streets:
    """What `street` wrote."""

    scenarios: tuple[StreetScenario, ...]
    picture: Path
    notes: tuple[str, ...]
    """What was invented or assumed, and how to change it."""


def street(
    map: str | Path,
    out: str | Path,
    *,
    start: Place | None = None,
    end: Place | None = None,
    via: Sequence[Place] = (),
    gpx: str | Path | None = None,
    routes: int | None = None,
    seed: int = 0,
    traffic_keeps: Literal["left", "right"] | None = None,
    actuated: bool = False,
    overwrite: bool = False,
) -> Streets:
    """Write scenarios on a city's streets, any SUMO files that they need, and a picture.

    Give `start` and `end`, or `gpx`, or `routes`. If it fails, it writes nothing.

    Args:
        map: An OpenStreetMap extract (XML, packed or PBF), or a `.sumocfg`.
        out: The folder to write to.
        start: The first point, as `(lat, lon)` or `"LAT,LON"`. On a network with no projection, x and y.
        end: The last point.
        via: Points to pass on the way, in order.
        gpx: A recorded track to follow. Its heights give the hills.
        routes: How many routes to draw, as `draw_routes` does.
        seed: Decides the drawn routes, and an extract's invented traffic.
        traffic_keeps: The side of the road in an extract. Default: as in its country.
        actuated: Give an extract actuated signals, and not fixed-time ones.
        overwrite: Replace the files of an earlier call in `out`.

    Returns:
        The scenarios and the picture, with notes on what was invented.

    Raises:
        InputError: A point is far from any road, there is no way between two, or a file is wrong or in the way.
    """
    source, out = Path(map).expanduser(), Path(out).expanduser()
    wish = _wish(start, end, via, gpx, routes)
    is_extract = _is_extract(source, traffic_keeps, actuated)
    city_files = city.FILES if is_extract else ()
    replaced: Sequence[str] = files.ONE_ROUTE if wish else files.DRAWN_ROUTES
    if is_extract:  # No scenario of the old city fits the new one.
        replaced = (*files.ONE_ROUTE, *files.DRAWN_ROUTES, *(re.escape(name) for name in city_files))
    files.in_the_way(out, replaced, overwrite)

    with tempfile.TemporaryDirectory(prefix="vil-street-") as scratch:
        folder = Path(scratch)
        notes = _build_city(source, folder, wish, seed, traffic_keeps, actuated) if is_extract else []
        config = read_config(folder / city.CONFIG if is_extract else source.resolve())
        if wish:
            route, given, more_notes = wish.on(config)
            made, picture = {files.SCENARIO: route}, files.PICTURE
        else:
            made, more_notes = _drawn(config, routes or 0, seed)
            given, picture = None, files.DRAWN_PICTURE
        notes += more_notes
        sumo = city.CONFIG if is_extract else files.seen_from(out.resolve(), config.path)
        for name, route in made.items():
            (folder / name).write_text(
                files.scenario_text({"sumo": sumo, **route.keys}, notes), encoding="utf-8"
            )
        shapes = [route.shape for route in made.values()]
        title = source.name + " (© OpenStreetMap contributors)" * is_extract
        draw_streets(folder / picture, title, shapes, lanes_near(read_network(config.network), shapes), given)

        for old in files.in_the_way(out, replaced, overwrite):
            old.unlink()
        out.mkdir(parents=True, exist_ok=True)
        for name in (*city_files, *made, picture):
            shutil.copyfile(folder / name, out / name)
    scenarios = (
        StreetScenario(out / name, shape.at_m[-1], len(shape.signals_at_m))
        for name, shape in zip(made, shapes, strict=True)
    )
    return Streets(tuple(scenarios), out / picture, tuple(notes))


def _wish(
    start: Place | None, end: Place | None, via: Sequence[Place], gpx: str | Path | None, routes: int | None
) -> Wish | None:
    """None, if routes are to be drawn."""
    has_points = start is not None or end is not None or len(via) > 0
    if has_points + (gpx is not None) + (routes is not None) != 1:
        raise InputError(
            "Give the route in one way: --from LAT,LON --to LAT,LON, or --gpx FILE, or --routes N."
        )
    if routes is not None:
        check_count(routes)
        return None
    if gpx is not None:
        return Wish.along(Path(gpx).expanduser())
    if start is None or end is None:
        raise InputError("Give both --from LAT,LON and --to LAT,LON.")
    return Wish.past(start, [via] if isinstance(via, str) else via, end)


def _is_extract(source: Path, traffic_keeps: str | None, actuated: bool) -> bool:
    kind = kind_of(source)
    if kind == "track":
        raise InputError(f"{source}: this is a track. Name a map first, and give the track as --gpx.")
    if kind is None and source.suffix != ".sumocfg":
        raise InputError(
            f"{source}: this is neither an OpenStreetMap extract (XML, .gz, .bz2 or PBF) nor a .sumocfg. "
            "For a SUMO network, name the .sumocfg that lists it."
        )
    if traffic_keeps not in (None, "left", "right"):
        raise InputError(f"--traffic-keeps {traffic_keeps}: it must be left or right.")
    if kind != "extract" and (traffic_keeps or actuated):
        raise InputError(f"{source}: --traffic-keeps and --actuated are for an extract. Remove them.")
    return kind == "extract"


def _build_city(
    source: Path, folder: Path, wish: Wish | None, seed: int, traffic_keeps: str | None, actuated: bool
) -> list[str]:
    """Write an extract's SUMO files. Returns what the user must know of them."""
    line = wish.places if wish else extract.busiest_place(source)[None]
    left_hand, country = network.keeps_left(np.median(line, axis=0))
    reason = f"as in {country}. If that is wrong, add --traffic-keeps {'right' if left_hand else 'left'}"
    if traffic_keeps is not None:
        left_hand, reason = traffic_keeps == "left", "as you asked"

    def draft_with(more_m: float) -> Path:
        return network.import_roads(
            extract.roads_near(source, line, more_m, folder), source, left_hand=left_hand
        )

    draft = draft_with(0.0)
    if wish:
        try:
            match = wish.find(draft)
        except NoWayError:
            match = wish.find(draft := draft_with(_DISTANT_BRIDGE_M))
        network.around_route(draft, match, actuated=actuated)
    else:
        network.around_place(draft, line[0], actuated=actuated)
    traffic = city.invent_city(folder, seed % 2**30)
    return [
        f"The signal timing is invented: SUMO's default {'actuated' if actuated else 'fixed-time'} programs, "
        f"not coordinated. Put the real phases and offsets in {city.SIGNALS}.",
        f"The demand is invented: an hour of random trips by {traffic.cars} cars, {traffic.cyclists} cyclists "
        f"and {traffic.walkers} walkers. In {city.CONFIG}, change scale, or name your own route-files. SUMO's "
        "routeSampler.py makes those from traffic counts.",
        "Pavements and crossings are guessed, as are lanes and limits (50 km/h, motorways 100) where the map "
        f"has none. SUMO's netedit edits {network.NETWORK}. The map is © OpenStreetMap contributors (ODbL).",
        f"Traffic keeps {'left' if left_hand else 'right'}, {reason}.",
    ]


def _drawn(config: SumoConfig, count: int, seed: int) -> tuple[dict[str, Route], list[str]]:
    """The routes by the names of their files, and what the user must know of them."""
    drawn, made = draw_routes(config.path, count, seed), {}
    for number, route in enumerate(drawn, 1):
        shape = route_shape(read_network(config.network), read_layout(config, route.edges))
        keys = {"edges": " ".join(route.edges), "depart_s": route.depart_s}
        made[files.drawn_name(number, count)] = Route(keys, shape)
    if (different := len({route.edges for route in drawn})) < count:
        return made, [f"Routes recur at other departures, since the demand has only {different} with a signal."]
    return made, []
