"""Keeps one worker process at work: a watchdog ends it if it hangs, and it is replaced if it dies."""

import contextlib
import dataclasses
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from vil.errors import RunAbortedError
from vil.studies.batch.inputs.cases import BatchSpec, Case, Timeouts
from vil.studies.batch.results.batch import RunOutput, unfinished
from vil.studies.batch.workers.heartbeat import Beat, Heartbeat, Stage
from vil.studies.batch.workers.worker import CrashPoint, Worker, serve_requests
from vil.system.child import ChannelClosedError, Child

_TICK_S = 0.1
_GRACE_S = 2.0
_IDLE_S = 60.0
_BOOT_S = 120.0
# The problems are tiny, and there is a worker for each core already.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
_TRIES = 3
"""A worker killed from outside costs nothing, unless it happens this often in one case."""


@dataclass(frozen=True)
class LaunchSettings:
    """Where a worker runs and imports from, and how long it is waited for."""

    cwd: str
    path: tuple[str, ...]
    timeouts: Timeouts


@dataclass
class WorkerDiedError(Exception):
    beat: Beat
    hung_under: Timeouts | None
    """If it hung, the time that it was allowed."""
    cause: str
    """A signal's name, or an exit status in words."""

    @property
    def blameless(self) -> bool:
        """Whether the case in hand probably had nothing to do with it."""
        return self.beat.stage <= Stage.IDLE or (not self.hung_under and self.cause in _FROM_OUTSIDE)

    def __str__(self) -> str:
        stage, time_s = Stage(self.beat.stage), self.beat.time_s
        who = {
            Stage.LOADING: "While being imported, it",
            Stage.STARTING: "While starting, the agent",
            Stage.STEPPING: f"At {time_s:.1f} s the agent",
        }.get(stage, f"After {max(time_s, 0):.1f} s the vehicle")
        if self.hung_under is None:
            return f"{who} crashed its process ({self.cause})."
        limit_s = _patience_s(stage, self.hung_under)
        flag = "--step-timeout" if stage == Stage.STEPPING else "--start-timeout"
        return f"{who} hung: no answer within {limit_s:g} s. If it is only slow, raise {flag}."


class _WorkerProcess:
    """One life of a worker. Setting `cancelled`, from any thread, ends it."""

    def __init__(self, launch: LaunchSettings, cancelled: threading.Event) -> None:
        self._timeouts, self._cancelled = launch.timeouts, cancelled
        self._heartbeat = Heartbeat()
        environment = _ONE_THREAD | dict(os.environ)
        self._child = Child(serve_requests, path=launch.path, cwd=launch.cwd, env=environment)
        with contextlib.suppress(ChannelClosedError):  # `ask` will report it.
            self._child.send((self._heartbeat.path, os.getpid()))
        self._hung_at: Beat | None = None
        self._watchdog = threading.Thread(target=self._watch, name="vil-watchdog", daemon=True)
        self._watchdog.start()

    def ask(self, method: Callable[..., object], *arguments: Any) -> Iterator[Any]:
        """Yield what a method of `Worker` yields, and raise the `VilError` that it raises."""
        try:
            self._child.send((method.__name__, arguments))
            while (reply := self._child.receive()) is not None and self._hung_at is None:
                if isinstance(reply, Exception):
                    raise reply
                yield reply
            if self._hung_at is None:
                return
        except ChannelClosedError:
            if not self._child.ends_within(_GRACE_S):  # Let it die of its own cause.
                self._child.kill(_GRACE_S)
        self.join()
        hung_under = None if self._hung_at is None else self._timeouts
        raise WorkerDiedError(self._hung_at or self._last_beat, hung_under, self._child.cause)

    def join(self) -> None:
        self._watchdog.join()
        self._child.close(_GRACE_S)

    def _watch(self) -> None:
        # Ticks are counted, not the clock read: time spent suspended is no fault of the agent's.
        seen, still_s = self._heartbeat.read(), 0.0
        while not self._child.ends_within(0) and not self._cancelled.wait(_TICK_S):
            beat = self._heartbeat.read()
            seen, still_s = beat, still_s + _TICK_S if beat == seen else 0.0
            if still_s > _patience_s(beat.stage, self._timeouts):
                self._hung_at = beat
                break
        self._child.kill(_GRACE_S)  # Gently at first, so that a vehicle can put its simulator back as it was.
        self._last_beat = self._heartbeat.read()
        self._heartbeat.close()


def _patience_s(stage: int, timeouts: Timeouts) -> float:
    if stage <= Stage.IDLE:  # An idle worker is let go, in case a cluster's client has vanished.
        return _IDLE_S if stage == Stage.IDLE else _BOOT_S
    return timeouts.step_s if stage == Stage.STEPPING else timeouts.start_s


class Supervisor:
    """For one thread at a time, but for `cancel`."""

    def __init__(self, launch: LaunchSettings) -> None:
        self._launch = launch
        self._cancelled = threading.Event()
        self._prepared = False
        self._process: _WorkerProcess | None = _WorkerProcess(launch, self._cancelled)

    def ask(self, method: Callable[..., object], *arguments: Any) -> Any:
        """The reply to one request. Raises `WorkerDiedError` if the request itself is to blame."""
        for losses in itertools.count(1):
            try:
                (reply,) = self._ask(method, *arguments)
                return reply
            except WorkerDiedError as death:
                if self._is_final(death, losses):
                    raise

    def drive(self, spec: BatchSpec, cases: Sequence[Case]) -> Iterator[RunOutput]:
        """Yield exactly one output for each case, in order."""
        waiting, losses = deque(cases), 0
        while waiting:
            try:
                for output in self._drive(spec, list(waiting), None):
                    waiting.popleft()
                    losses = 0
                    yield output
            except WorkerDiedError as death:
                losses += 1
                if waiting and self._is_final(death, losses):
                    losses = 0
                    yield self._replay(spec, waiting.popleft(), death)

    def cancel(self) -> None:
        self._cancelled.set()

    def close(self) -> None:
        self.cancel()
        if self._process is not None:
            self._process.join()

    def _ask(self, method: Callable[..., object], *arguments: Any) -> Iterator[Any]:
        try:
            if not self._cancelled.is_set():
                self._process = self._process or _WorkerProcess(self._launch, self._cancelled)
                yield from self._process.ask(method, *arguments)
        except WorkerDiedError:
            self._process, self._prepared = None, False
            if not self._cancelled.is_set():
                raise
        if self._cancelled.is_set():
            raise RunAbortedError("The batch was cancelled.")

    def _drive(self, spec: BatchSpec, cases: list[Case], crash: CrashPoint | None) -> Iterator[RunOutput]:
        if not self._prepared:
            list(self._ask(Worker.prepare, spec))
            self._prepared = True
        yield from self._ask(Worker.drive, cases, crash)

    def _replay(self, spec: BatchSpec, case: Case, death: WorkerDiedError) -> RunOutput:
        """The log died with the worker. The same seed gives it again, up to the step that failed."""
        crash = CrashPoint(death.beat.time_s, str(death))
        output = unfinished(spec, case, crash.reason)
        if death.beat.stage != Stage.LOADING:
            with contextlib.suppress(WorkerDiedError):
                (output,) = self._drive(spec, [case], crash)
        return output._replace(result=dataclasses.replace(output.result, hung_under=death.hung_under))

    @staticmethod
    def _is_final(death: WorkerDiedError, losses: int) -> bool:
        if losses >= _TRIES and death.beat.stage <= Stage.IDLE:
            raise RunAbortedError(f"Worker processes keep dying before they can drive ({death.cause}).")
        return losses >= _TRIES or not death.blameless
