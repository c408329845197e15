"""Runs an agent in a process of its own, for a vehicle that moves on while the agent thinks.

There it can hang, crash or hold the interpreter's lock, and the loop goes on logging and stops the car.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any, cast

from vil.core.agent import Mission, Observation
from vil.core.decision import Decision, checked_decision
from vil.errors import AgentError, VilError
from vil.loop.agent_spec import AgentSpec
from vil.loop.caller import Caller
from vil.system.child import die_with_parent

STEP_LIMIT_S = 1.5
_START_LIMIT_S = 900.0  # A first start may train a model.
_WARM_UP_LIMIT_S = 30.0
_GLANCE_S = 0.005


class ProcessCaller:
    """Made once the agent is loaded and has taken a step on `rehearsal`, the expected first observation."""

    step_s: float
    has_safety_filter: bool

    def __init__(self, spec: AgentSpec, mission: Mission, rehearsal: Observation, *, wants_plan: bool) -> None:
        # A fork can run any class, even a notebook's. Elsewhere forking is unsafe, so `spec` must pickle.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._connection, theirs = context.Pipe()
        arguments = (theirs, spec, mission, rehearsal, wants_plan)
        self._process = context.Process(target=_serve, args=arguments)  # type: ignore[attr-defined]
        self._process.start()
        theirs.close()
        self._asked: Observation | None = None
        try:
            self._await(_START_LIMIT_S, "starting")
            self._await(_WARM_UP_LIMIT_S, "warming up")
            self.step_s, self.has_safety_filter = self._await(_START_LIMIT_S, "starting")
        except BaseException:
            self.close()
            raise

    def decide(self, observation: Observation, now_s: float) -> Decision | None:
        """`None` while the agent thinks. Ask again on the next tick, with the same observation."""
        wait_s = 0.0
        if observation is not self._asked:
            self._asked, wait_s = observation, _GLANCE_S
            with contextlib.suppress(OSError):  # The answer tells of an agent that has died.
                self._connection.send(observation)
        if self._connection.poll(wait_s):
            return cast(Decision, self._answer(f"At {observation.time_s:.1f} s"))
        if now_s - observation.time_s > STEP_LIMIT_S:
            self._kill()
            raise AgentError(f"At {observation.time_s:.1f} s the agent hung: no answer in {STEP_LIMIT_S:g} s.")
        return None

    def close(self) -> None:
        self._kill()
        self._process.join(2.0)
        self._connection.close()

    def _kill(self) -> None:
        if self._process.is_alive() and sys.platform != "win32":
            with contextlib.suppress(OSError):  # With any workers that it has started.
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()

    def _await(self, limit_s: float, doing: str) -> Any:
        if not self._connection.poll(limit_s):
            raise AgentError(f"The agent hung while {doing}: no answer in {limit_s:g} s.")
        return self._answer(f"While {doing}")

    def _answer(self, when: str) -> Any:
        try:
            answer = self._connection.recv()
        except (EOFError, OSError):
            raise AgentError(f"{when} the agent's process died.") from None
        if isinstance(answer, VilError):
            raise answer
        return answer


def _serve(
    connection: Connection, spec: AgentSpec, mission: Mission, rehearsal: Observation, plans: bool
) -> None:
    """The agent sees only true observations, each once, whatever the warm-up did.

    If the first one is as rehearsed, as it is from a standstill, the rehearsed step was the real one.
    Otherwise a second agent, which has seen nothing, takes over.
    """
    _end_with_parent()
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            factory = spec.factory()
            caller = Caller(factory, mission, wants_plan=plans)
            connection.send(None)
            decision = _step(caller, rehearsal)
            connection.send(None)
            unspoilt = Caller(factory, mission, wants_plan=plans)
            connection.send((caller.step_s, caller.has_safety_filter))
            if (first := connection.recv()) != rehearsal:
                caller = unspoilt
                decision = _step(caller, first)
            while True:
                connection.send(decision)
                decision = _step(caller, connection.recv())
        except VilError as error:
            connection.send(error)


def _step(caller: Caller, observation: Observation) -> Decision:
    decision = caller.decide(observation, observation.time_s)
    with contextlib.suppress(OSError, ValueError):  # What the agent printed would be lost when it is killed.
        sys.stdout.flush()
    return checked_decision(observation.time_s, *decision)


def _end_with_parent() -> None:
    """Ctrl-C is the loop's to handle. But no agent may outlive a main process that was killed."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform != "win32":
        os.setsid()
    die_with_parent()

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
