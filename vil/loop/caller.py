"""Calls an agent on the loop's behalf, and turns whatever goes wrong in it into an `AgentError`."""

import logging
import time
from typing import Protocol

from vil.core.agent import Mission, Observation
from vil.core.decision import DEFAULT_STEP_S, Decision, as_step_s
from vil.errors import AgentError, InputError, describe
from vil.loop.agent_spec import AgentFactory
from vil.system.child import CrashError
from vil.system.watchdog import Beater, Stage


class Caller(Protocol):
    """An agent as the loop sees it, wherever it runs."""

    step_s: float
    has_safety_filter: bool

    def decide(self, observation: Observation, now_s: float) -> Decision | None:
        """`None` while the agent thinks. Ask again on the next tick, with the same observation."""


class DirectCaller:
    """Makes and calls the agent in this process, and tells a watchdog what it is doing by `beat`."""

    def __init__(
        self,
        factory: AgentFactory,
        mission: Mission,
        beat: Beater,
        *,
        wants_plan: bool,
        wants_notes: bool = True,
    ) -> None:
        self._beat, self._wants_plan, self._wants_notes = beat, wants_plan, wants_notes
        beat(Stage.STARTING, -1.0)
        try:
            self._agent = factory(mission)
            self.step_s = as_step_s(getattr(self._agent, "step_s", DEFAULT_STEP_S))
            self.has_safety_filter = getattr(self._agent, "has_safety_filter", False) is True
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise AgentError(f"While starting, the agent {_what_it_did(error)}") from error
        beat(Stage.VEHICLE, -1.0)

    def decide(self, observation: Observation, now_s: float) -> Decision:
        agent = self._agent
        self._beat(Stage.STEPPING, observation.time_s)
        try:
            began = time.perf_counter()
            request = agent.step(observation)
            step_ms = (time.perf_counter() - began) * 1e3
            notes = getattr(agent, "notes", None) if self._wants_notes else None
            plan = getattr(agent, "plan", ()) if self._wants_plan else ()
            return Decision(request, notes, plan, bool(getattr(agent, "fell_back", False)), step_ms)
        except (Exception, SystemExit) as error:
            raise AgentError(f"At {observation.time_s:.1f} s the agent {_what_it_did(error)}") from error
        finally:
            self._beat(Stage.VEHICLE, observation.time_s)

    def close(self) -> None:
        """Call the agent's own `close`, if it has one. The run is over by then, so its result stands."""
        self._beat(Stage.CLOSING, -1.0)
        try:
            if callable(close := getattr(self._agent, "close", None)):
                close()
        except (Exception, SystemExit) as error:
            logging.getLogger(__name__).warning("While closing, the agent %s", _what_it_did(error))


def _what_it_did(error: BaseException) -> str:
    """A program or a unit has no line of Python to blame."""
    return str(error) if isinstance(error, CrashError) else f"raised {describe(error)}"
