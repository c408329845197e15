"""Lays a scenario out on a map: the line to follow, and the lamps that show each of its lights."""

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel

from vil.core.scenario import MapStart, Route, Scenario
from vil.core.scenario.fields import MAX_LENGTH_M, Distance, Id
from vil.errors import InputError, about
from vil.readers.maps import routing
from vil.readers.maps.client import client_module
from vil.readers.maps.hills import VerticalProfile
from vil.readers.maps.line import LaneCentre, Point
from vil.readers.maps.names import bundled_maps, town, user_file
from vil.readers.maps.opendrive import LANE_WIDTH_M, Document
from vil.readers.maps.routing import Junction, LanePath
from vil.readers.maps.start import at_ground_level, find_start, lane_starts
from vil.readers.maps.stop_lines import MapSignals, MapStopLine, Sighting
from vil.readers.opening import reading
from vil.system import child

RUN_IN_M, RUN_OUT_M = 50.0, 100.0
_STEP_M, _TRIAL_STEP_M = 0.5, 2.0
_LOOK_AHEAD_M = 30.0
_BUNDLED_START = MapStart(road=1, lane=-1, s_m=10.0)
_OWN_LAMP_M, _TOWN_LAMP_M = 3.0, 10.0
"""How near one of the map's signals must be to show a light. A town cannot be given new ones."""
_MOST_TRIALS, _ENOUGH_FITS = 300, 12
_FIRST_LIGHT_M = 30.0
NEXT_SIGNAL = "next"


def _next_in_any_case(signal: str) -> str:
    """A map's own ids keep their case."""
    return NEXT_SIGNAL if signal.lower() == NEXT_SIGNAL else signal


class Placement(BaseModel):
    """The keys of a light that say where it is."""

    at_m: Distance | None = None
    signal: Annotated[Id, AfterValidator(_next_in_any_case)] | None = None


Result = TypeVar("Result")
Placed = tuple[MapStart, list[Placement]]


@dataclass(frozen=True)
class MapCourse:
    name: str
    opendrive: str | None
    """What to send the server, unless the map is one of its towns."""
    line: LaneCentre
    lamps: tuple[tuple[str, ...], ...]
    """For each of the scenario's lights, the ids of the signals that show it."""
    poles: Mapping[str, tuple[float, float, float]]
    """Where a server puts each of the map's signals."""
    start: MapStart | None = None
    junctions: tuple[Junction, ...] = ()
    stop_lines: tuple[MapStopLine, ...] = ()
    """The map's own, whether or not the scenario uses them."""


def plan_course(scenario: Scenario, town_map: Any = None) -> MapCourse:
    """`town_map` is the server's `carla.Map`, if the scenario names a town."""
    if scenario.route.map is None:
        return _straight(scenario)
    return _on_map(_lay_out, scenario.route, town_map, scenario)


def place_lights(route: Route, wanted: Sequence[Placement], town_map: Any = None) -> Placed:
    """Where the signals that `wanted` names stand along the route, and the start that they count from."""
    return _on_map(_place, route, town_map, wanted)


def own_road(scenario: Scenario, profile: VerticalProfile) -> tuple[Document, tuple[tuple[str, ...], ...]]:
    """A straight road with the scenario's hills, limits and lights, and the signal that shows each light."""
    road = scenario.road
    document = Document.straight(profile.length_m)
    document.set_elevation(profile.records)
    limits = [(profile.s_m(from_m), mps) for from_m, _, mps in road.stretches]
    document.set_limits([(s_m, mps) for s_m, mps in limits if s_m < profile.length_m])
    names = document.add_lights([(1, -1, profile.s_m(light.at_m), -LANE_WIDTH_M) for light in scenario.lights])
    return document, tuple((name,) for name in names)


def _straight(scenario: Scenario) -> MapCourse:
    profile = VerticalProfile(scenario.road, RUN_IN_M, RUN_OUT_M)
    document, lamps = own_road(scenario, profile)
    points = [Point(at_m, s_m, LANE_WIDTH_M / 2, z_m, LANE_WIDTH_M) for at_m, s_m, z_m in profile.outline()]
    poles = poles_of(client_module().Map("map", document.text()))
    lamp_poles = {name: poles[name] for (name,) in lamps}
    return MapCourse("a straight road", document.text(), LaneCentre(points), lamps, lamp_poles)


def poles_of(road_map: Any) -> dict[str, tuple[float, float, float]]:
    """The parser moves a pole that stands in a lane, so it is asked rather than the text."""
    places = {landmark.id: landmark.transform.location for landmark in road_map.get_all_landmarks()}
    return {signal: (place.x, place.y, place.z) for signal, place in places.items()}


