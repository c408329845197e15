"""Puts a scenario's map on a server."""

from vil.scenario import Scenario, maps
from vil.vehicles.carla.course import Course, plan_course
from vil.vehicles.carla.server import Server


def course_before_server(scenario: Scenario) -> Course | None:
    """The course, unless it is in a town. A bad map is thus refused with the server untouched."""
    return None if maps.town(scenario.route) else plan_course(scenario)


def load_map(server: Server, scenario: Scenario, course: Course | None) -> Course:
    if course is None or course.opendrive is None:
        return plan_course(scenario, server.load_town(str(maps.town(scenario.route))))
    server.load_opendrive(course.opendrive)
    return course
