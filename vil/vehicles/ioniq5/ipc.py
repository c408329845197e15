"""The messages between the main process and the sender's process, and the connection that carries them."""

import contextlib
import queue
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from vil.core.scenario import Scenario
from vil.core.vehicle import Finding, VehicleState
from vil.errors import InputError
from vil.vehicles.ioniq5.centre_line import SurveyedLine
from vil.vehicles.ioniq5.engagement import State

Item = TypeVar("Item")
_GLANCE_S = 0.1
_EXIT_S = 2.0
# python-can would import asammdf, and pandas with it: a second's work for a format that is not written.
_LAUNCH = (
    "import sys; sys.path[:] = sys.argv[2:]; sys.modules['asammdf'] = None; "
    "from vil.vehicles.ioniq5.process import main; main(int(sys.argv[1]))"
)


@dataclass(frozen=True)
class SenderConfig:
    """The first message to the sender."""

    scenario: Scenario
    car: str
    can_interface: str
    can_channel: str
    arm: bool
    gnss: str | None = None
    centre_line: SurveyedLine | None = None
    second_channel: str | None = None
    terminal: int | None = None
    """A descriptor of the user's terminal. The sender, in a session of its own, could not open one."""

    @property
    def channels(self) -> dict[str, str]:
        return {"main": self.can_channel} | ({"second": self.second_channel} if self.second_channel else {})


class Begin(NamedTuple):
    """The agent is ready, so SET may be accepted."""

    folder: Path | None


class AccelCommand(NamedTuple):
    accel_mps2: float
    time_s: float
    """That of the state which this answers. The command expires by it, however long it was under way."""


class Stop(NamedTuple):
    reason: str


Request = Begin | AccelCommand | Stop


class Report(NamedTuple):
    """Sent on every tick."""

    state: State
    signal_problem: str
    car: VehicleState | None
    """`None` before t = 0, and whenever there is nothing for the log."""
    listened: bool = False
    """The bus has been heard for long enough to know who is on it."""
    emulated: bool = False


class FinalReport(NamedTuple):
    """The sender's last message."""

    details: dict[str, Any]
    findings: list[Finding]


Message = Report | FinalReport | InputError


class SenderClient:
    """Starts the sender's process, and is the main process's end of the connection."""

    def __init__(self, config: SenderConfig) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C, Ctrl-Z and a closed terminal do not reach it.
            self._process = subprocess.Popen(
                [sys.executable, "-c", _LAUNCH, str(theirs.fileno()), *sys.path],
                pass_fds=[theirs.fileno(), *([] if config.terminal is None else [config.terminal])],
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._connection, self.closed = Connection(ours.detach()), False
        self._inbox: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        # A thread reads, because Ctrl-C in the main one could cut a message in two.
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self.send(config)

    def send(self, request: Request | SenderConfig) -> None:
        with contextlib.suppress(OSError):  # `receive` tells of a sender that has gone.
            self._connection.send(request)

    def receive(self, wait_s: float) -> Message | None:
        """The next message, or `None` if the sender has died or stalled."""
        # Many short waits, so that time for which this process was suspended is not held against the sender.
        for _ in range(round(wait_s / _GLANCE_S)):
            with contextlib.suppress(queue.Empty):
                return self._inbox.get(timeout=_GLANCE_S)
        return None

    def close(self, *, patiently: bool) -> None:
        self.closed = True
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_S if patiently else 0)
        self._process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_S)
        self._reader.join(_EXIT_S)
        self._connection.close()

    def _read(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                self._inbox.put(self._connection.recv())
        self._inbox.put(None)


class BackgroundWriter(Generic[Item]):
    """A queue with a thread behind it, so that no disk, pipe or terminal can hold up the sender.

    It keeps what is put in until `start`. After a write fails, the rest is dropped.
    """

    def __init__(self) -> None:
        self._items: queue.SimpleQueue[Item | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self.error: OSError | None = None

    def start(self, write: Callable[[Item], None]) -> None:
        self._thread = threading.Thread(target=self._drain, args=(write,), daemon=True)
        self._thread.start()

    def put(self, item: Item) -> None:
        if self.error is None:
            self._items.put(item)

    def close(self, wait_s: float) -> None:
        self._items.put(None)
        if self._thread is not None:
            self._thread.join(wait_s)

    def _drain(self, write: Callable[[Item], None]) -> None:
        try:
            while (item := self._items.get()) is not None:
                write(item)
        except OSError as error:
            self.error = error
