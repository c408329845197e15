"""Puts a scenario's map on a server."""

import dataclasses
import logging

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.readers.maps.course import MapCourse, plan_course
from vil.readers.maps.names import town
from vil.readers.maps.street import street_course
from vil.vehicles.carla.server import Server

log = logging.getLogger(__name__)


def plan_offline(scenario: Scenario, *, with_physics: bool = True) -> MapCourse | None:
    """The course, unless it is in a town. A bad map is thus refused with the server untouched.

    A street that cannot have its true shape gets the straight road, and that course's name says why.
    """
    if scenario.street is None or scenario.route.map is not None:
        return None if town(scenario.route) else plan_course(scenario)
    try:
        return street_course(scenario, with_physics=with_physics)
    except InputError as error:
        straight = plan_course(scenario)
        log.warning(
            "In CARLA this street is %s, with the same lights, limits and hills. %s", straight.name, error
        )
        return dataclasses.replace(straight, name=f"{straight.name} ({str(error).rstrip('.')})")


def load_map(server: Server, scenario: Scenario, course: MapCourse | None, reload: bool = False) -> MapCourse:
    """Put the scenario's map on the server. `course` is what `plan_offline` gave.

    A town that is loaded already is loaded again only with `reload`.
    """
    if course is None or course.opendrive is None:
        return plan_course(scenario, server.load_town(str(town(scenario.route)), reload))
    server.load_opendrive(course.opendrive)
    return course
