"""The mirror's child process: it puts a car without physics wherever it is told."""

import contextlib
import pickle
import time
from typing import IO

from vil.errors import VilError
from vil.loop.signals import interruptible, uninterrupted
from vil.vehicles.carla import stage
from vil.vehicles.carla.car import MODEL, Actor
from vil.vehicles.carla.lights import Lamps
from vil.vehicles.carla.server import Server

_SHORTEST_S = 0.005
_HEIGHT_M = 0.02


def main(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Ends when `requests` does, so it tidies up even after a parent that was killed."""

    def reply(fault: str | None) -> None:
        with contextlib.suppress(OSError):
            pickle.dump(fault, replies)
            replies.flush()

    scenario, course, link = pickle.load(requests)
    server = Server(link)
    try:
        with interruptible():
            server.open()
            course = stage.load_map(server, scenario, course)
            server.world.wait_for_tick(link.timeout_s)  # The server runs freely: nothing waits on the mirror.
            lamps = Lamps(server, scenario, course)
            car = Actor(server, MODEL, course.line, follow=True)
            with contextlib.suppress(RuntimeError):
                car.handle.set_simulate_physics(False)
            time_s, position_m = 0.0, 0.0
            while True:
                car.follow(car.put(position_m, _HEIGHT_M))
                lamps.show(time_s, position_m)
                server.world.get_settings()  # The calls above are not answered. This one sets the pace.
                time.sleep(_SHORTEST_S)
                reply(None)
                time_s, position_m = pickle.load(requests)
    except (EOFError, KeyboardInterrupt):
        pass
    except (VilError, RuntimeError) as error:
        reply(str(error))
    finally:
        with uninterrupted():
            server.close()
