"""Makes CARLA's traffic lights show what the world's do. Nothing is ever read back from them."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from vil.core.scenario import Scenario
from vil.core.timing import Shown
from vil.readers.maps.client import client_module
from vil.readers.maps.course import MapCourse
from vil.vehicles.carla.server import Server

_PASSED_M = 10.0
_SAME_POLE_M = 5.0
"""As near as CARLA itself requires, to take a town's lamp for a signal's."""
_LISTED = 12

log = logging.getLogger(__name__)


class Lamps:
    """A lamp that serves on several laps shows the next. The map's other lamps on the route stay green."""

    def __init__(self, server: Server, scenario: Scenario, course: MapCourse) -> None:
        states = client_module().TrafficLightState
        self._states = {
            "green": states.Green,
            "yellow": states.Yellow,
            "red": states.Red,
            "unknown": states.Off,
        }
        self._shown: dict[str, Shown] = {}
        self._lights_of: dict[str, list[tuple[float, int]]] = {
            signal: [] for line in course.stop_lines for signal in line.signals
        }
        for index, (light, signals) in enumerate(zip(scenario.lights, course.lamps, strict=True)):
            for signal in signals:
                self._lights_of.setdefault(signal, []).append((light.at_m, index))
        self._actors: dict[str, list[Any]] = {}
        try:
            actors = server.world.get_actors().filter("traffic.traffic_light*")
            for signal, actor in _identified(actors, course.poles):
                if signal in self._lights_of:
                    self._actors.setdefault(signal, []).append(actor)
            server.freeze_lights()  # Or CARLA's own cycle overwrites ours.
        except RuntimeError as error:
            log.warning("CARLA's traffic lights cannot be driven: %s", error)
        unlit = [
            f"{light.at_m:g}"
            for light, signals in zip(scenario.lights, course.lamps, strict=True)
            if not self._actors.keys() & signals
        ]
        places = ", ".join(unlit[:_LISTED])
        self.warning = places and f"CARLA has no lamp for the stop line at {places} m. It counts all the same."

    def show(self, phases: Sequence[Shown], position_m: float) -> None:
        for signal, actors in self._actors.items():
            lights = self._lights_of[signal]
            while len(lights) > 1 and lights[0][0] + _PASSED_M < position_m:
                del lights[0]
            phase = phases[lights[0][1]] if lights else "green"
            if self._shown.get(signal) != phase:
                self._shown[signal] = phase
                for actor in actors:
                    actor.set_state(self._states[phase])


def _identified(actors: Iterable[Any], poles: Mapping[str, Sequence[float]]) -> list[tuple[str, Any]]:
    """Each lamp with the id of its signal.

    A lamp whose signal has no controller in a junction reads an empty id (carla#9832), as do all that we put
    up. Such lamps are paired with the map's poles by position, the nearest pairs first.
    """
    named = [(actor.get_opendrive_id(), actor) for actor in actors]
    found = [(signal, actor) for signal, actor in named if signal]
    nameless = {actor.id: actor for signal, actor in named if not signal}
    vacant = set(poles) - {signal for signal, _ in found}
    pairs = []
    for key, actor in nameless.items():
        place = actor.get_location()
        distances_m = ((math.dist((place.x, place.y, place.z), poles[signal]), signal) for signal in vacant)
        pairs += [(apart_m, signal, key) for apart_m, signal in distances_m if apart_m <= _SAME_POLE_M]
    for _, signal, key in sorted(pairs):
        if signal in vacant and key in nameless:
            vacant.remove(signal)
            found.append((signal, nameless.pop(key)))
    return found
