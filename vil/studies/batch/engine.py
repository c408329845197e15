"""Runs scenarios × agents × seeds, or those of them that an earlier command left undone."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from vil.errors import InputError, RunAbortedError
from vil.loop.agent_spec import with_filter
from vil.studies.batch import preflight
from vil.studies.batch.inputs import fingerprint
from vil.studies.batch.inputs.agents import Agents, agent_plugins
from vil.studies.batch.inputs.cases import (
    YARDSTICK_SEEDS,
    BatchSpec,
    Case,
    Command,
    FleetSpec,
    Plugin,
    Point,
    ScenarioEntry,
    Timeouts,
)
from vil.studies.batch.inputs.options import BatchOptions, check_numbers, rerun_flags
from vil.studies.batch.inputs.sweep import Roads, Settings
from vil.studies.batch.results.batch import Batch, RunOutput, RunResult, unfinished
from vil.studies.batch.results.store import BatchFolder, Manifest, folder_under
from vil.studies.batch.results.table import write_results
from vil.studies.batch.workers.pool import Workers
from vil.studies.batch.workers.supervisor import Supervisor
from vil.system.interrupts import interruptible, uninterrupted

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """What a command asks for, before any worker has checked it."""

    command: Command
    entries: Sequence[ScenarioEntry]
    agents: Agents | Sequence[Plugin]
    runs: int
    options: BatchOptions
    grid: Sequence[Settings] = ()
    """The points of a sweep."""
    swept: Mapping[Settings, Roads] = dataclasses.field(default_factory=dict)
    """Which of the entries go with which of the sweep's values."""
    with_slower: bool = False
    """Whether ordinary drivers are to drive too, each slower than the last."""
    fleet: FleetSpec | None = None


@contextlib.contextmanager
def finished_batch(
    request: Request,
    check: Callable[[BatchSpec], object] = lambda _spec: None,
    notable: Callable[[Batch], Iterable[RunResult]] = lambda _batch: (),
    tabulate: Callable[[Batch], None] = lambda batch: write_results(batch.at_each_point()),
) -> Iterator[Batch]:
    """Run the batch, and hold its folder while the caller writes the reports.

    `check` may refuse the batch before anything is written. Bad input that only a worker finds ends a
    fleet or a comparison on one road, but otherwise costs only the cases that it touches. `notable` picks runs
    whose logs are missing and turn out to be wanted, and those are driven again. Ctrl-C raises
    `RunAbortedError`, once `tabulate` has written the runs so far.
    """
    options = request.options
    with started(request, check) as (workers, spec), contextlib.ExitStack() as cleanup:
        if (store := _open_folder(spec, options)) is not None:
            cleanup.callback(store.close)
        collector = _Collector(spec, options, store)
        cleanup.enter_context(aborting(workers, lambda: collector.salvage(tabulate)))
        if spec.vehicle.exclusive and (options["jobs"] or 1) > 1:
            _log.warning("Vehicle '%s' takes one run at a time, so --jobs is 1.", spec.vehicle.label)
        collector.drive_the_rest(workers)
        if store is not None:
            wanted = [spec.case_to_keep(result.key) for result in notable(collector.batch())]
            for output in workers.outputs(spec, wanted):
                collector.add_logs(output)
        workers.close()
        yield collector.batch()
        if store is not None:
            store.finish()


@contextlib.contextmanager
def started(
    request: Request, check: Callable[[BatchSpec], object] = lambda _spec: None
) -> Iterator[tuple[Workers, BatchSpec]]:
    """The workers, and what they are to drive, once they and `check` have found nothing wrong with it."""
    options = request.options
    pairs = max(len(request.entries), len(request.grid), 1) * len(agent_plugins(request.agents))
    check_numbers(options, request.runs, pairs)
    workers = Workers(options["jobs"], options["cluster"], _timeouts(options), pairs * request.runs)
    with interruptible(), contextlib.closing(workers), aborting(workers):
        spec = _checked_spec(workers.checker, request)
        check(spec)
        workers.connect()
        yield workers, spec


@contextlib.contextmanager
def aborting(workers: Workers, salvage: Callable[[], str] = lambda: "") -> Iterator[None]:
    """Ctrl-C, a lost cluster or a failed disk ends the workers, and raises with what `salvage` says."""
    try:
        yield
    except (KeyboardInterrupt, RunAbortedError, OSError) as error:
        why = str(error) if isinstance(error, RunAbortedError) else "Interrupted."
        if isinstance(error, OSError):
            why = f"{error.filename or 'The batch cannot go on'}: {error.strerror or error}."
        with uninterrupted():
            workers.close()
            raise RunAbortedError(why + salvage()) from None


def _timeouts(options: BatchOptions) -> Timeouts:
    return Timeouts(options["step_timeout_s"], options["start_timeout_s"])


