"""What a server makes of an OpenDRIVE map, by CARLA's TrafficLightManager.cpp and Map::GenerateChunkedMesh."""

import math
from dataclasses import dataclass
from xml.etree import ElementTree


@dataclass
class Lamp:
    signal: str
    location: list
    grouped: bool
    """Without a group, the client reads no id and always red, though the lamp itself obeys (carla#9832)."""
    state: int = 0


def lamps_of(opendrive):
    """A light is spawned if it has a controller or stands outside the junctions."""
    root = ElementTree.fromstring(opendrive)
    if root.find("road/signals/signal") is None:
        return []
    import carla  # A server finds the poles with the same library.

    poles = {mark.id: mark.transform.location for mark in carla.Map("map", opendrive).get_all_landmarks()}
    of_junctions = {controller.get("id") for controller in root.findall("junction/controller")}
    controllers = {
        control.get("signalId"): controller.get("id")
        for controller in root.findall("controller")
        for control in controller.findall("control")
    }
    return [
        Lamp(name, [poles[name].x, poles[name].y, poles[name].z], controllers.get(name) in of_junctions)
        for road in root.findall("road")
        for signal in road.findall("signals/signal")
        if signal.get("type").startswith("10000") and (name := signal.get("id")) in poles
        if name in controllers or road.get("junction") == "-1"
    ]


def ground_of(opendrive):
    """The height of the ground at a point: the highest road there, below any bridge, or else the nearest.

    Where a road is one line and no record of its elevation bends, a server meshes only the ends of each 50 m
    (Lane::IsStraight), and so cuts across any corner between.
    """
    records = ElementTree.fromstring(opendrive).findall("road/elevationProfile/elevation")
    if not any(float(record.get(key)) for record in records for key in "abcd"):
        return lambda x, y, z: 0.0
    import carla
    from scipy.spatial import KDTree

    road_map = carla.Map("map", opendrive)
    samples = road_map.generate_waypoints(1.0)
    tree = KDTree([(sample.transform.location.x, sample.transform.location.y) for sample in samples])
    bends = any(float(record.get(key)) for record in records for key in "cd")

    def surface(here, x, y):
        place, yaw = here.transform.location, math.radians(here.transform.rotation.yaw)
        s_m = here.s + (x - place.x) * math.cos(yaw) + (y - place.y) * math.sin(yaw)  # The search is rough.
        step_m = 2.0 if bends else 50.0
        first_m = s_m // step_m * step_m
        ends = [road_map.get_waypoint_xodr(here.road_id, here.lane_id, first_m + m) for m in (0, step_m)]
        if None in ends:
            return place.z
        low, high = (end.transform.location.z for end in ends)
        return low + (high - low) * (s_m - first_m) / step_m

    def height(x, y, z):
        lanes = {
            (samples[i].road_id, samples[i].lane_id): samples[i] for i in tree.query_ball_point((x, y), 1.0)
        }
        beneath = [top for here in lanes.values() if (top := surface(here, x, y)) < z + 1]
        return max(beneath) if beneath else surface(road_map.get_waypoint(carla.Location(x, y, z)), x, y)

    return height


def crashes_mesh_builder(opendrive):
    """It looks up each connecting road unchecked, and takes the first vertex of every mesh."""
    root = ElementTree.fromstring(opendrive)
    roads = {road.get("id") for road in root.findall("road")}
    joined = [
        {c.get("connectingRoad") for c in junction.iter("connection")} for junction in root.iter("junction")
    ]
    sections = root.findall("road[@junction='-1']/lanes/laneSection")
    return any(not ids or ids - roads for ids in joined) or any(len(s.findall("*/lane")) < 2 for s in sections)
