"""The workers of one command: processes on this machine, or a cluster's."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from vil.studies.batch.inputs.cases import BatchSpec, Case, Timeouts
from vil.studies.batch.results.batch import RunOutput
from vil.studies.batch.workers.cluster import Cluster
from vil.studies.batch.workers.pool import WorkerPool, WorkQueue, core_count
from vil.studies.batch.workers.supervisor import LaunchSettings, Supervisor


class Dispatcher:
    """`start`, check the inputs, `connect`, drive any number of queues of one `BatchSpec`, and `close`."""

    def __init__(self, jobs: int | None, address: str | None, timeouts: Timeouts) -> None:
        path = tuple(str(Path(entry).absolute()) for entry in sys.path)
        self._launch = LaunchSettings(str(Path.cwd()), path, timeouts)
        self._jobs, self._address = jobs, address
        self._pool = WorkerPool(self._launch)
        self._cluster: Cluster | None = None

    def start(self, runs: int) -> Supervisor:
        """A worker on this machine, for the checks. The others start up meanwhile."""
        self._pool.resize(1 if self._address else min(self._jobs or core_count(), core_count(), runs))
        return self._pool.supervisors[0]

    def connect(self) -> None:
        if self._address is not None:
            self._cluster = Cluster(self._address, self._launch)
            self._pool.resize(0)

    def drive(self, spec: BatchSpec, queue: WorkQueue, tick: Callable[[], None]) -> None:
        jobs = 1 if spec.vehicle.exclusive else self._jobs
        (self._cluster or self._pool).drive(spec, queue, jobs, tick)

    def outputs(self, spec: BatchSpec, cases: Sequence[Case]) -> list[RunOutput]:
        """Drive a few cases. Their outputs come in any order."""
        outputs: list[RunOutput] = []
        if cases:
            self.drive(spec, WorkQueue(iter(cases), len(cases), outputs.append), lambda: None)
        return outputs

    def close(self) -> None:
        try:
            if self._cluster is not None:
                self._cluster.close()
        finally:
            self._cluster = None
            self._pool.close()
