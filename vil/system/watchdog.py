"""The one guard against a hang. Work beats a heartbeat as it goes, and a watchdog notices when that stops."""

import contextlib
import math
import mmap
import signal
import struct
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

_LAYOUT = struct.Struct("qqd")
_CAR = struct.Struct("256p")
_TICK_S = 0.1


class Stage(IntEnum):
    BOOTING = 0
    IDLE = 1
    LOADING = 2
    STARTING = 3
    STEPPING = 4
    VEHICLE = 5
    CLOSING = 6
    JUDGING = 7


Limits = Mapping[Stage, float]
"""How many seconds each stage may take. One that is left out has no limit."""
Beater = Callable[[Stage, float], None]


class Beat(NamedTuple):
    serial: int
    stage: Stage
    time_s: float
    """The time within the run of the agent's latest step; negative before its first."""
    car: str = ""
    """In a fleet, whose agent that is. A very long name is cut short."""


@dataclass
class HaltError(Exception):
    """The work hung, or its process ended."""

    beat: Beat
    limit_s: float | None
    """If it hung, the time that it was allowed."""
    cause: str = ""
    """What ended its process: a signal's name, or an exit status in words."""
    place: str = "in compiled code"
    """Where it hung."""
    detail: str = ""
    """Sentences to append, if it hung while it waited for another program."""


class ExplainedInterrupt(KeyboardInterrupt):
    """Stands for an interrupt that came while waiting for another program, and says what is known of that."""

    def __init__(self, interrupt: KeyboardInterrupt, detail: str) -> None:
        super().__init__(*interrupt.args)
        self.detail = detail


class Heartbeat:
    """A few shared bytes, which can be read after their writer has hung or died.

    Without `path` it makes a new file, which another process can then open by its path.
    """

    def __init__(self, path: Path | None = None) -> None:
        if path is None:
            with tempfile.NamedTemporaryFile(prefix="vil-heartbeat-", delete=False) as new:
                new.write(bytes(_LAYOUT.size + _CAR.size))
            path = Path(new.name)
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), _LAYOUT.size + _CAR.size)
        self.path, self._serial = path, 0

    def beat(self, stage: Stage, time_s: float = -1.0) -> None:
        self._serial += 1
        _LAYOUT.pack_into(self._memory, 0, self._serial, stage, time_s)

    def name_car(self, name: str) -> None:
        _CAR.pack_into(self._memory, _LAYOUT.size, name.encode())

    def read(self) -> Beat:
        serial, stage, time_s = _LAYOUT.unpack_from(self._memory)
        (car,) = _CAR.unpack_from(self._memory, _LAYOUT.size)
        return Beat(serial, Stage(stage), time_s, car.decode(errors="ignore"))

    def wait_for_hang(self, limits_s: Limits, ends_within: Callable[[float], bool]) -> HaltError | None:
        """The watchdog. It counts ticks and reads no clock, since time spent suspended is nobody's fault."""
        seen, still_s = self.read(), 0.0
        while not ends_within(_TICK_S):
            beat = self.read()
            seen, still_s = beat, still_s + _TICK_S if beat == seen else 0.0
            if still_s > limits_s.get(beat.stage, math.inf):
                return HaltError(beat, limits_s[beat.stage])
        return None

    def unlink(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()

    def close(self) -> None:
        self._memory.close()
        self.unlink()


def no_beat(stage: Stage, time_s: float) -> None:
    """For work that nobody watches."""


@contextlib.contextmanager
def watched_here(limits_s: Limits) -> Iterator[Beater]:
    """Watch work that must stay in this process, inside `interruptible`. A hang raises `HaltError`.

    Only the main thread can be interrupted, and only while it runs Python or waits.
    """
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "pthread_kill"):
        yield no_beat
        return
    heartbeat, over, thread, hang = Heartbeat(), threading.Event(), threading.get_ident(), None
    heartbeat.unlink()

    def watch() -> None:
        nonlocal hang
        if hang := heartbeat.wait_for_hang(limits_s, over.wait):
            signal.pthread_kill(thread, signal.SIGTERM)

    watchdog = threading.Thread(target=watch, daemon=True)
    watchdog.start()
    try:
        yield heartbeat.beat
    except KeyboardInterrupt as interrupt:
        if hang is None:
            raise
        hang.place, hang.detail = place_of(interrupt)
        raise hang from None
    finally:
        over.set()
        watchdog.join()


def place_of(interrupt: KeyboardInterrupt) -> tuple[str, str]:
    """The line that SIGTERM interrupted, and any detail. The last frame is the signal's handler."""
    if isinstance(interrupt, ExplainedInterrupt):
        return "from its program", interrupt.detail
    frame = traceback.extract_tb(interrupt.__traceback__)[-2:][0]
    return f"{frame.filename}, line {frame.lineno}", ""
