"""Calls an agent on the loop's behalf, and turns whatever goes wrong in it into an `AgentError`."""

import math
import os
import signal
import threading
import time
from types import FrameType

from vil.core.agent import Mission, Observation
from vil.core.decision import DEFAULT_STEP_S, Decision, as_step_s
from vil.errors import AgentError, InputError, describe
from vil.loop.agent_spec import AgentFactory

_HANG_S = 30.0


class Caller:
    """Waits for the agent, as a simulated vehicle does. `realtime.ProcessCaller` does not."""

    def __init__(self, factory: AgentFactory, mission: Mission, *, wants_plan: bool) -> None:
        self._wants_plan = wants_plan
        try:
            self._agent = factory(mission)
            self.step_s = as_step_s(getattr(self._agent, "step_s", DEFAULT_STEP_S))
            self.has_safety_filter = getattr(self._agent, "has_safety_filter", False) is True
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
            notes, fell_back = getattr(agent, "notes", None), bool(getattr(agent, "fell_back", False))
            plan = getattr(agent, "plan", ()) if self._wants_plan else ()
            return Decision(request, notes, plan, fell_back, step_ms)
        except (Exception, SystemExit) as error:
            raise AgentError(f"At {observation.time_s:.1f} s the agent raised {describe(error)}") from error

    def close(self) -> None:
        pass


class _Hung(BaseException):
    """No `Exception`, so that an agent's own handlers let it through."""


class TimedCaller(Caller):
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
