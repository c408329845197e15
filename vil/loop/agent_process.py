"""An agent in a supervised process of its own.

There it can hang, crash or hold the interpreter's lock, and the loop goes on logging and stops the car.
"""

import contextlib
import functools
import logging
import math
import os
import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any

from vil.core.agent import Mission, Observation
from vil.core.decision import Decision, checked_decision
from vil.errors import AgentError, InputError
from vil.loop.agent_spec import AgentSpec, from_pickle, to_pickle
from vil.loop.caller import DirectCaller
from vil.system.supervised import SupervisedProcess
from vil.system.watchdog import HaltError, Heartbeat, Limits, Stage

STEP_LIMIT_S = 1.5
"""For a vehicle that moves on meanwhile, by that vehicle's clock."""
_HANG_S = 30.0
# A first start may train a model, and the warm-up step may compile one.
_REALTIME_LIMITS_S = {Stage.STARTING: 900.0, Stage.STEPPING: _HANG_S, Stage.CLOSING: _HANG_S}
_GLANCE_S = 0.005


def hang_limits_s() -> Limits:
    """On a simulated vehicle: 30 s, or `VIL_AGENT_TIMEOUT_S`. With 0 there are none, as for a debugger."""
    text = os.environ.get("VIL_AGENT_TIMEOUT_S") or str(_HANG_S)
    try:
        limit_s = float(text)
    except ValueError:
        limit_s = math.nan
    if not 0 <= limit_s <= 1e6:
        raise InputError(f"VIL_AGENT_TIMEOUT_S = {text}: it must be a number of seconds, or 0 for no limit.")
    return {Stage.STEPPING: limit_s, Stage.CLOSING: limit_s} if limit_s else {}


def agent_error(halt: HaltError, when: str, *, realtime: bool = False) -> AgentError:
    if halt.limit_s is None:
        return AgentError(f"{when} the agent's process died ({halt.cause}).")
    remedy = "" if realtime else " If it needs longer, set VIL_AGENT_TIMEOUT_S."
    place = "" if halt.beat.stage is Stage.CLOSING else f" ({halt.place})"  # Only a request tells its line.
    return AgentError(f"{when} the agent hung: no answer in {halt.limit_s:g} s{place}.{remedy}{halt.detail}")


class AgentProcess:
    """A `Caller`. A vehicle that does not wait gives a `rehearsal`: the first observation as it is expected.

    The agent has then taken a step on that by the time this is made, and `decide` never waits for it.
    """

    def __init__(
        self, spec: AgentSpec, mission: Mission, rehearsal: Observation | None, *, wants_plan: bool
    ) -> None:
        self._realtime, pickled = rehearsal is not None, to_pickle(spec.label, spec)
        limits_s = _REALTIME_LIMITS_S if self._realtime else hang_limits_s()
        self._cancelled, self._thread = threading.Event(), futures.ThreadPoolExecutor(1)
        host = functools.partial(_Host, _log_levels())
        self._process = SupervisedProcess(host, limits_s, self._cancelled, terminal=True)
        self._thinking: futures.Future[Decision] | None = None
        try:
            told = self._ask("While starting,", _Host.start, spec.label, pickled, mission, wants_plan)
            self.step_s, self.has_safety_filter = told
            if rehearsal is not None:
                self._ask("While warming up,", _Host.warm_up, rehearsal)
        except BaseException:
            self._process.close()
            raise

    def decide(self, observation: Observation, now_s: float) -> Decision | None:
        when, wait_s = f"At {observation.time_s:.1f} s", 0.0
        if self._thinking is None:
            self._thinking, wait_s = self._thread.submit(self._ask, when, _Host.step, observation), _GLANCE_S
        if futures.wait([self._thinking], wait_s if self._realtime else None).done:
            thought, self._thinking = self._thinking, None
            return thought.result()
        if now_s - observation.time_s > STEP_LIMIT_S:
            self._cancelled.set()
            raise AgentError(f"{when} the agent hung: no answer in {STEP_LIMIT_S:g} s.")
        return None

    def close(self) -> None:
        """An agent that is still thinking is interrupted, and has only a moment for its own `close`."""
        try:
            if self._thinking is None and not self._cancelled.is_set() and (halt := self._process.finish()):
                error = agent_error(halt, "While closing,", realtime=self._realtime)
                logging.getLogger(__name__).warning("%s", error)
        finally:
            self._process.close()
            self._thread.shutdown()

    def _ask(self, when: str, method: Callable[..., object], *arguments: Any) -> Any:
        try:
            return self._process.ask(method, *arguments)
        except HaltError as halt:
            self._cancelled.set()
            raise agent_error(halt, when, realtime=self._realtime) from None


class _Host:
    """The inside of the process. The agent that drives sees only true observations, each once.

    If the first is as rehearsed, as it is from a standstill, the rehearsed step was the real one.
    Otherwise a second agent, which has seen nothing, takes over.
    """

    def __init__(self, log_levels: dict[str, int], heartbeat: Heartbeat) -> None:
        self._beat, self._agents = heartbeat.beat, contextlib.ExitStack()
        self._rehearsed: tuple[Observation, Decision, DirectCaller] | None = None
        if logging.lastResort is not None:  # It prints wherever the agent sets up no handler of its own.
            logging.lastResort.setLevel(logging.NOTSET)
        for name, level in log_levels.items():
            logging.getLogger(name).setLevel(level)

    def start(self, label: str, pickled: bytes, mission: Mission, wants_plan: bool) -> tuple[float, bool]:
        self._beat(Stage.STARTING)
        factory = from_pickle(label, pickled).factory()
        self._make = functools.partial(DirectCaller, factory, mission, self._beat, wants_plan=wants_plan)
        self._caller = self._new_agent()
        return self._caller.step_s, self._caller.has_safety_filter

    def warm_up(self, rehearsal: Observation) -> None:
        self._rehearsed = rehearsal, self.step(rehearsal), self._new_agent()

    def step(self, observation: Observation) -> Decision:
        if self._rehearsed is not None:
            (rehearsal, decision, unspoilt), self._rehearsed = self._rehearsed, None
            if observation == rehearsal:
                return decision
            self._caller = unspoilt
        return checked_decision(observation.time_s, *self._caller.decide(observation, observation.time_s))

    def close(self) -> None:
        self._agents.close()

    def _new_agent(self) -> DirectCaller:
        return self._agents.enter_context(contextlib.closing(self._make()))


def _log_levels() -> dict[str, int]:
    """So that the agent says as much there as it would here, such as that it is training."""
    loggers = logging.root.manager.loggerDict.items()
    return {name: logger.level for name, logger in loggers if isinstance(logger, logging.Logger)}
