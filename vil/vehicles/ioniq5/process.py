"""The sender's process. It alone holds the bus, and it outlives the main process to finish a stop."""

import contextlib
import copy
import gc
import os
import signal
import time
from multiprocessing.connection import Connection
from pathlib import Path

import can

from vil.errors import InputError, VehicleError
from vil.vehicles.ioniq5 import health
from vil.vehicles.ioniq5.cabin import Announcer, Keyboard, speak
from vil.vehicles.ioniq5.engagement import OVER
from vil.vehicles.ioniq5.gnss import Receiver
from vil.vehicles.ioniq5.link import Link
from vil.vehicles.ioniq5.outlet import Outlet
from vil.vehicles.ioniq5.profile import load_layout
from vil.vehicles.ioniq5.protocol import Begin, Farewell, Report, Setup, Stop
from vil.vehicles.ioniq5.recording import CAN_LOG_FILE
from vil.vehicles.ioniq5.sender import LISTEN_S, Sender

_LEAST_PERIOD_SHARE = 0.75
_MOST_BACKLOG_FRAMES = 500
_PRIORITY = -10
_FLUSH_S = 3.0


def main(descriptor: int) -> None:
    connection = Connection(descriptor)
    with contextlib.suppress(OSError):  # Only some users may raise a priority.
        os.setpriority(os.PRIO_PROCESS, 0, _PRIORITY)
    try:
        process = _Process(connection.recv(), connection)
    except InputError as error:
        with contextlib.suppress(OSError):
            connection.send(error)
    except (EOFError, ConnectionError):  # The main process gave up first.
        pass
    else:
        process.run()


def next_due_s(due_s: float, now_s: float, period_s: float) -> float:
    """When to send next. Time lost in a stall stays lost, so that there is no burst to catch up."""
    return max(due_s + period_s, now_s + _LEAST_PERIOD_SHARE * period_s)


class _Process:
    def __init__(self, setup: Setup, connection: Connection) -> None:
        layout = load_layout(setup.car)
        self._connection = connection
        self._receiver = Receiver(setup.gnss) if setup.gnss else None
        self._link = Link(setup.can_interface, setup.can_channel, layout.profile.bus)
        self._sender = Sender(setup, layout, self._send)
        self._epoch_s = time.time() - time.monotonic()
        self._keyboard, self._announcer = Keyboard(), Announcer()
        self._announce_from_s = float("inf")
        self._frames: list[can.Message] = []
        self._raw_log: Outlet[list[can.Message]] = Outlet()
        self._reports: Outlet[Report | Farewell] = Outlet()
        self._speech: Outlet[str] = Outlet()

    def run(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: self._sender.obey(Stop("The sender was told to end.")))
        self._reports.start(self._report)
        self._speech.start(speak)
        gc.freeze()  # A full collection over the imported libraries would take longer than a period.
        due_s = now_s = time.monotonic()
        try:
            while not self._sender.finished(now_s):
                now_s = self._listen(due_s)
                self._tick(now_s)
                if self._sender.link_fault and self._sender.state.mode in OVER:
                    self._link.close()
                due_s = next_due_s(due_s, time.monotonic(), self._sender.commands.period_s)
        finally:
            self._link.close()
            self._keyboard.close()
        self._raw_log.close(_FLUSH_S)
        self._speech.close(_FLUSH_S)
        findings = list(health.findings(self._sender, now_s))
        self._reports.put(Farewell(health.details(self._sender, self._epoch_s), findings))
        self._reports.close(_FLUSH_S)

    def _listen(self, due_s: float) -> float:
        """Until the tick is due, and then through any backlog, so that our own stall makes no frame stale."""
        while (now_s := time.monotonic()) < due_s:
            self._receive(due_s - now_s)
        for _ in range(_MOST_BACKLOG_FRAMES):
            if not self._receive(0.0):
                break
        return now_s

    def _tick(self, now_s: float) -> None:
        sender = self._sender
        self._take_requests(now_s)
        if error := self._raw_log.error:
            sender.obey(Stop(f"Cannot write {CAN_LOG_FILE}: {error.strerror}. Is the disk full?"))
        report = sender.tick(now_s, self._keyboard.pressed(sender.wants_key(now_s)))
        for fix in self._receiver.read() if self._receiver else ():
            sender.locate(fix, now_s)
        self._reports.put(report)
        self._raw_log.put(self._frames)
        self._frames = []
        announcing = now_s >= self._announce_from_s or len(sender.history) > 0
        if announcing and (news := self._announcer.news(sender.state, sender.wants_key(now_s), now_s)):
            self._speech.put(news)

    def _take_requests(self, now_s: float) -> None:
        try:
            while self._connection.poll():
                request = self._connection.recv()
                self._sender.obey(request)
                if isinstance(request, Begin):
                    self._announce_from_s = now_s + LISTEN_S
                    self._raw_log.start(_RawLog(request.folder).write)
        except (EOFError, OSError):
            self._sender.obey(Stop("The main process has gone."))

    def _receive(self, wait_s: float) -> bool:
        if self._sender.link_fault:
            time.sleep(wait_s)
            return False
        try:
            frame = self._link.receive(wait_s)
        except VehicleError as error:
            self._sender.link_fault = str(error)
            return False
        if frame is not None and frame.is_rx:
            self._sender.hear(frame, self._keep(frame))
        return frame is not None

    def _send(self, frame: can.Message) -> None:
        self._link.send(frame)
        sent = copy.copy(frame)
        sent.is_rx = False
        self._keep(sent)

    def _keep(self, frame: can.Message) -> float:
        """Stamp a frame with our own clock, since an adapter's can be hours off, and keep it for the log."""
        now_s = time.monotonic()
        frame.timestamp, frame.channel = now_s + self._epoch_s, "can0"
        self._frames.append(frame)
        return now_s

    def _report(self, reports: list[Report | Farewell]) -> None:
        for report in reports:
            self._connection.send(report)


class _RawLog:
    def __init__(self, folder: Path | None) -> None:
        self._path = Path(os.devnull) if folder is None else folder / CAN_LOG_FILE
        self._writer: can.CanutilsLogWriter | None = None

    def write(self, ticks: list[list[can.Message]]) -> None:
        self._writer = self._writer or can.CanutilsLogWriter(self._path)
        for frames in ticks:
            for frame in frames:
                self._writer.on_message_received(frame)
        self._writer.file.flush()
