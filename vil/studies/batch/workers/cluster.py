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
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from vil.errors import InputError, RunAbortedError, VilError
from vil.studies.batch.inputs.cases import BatchSpec, Case
from vil.studies.batch.results.batch import RunOutput
from vil.studies.batch.workers.supervisor import LaunchSettings, Supervisor
from vil.system import plugins

_CONNECT_S = 10
_NO_WORKERS_S = 60
_COUNT_EVERY_S = 1.0
_CHUNK_S = 0.5
_MOST_CASES = 64

_log = logging.getLogger(__name__)
_supervisors: dict[int, tuple[str, Supervisor, BatchSpec]] = {}
"""On a Dask worker: by thread, the batch that it last served, with its supervisor and its spec."""


class Cluster:
    def __init__(self, address: str, launch: LaunchSettings) -> None:
        dask = plugins.require("distributed", "cluster")
        self._address, self._launch = address, launch
        self._batch, self._job, self._mean_s = uuid.uuid4().hex, b"", _CHUNK_S
        self._count, self._counted_s, self._no_workers_s = 0, -math.inf, 0.0
        try:
            if not address.strip():  # Dask would start a cluster of its own.
                raise ValueError("the address is empty")
            self._client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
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
        self._job = self._job or cloudpickle.dumps((self._launch, spec))
        chunk = pickle.dumps(cases)  # Dask searches lists for tasks.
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
        # A client that is closed while it tries to reconnect logs a traceback, which says nothing new.
        chatter = logging.getLogger("distributed.client")
        was_disabled, chatter.disabled = chatter.disabled, True
        with contextlib.suppress(Exception):
            self._client.close(timeout=_CONNECT_S)
        chatter.disabled = was_disabled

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
        launch, spec = pickle.loads(job)
        # Where this machine has the user's folder, relative paths mean what they meant to the user.
        cwd = launch.cwd if Path(launch.cwd).is_dir() else "."
        path = tuple(dict.fromkeys([*filter(None, sys.path), *launch.path]))
        launch = dataclasses.replace(launch, cwd=cwd, path=path)
        _supervisors[thread] = batch, Supervisor(launch, threading.Event()), spec
    _, supervisor, spec = _supervisors[thread]
    return [supervisor.drive(spec, case) for case in pickle.loads(chunk)]


def _release(batch: str) -> None:
    for served, supervisor, _ in list(_supervisors.values()):
        if served == batch:
            supervisor.cancelled.set()
