"""The digital twin: a CARLA car, lights and other cars that copy another vehicle's drive.

The client lives in a child process, since it can hold the interpreter's lock for a whole time-out or
abort the process. The drive only ever overwrites one slot, which a thread passes on.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Sequence

from vil.core.cars import OtherCar
from vil.core.scenario import Scenario
from vil.core.timing import Shown
from vil.core.vehicle import Vehicle
from vil.errors import InputError, VilError
from vil.loop.watcher import Snapshot, WatcherFactory
from vil.readers.maps.client import client_module
from vil.system.child import Channel, ChannelClosedError, Child
from vil.system.interrupts import interruptible, uninterrupted
from vil.vehicles.carla.car import MODEL, Actor
from vil.vehicles.carla.course import load_map, plan_offline
from vil.vehicles.carla.lights import Lamps
from vil.vehicles.carla.others import OtherCars
from vil.vehicles.carla.server import Server, ServerLink
from vil.vehicles.carla.vehicle import Carla

_READY_S = 20.0
_PROMPT_S = 0.3
_CLOSING_S = 4.0
_TIDYING_S = 30.0
_SHORTEST_FRAME_S = 0.005
_HEIGHT_M = 0.02

log = logging.getLogger(__name__)


def mirror_at(text: str) -> WatcherFactory:
    """Mirror a run on the server at `HOST:PORT`."""
    host, _, port = text.strip().rpartition(":")
    if not host or not (port.isascii() and port.isdecimal() and len(port) < 6):
        raise InputError(f"--mirror {text}: write it as HOST:PORT, such as 127.0.0.1:2000.")
    link = ServerLink(host, int(port))
    client_module()

    def make(scenario: Scenario, vehicle: Vehicle) -> Mirror:
        if isinstance(vehicle, Carla) and vehicle.link.is_same(link):
            raise InputError(f"--mirror {text}: the car itself drives on that server. Name another, or none.")
        return Mirror(scenario, link)

    return make


class Mirror:
    """Whatever befalls the twin is a warning, and the drive goes on."""

    def __init__(self, scenario: Scenario, link: ServerLink) -> None:
        self._link = link
        self._order = (scenario, plan_offline(scenario, with_physics=False), link)
        self._newest: tuple[tuple[Shown, ...], float, Sequence[OtherCar]] | None = None
        self._phases: dict[float, Shown] = {}
        self._closing = self._gone = False
        self._news, self._ready = threading.Event(), threading.Event()
        self._child = Child(_move_twin, quiet=True)
        self._thread = threading.Thread(target=self._pass_on, name="mirror", daemon=True)
        self._thread.start()
        try:
            if not self._ready.wait(_READY_S):
                log.warning("The mirror at %s is still loading. It will join the drive later.", self._link)
        except BaseException:
            self.close()
            raise

    def watch(self, snapshot: Snapshot) -> None:
        self._phases.update(change[1:] for change in snapshot.changes)
        self._newest = (tuple(self._phases.values()), snapshot.state.position_m, tuple(snapshot.cars))
        self._news.set()

    def close(self) -> None:
        self._closing = True
        self._news.set()
        self._thread.join(_PROMPT_S)
        if self._thread.is_alive() and self._link.why_unreachable(_CLOSING_S):
            self._gone = True
            self._child.kill()  # It would wait out its time-out, with nothing left to tidy.
        self._thread.join(_CLOSING_S)
        if self._thread.is_alive():
            # Left to itself, the child tidies the server up once that answers, or ends at its time-out.
            log.warning("The mirror at %s is slow to close. It will do so in the background.", self._link)

    def _pass_on(self) -> None:
        def ask(message: object) -> str | None:
            """The child answers each message, with `None`, a warning or a fault, so none ever queue up."""
            self._child.send(message)
            answer: Warning | str | None = self._child.receive()
            if isinstance(answer, Warning):
                log.warning("The mirror at %s: %s", self._link, answer)
                return None
            return answer

        try:
            fault = ask(self._order)
            if fault is None:
                self._ready.set()
            last = False
            while fault is None and not last:
                self._news.wait()
                self._news.clear()
                last = self._closing
                fault = None if self._newest is None else ask(self._newest)
        except ChannelClosedError:
            fault = "The server has gone." if self._gone else "CARLA's client crashed."
        if fault is not None:
            log.warning("The drive goes on without its mirror at %s. %s", self._link, fault)
        self._ready.set()
        self._child.close(_TIDYING_S)


def _move_twin(channel: Channel) -> None:
    """The child: it puts a car without physics wherever it is told.

    It ends when the channel closes, so it tidies up even after a parent that was killed.
    """
    scenario, course, link = channel.receive()
    server = Server(link)
    try:
        with interruptible():
            server.open()
            course = load_map(server, scenario, course)
            server.world.wait_for_tick(link.timeout_s)  # The server runs freely: nothing waits on the mirror.
            lamps = Lamps(server, scenario, course)
            car = Actor(server, MODEL, course.line, follow=True)
            with contextlib.suppress(RuntimeError):
                car.handle.set_simulate_physics(False)
            phases: list[Shown] = ["red"] * len(scenario.lights)  # Until the drive starts.
            others, position_m, cars, warning = OtherCars(server, course.line, MODEL), 0.0, (), lamps.warning
            while True:
                car.follow(car.put(position_m, _HEIGHT_M))
                lamps.show(phases, position_m)
                warning = others.show(cars, position_m) or warning
                time.sleep(_SHORTEST_FRAME_S)
                channel.send(Warning(warning) if warning else None)
                (phases, position_m, cars), warning = channel.receive(), ""
    except (ChannelClosedError, KeyboardInterrupt):
        pass
    except (VilError, RuntimeError) as error:
        channel.send(str(error))
    finally:
        with uninterrupted():
            server.close()
