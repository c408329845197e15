"""OpenDRIVE as text: writing a straight road, checking a map, and its lights and paint."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree as xml

from vil.errors import InputError

LANE_WIDTH_M = 3.5
_LIGHT = "1000001"
_LIGHTS_FOR_CARS = (_LIGHT, "1000009", "1000010", "1000011", "1000020")
"""OpenDRIVE's types that can show a car red: three lamps or two, round or with arrows, and a lone red."""
_STOP_LINE_SIGNAL = "294"
_STOP_LINE_NAME = re.compile(r"stop[ _-]?(line|bar)", re.IGNORECASE)
_POLE_CLEARANCE_M = 1.0
_SPEED_SIGN = "274"
_SIGN_T_M = -LANE_WIDTH_M - 1.8
"""On the shoulder, clear of the lights' poles."""

_MESHED_FINELY = 1e-9
"""A server meshes only the ends of a straight road, unless its heights have a quadratic term."""

_STRAIGHT = """\
<OpenDRIVE>
  <header revMajor="1" revMinor="4" name="straight">
    <geoReference>+proj=tmerc +lat_0=0 +lon_0=0 +k=1 +x_0=0 +y_0=0 +datum=WGS84 +units=m</geoReference>
  </header>
  <road name="straight" id="1" length="{length_m:.3f}" junction="-1">
    <link/>
    <planView>
      <geometry s="0" x="0" y="0" hdg="0" length="{length_m:.3f}"><line/></geometry>
    </planView>
    <elevationProfile><elevation s="0" a="0" b="0" c="0" d="0"/></elevationProfile>
    <lanes>
      <laneOffset s="0" a="0" b="0" c="0" d="0"/>
      <laneSection s="0">
        <center>
          <lane id="0" type="none" level="false">
            <roadMark sOffset="0" type="solid" color="white" width="0.15" laneChange="none"/>
          </lane>
        </center>
        <right>
          <lane id="-1" type="driving" level="false">
            <width sOffset="0" a="{width_m}" b="0" c="0" d="0"/>
            <roadMark sOffset="0" type="solid" color="white" width="0.15" laneChange="none"/>
          </lane>
          <lane id="-2" type="shoulder" level="false">
            <width sOffset="0" a="2" b="0" c="0" d="0"/>
          </lane>
        </right>
      </laneSection>
    </lanes>
  </road>
</OpenDRIVE>
"""


class SignalReference(NamedTuple):
    """A place on a road where a signal governs some lanes."""

    signal: str
    road: int
    s_m: float
    lanes: tuple[tuple[int, int], ...]
    """Ranges of lane ids. If there are none, `orientation` says which way of travel is governed."""
    orientation: str

    def governs(self, lane: int, with_s: bool) -> bool:
        if self.lanes:
            return any(low <= lane <= high for low, high in self.lanes)
        return self.orientation != ("-" if with_s else "+")


class PaintCorner(NamedTuple):
    """Of a painted line: from the road's point (s, t), so far along the road and so far to its left."""

    road: int
    s_m: float
    t_m: float
    along_m: float = 0.0
    left_m: float = 0.0


