"""SUMO's own process, which keeps the last city that it warmed up, and lends each run an exact copy of it."""

import atexit
import contextlib
import logging
import os
from collections.abc import Iterator

from vil.errors import InputError
from vil.system.child import CrashError
from vil.system.forking import ForkingProcess
from vil.world.city.simulation import Simulation, WarmUp

_STRETCH_S = 60
"""Of the warm-up, for each request. So the process soon notices if it is no longer wanted."""
_LONG_WARM_UP_S = 7200

_idle: list[tuple[ForkingProcess, WarmUp]] = []


@contextlib.contextmanager
def warmed_city(warm_up: WarmUp) -> Iterator[ForkingProcess]:
    """A `Simulation` that has run until just before our car's departure. Each that is open has a process."""
    process, held = _idle.pop() if _idle else (None, None)
    if process is not None and held != warm_up:
        with contextlib.suppress(CrashError):
            process.back()
    if process is None or not process.is_open:
        process, held = ForkingProcess(Simulation), None
    try:
        if held != warm_up:
            _warm(process, warm_up)
        process.fork()
    except BaseException:
        process.close()
        raise
    try:
        yield process
    finally:
        with contextlib.suppress(CrashError):
            if process.is_open:
                process.back()
        if process.is_open:
            _idle.append((process, warm_up))


def _warm(process: ForkingProcess, warm_up: WarmUp) -> None:
    if (span_s := warm_up.depart_s - warm_up.begin_s) > _LONG_WARM_UP_S:
        logging.getLogger(__name__).info(
            "The city runs for %.1f hours before our car enters. street.warm_up_s shortens that.", span_s / 3600
        )
    process.fork()
    try:
        process.call(Simulation.load, warm_up)
        while not process.call(Simulation.warm_up, _STRETCH_S):
            pass
    except InputError as error:
        raise InputError(f"{warm_up.config.path}: {error}") from None


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop()[0].close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # Two may not talk to one process.
