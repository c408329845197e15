"""A worker process, seen from outside: it is asked things, and watched in case it hangs.

It is a plain subprocess rather than one of `multiprocessing`'s, which would import the user's script a
second time and cannot be started from within a Dask worker.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from vil.batch.cases import Timeouts
from vil.batch.pulse import PULSE_BYTES, Beat, Pulse, Stage

_TICK_S = 0.1
_GRACE_S = 2.0
_IDLE_S = 60.0
_BOOT_S = 120.0
_BOOT = "import sys; sys.path[:] = sys.argv[3:]; from vil.batch.driver import serve; serve()"
# The problems are tiny, and there is a worker for each core already.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")


@dataclass(frozen=True)
class Launch:
    """Where a worker runs and imports from, and how long it is waited for."""

    cwd: str
    path: tuple[str, ...]
    timeouts: Timeouts


@dataclass
class WorkerDiedError(Exception):
    beat: Beat
    hung: bool
    cause: str
    """A signal's name, or an exit status in words."""

    @property
    def blameless(self) -> bool:
        """Whether the case in hand probably had nothing to do with it."""
        return self.beat.stage <= Stage.IDLE or (not self.hung and self.cause in _FROM_OUTSIDE)


class Process:
    def __init__(self, launch: Launch) -> None:
        self._timeouts = launch.timeouts
        handle, name = tempfile.mkstemp(prefix="vil-pulse-")
        with os.fdopen(handle, "wb") as file:
            file.write(bytes(PULSE_BYTES))
        self._pulse_file = Path(name)
        self._pulse = Pulse(self._pulse_file)
        self._child = subprocess.Popen(
            [sys.executable, "-c", _BOOT, name, str(os.getpid()), *launch.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=launch.cwd,
            env=_ONE_THREAD | dict(os.environ),
            start_new_session=True,  # Ctrl-C goes to the batch alone, which ends its workers in good order.
        )
        self._hung_at: Beat | None = None
        self._last = self._pulse.read()
        self._ending = threading.Event()
        self._watchdog = threading.Thread(target=self._watch, name="vil-watchdog", daemon=True)
        self._watchdog.start()

    def ask(self, method: str, *arguments: Any) -> Iterator[Any]:
        """Yield what a method of the worker's `Driver` yields, and raise the `VilError` that it raises."""
        requests, replies = self._child.stdin, self._child.stdout
        assert requests is not None
        assert replies is not None
        try:
            cloudpickle.dump((method, arguments), requests)
            requests.flush()
            while (reply := pickle.load(replies)) is not None and self._hung_at is None:
                if isinstance(reply, Exception):
                    raise reply
                yield reply
            if self._hung_at is None:
                return
        except (OSError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):  # Let it die of its own cause.
                self._child.wait(_GRACE_S)
        self.close()
        status = self._child.returncode
        cause = next((s.name for s in signal.Signals if s == -status), f"exit status {status}")
        raise WorkerDiedError(self._hung_at or self._last, self._hung_at is not None, cause)

    def end(self) -> None:
        """Have the worker ended, from any thread, without waiting."""
        self._ending.set()

    def close(self) -> None:
        self.end()
        self._watchdog.join()
        for pipe in (self._child.stdin, self._child.stdout):
            with contextlib.suppress(OSError):
                if pipe is not None:
                    pipe.close()

    def _watch(self) -> None:
        # Ticks are counted, not the clock read: time spent suspended is no fault of the agent's.
        seen, still_s = self._pulse.read(), 0.0
        while self._child.poll() is None and not self._ending.wait(_TICK_S):
            beat = self._pulse.read()
            seen, still_s = beat, still_s + _TICK_S if beat == seen else 0.0
            if still_s > self._patience_s(beat.stage):
                self._hung_at = beat
                break
        self._kill()
        self._last = self._pulse.read()
        self._pulse.close()
        with contextlib.suppress(OSError):
            self._pulse_file.unlink()

    def _patience_s(self, stage: int) -> float:
        if stage <= Stage.IDLE:  # An idle worker is let go, in case a cluster's client has vanished.
            return _IDLE_S if stage == Stage.IDLE else _BOOT_S
        return self._timeouts.step_s if stage == Stage.STEPPING else self._timeouts.start_s

    def _kill(self) -> None:
        """Gently at first, so that a vehicle can put its simulator back as it was."""
        self._child.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(_GRACE_S)
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.killpg(self._child.pid, signal.SIGKILL)  # With whatever the agent started.
        self._child.kill()
        self._child.wait()