def _on_map(job: Callable[..., Result], route: Route, town_map: Any, argument: Any) -> Result:
    client_module()
    with about(f"route.map = {route.map}"):
        if town_map is not None:
            return job(town_map, Document(town_map.to_opendrive()), route, argument)
        if (path := user_file(route)) is None:
            return _on_file(job, bundled_maps()[str(route.map)], route, argument)
        try:
            result: Result = child.call(_on_file, job, path, route, argument)
        except child.CrashError as crash:
            raise InputError(
                f"CARLA's map reader {crash}. This is not OpenDRIVE as CARLA reads it. "
                "Check its lanes, links and geometry, or export it again."
            ) from None
        return result


def _on_file(job: Callable[..., Result], path: Path, route: Route, argument: Any) -> Result:
    with reading(path):
        content = path.read_bytes()
    document = Document(content)
    document.check()
    return job(client_module().Map("map", document.text()), document, route, argument)


def _lay_out(road_map: Any, document: Document, route: Route, scenario: Scenario) -> MapCourse:
    if town(route) is None:
        document.check_mesh()
    try:
        return _course_from(road_map, document, route, scenario)
    except InputError:
        # Stored scenarios may have their lights measured from the road beneath a bridge, and name them.
        start = route.start
        if start and start.x_m is not None and start.z_m is None and any(x.signal for x in scenario.lights):
            with contextlib.suppress(InputError):
                beneath = route.model_copy(update={"start": at_ground_level(road_map, start)})
                return _course_from(road_map, document, beneath, scenario)
        raise


def _course_from(road_map: Any, document: Document, route: Route, scenario: Scenario) -> MapCourse:
    def follow(start: MapStart, step_m: float) -> LanePath:
        path = _follow_lane(road_map, start, route, scenario.length_m + _LOOK_AHEAD_M, step_m)
        if path.end_m < scenario.length_m + 1:
            raise InputError(
                f"from {start}, the road ends after {path.end_m:.0f} m, and the finish is at "
                f"{scenario.length_m:g} m. Shorten the route, or change route.start or route.turns."
            )
        return path

    start = _start(road_map, route, lambda start: _sharpness(follow(start, _TRIAL_STEP_M), scenario.length_m))
    path, signals = follow(start, _STEP_M), MapSignals(document)
    own, sightings = signals.stop_lines(path), signals.sightings(path)
    in_town = town(route) is not None
    lamps = [_own_lamps(own, sightings, light.at_m, light.signal, in_town) for light in scenario.lights]
    if not in_town:
        lamps = _with_new_lamps(road_map, document, path, scenario, lamps)
        if user_file(route) is None:
            document.keep_lights(set(itertools.chain(*lamps)))
        road_map = client_module().Map("map", document.text())  # What would crash a server does so here first.
    return MapCourse(
        str(route.map),
        None if in_town else document.text(),
        LaneCentre(path.points),
        tuple(lamps),
        poles_of(road_map),
        start,
        tuple(junction for junction in path.junctions if junction.at_m <= scenario.length_m),
        tuple(line for line in own if line.at_m <= scenario.length_m + _OWN_LAMP_M),
    )


def _own_lamps(
    own: Sequence[MapStopLine], sightings: Sequence[Sighting], at_m: float, signal: str | None, in_town: bool
) -> tuple[str, ...]:
    """The map's signals that can show a light: those whose line is near, or else one that itself is."""
    reach_m = _TOWN_LAMP_M if in_town or signal else _OWN_LAMP_M
    for places in (own, [MapStopLine(seen.at_m, (seen.signal,)) for seen in sightings]):
        near = [line for line in places if abs(line.at_m - at_m) <= reach_m and signal in (None, *line.signals)]
        if near:
            return min(near, key=lambda line: abs(line.at_m - at_m)).signals
    if signal:
        raise InputError(
            f"the light at {at_m:g} m names signal {signal}, which is not there on this route. {_listed(own)} "
            "Remove either its at_m or its signal."
        )
    return ()


def _with_new_lamps(
    road_map: Any, document: Document, path: LanePath, scenario: Scenario, lamps: Sequence[tuple[str, ...]]
) -> list[tuple[str, ...]]:
    """Put up a signal at each stop line that has none. Lines that are whole laps apart share one."""
    places: list[tuple[int, int, float, float]] = []
    chosen: dict[int, int] = {}
    for i, light in enumerate(scenario.lights):
        if not lamps[i]:
            here = path.outside_junctions(light.at_m)
            road, lane, s_m = here.road_id, here.lane_id, here.s
            same = (j for j, old in enumerate(places) if old[:2] == (road, lane) and abs(old[2] - s_m) < 1)
            chosen[i] = next(same, len(places))
            if chosen[i] == len(places):
                places.append((road, lane, s_m, _kerb_m(road_map, here)))
    names = document.add_lights(places)
    return [own or (names[chosen[i]],) for i, own in enumerate(lamps)]


