"""Work in several processes."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Case, Result = TypeVar("Case"), TypeVar("Result")


def in_parallel(work: Callable[[Case], Result], cases: Iterable[Case], jobs: int) -> Iterator[Result]:
    """The results, in order. The processes are fresh, since SUMO and CARLA's client do not survive a fork."""
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(work, cases)
