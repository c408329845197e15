"""Keeps one worker process at work, replacing it whenever it hangs or dies."""

import contextlib
import dataclasses
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from vil.batch.cases import Case, Outcome, Setup, unfinished
from vil.batch.driver import Fatal
from vil.batch.process import Launch, Process, WorkerDiedError
from vil.batch.pulse import Stage
from vil.errors import RunAbortedError

_TRIES = 3
"""A worker killed from outside costs nothing, unless it happens this often in one case."""


class Runner:
    """For one thread at a time, but for `cancel`."""

    def __init__(self, launch: Launch) -> None:
        self._launch = launch
        self._lock = threading.Lock()
        self._cancelled = False
        self._prepared = False
        self._process: Process | None = Process(launch)

    def ask(self, method: str, *arguments: Any) -> Any:
        """The reply to one request. Raises `WorkerDiedError` if the request itself is to blame."""
        losses = 0
        while True:
            try:
                return next(iter(list(self._ask(method, *arguments))), None)
            except WorkerDiedError as death:
                losses += 1
                if self._is_final(death, losses):
                    raise

    def drive(self, setup: Setup, cases: Sequence[Case]) -> Iterator[Outcome]:
        """Yield exactly one outcome for each case, in order."""
        waiting, losses = deque(cases), 0
        while waiting:
            try:
                for outcome in self._drive(setup, list(waiting), None):
                    waiting.popleft()
                    losses = 0
                    yield outcome
            except WorkerDiedError as death:
                losses += 1
                if waiting and self._is_final(death, losses):
                    losses = 0
                    yield self._post_mortem(setup, waiting.popleft(), death)

    def explain(self, death: WorkerDiedError) -> str:
        stage, time_s, timeouts = death.beat.stage, death.beat.time_s, self._launch.timeouts
        if stage == Stage.STEPPING:
            who, limit_s, flag = f"At {time_s:.1f} s the agent", timeouts.step_s, "--step-timeout"
        else:
            limit_s, flag = timeouts.start_s, "--start-timeout"
            who = {Stage.LOADING: "While being imported, it", Stage.STARTING: "While starting, the agent"}.get(
                Stage(stage), f"After {max(time_s, 0):.1f} s the vehicle"
            )
        if death.hung:
            return f"{who} hung: no answer within {limit_s:g} s. If it is only slow, raise {flag}."
        return f"{who} crashed its process ({death.cause})."

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
            if self._process is not None:
                self._process.end()

    def close(self) -> None:
        self.cancel()
        if self._process is not None:
            self._process.close()

    def _ask(self, method: str, *arguments: Any) -> Iterator[Any]:
        with self._lock:
            self._check_wanted()
            process = self._process = self._process or Process(self._launch)
        try:
            yield from process.ask(method, *arguments)
        except WorkerDiedError:
            self._process, self._prepared = None, False
            self._check_wanted()
            raise

    def _drive(self, setup: Setup, cases: list[Case], fatal: Fatal | None) -> Iterator[Outcome]:
        if not self._prepared:
            list(self._ask("prepare", setup))
            self._prepared = True
        yield from self._ask("drive", cases, fatal)

    def _post_mortem(self, setup: Setup, case: Case, death: WorkerDiedError) -> Outcome:
        """The log died with the worker. The same seed gives it again, up to the fatal step."""
        fatal = Fatal(death.beat.time_s, self.explain(death))
        outcome = unfinished(setup, case, fatal.reason)
        if death.beat.stage != Stage.LOADING:
            with contextlib.suppress(WorkerDiedError):
                (outcome,) = self._drive(setup, [case], fatal)
        hung_under = self._launch.timeouts if death.hung else None
        return outcome._replace(result=dataclasses.replace(outcome.result, hung_under=hung_under))

    def _check_wanted(self) -> None:
        if self._cancelled:
            raise RunAbortedError("The batch was cancelled.")

    @staticmethod
    def _is_final(death: WorkerDiedError, losses: int) -> bool:
        if losses >= _TRIES and death.beat.stage <= Stage.IDLE:
            raise RunAbortedError(f"Worker processes keep dying before they can drive ({death.cause}).")
        return losses >= _TRIES or not death.blameless
