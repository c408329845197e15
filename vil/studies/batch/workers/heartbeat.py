"""A few shared bytes in which a worker says what it is doing. They can be read after it hangs or dies."""

import contextlib
import mmap
import struct
import tempfile
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

_LAYOUT = struct.Struct("qqd")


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


class Heartbeat:
    """Without `path` it makes a new file, which the worker then opens by its path."""

    def __init__(self, path: Path | None = None) -> None:
        if path is None:
            with tempfile.NamedTemporaryFile(prefix="vil-heartbeat-", delete=False) as new:
                new.write(bytes(_LAYOUT.size))
            path = Path(new.name)
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), _LAYOUT.size)
        self.path, self._serial = path, 0

    def beat(self, stage: Stage, time_s: float = -1.0) -> None:
        self._serial += 1
        _LAYOUT.pack_into(self._memory, 0, self._serial, stage, time_s)

    def read(self) -> Beat:
        return Beat(*_LAYOUT.unpack_from(self._memory))

    def unlink(self) -> None:
        with contextlib.suppress(OSError):
            self.path.unlink()

    def close(self) -> None:
        self._memory.close()
        self.unlink()