def _kerb_m(road_map: Any, here: Any) -> float:
    """OpenDRIVE's t at the outer edge of the driving lanes on this side of the road."""
    side = 1 if here.lane_id > 0 else -1
    edge_m = 0.0
    for lane in itertools.count(side, side):
        waypoint = road_map.get_waypoint_xodr(here.road_id, lane, here.s)
        beyond = abs(lane) > abs(here.lane_id)
        if waypoint is None or (beyond and waypoint.lane_type != here.lane_type):
            break
        edge_m += waypoint.lane_width
    return side * edge_m


def _place(road_map: Any, document: Document, route: Route, wanted: Sequence[Placement]) -> Placed:
    signals = MapSignals(document)
    if not signals.references:
        raise InputError("it has no traffic lights to take stop lines from. Give each light at_m.")

    def attempt(start: MapStart, step_m: float) -> tuple[LanePath, list[Placement]]:
        given_m = max(light.at_m or 0.0 for light in wanted)
        most_m = route.length_m or min(given_m + 3000.0 * len(wanted), MAX_LENGTH_M)
        length_m = min(given_m + 500.0, most_m)
        while True:
            path = _follow_lane(road_map, start, route, length_m + _LOOK_AHEAD_M, step_m)
            lines = [line for line in signals.stop_lines(path) if line.at_m <= length_m + _OWN_LAMP_M]
            try:
                return path, _matched(wanted, lines)
            except InputError as error:
                if path.end_m < length_m or length_m >= most_m:
                    raise InputError(f"in {path.end_m:.0f} m from {start}, {error}") from None
            length_m = min(3 * length_m, most_m)

    def cost(start: MapStart) -> float:
        path, placed = attempt(start, _TRIAL_STEP_M)
        at_m = [light.at_m or 0.0 for light in placed]
        finish_m = route.length_m or max(at_m)
        if _follow_lane(road_map, start, route, finish_m + 1, _TRIAL_STEP_M).end_m < finish_m + 1:
            raise InputError(f"from {start}, the road ends before the finish. Cut route.length_m.")
        return _sharpness(path, finish_m) + (min(at_m) < _FIRST_LIGHT_M)

    start = _start(road_map, route, cost)
    return start, attempt(start, _STEP_M)[1]


def _matched(wanted: Sequence[Placement], own: Sequence[MapStopLine]) -> list[Placement]:
    placed: list[Placement] = []
    for i, light in enumerate(wanted):
        if light.at_m is None and light.signal is not None:
            if light.signal == NEXT_SIGNAL:
                after_m = (placed[-1].at_m or 0.0) if placed else 0.0
                fitting = [line for line in own if line.at_m > after_m]
            else:  # Named again, it is the same signal on a later lap.
                used_m = {other.at_m for other in placed}
                fitting = [line for line in own if light.signal in line.signals and line.at_m not in used_m]
            if not fitting:
                raise InputError(
                    f"there is no stop line for lights[{i}].signal = {light.signal}. {_listed(own)} "
                    "Change route.start or route.turns, or give at_m."
                )
            signal = fitting[0].signals[0] if light.signal == NEXT_SIGNAL else light.signal
            light = Placement(at_m=fitting[0].at_m, signal=signal)
        placed.append(light)
    return placed


def _follow_lane(road_map: Any, start: MapStart, route: Route, length_m: float, step_m: float) -> LanePath:
    path = routing.follow_lane(find_start(road_map, start), route.turns or (), length_m, step_m)
    if path.points[0].at_m > 1.5 - routing.BEHIND_M:
        raise InputError(
            f"route.start: behind {start} there is no road for the car to stand on. "
            f"The front bumper starts there, so move it {routing.BEHIND_M:g} m on."
        )
    return path


def _start(road_map: Any, route: Route, cost: Callable[[MapStart], float]) -> MapStart:
    """The scenario's start, or else the best of the first few from which the route fits."""
    if route.start is not None or route.map in bundled_maps():
        return route.start or _BUNDLED_START
    fits: list[tuple[float, MapStart]] = []
    refusal = None
    for start in lane_starts(road_map)[:_MOST_TRIALS]:
        try:
            fits.append((cost(start), start))
        except InputError as error:
            refusal = refusal or error
        if len(fits) == _ENOUGH_FITS or (fits and fits[-1][0] == 0):
            break
    if refusal and not fits:
        raise InputError(f"no start was found that suits the route. On the longest lane: {refusal}")
    if not fits:
        raise InputError("it has no driving lane. Is it the right file?")
    return min(fits, key=lambda fit: fit[0])[1]


def _sharpness(path: LanePath, until_m: float) -> float:
    return math.floor(LaneCentre(path.points).tightest(until_m)[0] * 100) / 100


def _listed(own: Sequence[MapStopLine]) -> str:
    met = ", ".join(f"{line.signals[0]} at {line.at_m:g} m" for line in own[:12])
    return f"The route meets signal {met}{' and more' if own[12:] else ''}." if own else "The route meets none."
