"""Workers on a Dask cluster. Each of its threads supervises a worker process, just as on one machine.

Dask's own processes never run an agent, so one that hangs or crashes cannot take a Dask worker with it.
"""

import contextlib
import dataclasses
import logging
import math
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import distributed

from vil.core.scenario import Scenario
from vil.core.scenario.street import Street
from vil.errors import InputError, RunAbortedError, VilError
from vil.studies.batch.inputs.cases import BatchSpec, Case
from vil.studies.batch.results.batch import RunOutput
from vil.studies.batch.workers.parcels import Copies, Parcel, files_of
from vil.studies.batch.workers.supervisor import LaunchSettings, Supervisor
from vil.studies.batch.workers.worker import Worker

_CONNECT_S = 10
_NO_WORKERS_S = 60
_COUNT_EVERY_S = 1.0
_CHUNK_S = 0.5
_MOST_CASES = 64

_log = logging.getLogger(__name__)
_supervisors: dict[int, tuple[str, Supervisor, BatchSpec, Copies]] = {}
"""On a Dask worker: by thread, the batch that it last served, with its supervisor, spec and agents' files."""


class Cluster:
    def __init__(self, address: str, launch: LaunchSettings, checker: Supervisor) -> None:
        """`checker`, on this machine, knows which files the agents need."""
        self._address, self._launch, self._checker = address, launch, checker
        self._parcels: dict[object, str] = {}
        """The names of those that were sent, by their files."""
        self._entries_parcels: dict[int, str | None] = {}
        self._batch, self._job, self._mean_s = uuid.uuid4().hex, b"", _CHUNK_S
        self._count, self._counted_s, self._no_workers_s = 0, -math.inf, 0.0
        try:
            if not address.strip():  # Dask would start a cluster of its own.
                raise ValueError("the address is empty")
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--cluster {address}: no Dask scheduler answers there ({error}). Start one with "
                "`dask scheduler`, and give the tcp://HOST:PORT that it prints."
            ) from None

    def room(self, jobs: int | None) -> int:
        """How many chunks may be out at once. A second waits at each thread, to hide the round trip."""
        with self._explained():
            threads = self._threads()
        return jobs or 2 * threads

    def chunk_size(self, share: float) -> int:
        """Enough cases to make the round trip cheap, and so few of a worker's `share` that all end together."""
        return max(int(min(_CHUNK_S / max(self._mean_s, 1e-6), share / 2, _MOST_CASES)), 1)

    def submit(self, spec: BatchSpec, cases: list[Case]) -> Any:
        """Dask itself hands the cases of a lost worker to another."""
        if not self._job:
            parcel = self._sent(self._checker.ask(Worker.files, spec))
            self._checker.close()
            self._job = cloudpickle.dumps((self._launch, spec, parcel))
        chunk = pickle.dumps([(case, self._parcel_for(spec, case)) for case in cases])  # Dask searches lists.
        with self._explained():
            return self._client.submit(_drive_chunk, self._batch, self._job, chunk, pure=False)

    def outputs(self, future: Any) -> list[RunOutput]:
        with self._explained():
            outputs: list[RunOutput] = future.result()
        for result, *_ in outputs:
            wall_s = result.wall_s if result.hung_under is None else 10 * _CHUNK_S
            self._mean_s += (wall_s - self._mean_s) / 4
        return outputs

    def close(self) -> None:
        with contextlib.suppress(Exception):  # Idle worker processes also end by themselves, a minute later.
            if self._client.status == "running":
                self._client.run(_release, self._batch, on_error="ignore", callback_timeout=_CONNECT_S)
                while self._parcels:
                    self._client.unregister_worker_plugin(self._parcels.popitem()[1])
        # A client that is closed while it tries to reconnect logs a traceback, which says nothing new.
        chatter = logging.getLogger("distributed.client")
        was_disabled, chatter.disabled = chatter.disabled, True
        with contextlib.suppress(Exception):
            self._client.close(timeout=_CONNECT_S)
        chatter.disabled = was_disabled

    def _parcel_for(self, spec: BatchSpec, case: Case) -> str | None:
        if case.drawn is not None:
            return self._parcel_of(case.drawn)
        if case.scenario not in self._entries_parcels:
            self._entries_parcels[case.scenario] = self._parcel_of(_scenario(spec, case))
        return self._entries_parcels[case.scenario]

    def _parcel_of(self, scenario: Scenario) -> str | None:
        return self._sent({str(path): path for path in files_of(scenario)}, scenario.street)

    def _sent(self, files: Mapping[str, Path], street: Street | None = None) -> str | None:
        """The name of the parcel of these files. Roads through one city share theirs."""
        if files and (key := tuple(files)) not in self._parcels:
            parcel = Parcel(files, street)
            self._parcels[key] = parcel.name
            with self._explained():
                self._client.register_plugin(parcel)
        return self._parcels.get(tuple(files))

    def _threads(self) -> int:
        """Counted afresh now and then, since workers come and go."""
        if self._client.status != "running":
            raise ConnectionError("its scheduler has gone")
        if time.monotonic() > self._counted_s + _COUNT_EVERY_S:
            self._counted_s, self._count = time.monotonic(), int(sum(self._client.nthreads().values()))
            self._no_workers_s = 0.0 if self._count else self._no_workers_s + _COUNT_EVERY_S
            if self._no_workers_s == _COUNT_EVERY_S:
                _log.warning("The cluster at %s has no workers. Waiting for one.", self._address)
        if self._no_workers_s > _NO_WORKERS_S:
            raise RunAbortedError(
                f"The cluster at {self._address} has had no workers for {_NO_WORKERS_S} s. "
                f"Start some with `dask worker {self._address}`."
            )
        return self._count

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except VilError:
            raise
        except Exception as error:
            raise RunAbortedError(
                f"The cluster at {self._address} failed ({type(error).__name__}: {error}). Its scheduler and "
                "workers must be running, and have this version of vil installed."
            ) from None


