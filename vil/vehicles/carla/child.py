"""Child processes, for calls into CARLA's client that may crash the interpreter or hold its lock."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import IO, Any, TypeVar

from vil.errors import InputError

Result = TypeVar("Result")
_PATIENCE_S = 120


class CrashError(Exception):
    """Its text completes a sentence whose subject is the child."""


def start(main: Callable[[IO[bytes], IO[bytes]], None]) -> "subprocess.Popen[bytes]":
    """Run `main(requests, replies)` in a new interpreter, out of reach of the terminal's Ctrl-C.

    `multiprocessing` would import the user's main script a second time.
    """
    code = (
        f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; import {__name__}, {main.__module__}; "
        f"{__name__}.serve({main.__module__}.{main.__name__})"
    )
    return subprocess.Popen(
        [sys.executable, "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def serve(main: Callable[[IO[bytes], IO[bytes]], None]) -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # CARLA's library prints to standard output.
    main(sys.stdin.buffer, replies)
    replies.flush()
    os._exit(0)  # The client's destructors can wait on a lost server.


def call(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)` in a child. Raises its `InputError`, and `CrashError` for any other failure."""
    with start(answer) as process:
        try:
            reply, _ = process.communicate(pickle.dumps((function, arguments)), timeout=_PATIENCE_S)
        except subprocess.TimeoutExpired:
            raise CrashError(f"had not finished after {_PATIENCE_S} s") from None
        finally:
            process.kill()
    if process.returncode or not reply:
        raise CrashError(f"crashed (status {process.returncode})")
    result: Result = pickle.loads(reply)
    if isinstance(result, Exception):
        raise result
    return result


def answer(requests: IO[bytes], replies: IO[bytes]) -> None:
    function, arguments = pickle.load(requests)
    try:
        result = function(*arguments)
    except InputError as error:
        result = InputError(str(error))
    except Exception as error:
        result = CrashError(f"failed ({type(error).__name__}: {error})")
    pickle.dump(result, replies)
