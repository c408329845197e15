"""The queue of cases still to run, and the worker processes on this machine that take from it."""

import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from vil.studies.batch.inputs.cases import BatchSpec, Case
from vil.studies.batch.inputs.options import MAX_JOBS
from vil.studies.batch.results.batch import RunOutput
from vil.studies.batch.workers.supervisor import LaunchSettings, Supervisor
from vil.system.interrupts import uninterrupted

_CHUNK_S = 0.5
_MOST_CASES = 64
_PROGRESS_S = 0.2


class WorkQueue:
    """Hands out cases in chunks, and passes their outputs to `accept`. Safe to use from several threads."""

    def __init__(self, cases: Iterator[Case], count: int, accept: Callable[[RunOutput], None]) -> None:
        self._cases, self._accept = cases, accept
        self._lock = threading.Lock()
        self._mean_s = _CHUNK_S
        self.waiting = count

    def next_chunk(self, workers: int) -> list[Case]:
        """Enough cases to make the round trip cheap, and so few that the workers finish together."""
        with self._lock:
            size = min(_CHUNK_S / max(self._mean_s, 1e-6), self.waiting / (3 * workers), _MOST_CASES)
            chunk = list(itertools.islice(self._cases, max(int(size), 1)))
            self.waiting -= len(chunk)
            return chunk

    def done(self, output: RunOutput) -> None:
        with self._lock:
            wall_s = output.result.wall_s if output.result.hung_under is None else 10 * _CHUNK_S
            self._mean_s += (wall_s - self._mean_s) / 4
            self._accept(output)


class WorkerPool:
    """Worker processes on this machine, each supervised by a thread."""

    def __init__(self, launch: LaunchSettings) -> None:
        self._launch = launch
        self.supervisors: list[Supervisor] = []
        # A worker dies with the thread that started it, so the threads last as long as the pool.
        self._threads = ThreadPoolExecutor(MAX_JOBS, "vil-supervisor")

    def resize(self, count: int) -> None:
        with uninterrupted():
            for supervisor in self.supervisors[count:]:
                supervisor.cancel()  # So that they all end at once.
            while len(self.supervisors) > count:
                self.supervisors.pop().close()
        while len(self.supervisors) < count:
            self.supervisors.append(Supervisor(self._launch))

    def drive(self, spec: BatchSpec, queue: WorkQueue, jobs: int | None, tick: Callable[[], None]) -> None:
        """Empty the queue, calling `tick` now and then. The workers stay, ready for another queue."""
        count = max(min(jobs or core_count(), queue.waiting), 1)
        self.resize(max(count, len(self.supervisors)))

        def work(supervisor: Supervisor) -> None:
            while chunk := queue.next_chunk(count):
                for output in supervisor.drive(spec, chunk):
                    queue.done(output)

        try:
            busy = {self._threads.submit(work, supervisor) for supervisor in self.supervisors[:count]}
            while busy:
                done, busy = wait(busy, _PROGRESS_S, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                tick()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with uninterrupted():
            for supervisor in self.supervisors:
                supervisor.cancel()
            self._threads.shutdown()
            self.resize(0)


def core_count() -> int:
    """The cores that this process may use, which in CI are often fewer than the machine has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
