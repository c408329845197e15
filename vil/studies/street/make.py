"""Turns a map, and points, a track or a number of routes, into scenarios."""

import functools
import os
import shutil
import tempfile
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import yaml

from vil.errors import InputError, abridged
from vil.kinematics import Array
from vil.readers.gpx import read_gpx
from vil.readers.opening import reading
from vil.readers.sumo.config import read_config
from vil.readers.sumo.layout import read_layout
from vil.readers.sumo.network import read_network
from vil.readers.sumo.shapes import StreetShapes, read_shapes
from vil.studies.street import city, extract, network
from vil.studies.street.drawn import check_count, draw_routes
from vil.studies.street.picture import draw_streets
from vil.studies.street.points import NoWayError, Place, far, parse_point, projected, route_past
from vil.studies.street.roads import Match
from vil.studies.street.track import heights_along, route_along

_SCENARIO, _DRAWN, _PICTURE = "street.yaml", "route-[0-9]*.yaml", "street.png"
_SEARCHED_M = 2000.0, 15_000.0
"""How far from the points a large extract is read. The second is for a route that needs a distant bridge."""
_NOTICEABLE_M = 50.0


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


@dataclass(frozen=True)
class _Wish:
    """The one route that was asked for."""

    places: Array
    """Rows of (latitude, longitude), and of a track also the height."""
    find: Callable[[Path], Match]
    """Finds it on a network."""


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
        start: The point to start from, as `(lat, lon)` or `"LAT,LON"`. On a network with no projection, x and y.
        end: The point to finish at.
        via: Points to pass on the way, in order.
        gpx: A recorded track to follow. Its heights give the hills.
        routes: How many routes to draw, as `draw_routes` does.
        seed: Decides the drawn routes, and an extract's invented traffic.
        traffic_keeps: The side of the road in an extract. Default: as in its country.
        actuated: Give an extract actuated signals, and not fixed-time ones.
        overwrite: Replace the files of an earlier call in `out`.

    Raises:
        InputError: A point is far from any road, there is no way between two, or a file is wrong or in the way.
    """
    source, out = Path(map).expanduser(), Path(out).expanduser()
    wish = _wish(start, end, via, gpx, routes)
    with reading(source):
        is_extract = extract.is_extract(source)
    if traffic_keeps not in (None, "left", "right"):
        raise InputError(f"--traffic-keeps {traffic_keeps}: it must be left or right.")
    if not is_extract and (traffic_keeps or actuated):
        raise InputError(
            f"{source}: --traffic-keeps and --actuated are for an extract. A SUMO city has its own."
        )
    city_files = city.FILES if is_extract else ()
    _files_in_the_way(out, city_files, overwrite)
    with tempfile.TemporaryDirectory(prefix="vil-street-") as scratch:
        folder = Path(scratch)
        notes = _build_city(source, folder, wish, seed, traffic_keeps, actuated) if is_extract else []
        config = folder / city.CONFIG if is_extract else source.resolve()
        sumo = city.CONFIG if is_extract else Path(os.path.relpath(config, out.resolve())).as_posix()
        if wish is None:
            streets, given = _drawn_streets(config, routes or 0, seed, notes), None
        else:
            streets, given = _wished_street(config, wish, notes)
        for name, (keys, _) in streets.items():
            _write_scenario(folder / name, {"sumo": sumo, **keys}, notes)
        shapes = {Path(name).stem: shapes for name, (_, shapes) in streets.items()}
        draw_streets(
            folder / _PICTURE, source.name + " (© OpenStreetMap contributors)" * is_extract, shapes, given
        )
        out.mkdir(parents=True, exist_ok=True)
        for old in _files_in_the_way(out, city_files, overwrite):
            old.unlink()
        for name in (*city_files, *streets, _PICTURE):
            shutil.copyfile(folder / name, out / name)
    written = (StreetScenario(out / name, s.at_m[-1], len(s.signals_at_m)) for name, (_, s) in streets.items())
    return Streets(tuple(written), out / _PICTURE, tuple(notes))


def _wish(
    start: Place | None, end: Place | None, via: Sequence[Place], gpx: str | Path | None, routes: int | None
) -> _Wish | None:
    has_points = start is not None or end is not None or len(via) > 0
    if has_points + (gpx is not None) + (routes is not None) != 1:
        raise InputError(
            "Give the route in one way: --from LAT,LON --to LAT,LON, or --gpx FILE, or --routes N."
        )
    if routes is not None:
        check_count(routes)
        return None
    if gpx is not None:
        track = read_gpx(Path(gpx).expanduser())
        return _Wish(track, functools.partial(route_along, track=track, label=str(gpx)))
    if start is None or end is None:
        raise InputError("Give both --from LAT,LON and --to LAT,LON.")
    points = [parse_point("--from", start), *(parse_point("--via", p) for p in via), parse_point("--to", end)]
    return _Wish(np.array([(p.lat, p.lon) for p in points]), functools.partial(route_past, points=points))


def _files_in_the_way(out: Path, city_files: Sequence[str], overwrite: bool) -> list[Path]:
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: this is a file. Name a folder.")
    found = sorted(path for name in (_SCENARIO, _DRAWN, _PICTURE, *city_files) for path in out.glob(name))
    if found and not overwrite:
        names = abridged((path.name for path in found), 3)
        raise InputError(f"{out} already holds {names}. Choose another --out, or add --overwrite.")
    return found


def _build_city(
    source: Path, folder: Path, wish: _Wish | None, seed: int, traffic_keeps: str | None, actuated: bool
) -> list[str]:
    """Write an extract's SUMO files. Returns what the user must know of them."""
    line = extract.busiest_place(source)[None] if wish is None else wish.places[:, :2]
    left_hand, country = network.keeps_left(np.median(line, axis=0))
    reason = f"as in {country}. If not, add --traffic-keeps {'right' if left_hand else 'left'}"
    if traffic_keeps is not None:
        left_hand, reason = traffic_keeps == "left", "as you asked"

    def draft_within(within_m: float) -> Path:
        return network.import_roads(extract.roads_near(source, line, within_m, folder), left_hand=left_hand)

    draft = draft_within(_SEARCHED_M[0])
    if wish is None:
        network.around_place(draft, line[0], actuated=actuated)
    else:
        try:
            match = wish.find(draft)
        except NoWayError:
            match = wish.find(draft := draft_within(_SEARCHED_M[1]))
        network.around_route(draft, match, actuated=actuated)
    traffic = city.invent_city(folder, seed % 2**30)
    return [
        f"The signal timing is invented: SUMO's default {'actuated' if actuated else 'fixed-time'} programs, "
        f"not coordinated. Put the real phases and offsets in {city.SIGNALS}.",
        f"The demand is invented: an hour of random trips by {traffic.cars} cars, {traffic.cyclists} cyclists and "
        f"{traffic.walkers} walkers. In {city.CONFIG}, change scale, or name your own route-files. SUMO's "
        "routeSampler.py makes those from traffic counts.",
        "Pavements and crossings are guessed, as are lanes and limits (50 km/h, motorways 100) where the map has "
        f"none. SUMO's netedit edits {network.NETWORK}. The map is © OpenStreetMap contributors (ODbL).",
        f"Traffic keeps {'left' if left_hand else 'right'}, {reason}.",
    ]


