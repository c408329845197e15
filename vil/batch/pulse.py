"""A few shared bytes in which a worker says what it is doing. They can be read after it hangs or dies."""

import mmap
import struct
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

_LAYOUT = struct.Struct("qqd")
PULSE_BYTES = _LAYOUT.size


class Stage(IntEnum):
    BOOTING = 0
    IDLE = 1
    LOADING = 2
    STARTING = 3
    STEPPING = 4
    VEHICLE = 5


class Beat(NamedTuple):
    serial: int
    stage: int
    time_s: float
    """The time within the run of the agent's latest step; negative before its first."""


class Pulse:
    def __init__(self, path: Path) -> None:
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), PULSE_BYTES)
        self._serial = 0

    def beat(self, stage: Stage, time_s: float = -1.0) -> None:
        self._serial += 1
        _LAYOUT.pack_into(self._memory, 0, self._serial, stage, time_s)

    def read(self) -> Beat:
        return Beat(*_LAYOUT.unpack_from(self._memory))

    def close(self) -> None:
        self._memory.close()
