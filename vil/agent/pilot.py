"""Calls an agent on the loop's behalf, and turns whatever goes wrong in it into an `AgentError`."""

import math
import os
import signal
import threading
import time
import traceback
from types import FrameType
from typing import NamedTuple, Protocol

from vil.agent.interface import Mission, Observation
from vil.agent.spec import AgentFactory
from vil.errors import AgentError, InputError

Plan = tuple[tuple[float, float], ...]
_HANG_S = 30.0


class Decision(NamedTuple):
    request: object
    """What the agent returned. The safety envelope has yet to see it."""
    fell_back: bool
    step_ms: float
    plan: Plan


class Decider(Protocol):
    def decide(self, observation: Observation, now_s: float) -> Decision | None:
        """`None` means that the agent is still thinking: ask again, with the same observation."""
        ...

    def close(self) -> None: ...


class Pilot:
    """Waits for the agent, as a simulated vehicle does."""

    def __init__(self, factory: AgentFactory, mission: Mission, *, wants_plan: bool) -> None:
        self._wants_plan = wants_plan
        try:
            self._agent = factory(mission)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise AgentError(f"While starting, the agent raised {describe(error)}") from error

    def decide(self, observation: Observation, now_s: float) -> Decision:
        agent = self._agent
        try:
            began = time.perf_counter()
            request = agent.step(observation)
            step_ms = (time.perf_counter() - began) * 1e3
            plan = _plan_of(agent) if self._wants_plan else ()
            return Decision(request, bool(getattr(agent, "fell_back", False)), step_ms, plan)
        except (Exception, SystemExit) as error:
            raise AgentError(f"At {observation.time_s:.1f} s the agent raised {describe(error)}") from error

    def close(self) -> None:
        pass


class _Hung(BaseException):
    """No `Exception`, so that an agent's own handlers let it through."""


class TimedPilot(Pilot):
    """Gives up on a step after 30 s, or `VIL_AGENT_TIMEOUT_S` (0 for never, as under a debugger).

    A signal interrupts the agent, so a hang inside compiled code that never returns is not caught.
    """

    def __init__(self, factory: AgentFactory, mission: Mission, *, wants_plan: bool) -> None:
        self._limit_s = _hang_limit_s()
        super().__init__(factory, mission, wants_plan=wants_plan)
        signal.signal(signal.SIGALRM, _hung)

    @staticmethod
    def possible() -> bool:
        in_main = threading.current_thread() is threading.main_thread()
        return in_main and hasattr(signal, "setitimer") and signal.getsignal(signal.SIGALRM) == signal.SIG_DFL

    def decide(self, observation: Observation, now_s: float) -> Decision:
        try:
            try:
                signal.setitimer(signal.ITIMER_REAL, self._limit_s)
                return super().decide(observation, now_s)
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
        except _Hung as where:
            raise AgentError(
                f"At {now_s:.1f} s the agent hung: no answer in {self._limit_s:g} s ({where}). "
                "If it needs longer, set VIL_AGENT_TIMEOUT_S."
            ) from None

    def close(self) -> None:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _hung(_number: int, frame: FrameType | None) -> None:
    raise _Hung(f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else "in compiled code")


def _hang_limit_s() -> float:
    text = os.environ.get("VIL_AGENT_TIMEOUT_S") or str(_HANG_S)
    try:
        limit_s = float(text)
    except ValueError:
        limit_s = math.nan
    if not 0 <= limit_s <= 1e6:
        raise InputError(f"VIL_AGENT_TIMEOUT_S = {text}: it must be a number of seconds, or 0 for no limit.")
    return limit_s


def _plan_of(agent: object) -> Plan:
    """An agent may use the name `plan` for something else; that is no reason to end its run."""
    try:
        return tuple((float(t), float(s)) for t, s in getattr(agent, "plan", ()))
    except (TypeError, ValueError):
        return ()


def describe(error: BaseException) -> str:
    """An error in a user's code, and where it was raised."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