_Street = tuple[dict[str, Any], StreetShapes]
"""A scenario's keys under `street`, and what it looks like."""


def _drawn_streets(config: Path, count: int, seed: int, notes: list[str]) -> dict[str, _Street]:
    routes, files, streets = draw_routes(config, count, seed), read_config(config), {}
    for number, route in enumerate(routes, 1):
        keys = {"edges": " ".join(route.edges), "depart_s": route.depart_s}
        name = f"route-{number:0{max(len(str(count)), 2)}}.yaml"
        streets[name] = keys, read_shapes(files, read_layout(files, route.edges))
    if (different := len({route.edges for route in routes})) < count:
        notes.append(f"The demand has only {different} routes with signals, so they recur at other departures.")
    return streets


def _wished_street(config: Path, wish: _Wish, notes: list[str]) -> tuple[dict[str, _Street], Array]:
    """Also returns the wished places in the network's metres."""
    files = read_config(config)
    match, net = wish.find(files.network), read_network(files.network)
    layout = read_layout(files, match.edges)
    keys: dict[str, Any] = {"edges": " ".join(match.edges)}
    if wish.places.shape[1] > 2 and (heights := heights_along(wish.places, match, layout)):
        keys["elevation"] = [list(point) for point in heights]
        notes.append(
            "The heights are the track's, smoothed over about 150 m. Without elevation, they are the map's."
        )
    elif not layout.elevation:
        notes.append("The road is level, for want of heights. Take them from a track with --gpx.")
    shapes, given = read_shapes(files, layout), projected(net, wish.places) if net.hasGeoProj() else wish.places
    for verb, end, index in ("starts", "first", 0), ("finishes", "last", -1):
        if (off_m := float(np.linalg.norm(given[index] - shapes.route[index]))) > _NOTICEABLE_M:
            notes.append(
                f"The route {verb} {far(off_m)} from the {end} point, at the end of one of SUMO's edges."
            )
    if not layout.signals:
        notes.append("The route passes no signal.")
    return {_SCENARIO: (keys, shapes)}, given


def _write_scenario(path: Path, keys: dict[str, Any], notes: Sequence[str]) -> None:
    comments = (textwrap.fill(note, 100, initial_indent="# ", subsequent_indent="#   ") for note in notes)
    lines = ["# Written by `vil street`. Edit it as you like.", *comments, "street:"]
    for key, value in keys.items():
        text = yaml.safe_dump([value], default_flow_style=True, width=100, allow_unicode=True).strip()[1:-1]
        lines.append(f"  {key}: " + text.replace("\n", "\n  "))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