def _drive_chunk(batch: str, job: bytes, chunk: bytes) -> list[RunOutput]:
    thread = threading.get_ident()
    if thread in _supervisors and _supervisors[thread][0] != batch:
        _supervisors.pop(thread)[1].close()
    if thread not in _supervisors:
        launch, spec, parcel = pickle.loads(job)
        own = Copies.of(parcel)
        spec = dataclasses.replace(
            spec, agents=list(map(own.plugin, spec.agents)), vehicle=own.plugin(spec.vehicle)
        )
        _supervisors[thread] = batch, Supervisor(_launched_here(launch, own), threading.Event()), spec, own
    _, supervisor, spec, own = _supervisors[thread]
    outputs = []
    for case, parcel in pickle.loads(chunk):
        if (copies := Copies.of(parcel)).root:
            case = case._replace(drawn=copies.scenario(_scenario(spec, case)))
        outputs.append(own.restored(copies.restored(supervisor.drive(spec, case))))
    return outputs


def _launched_here(launch: LaunchSettings, own: Copies) -> LaunchSettings:
    """Relative paths and imports mean what they meant to the user, as far as this machine has the files."""
    cwd, copied = Path(own.folder(launch.cwd)), [own.folder(entry) for entry in launch.path if own.root]
    if own.root:
        cwd.mkdir(parents=True, exist_ok=True)
    path = tuple(dict.fromkeys([*copied, *filter(None, sys.path), *launch.path]))
    return dataclasses.replace(launch, cwd=str(cwd) if cwd.is_dir() else ".", path=path)


def _scenario(spec: BatchSpec, case: Case) -> Scenario:
    scenario = case.drawn or spec.entries[case.scenario].scenario
    assert scenario is not None
    return scenario


def _release(batch: str) -> None:
    for served, supervisor, *_ in list(_supervisors.values()):
        if served == batch:
            supervisor.cancelled.set()
