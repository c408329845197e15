"""The one way to start a child process, talk to it and end it.

A child is a plain subprocess. One of `multiprocessing`'s would import the user's script a second time, and
cannot be started from within a Dask worker. It has a session of its own, so the terminal's Ctrl-C reaches
the parent alone, which then ends its children in good order.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any, TypeVar

import cloudpickle

from vil.errors import InputError

Result = TypeVar("Result")
_CALL_LIMIT_S = 120
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; import {0}, vil.system.child as c; c.serve({0}.{1})"


class ChannelClosedError(Exception):
    """The process at the other end has gone."""


class CrashError(Exception):
    """Its text completes a sentence whose subject is the child."""


class Channel:
    """One end of a pair of pipes that carry pickled messages. Both methods raise `ChannelClosedError`."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def send(self, message: object, dumps: Callable[[object], bytes] = cloudpickle.dumps) -> None:
        pickled = dumps(message)
        try:
            self._outgoing.write(pickled)
            self._outgoing.flush()
        except (OSError, ValueError):  # ValueError: this end has been closed.
            raise ChannelClosedError from None

    def receive(self) -> Any:
        try:
            return pickle.load(self._incoming)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            raise ChannelClosedError from None


class Child(Channel):
    """Runs `main(channel)`, a module's function, in a new interpreter. What it prints goes to our errors.

    With `quiet`, that is dropped. It inherits the file descriptors `shared`.
    """

    def __init__(
        self,
        main: Callable[[Channel], None],
        *,
        path: Sequence[str] | None = None,
        cwd: str | None = None,
        env: Mapping[str, str] | None = None,
        quiet: bool = False,
        shared: Sequence[int] = (),
    ) -> None:
        self._process = process = subprocess.Popen(
            [sys.executable, "-c", _BOOT.format(main.__module__, main.__name__), *map(str, path or sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            cwd=cwd,
            env=env,
            pass_fds=shared,
            start_new_session=True,
        )
        assert process.stdout is not None
        assert process.stdin is not None
        super().__init__(process.stdout, process.stdin)
        self.pid = process.pid

    @property
    def cause(self) -> str:
        return cause_of(self._process.returncode)

    def ends_within(self, limit_s: float | None) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(limit_s)
        return self._process.returncode is not None

    def receive_within(self, limit_s: float) -> Any:
        """The next message. A child that takes longer is killed, and `TimeoutError` is raised."""
        late = threading.Event()

        def give_up() -> None:
            late.set()
            self.kill()

        deadline = threading.Timer(limit_s, give_up)
        deadline.start()
        try:
            return self.receive()
        except ChannelClosedError as closed:
            raise TimeoutError if late.is_set() else closed from None
        finally:
            deadline.cancel()

    def kill(self, grace_s: float = 0.0) -> None:
        """End it and whatever it started, from any thread. With `grace_s`, SIGTERM lets it tidy up first."""
        if grace_s:
            self._process.terminate()
            self.ends_within(grace_s)
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                os.killpg(self.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()

    def close(self, limit_s: float = 0.0) -> None:
        """Hang up, give the child `limit_s` to end by itself, and then kill it."""
        if not limit_s:  # Another thread may be blocked in writing to it, and would hold up the hanging up.
            self.kill()
        with contextlib.suppress(OSError):
            self._outgoing.close()
        if not self.ends_within(limit_s):
            self.kill()
        self._incoming.close()


def cause_of(status: int | None) -> str:
    """What ended a process: a signal's name, or its exit status in words."""
    return next((s.name for s in signal.Signals if -s == status), f"exit status {status}")


def serve(main: Callable[[Channel], None]) -> None:
    """The child's start. The channel gets streams of its own, so that printing cannot garble it."""
    del sys.argv[1:]
    channel = Channel(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    with contextlib.suppress(ChannelClosedError):
        main(channel)
    os._exit(0)  # The destructors of CARLA's client can wait on a lost server.


def call(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)` in a child. Raises its `InputError`, and `CrashError` for any other failure."""
    with contextlib.closing(Child(_answer, quiet=True)) as child:
        try:
            child.send((function, arguments))
            result: Result = child.receive_within(_CALL_LIMIT_S)
        except TimeoutError:
            raise CrashError(f"had not finished after {_CALL_LIMIT_S} s") from None
        except ChannelClosedError:
            child.ends_within(1.0)
            raise CrashError(f"crashed ({child.cause})") from None
    if isinstance(result, Exception):
        raise result
    return result


def _answer(channel: Channel) -> None:
    function, arguments = channel.receive()
    try:
        result = function(*arguments)
    except InputError as error:
        result = InputError(str(error))
    except Exception as error:
        result = CrashError(f"failed ({type(error).__name__}: {error})")
    channel.send(result)
