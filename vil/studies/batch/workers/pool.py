"""The workers of one command: processes on this machine, or a cluster's."""

import contextlib
import itertools
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vil.studies.batch.inputs.cases import BatchSpec, Case, Timeouts
from vil.studies.batch.inputs.options import MAX_JOBS
from vil.studies.batch.results.batch import RunOutput
from vil.studies.batch.workers.supervisor import LaunchSettings, Supervisor
from vil.system import plugins
from vil.system.interrupts import uninterrupted

if TYPE_CHECKING:
    from vil.studies.batch.workers.cluster import Cluster

_PROGRESS_S = 0.2


class Workers:
    """Check the inputs with `checker`, `connect`, drive any cases of one `BatchSpec`, and `close`."""

    def __init__(self, jobs: int | None, address: str | None, timeouts: Timeouts, runs: int) -> None:
        path = tuple(str(Path(entry).absolute()) for entry in sys.path)
        self._launch = LaunchSettings(str(Path.cwd()), path, timeouts)
        self._jobs, self._address = jobs, address
        local = _Machine(self._launch, 1 if address else min(jobs or core_count(), core_count(), runs))
        self.checker = local.idle[-1]  # The others start up meanwhile.
        self._local = local
        self._place: _Machine | Cluster = local

    def connect(self) -> None:
        if self._address is not None:
            plugins.require("distributed", "cluster")
            from vil.studies.batch.workers.cluster import Cluster

            self._place = Cluster(self._address, self._launch, self.checker)

    def drive(
        self, spec: BatchSpec, cases: Iterable[Case], count: int, tick: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[int, RunOutput]]:
        """Each of `count` cases' number and output, as it is finished. `tick` is called now and then."""
        place, jobs = self._place, 1 if spec.vehicle.exclusive else self._jobs
        waiting, given, ticked_s = spec.bundles(cases), 0, time.monotonic()
        busy: dict[Any, int] = {}
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while busy or given < count:
            room = place.room(jobs)
            while given < count and len(busy) < room:
                bundles = itertools.islice(waiting, place.chunk_size((count - given) / room))
                chunk = list(itertools.chain.from_iterable(bundles))
                future = place.submit(spec, chunk)
                future.add_done_callback(done.put)
                busy[future], given = given, given + len(chunk)
            with contextlib.suppress(queue.Empty):
                future = done.get(timeout=_PROGRESS_S)
                yield from enumerate(place.outputs(future), busy.pop(future))
            if time.monotonic() >= ticked_s + _PROGRESS_S:
                ticked_s = time.monotonic()
                tick()

    def outputs(self, spec: BatchSpec, cases: Sequence[Case]) -> list[RunOutput]:
        """Drive a few cases. Their outputs are in the same order."""
        outputs = dict(self.drive(spec, cases, len(cases)))
        return [outputs[number] for number in range(len(cases))]

    def close(self) -> None:
        with uninterrupted():
            self._local.close()
            self._place.close()


class _Machine:
    """Worker processes on this machine, each supervised by a thread. It has the methods of a `Cluster`."""

    def __init__(self, launch: LaunchSettings, count: int) -> None:
        self._launch, self._cancelled = launch, threading.Event()
        self.idle = [Supervisor(launch, self._cancelled) for _ in range(count)]
        # A worker dies with the thread that started it, so the threads last as long as this does.
        self._threads = ThreadPoolExecutor(MAX_JOBS, "vil-supervisor")

    def room(self, jobs: int | None) -> int:
        return jobs or core_count()

    def chunk_size(self, share: float) -> int:
        return 1

    def submit(self, spec: BatchSpec, cases: list[Case]) -> Future[list[RunOutput]]:
        supervisor = self.idle.pop() if self.idle else Supervisor(self._launch, self._cancelled)

        def drive() -> list[RunOutput]:
            try:
                return [supervisor.drive(spec, case) for case in cases]
            finally:
                self.idle.append(supervisor)

        return self._threads.submit(drive)

    def outputs(self, future: Future[list[RunOutput]]) -> list[RunOutput]:
        return future.result()

    def close(self) -> None:
        self._cancelled.set()
        self._threads.shutdown()
        for supervisor in self.idle:
            supervisor.close()


def core_count() -> int:
    """The cores that this process may use, which in CI are often fewer than the machine has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
