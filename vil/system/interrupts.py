"""Lets SIGTERM end a run as Ctrl-C does: with the car made safe and the log kept."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType


def _interrupt(number: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt(signal.Signals(number).name)


def interruptible() -> contextlib.AbstractContextManager[None]:
    """Inside, SIGTERM raises `KeyboardInterrupt`."""
    return _handled(_interrupt, signal.SIGTERM)


def uninterrupted() -> contextlib.AbstractContextManager[None]:
    """Inside, an impatient second Ctrl-C cannot cut the clean-up short."""
    return _handled(lambda _number, _frame: None, signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def _handled(handler: Callable[[int, FrameType | None], None], *numbers: int) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if in_main}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)
