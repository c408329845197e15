"""The one supervised process in which agents run: a batch's worker, or the host of a single agent.

It holds an object and calls its methods on request. It is ended, with whatever it has started, when it hangs
or is closed, and it does not outlive its parent.
"""

import contextlib
import ctypes
import faulthandler
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from vil.errors import AgentError, InputError, VilError
from vil.system.child import Channel, ChannelClosedError, Child
from vil.system.interrupts import interruptible
from vil.system.watchdog import HaltError, Heartbeat, Limits, Stage, place_of

_GRACE_S = 2.0  # Between SIGTERM and SIGKILL, so that a vehicle can put its simulator back as it was.
_PR_SET_PDEATHSIG = 1
_scratch: Path | None = None


class SupervisedProcess:
    """Holds `make(heartbeat)`. Setting `cancelled`, from any thread, ends it.

    With `terminal`, it has our standard input and output, on all but Windows. `launch` is as for `Child`.
    """

    def __init__(
        self,
        make: Callable[[Heartbeat], object],
        limits_s: Limits,
        cancelled: threading.Event,
        *,
        terminal: bool = False,
        **launch: Any,
    ) -> None:
        self._cancelled, heartbeat = cancelled, Heartbeat()
        terminal = terminal and sys.platform != "win32" and None not in (sys.__stdin__, sys.__stdout__)
        streams = [os.dup(0), os.dup(1)] if terminal else []
        self._child = Child(_serve, shared=streams, **launch)
        for stream in streams:
            os.close(stream)
        with contextlib.suppress(ChannelClosedError):  # The first request will report it.
            self._child.send((make, heartbeat.path, streams))
        self._halt: HaltError | None = None
        self._watchdog = threading.Thread(target=self._watch, args=(heartbeat, limits_s), daemon=True)
        self._watchdog.start()

    def ask(self, method: Callable[..., object], *arguments: Any) -> Any:
        """What the object's method returns. Raises its `VilError`, or `HaltError` once the process is gone."""
        reply = None
        with contextlib.suppress(ChannelClosedError):
            self._child.send((method.__name__, cloudpickle.dumps(arguments)))
            if isinstance(reply := self._child.receive(), VilError):
                raise reply
            if not isinstance(reply, KeyboardInterrupt) and self._halt is None:
                return reply
        self._child.ends_within(_GRACE_S)  # Let it die of its own cause.
        self._child.kill()
        halt = self._join()
        if isinstance(reply, KeyboardInterrupt):
            halt.cause, (halt.place, halt.detail) = "SIGTERM", reply.args
        raise halt

    def finish(self) -> HaltError | None:
        """Let an idle process close its object and exit, within the limit for closing. Returns what failed."""
        with contextlib.suppress(ChannelClosedError):
            self._child.send(None)
        halt = self._join()
        return None if halt.cause == "exit status 0" and halt.limit_s is None else halt

    def close(self) -> None:
        """Interrupt it, and give it only a moment to do the same. Harmless twice."""
        self._cancelled.set()
        self._join()

    def _join(self) -> HaltError:
        self._watchdog.join()
        self._child.close(_GRACE_S)
        assert self._halt is not None
        self._halt.cause = self._child.cause
        return self._halt

    def _watch(self, heartbeat: Heartbeat, limits_s: Limits) -> None:
        def ends_within(limit_s: float) -> bool:
            return self._child.ends_within(0) or self._cancelled.wait(limit_s)

        with contextlib.closing(heartbeat):
            self._halt = heartbeat.wait_for_hang(limits_s, ends_within)
            self._child.kill(_GRACE_S)
            self._halt = self._halt or HaltError(heartbeat.read(), None)
            shutil.rmtree(_scratch_of(heartbeat), ignore_errors=True)


def scratch_folder() -> Path | None:
    """Inside a supervised process: a folder that its parent removes, even after a crash."""
    if _scratch is not None:
        _scratch.mkdir(0o700, exist_ok=True)
    return _scratch


def _scratch_of(heartbeat: Heartbeat) -> Path:
    return heartbeat.path.with_suffix(".files")


def _serve(channel: Channel) -> None:
    """The process itself. A reply is what a call returned, or else its error. `None` ends the requests."""
    global _scratch
    make, path, streams = channel.receive()
    heartbeat = Heartbeat(path)
    _scratch = _scratch_of(heartbeat)
    heartbeat.unlink()  # Now, in case the parent is killed.
    for standard, stream in enumerate(streams):
        os.dup2(stream, standard)
    sys.stdout = open(1, "w", buffering=1, errors="backslashreplace", closefd=False)  # noqa: SIM115
    faulthandler.enable()
    served, requests = make(heartbeat), _requests(channel)
    try:
        with interruptible():
            heartbeat.beat(Stage.IDLE)
            for method, arguments in iter(requests.get, None):
                reply = _reply(getattr(served, method), arguments)
                heartbeat.beat(Stage.IDLE)
                sys.stdout.flush()
                channel.send(reply)
    except KeyboardInterrupt as interrupt:
        channel.send(KeyboardInterrupt(*place_of(interrupt)))
    else:
        heartbeat.beat(Stage.CLOSING)
    getattr(served, "close", lambda: None)()
    sys.exit()  # As any program does, so that what an agent has written to its files is not lost.


def _requests(channel: Channel) -> "queue.SimpleQueue[Any]":
    """Listens in a thread, so that the process ends with its parent even while it is busy."""
    if sys.platform == "linux":  # The kernel needs no interpreter lock to do that.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(ChannelClosedError):
            while True:
                requests.put(channel.receive())
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    return requests


def _reply(method: Callable[..., object], arguments: bytes) -> object:
    """They are unpickled only here, since that may import users' code, which can fail."""
    try:
        return method(*pickle.loads(arguments))
    except VilError as error:
        return (AgentError if isinstance(error, AgentError) else InputError)(str(error))
    except Exception as error:
        return InputError(f"In a worker process: {type(error).__name__}: {error}")
