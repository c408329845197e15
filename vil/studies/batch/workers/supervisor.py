"""Keeps one worker process at work, and replaces it when it hangs or dies."""

import contextlib
import dataclasses
import itertools
import math
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vil.errors import RunAbortedError
from vil.studies.batch.inputs.cases import BatchSpec, Case, Timeouts
from vil.studies.batch.results.batch import RunOutput, unfinished
from vil.studies.batch.workers.worker import CrashPoint, Worker
from vil.system.supervised import SupervisedProcess
from vil.system.watchdog import HaltError, Stage

# An idle worker is let go, in case a cluster's client has vanished. A long road's best plan takes minutes.
_OWN_LIMITS_S = {Stage.BOOTING: 120.0, Stage.IDLE: 60.0, Stage.JUDGING: math.inf}
# The problems are tiny, and there is a worker for each core already.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
_IN_AN_AGENT = (Stage.STARTING, Stage.STEPPING, Stage.CLOSING)
_TRIES = 3
"""A worker killed from outside costs nothing, unless it happens this often in one case."""


@dataclass(frozen=True)
class LaunchSettings:
    """Where a worker runs and imports from, and how long it is waited for."""

    cwd: str
    path: tuple[str, ...]
    timeouts: Timeouts


def why_halted(halt: HaltError) -> str:
    stage, time_s = halt.beat.stage, halt.beat.time_s
    who = {
        Stage.LOADING: "While being imported, it",
        Stage.STARTING: "While starting, the agent",
        Stage.STEPPING: f"At {time_s:.1f} s the agent",
        Stage.CLOSING: "While closing, the agent",
    }.get(stage, f"After {max(time_s, 0):.1f} s the {'city' if halt.beat.car else 'vehicle'}")
    if halt.limit_s is None:
        return f"{who} crashed its process ({halt.cause})."
    flag = "--step-timeout" if stage == Stage.STEPPING else "--start-timeout"
    return f"{who} hung: no answer within {halt.limit_s:g} s. If it is only slow, raise {flag}.{halt.detail}"


class Supervisor:
    """For one thread at a time. Setting `cancelled`, from any thread, ends its worker."""

    def __init__(self, launch: LaunchSettings, cancelled: threading.Event) -> None:
        self._launch, self.cancelled = launch, cancelled
        self._prepared = False
        self._start()

    def ask(self, method: Callable[..., object], *arguments: Any, spec: BatchSpec | None = None) -> Any:
        """The reply of a worker that is prepared for `spec`. Raises `HaltError` if the request is to blame."""
        for losses in itertools.count(1):
            try:
                if spec is not None and not self._prepared:
                    self._process.ask(Worker.prepare, spec)
                    self._prepared = True
                return self._process.ask(method, *arguments)
            except HaltError as halt:
                if self.cancelled.is_set():
                    raise RunAbortedError("The batch was cancelled.") from None
                is_final = _is_final(halt, losses)
                self._start()
                if is_final:
                    raise

    def drive(self, spec: BatchSpec, case: Case) -> RunOutput:
        try:
            output: RunOutput = self.ask(Worker.drive, case, None, spec=spec)
        except HaltError as halt:
            return self._replay(spec, case, halt)
        return output

    def close(self) -> None:
        self._process.close()

    def _start(self) -> None:
        launch, environment = self._launch, _ONE_THREAD | dict(os.environ)
        limits_s = dict.fromkeys(Stage, launch.timeouts.start_s) | _OWN_LIMITS_S
        limits_s[Stage.STEPPING] = launch.timeouts.step_s
        self._process = SupervisedProcess(
            Worker, limits_s, self.cancelled, path=launch.path, cwd=launch.cwd, env=environment
        )
        self._prepared = False

    def _replay(self, spec: BatchSpec, case: Case, halt: HaltError) -> RunOutput:
        """The log died with the worker. The same seed gives it again, up to the step that failed."""
        crash = CrashPoint(halt.beat.time_s, why_halted(halt), halt.beat.car)
        # SUMO would only fail again, and a fleet has no log to recover.
        replayed = (
            (Stage.STARTING, Stage.STEPPING) if spec.fleet else set(Stage) - {Stage.LOADING, Stage.CLOSING}
        )
        whose = f"Car {crash.car}: " if crash.car and halt.beat.stage in _IN_AN_AGENT else ""
        output = unfinished(spec, case, whose + crash.reason)
        if halt.beat.stage in replayed:
            with contextlib.suppress(HaltError):
                output = self.ask(Worker.drive, case, crash, spec=spec)
        hung_under = None if halt.limit_s is None else self._launch.timeouts
        return output._replace(result=dataclasses.replace(output.result, hung_under=hung_under))


def _is_final(halt: HaltError, losses: int) -> bool:
    """Whether the request in hand is to blame, or has been tried often enough."""
    if halt.beat.stage <= Stage.IDLE:
        if losses >= _TRIES:
            raise RunAbortedError(f"Worker processes keep dying before they can drive ({halt.cause}).")
        return False
    return losses >= _TRIES or halt.limit_s is not None or halt.cause not in _FROM_OUTSIDE
