"""A child process that holds an object, and can try things on a copy of it: an exact one, made by a fork."""

import contextlib
import os
import pickle
import shutil
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

from vil.errors import VilError
from vil.system.child import Channel, ChannelClosedError, Child, CrashError, cause_of

Result = TypeVar("Result")
_FORK, _BACK = "fork", "back"
_GRACE_S = 2.0


class ForkingProcess:
    """Holds `make()`. Requests go to the newest copy, while the older ones wait for it to end.

    After a `CrashError` or an interrupt it is closed. A system that cannot fork works on the original, and is
    closed by `back`.
    """

    def __init__(self, make: Callable[[], object]) -> None:
        self._child, self.is_open = Child(_serve, quiet=True), True
        self._ask(make)

    def call(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """`method(the object, *arguments)`. It must be importable. Raises its `VilError`, or `CrashError`."""
        result: Result = self._ask((method, arguments))
        return result

    def fork(self) -> None:
        """Go on with a copy."""
        if hasattr(os, "fork"):
            self._ask(_FORK)

    def back(self) -> None:
        """Drop the copy, and go on with the object as it was."""
        if hasattr(os, "fork"):
            self._ask(_BACK)
        else:
            self.close()

    def close(self) -> None:
        self.is_open = False
        self._child.close(_GRACE_S)

    def _ask(self, request: object) -> Any:
        try:
            self._child.send(request, pickle.dumps)
            if isinstance(reply := self._child.receive(), CrashError):
                raise reply
        except BaseException as error:
            self.close()
            if isinstance(error, ChannelClosedError):
                raise CrashError(f"crashed ({self._child.cause})") from None
            raise
        if isinstance(reply, VilError):
            raise reply
        return reply


def _serve(channel: Channel) -> None:
    held: list[object] = []
    channel.send(_reply(lambda make: held.append(make()), channel.receive()))
    while (request := channel.receive()) != _BACK:
        reply = _fork() if request == _FORK else _reply(request[0], *held, *request[1])
        channel.send(reply, pickle.dumps)


def _reply(function: Callable[..., object], *arguments: Any) -> object:
    try:
        return function(*arguments)
    except VilError as error:
        return error
    except Exception as error:
        return CrashError(f"failed ({type(error).__name__}: {error})")


def _fork() -> CrashError | None:
    """Returns at once in the copy. In the original it returns once the copy has ended, and says if it crashed.

    The two share their open files, so each is wound back. The copy's temporary files are removed.
    """
    offsets = {}
    for descriptor in map(int, os.listdir("/dev/fd")):  # noqa: PTH208
        with contextlib.suppress(OSError):  # A pipe has none.
            offsets[descriptor] = os.lseek(descriptor, 0, os.SEEK_CUR)
    folder = tempfile.mkdtemp(prefix="vil-")
    if (copy := os.fork()) == 0:
        tempfile.tempdir = folder
        return None
    status = os.waitstatus_to_exitcode(os.waitpid(copy, 0)[1])
    shutil.rmtree(folder, ignore_errors=True)
    for descriptor, offset in offsets.items():
        os.lseek(descriptor, offset, os.SEEK_SET)
    return CrashError(f"crashed ({cause_of(status)})") if status else None
