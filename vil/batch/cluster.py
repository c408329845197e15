"""Workers on a Dask cluster. Each of its threads minds a worker process, just as on one machine.

Dask's own processes never run an agent, so one that hangs or crashes cannot take a Dask worker with it.
"""

import contextlib
import dataclasses
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from vil import plugins
from vil.batch.cases import Case, Outcome, Setup
from vil.batch.dealer import Dealer
from vil.batch.process import Launch
from vil.batch.runner import Runner
from vil.errors import InputError, RunAbortedError, VilError

_CONNECT_S = 10
_NO_WORKERS_S = 60
_POLL_S = 0.5

_runners: dict[int, tuple[str, Runner, Setup]] = {}
"""On a Dask worker: by thread, the batch that it last served, with its runner and its setup."""


class Cluster:
    def __init__(self, address: str) -> None:
        self._dask = plugins.require("distributed", "cluster")
        self._address = address
        self._batch = uuid.uuid4().hex
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--cluster {address}: no Dask scheduler answers there ({error}). Start one with "
                "`dask scheduler`, and give the tcp://HOST:PORT that it prints."
            ) from None

    def drive(
        self, launch: Launch, setup: Setup, dealer: Dealer, jobs: int | None, tick: Callable[[], None]
    ) -> None:
        """Dask itself hands the cases of a lost worker to another."""
        try:
            self._drive(cloudpickle.dumps((launch, setup)), dealer, jobs, tick)
        except (VilError, _LocalError) as error:
            raise error.__cause__ or error from None
        except Exception as error:
            raise RunAbortedError(
                f"The cluster at {self._address} failed: {type(error).__name__}: {error}. Its scheduler and "
                "workers must be running, and have this version of vil installed."
            ) from None

    def close(self) -> None:
        with contextlib.suppress(Exception):  # Idle worker processes also end by themselves, a minute later.
            if self._client.status == "running":
                self._client.run(_release, self._batch, on_error="ignore", callback_timeout=_CONNECT_S)
        with contextlib.suppress(Exception):
            self._client.close(timeout=_CONNECT_S)

    def _drive(self, job: bytes, dealer: Dealer, jobs: int | None, tick: Callable[[], None]) -> None:
        busy: set[Any] = set()
        threads, counted_s, staffed_s = 0, -_POLL_S, time.monotonic()
        while busy or dealer.undealt:
            if time.monotonic() > counted_s + _POLL_S:  # Workers come and go.
                threads, counted_s = self._threads(), time.monotonic()
                staffed_s = counted_s if threads else staffed_s
            if counted_s > staffed_s + _NO_WORKERS_S:
                raise RunAbortedError(
                    f"The cluster at {self._address} has had no workers for {_NO_WORKERS_S} s. "
                    f"Start some with `dask worker {self._address}`."
                )
            # A second chunk waits at each thread, to hide the round trip.
            while dealer.undealt and len(busy) < (jobs or max(2 * threads, 1)):
                chunk = dealer.deal(jobs or max(threads, 1))
                busy.add(self._client.submit(_drive_chunk, self._batch, job, _Opaque(chunk), pure=False))
            with contextlib.suppress(self._dask.TimeoutError):
                self._dask.wait(list(busy), _POLL_S, "FIRST_COMPLETED")
            for future in [future for future in busy if future.done()]:
                busy.remove(future)
                outcomes = future.result()
                try:
                    for outcome in outcomes:
                        dealer.take(outcome)
                except OSError as error:
                    raise _LocalError from error
            tick()

    def _threads(self) -> int:
        if self._client.status != "running":
            raise ConnectionError("its scheduler has gone")
        return int(sum(self._client.nthreads().values()))


class _LocalError(Exception):
    """Carries an error of this machine's, such as a full disk, past the handler for the cluster's."""


class _Opaque:
    """Dask would search a bare list for tasks."""

    def __init__(self, cases: list[Case]) -> None:
        self.cases = cases


def _drive_chunk(batch: str, job: bytes, chunk: _Opaque) -> list[Outcome]:
    thread = threading.get_ident()
    if thread in _runners and _runners[thread][0] != batch:
        _runners.pop(thread)[1].close()
    if thread not in _runners:
        launch, setup = pickle.loads(job)
        # Where this machine has the user's folder, relative paths mean what they meant to the user.
        cwd = launch.cwd if Path(launch.cwd).is_dir() else "."
        path = tuple(dict.fromkeys([*filter(None, sys.path), *launch.path]))
        _runners[thread] = batch, Runner(dataclasses.replace(launch, cwd=cwd, path=path)), setup
    _, runner, setup = _runners[thread]
    return list(runner.drive(setup, chunk.cases))


def _release(batch: str) -> None:
    for served, runner, _ in list(_runners.values()):
        if served == batch:
            runner.cancel()
