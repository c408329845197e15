"""The loop's end of the live window.

The window is a process of its own. The loop only appends to a queue, which a thread passes on, so a
window that is slow, frozen, closed or crashed costs the drive nothing.
"""

import contextlib
import logging
import math
import os
import threading
from collections import deque
from collections.abc import Iterator

from vil.core.decision import RULE_NOTE
from vil.core.scenario import Scenario
from vil.core.vehicle import Camera, Vehicle
from vil.errors import InputError
from vil.loop.record.runs import Run
from vil.loop.watcher import Snapshot
from vil.runfolder.told import MOST_LIGHTS
from vil.show.view.playback import require_pygame
from vil.show.view.timeline import SPEED_AGE, Banner, Heading, LightNews, Tick, own_notes
from vil.system.child import ChannelClosedError, Child

_CAMERA_SIZE = (640, 360)
_OPEN_LIMIT_S = 60.0
_SEND_EVERY_S = 0.04
_log = logging.getLogger(__name__)


class Narrator:
    """Turns one drive's snapshots into what a `Timeline` takes: ticks, and news of the lights and the plan."""

    def __init__(self, extra_columns: tuple[str, ...]) -> None:
        self._extra_columns = extra_columns
        self._observation: object = None
        self._decision: object = None

    def tell(self, snapshot: Snapshot) -> Iterator[object]:
        state, fix_m, observation, decision, command_mps2, changes, _, ahead = snapshot
        if changes or observation is not self._observation:
            self._observation = observation
            yield LightNews(observation.time_s, changes, observation.lights[:MOST_LIGHTS])
        power_w = state.battery_voltage_v * state.battery_current_a
        age_s = dict(zip(self._extra_columns, state.extra, strict=False)).get(SPEED_AGE, 0.0)
        lead = (math.nan, math.nan, False)
        if ahead is not None:
            lead = (ahead.rear_m - state.position_m, ahead.speed_mps, ahead.is_line)
        notes = decision.notes or {}
        remarks = str(notes.get(RULE_NOTE, "")), decision.request_mps2, own_notes(notes.items())
        yield Tick(*state[:3], command_mps2, fix_m, power_w, decision.fell_back, age_s, *lead, *remarks)
        if decision is not self._decision:
            self._decision = decision
            yield (state.time_s, decision.plan)


class LiveWindow:
    """A watcher that outlives its run, since a simulated drive is over long before anyone has seen it."""

    def __init__(self, scenario: Scenario, agent: str) -> None:
        """Opens the window, or raises `InputError`, before any vehicle is touched."""
        require_pygame()
        self._agent = agent
        self._queue: deque[object] = deque()
        self._camera: Camera | None = None
        self._gone = threading.Event()
        self._sender = threading.Thread(target=self._pass_on, name="window", daemon=True)
        from vil.show.view import window  # It imports pygame.

        self._child = Child(window.main, env={"PYTHONWARNINGS": "ignore:pkg_resources"} | dict(os.environ))
        try:
            self._open(Heading(scenario, agent))
        except BaseException:
            self._child.close()
            raise

    def attach(self, scenario: Scenario, vehicle: Vehicle) -> "LiveWindow":
        """The `WatcherFactory`."""
        name = type(vehicle).__name__.lower()
        self._queue.append(Heading(scenario, self._agent, name, vehicle.energy_source, vehicle.realtime))
        self._narrator = Narrator(vehicle.extra_columns)
        try:
            self._camera = vehicle.camera(*_CAMERA_SIZE)
        except Exception as error:
            _log.warning("The window will have no camera: %s", error)
        self._sender.start()
        return self

    def watch(self, snapshot: Snapshot) -> None:
        if not self._gone.is_set():
            self._queue.extend(self._narrator.tell(snapshot))

    def close(self) -> None:
        """The drive is over, and the vehicle's camera is about to go."""
        self._camera = None

    def play_out(self, run: Run) -> None:
        """Show the verdict, and wait until the window has played the drive or is closed."""
        if self._sender.is_alive():
            self._queue.append(Banner.of(run))
            _log.info("The drive is over. The result follows when the window closes (Esc, or Ctrl-C here).")
            self._child.ends_within(None)

    def __enter__(self) -> "LiveWindow":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._gone.set()
        self._child.close()

    def _open(self, heading: Heading) -> None:
        try:
            refusal = self._child.receive_within(_OPEN_LIMIT_S)
            if refusal is None:
                return self._child.send([heading])
        except (ChannelClosedError, TimeoutError):
            refusal = "The window did not open. Run without --view."
        raise InputError(refusal)

    def _pass_on(self) -> None:
        shown = None
        while not self._gone.wait(_SEND_EVERY_S) and not self._child.ends_within(0):
            batch = [self._queue.popleft() for _ in range(min(len(self._queue), 5000))]
            try:
                if (camera := self._camera) and (picture := camera()) is not None and picture is not shown:
                    batch.append(shown := picture)
            except Exception:  # The vehicle reports its own faults.
                self._camera = None
            if batch:
                with contextlib.suppress(ChannelClosedError):
                    self._child.send(batch)
        self._gone.set()
        self._queue.clear()