class Document:
    def __init__(self, content: bytes | str) -> None:
        try:
            self._root = xml.fromstring(content.lstrip() if content[:1].isspace() else content)
        except (xml.ParseError, LookupError, ValueError) as error:
            raise InputError(f"it is not XML ({error}). Export the map again as OpenDRIVE.") from None
        for element in self._root.iter():  # CARLA knows nothing of namespaces.
            element.tag = element.tag.rpartition("}")[2]
        if self._root.tag != "OpenDRIVE" or self._root.find("road") is None:
            raise InputError("it holds no OpenDRIVE roads. Is it the right file?")

    @classmethod
    def straight(cls, length_m: float) -> "Document":
        """Road 1, along the x axis from the origin, with lane -1 to drive in."""
        return cls(_STRAIGHT.format(length_m=length_m, width_m=LANE_WIDTH_M))

    def set_elevation(self, records: Iterable[Sequence[float]]) -> None:
        """For the straight road. Each record is OpenDRIVE's (s, a, b, c)."""
        (profile,) = self._root.findall("road/elevationProfile")
        profile.clear()
        for s_m, a, b, c in records:
            xml.SubElement(profile, "elevation", _written(s=s_m, a=a, b=b, c=c, d=0))

    def set_limits(self, limits: Sequence[tuple[float, float]]) -> None:
        """For the straight road: the speed limit from each s on, and a sign wherever it changes.

        A server puts a sign up only if it has one for that many km/h, which it has for whole tens.
        """
        (road,) = self._root.findall("road")
        signals = xml.SubElement(road, "signals")
        for number, (s_m, limit_mps) in enumerate(limits):
            kind = xml.Element("type", s=f"{s_m:.3f}", type="town")
            xml.SubElement(kind, "speed", max=f"{limit_mps:g}", unit="m/s")
            road.insert(1 + number, kind)  # The schema has them follow <link>.
            if number:
                kmh = f"{limit_mps * 3.6:.0f}"
                place = {"s": f"{s_m:.3f}", "t": f"{_SIGN_T_M:.3f}", "zOffset": "0", "orientation": "+"}
                what = {
                    "type": _SPEED_SIGN,
                    "subtype": kmh,
                    "value": kmh,
                    "unit": "km/h",
                    "country": "OpenDRIVE",
                }
                sign = xml.SubElement(
                    signals, "signal", place | what, id=str(number), name="limit", dynamic="no"
                )
                xml.SubElement(sign, "validity", fromLane="-1", toLane="-1")

    def bend(self, s_m: Sequence[float], points: Sequence[Sequence[float]]) -> None:
        """For the straight road: lead the middle of its lane through a point (x, y) at each s."""
        (road,) = self._root.findall("road")
        (plan,), (offset,) = road.findall("planView"), road.findall("lanes/laneOffset")
        plan.clear()
        for (from_m, (x_m, y_m)), (to_m, onward) in itertools.pairwise(zip(s_m, points, strict=True)):
            heading_rad = math.atan2(onward[1] - y_m, onward[0] - x_m)
            numbers = _written(s=from_m, x=x_m, y=y_m, hdg=heading_rad, length=to_m - from_m)
            xml.SubElement(xml.SubElement(plan, "geometry", numbers), "line")
        offset.set("a", str(LANE_WIDTH_M / 2))
        for signal in road.findall("signals/signal"):
            signal.attrib |= _written(t=_number(signal, "t") + LANE_WIDTH_M / 2)

    def make_scenery(self) -> None:
        """Take away the signals, the kerbs and the heights, and the junctions that would crash a server."""
        header = Document.straight(1.0)._root.findall("header")  # CARLA warns of any other projection.
        self._root[:] = header + self._root.findall("road") + self._root.findall("junction[connection]")
        for parent in self._root.findall("*"):
            parent[:] = [part for part in parent if part.tag not in ("signals", "objects", "controller")]
        for lane in self._root.findall("road/lanes/laneSection/*/lane[@type='sidewalk']"):
            lane.set("type", "shoulder")
        self.set_heights(dict.fromkeys(self.road_lengths_m(), ((0.0, 0.0),)))

    def set_heights(self, heights: Mapping[int, Sequence[tuple[float, float]]]) -> None:
        """For each road, the points (s, height) between which it rises evenly."""
        for road in self._root.findall("road"):
            (profile,), points = road.findall("elevationProfile"), heights[int(road.attrib["id"])]
            profile.clear()
            for (s_m, z_m), (to_m, to_z_m) in zip(points, [*points[1:], (math.inf, 0.0)], strict=True):
                grade = (to_z_m - z_m) / max(to_m - s_m, 0.01)
                xml.SubElement(profile, "elevation", _written(s=s_m, a=z_m, b=grade, c=_MESHED_FINELY, d=0))

    def add_roads(self, other: "Document") -> None:
        """For the straight road. It gets a new id, since CARLA takes a junction for the road of its id."""
        (road,) = self._root.findall("road")
        parts = other._root.findall("*[@id]")
        road.set("id", str(1 + max(int(part.attrib["id"]) for part in parts)))
        self._root.extend(parts)

    def roads_by_sumo_id(self) -> dict[str, int]:
        """The roads outside the junctions, in a map that `netconvert` wrote."""
        return {
            data.attrib["value"]: int(road.attrib["id"])
            for road in self._root.findall("road[@junction='-1']")
            for data in road.findall("userData[@code='sumoId']")
        }

    def text(self) -> str:
        return '<?xml version="1.0" encoding="UTF-8"?>\n' + xml.tostring(self._root, encoding="unicode") + "\n"

    def check(self) -> None:
        """Name the faults that are known to crash CARLA's client or server."""
        for road in self._root.findall("road"):
            if road.find("planView/geometry") is None:
                raise InputError(f"road {road.get('id')} has no planView geometry. Export the map again.")
        roads, signals = self._ids("road"), self._ids("road/signals/signal")
        for junction in self._root.findall("junction"):
            if any(link.get("connectingRoad") not in roads for link in junction.findall("connection")):
                raise InputError(
                    f"junction {junction.get('id')} has a connection whose connectingRoad does not exist. "
                    "Mend it, or export the map as OpenDRIVE 1.4, which has no direct junctions."
                )
        for path, key, known, kind in (
            ("road/signals/signalReference", "id", signals, "signal"),
            ("controller/control", "signalId", signals, "signal"),
            ("junction/controller", "id", self._ids("controller"), "controller"),
        ):
            if unknown := [e for e in self._root.findall(path) if e.get(key) not in known]:
                raise InputError(
                    f"a <{unknown[0].tag}> names {kind} {unknown[0].get(key)}, which does not exist. Remove it."
                )

    def check_mesh(self) -> None:
        """Name the faults that CARLA's parser lets pass, and that crash a server as it builds the surface."""
        for junction in self._root.findall("junction"):
            if junction.find("connection") is None:
                name = junction.get("id")
                raise InputError(f"junction {name} has no connections, which crashes a server. Remove it.")
        for road in self._root.findall("road[@junction='-1']"):
            for section in road.findall("lanes/laneSection"):
                if not section.findall("left/lane") + section.findall("right/lane"):
                    raise InputError(
                        f"road {road.get('id')} has a lane section with only a centre line, which crashes a "
                        "server. Give it a lane, or remove the road."
                    )

    def road_lengths_m(self) -> dict[int, float]:
        return {int(road.attrib["id"]): _number(road, "length") for road in self._root.findall("road")}

    def references(self) -> Iterator[SignalReference]:
        """The traffic lights, from the text: CARLA gives one without <validity> to the oncoming lanes."""
        return self._references(_LIGHTS_FOR_CARS)

    def stop_line_signals(self) -> Iterator[SignalReference]:
        """Painted stop lines, where the map lists them as signals."""
        return self._references((_STOP_LINE_SIGNAL,))

    def stop_line_objects(self) -> Iterator[list[PaintCorner]]:
        """The outlines of painted stop lines, where the map lists them as objects."""
        for road in self._root.findall("road"):
            for paint in road.findall("objects/object"):
                if any(_STOP_LINE_NAME.search(paint.get(key, "")) for key in ("name", "type", "subtype")):
                    yield _outline(int(road.attrib["id"]), paint)

    def reference_lines(self, roads: Collection[int]) -> "Document":
        """A map of these roads alone, in which the middle of lane -1 is each road's reference line."""
        bare = Document(_STRAIGHT.format(length_m=1, width_m=0))
        (blank,) = bare._root.findall("road")
        bare._root.remove(blank)
        for road in self._root.findall("road"):
            if int(road.attrib["id"]) in roads:
                copy = xml.SubElement(bare._root, "road", road.attrib, junction="-1", rule="RHT")
                copy.extend(
                    road.findall("planView") + road.findall("elevationProfile") + blank.findall("lanes")
                )
        return bare

    def add_lights(self, places: Collection[tuple[int, int, float, float]]) -> list[str]:
        """Put up a light at each (road, lane, s, t of the lane's outer edge), and return their ids.

        A server spawns a light that has no controller only if its road lies outside the junctions.
        """
        taken = self._ids("road/signals/signal")
        free = (name for number in itertools.count(9001) if (name := str(number)) not in taken)
        roads = {int(road.attrib["id"]): road for road in self._root.findall("road")}
        names = []
        for (road, lane, s_m, edge_m), name in zip(places, free, strict=False):
            signals = roads[road].find("signals")
            signals = xml.SubElement(roads[road], "signals") if signals is None else signals
            t_m = edge_m + (_POLE_CLEARANCE_M if lane > 0 else -_POLE_CLEARANCE_M)
            with_s = (lane < 0) != (roads[road].get("rule") == "LHT")
            attributes = {"id": name, "name": "stop line", "s": f"{s_m:.3f}", "t": f"{t_m:.3f}", "zOffset": "0"}
            attributes |= {"dynamic": "yes", "orientation": "+" if with_s else "-", "country": "OpenDRIVE"}
            signal = xml.Element("signal", attributes, type=_LIGHT, subtype="-1")
            xml.SubElement(signal, "validity", fromLane=str(lane), toLane=str(lane))
            signals.insert(len(signals.findall("signal")), signal)  # The schema has references come last.
            names.append(name)
        return names

    def keep_lights(self, names: Collection[str]) -> None:
        """Take down every other signal. Only for a map without controllers or references."""
        for signals in self._root.findall("road/signals"):
            signals[:] = [signal for signal in signals if signal.get("id") in names]

    def _references(self, kinds: Collection[str]) -> Iterator[SignalReference]:
        names = {s.get("id") for s in self._root.findall("road/signals/signal") if s.get("type") in kinds}
        for road in self._root.findall("road"):
            for entry in road.findall("signals/*"):
                if entry.get("id") in names and (entry.tag != "signal" or entry.get("type") in kinds):
                    ends = [(_number(v, "fromLane"), _number(v, "toLane")) for v in entry.iter("validity")]
                    yield SignalReference(
                        entry.attrib["id"],
                        int(road.attrib["id"]),
                        min(_number(entry, "s"), _number(road, "length")),  # As CARLA pulls it back.
                        tuple((int(min(pair)), int(max(pair))) for pair in ends),
                        entry.get("orientation", "none"),
                    )

    def _ids(self, path: str) -> set[str | None]:
        return {element.get("id") for element in self._root.findall(path)}


