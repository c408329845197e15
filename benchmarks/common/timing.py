"""Times things side by side, and measures whole processes. Unix only."""

import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

_BYTES_PER_RSS = 1 if sys.platform == "darwin" else 1024
# A process inherits its parent's peak memory, so a small parent starts the one that is measured.
_METER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"\\n{used.ru_utime + used.ru_stime} {used.ru_maxrss}")
sys.exit(status)
"""


def cpu_s(action: Callable[..., object], *arguments: object, **options: object) -> float:
    """The processor time of a call, with that of the processes that it starts and waits for."""
    began_s = _cpu_clock_s()
    action(*arguments, **options)
    return _cpu_clock_s() - began_s


def wall_s(action: Callable[..., object], *arguments: object, **options: object) -> float:
    began_s = time.perf_counter()
    action(*arguments, **options)
    return time.perf_counter() - began_s


def _cpu_clock_s() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def in_turns(rounds: int, *sides: Callable[[int], float]) -> list[tuple[float, ...]]:
    """Each side's figure in each round, whose number it is given.

    A shared machine's speed wanders, so the sides take turns, and meet it in the same state.
    """
    return list(zip(*([side(number) for side in sides] for number in range(rounds)), strict=True))


def times(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """The ratio of two sides of `in_turns`: its median, and its range."""
    ratios = [one / other for one, other in zip(ours, theirs, strict=True)]
    return f"{statistics.median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f}, by round)"


def keep_to_one_core() -> None:
    """This process, and those that it starts from now on."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


class Finished(NamedTuple):
    output: str
    cpu_s: float
    peak_mb: float


def python(*arguments: object, cwd: Path | None = None, hear: Callable[[str], object] = len) -> Finished:
    """Run a fresh interpreter, which must succeed. `hear` takes each line of its output as it comes."""
    command, lines = [sys.executable, *map(str, arguments)], []
    metered = [sys.executable, "-c", _METER, *command]
    with subprocess.Popen(
        metered, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as meter:
        for line in meter.stdout:
            lines.append(line)
            hear(line)
    output = "".join(lines[:-1])
    if meter.returncode:
        sys.exit(f"{output}This failed, so its time means nothing: {' '.join(command)}")
    used_s, peak = map(float, lines[-1].split())
    return Finished(output, used_s, peak * _BYTES_PER_RSS / 1e6)
