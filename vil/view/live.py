"""The loop's end of the live window.

The window is a process of its own. The loop only appends to a queue, which a thread passes on, so a
window that is slow, frozen, closed or crashed costs the drive nothing.
"""

import contextlib
import logging
import math
import pickle
import subprocess
import sys
import threading
from collections import deque
from pathlib import Path

from vil.errors import InputError
from vil.record.folder import Run
from vil.record.log import Action
from vil.scenario import Scenario
from vil.vehicles.interface import Camera, Vehicle, VehicleState
from vil.view.playback import require_pygame
from vil.view.timeline import Heading, Outcome, Tick

READY = b"ready"
_CAMERA_SIZE = (640, 360)
_OPEN_LIMIT_S = 60.0
_SEND_EVERY_S = 0.04
_log = logging.getLogger(__name__)


class LiveWindow:
    """A watcher that outlives its run, since a simulated drive is over long before anyone has seen it."""

    def __init__(self, scenario: Scenario, agent: str) -> None:
        """Opens the window, or raises `InputError`, before any vehicle is touched."""
        require_pygame()
        self._agent = agent
        self._queue: deque[object] = deque()
        self._camera: Camera | None = None
        self._plan: object = None
        self._gone = threading.Event()
        self._sender = threading.Thread(target=self._pass_on, name="window", daemon=True)
        # In its own session it does not get the terminal's Ctrl-C. It ends when its input does.
        self._process = subprocess.Popen(
            [sys.executable, "-W", "ignore:pkg_resources", "-m", "vil.view.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[2],
            start_new_session=True,
        )
        try:
            self._wait_until_open()
            self._send(Heading(scenario, agent))
        except BaseException:
            self._shut()
            raise

    def attach(self, scenario: Scenario, vehicle: Vehicle) -> "LiveWindow":
        """The `WatcherFactory`."""
        name = type(vehicle).__name__.lower()
        self._queue.append(Heading(scenario, self._agent, name, vehicle.energy_source, vehicle.realtime))
        try:
            self._camera = vehicle.camera(*_CAMERA_SIZE)
        except Exception as error:
            _log.warning("The window will have no camera: %s", error)
        self._sender.start()
        return self

    def watch(self, state: VehicleState, action: Action) -> None:
        if self._gone.is_set():
            return
        fix_m = math.nan if action.fix_m is None else action.fix_m
        power_w = state.battery_voltage_v * state.battery_current_a
        self._queue.append(Tick(*state[:3], action.command_mps2, fix_m, power_w, action.fell_back))
        if action.plan is not self._plan:
            self._plan = action.plan
            self._queue.append((state.time_s, action.plan))

    def close(self) -> None:
        """The drive is over, and the vehicle's camera is about to go."""
        self._camera = None

    def play_out(self, run: Run) -> None:
        """Show the verdict, and wait until the window has played the drive or is closed."""
        if self._sender.is_alive():
            self._queue.append(Outcome.of(run))
            _log.info("The drive is over. The result follows when the window closes (Esc, or Ctrl-C here).")
            self._process.wait()

    def __enter__(self) -> "LiveWindow":
        return self

    def __exit__(self, *_exception: object) -> None:
        self._shut()

    def _wait_until_open(self) -> None:
        assert self._process.stdout is not None
        deadline = threading.Timer(_OPEN_LIMIT_S, self._process.kill)
        deadline.start()
        try:
            answer = self._process.stdout.readline().strip()
        finally:
            deadline.cancel()
            deadline.join()
        if answer != READY:
            raise InputError(answer.decode(errors="replace") or "The window did not open. Run without --view.")

    def _pass_on(self) -> None:
        shown = None
        while not self._gone.wait(_SEND_EVERY_S) and self._process.poll() is None:
            batch = [self._queue.popleft() for _ in range(min(len(self._queue), 5000))]
            try:
                if (camera := self._camera) and (picture := camera()) is not None and picture is not shown:
                    batch.append(shown := picture)
            except Exception:  # The vehicle reports its own faults.
                self._camera = None
            if batch:
                self._send(*batch)
        self._gone.set()
        self._queue.clear()

    def _send(self, *messages: object) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # The window has gone.
            self._process.stdin.write(pickle.dumps(messages))
            self._process.stdin.flush()

    def _shut(self) -> None:
        self._gone.set()
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                if pipe is not None:
                    pipe.close()