def _written(**numbers: float) -> dict[str, str]:
    return {key: f"{number:.12g}" for key, number in numbers.items()}


def _number(element: xml.Element, key: str) -> float:
    text = element.get(key) or "0"
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        owner = f"<{element.tag}> {element.get('id', '')}".strip()
        raise InputError(
            f'{owner} has {key}="{text}", which is not a number. Mend it, or export the map again.'
        )
    return number


def _outline(road: int, paint: xml.Element) -> list[PaintCorner]:
    if corners := paint.findall(".//cornerRoad"):
        return [PaintCorner(road, _number(corner, "s"), _number(corner, "t")) for corner in corners]
    local_m = [(_number(corner, "u"), _number(corner, "v")) for corner in paint.findall(".//cornerLocal")]
    if not local_m:
        u_m, v_m = _number(paint, "length") / 2, _number(paint, "width") / 2
        local_m = [(-u_m, -v_m), (u_m, -v_m), (u_m, v_m), (-u_m, v_m)]
    s_m, t_m, heading_rad = (_number(paint, key) for key in ("s", "t", "hdg"))
    cos, sin = math.cos(heading_rad), math.sin(heading_rad)
    return [PaintCorner(road, s_m, t_m, u * cos - v * sin, u * sin + v * cos) for u, v in local_m]
