"""Puts a scenario's map on a server."""

from vil.core.scenario import Scenario
from vil.readers.maps.course import MapCourse, plan_course
from vil.readers.maps.names import town
from vil.vehicles.carla.server import Server


def plan_offline(scenario: Scenario) -> MapCourse | None:
    """The course, unless it is in a town. A bad map is thus refused with the server untouched."""
    return None if town(scenario.route) else plan_course(scenario)


def load_map(server: Server, scenario: Scenario, course: MapCourse | None, reload: bool = False) -> MapCourse:
    """Put the scenario's map on the server. `course` is what `plan_offline` gave.

    A town that is loaded already is loaded again only with `reload`.
    """
    if course is None or course.opendrive is None:
        return plan_course(scenario, server.load_town(str(town(scenario.route)), reload))
    server.load_opendrive(course.opendrive)
    return course