def _checked_spec(supervisor: Supervisor, request: Request) -> BatchSpec:
    options, points = request.options, list[Point]()
    agents = preflight.checked_agents(
        supervisor,
        agent_plugins(request.agents),
        with_filter(options["agent_options"], options["safety_filter"]),
        must_load=request.command != "suite",
    )
    if request.grid:
        agents, points = preflight.swept_agents(supervisor, agents, request.grid, request.swept)
    slower = (
        preflight.slower_drivers(supervisor, agents, options["safety_filter"]) if request.with_slower else {}
    )
    extras = [driver for driver in slower.values() if driver not in agents]
    scenarios = [entry.scenario for entry in request.entries if entry.scenario is not None]
    trials = scenarios if options["cluster"] is None else []  # A cluster may reach a server that we cannot.
    has_folder = options["out"] or options["under"]
    return BatchSpec(
        request.command,
        request.entries,
        [*agents, *extras],
        preflight.checked_vehicle(supervisor, options["vehicle"], options["vehicle_options"] or {}, trials),
        range(options["seed"], options["seed"] + request.runs),
        fingerprint.of_harness(),
        keep_logs="none" if not has_folder else "all" if options["keep_logs"] else "notable",
        points=points,
        slower={share: driver.label for share, driver in slower.items()},
        extras=frozenset(driver.label for driver in extras),
        fleet=request.fleet,
    )


def _open_folder(spec: BatchSpec, options: BatchOptions) -> BatchFolder | None:
    manifest, out = Manifest.of(spec), options["out"]
    if out is None and options["under"] is not None:
        out = folder_under(Path(options["under"]), manifest)
    return None if out is None else BatchFolder(Path(out), manifest, options["overwrite"])


class _Collector:
    """The results so far."""

    def __init__(self, spec: BatchSpec, options: BatchOptions, store: BatchFolder | None) -> None:
        self._spec, self._options, self._store = spec, options, store
        earlier = {result.key: result for result in store.earlier} if store else {}
        # A run that hung gets another chance if the user has changed the time allowed.
        self._results = {
            key: earlier[key]
            for key in (map(spec.key, spec.cases()) if earlier else ())
            if key in earlier and earlier[key].hung_under in (None, _timeouts(options))
        }
        self._done = self._resumed = sum(agent not in spec.extras for _, agent, _ in self._results)
        self._total = 0
        for (s, entry), (a, agent) in itertools.product(enumerate(spec.entries), enumerate(spec.asked_for)):
            if problem := entry.problem or agent.problem:  # It fails once, not once for each seed.
                self._accept(unfinished(spec, Case(s, a, spec.seeds[0]), problem, refused=True))
            self._total += 1 if problem else len(spec.seeds)
        if store is not None and self._resumed:
            _log.info("%s already holds %d of the %d runs.", store.folder, self._resumed, self._total)

    def drive_the_rest(self, workers: Workers) -> None:
        def to_do() -> Iterator[Case]:
            return (case for case in self._spec.cases() if self._spec.key(case) not in self._results)

        for _, output in workers.drive(self._spec, to_do(), sum(1 for _ in to_do()), self._tick):
            self._accept(output)
        self._tick()

    def batch(self) -> Batch:
        spec = self._spec
        scenarios, agents = (
            {entry.name: entry for entry in spec.entries},
            tuple(a.label for a in spec.asked_for),
        )
        return Batch(
            results=self._found(scenarios, agents, spec.seeds),
            scenarios=scenarios,
            agents=agents,
            vehicle=spec.vehicle.label,
            seeds=spec.seeds,
            folder=self._store.folder if self._store else None,
            resumed=self._resumed,
            _flags=rerun_flags(self._options),
            _commands=spec.commands,
            _points=spec.points,
            _slower={
                share: {name: self._found([name], [label], spec.seeds[:YARDSTICK_SEEDS]) for name in scenarios}
                for share, label in spec.slower.items()
            },
        )

    def add_logs(self, output: RunOutput) -> None:
        """The logs of a run that was driven again. Its figures stay those of the first time."""
        key = output.result.key
        if self._store is not None:
            self._results[key] = self._store.add(output._replace(result=self._results[key]))

    def salvage(self, tabulate: Callable[[Batch], None]) -> str:
        """Write the table of an unfinished batch, and say how to go on."""
        if self._store is None:
            return ""
        with contextlib.suppress(OSError):
            tabulate(self.batch())
        kept = f"{self._done} of {self._total} runs are kept in {self._store.folder}"
        return (
            f" {kept}; the same command{' without --overwrite' * self._options['overwrite']} finishes the rest."
        )

    def _found(self, scenarios: Iterable[str], agents: Iterable[str], seeds: range) -> tuple[RunResult, ...]:
        keys = itertools.product(scenarios, agents, seeds)
        return tuple(self._results[key] for key in keys if key in self._results)

    def _tick(self) -> None:
        if (progress := self._options["progress"]) is not None:
            progress(self._done, self._total)

    def _accept(self, output: RunOutput) -> None:
        spec, result = self._spec, output.result
        asked_for = result.summary.agent not in spec.extras
        has_one_road = spec.fleet is not None or (spec.command == "compare" and spec.road_count == 1)
        if asked_for and result.refused and has_one_road:
            raise InputError(result.summary.reason)
        self._results[result.key] = result if self._store is None else self._store.add(output)
        self._done += asked_for
