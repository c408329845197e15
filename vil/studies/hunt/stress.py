"""`stress`: the hunt for a fair drive on which an agent fails."""

import contextlib
import dataclasses
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from typing_extensions import Unpack

from vil.errors import InputError
from vil.readers.scenario.load import ScenarioSource, load_scenario
from vil.runfolder.folder import locked, new_folder
from vil.studies import single as api
from vil.studies.batch.engine import Request, aborting, started
from vil.studies.batch.inputs.agents import AgentChoice, agent_plugins
from vil.studies.batch.inputs.cases import BatchSpec, Case
from vil.studies.batch.inputs.options import DEFAULTS, WorkerOptions, check_numbers, takes_batch_options
from vil.studies.batch.inputs.scenarios import refuse_live_lights
from vil.studies.batch.results.batch import RunOutput, rerun_command
from vil.studies.batch.workers.pool import Workers
from vil.studies.hunt import results
from vil.studies.hunt.afresh import draw_road
from vil.studies.hunt.around import Neighbourhood
from vil.studies.hunt.drive import Drive, Referee
from vil.studies.hunt.genes import Drawing
from vil.studies.hunt.margins import MARGINS, SPEEDING_MPS
from vil.studies.hunt.outcome import Outcome, aborted, examine
from vil.studies.hunt.results import StressFailure, StressResult
from vil.studies.hunt.search import Search
from vil.studies.hunt.shrink import Shrinker, size

_log = logging.getLogger(__name__)


@takes_batch_options
def stress(
    scenario: ScenarioSource | None = None,
    agent: AgentChoice = "eco-mpc",
    runs: int = 2000,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    under: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    steer: bool = True,
    first: bool = False,
    overrides: Mapping[str, Any] | None = None,
    **options: Unpack[WorkerOptions],
) -> StressResult:
    """Hunt on `sim` for fair drives that an agent fails, and shrink one of each kind to a short scenario.

    Args:
        scenario: A bundled name, a file, a mapping or a `Scenario` to draw drives around. By default, afresh.
        agent: A name or `file.py:Class`, with any options, or a callable that makes an agent from a mission.
        runs: How many drives the search may try. Shrinking takes more.
        seed: Decides the whole hunt, whatever the number of workers.
        out: The folder for `failures/*.yaml` and their logs.
        under: Without `out`, where to make that folder if a failure is found.
        overwrite: Whether to replace the failures of an earlier hunt in it.
        report: Whether to write a report beside each failure's log.
        steer: Whether to steer towards near misses. If not, every drive is drawn at random.
        first: Whether to end the search as soon as a drive fails.
        overrides: Scenario keys to hold at a value in every drive, such as `vehicle.lag_s`.
        **options: See `BatchOptions`.

    Returns:
        Each kind of failure, and the nearest misses.

    Raises:
        InputError: For bad input, or a scenario around which no drive is fair.
        RunAbortedError: If interrupted. The failures found so far are written as they are.
    """
    request = Request("stress", (), agent, runs, DEFAULTS | options | {"seed": seed})
    check_numbers(request.options, runs, 1)
    if len(agents := agent_plugins(agent)) > 1:
        raise InputError(f"--agent names {len(agents)} agents. A hunt steers by one, so make a hunt for each.")
    model = (request.options["agent_options"] or {}).get("model")
    search = Search(
        _drawing(scenario, overrides, model), Referee(overrides or {}, model), seed, runs, steer=steer
    )
    with started(request) as (workers, spec), contextlib.ExitStack() as held:
        folder = Path(out) if out is not None else None
        if folder is not None:
            held.enter_context(locked(folder))
            results.claim(folder, overwrite)
        hunt = _Hunt(workers, dataclasses.replace(spec, examine=examine), search, folder, under)
        held.enter_context(aborting(workers, hunt.salvage))
        while not search.done and not (first and search.catch.counts):
            search.round(hunt.outcomes)
            if search.catch.refused == search.catch.runs:
                raise InputError(f"The agent refuses every drive. Of the last: {hunt.refusal}")
            if (progress := options["progress"]) is not None:
                progress(search.catch.runs, runs)
        return hunt.result(report)


def _drawing(source: ScenarioSource | None, overrides: Mapping[str, Any] | None, model: object) -> Drawing:
    if source is None:
        return draw_road
    scenario = load_scenario(source, overrides, model=model)
    refuse_live_lights(scenario)
    return Neighbourhood(scenario)


class _Hunt:
    """Has the workers drive for the search and for the shrinking, and writes what they find."""

    def __init__(
        self, workers: Workers, spec: BatchSpec, search: Search, folder: Path | None, under: str | Path | None
    ) -> None:
        self._workers, self._spec, self._referee, self._catch = workers, spec, search.referee, search.catch
        self._folder, self._under, self._agent = folder, under, spec.agents[0]
        self._written: set[str] = set()
        self.refusal = ""

    def outcomes(self, drives: Sequence[Drive]) -> list[Outcome | None]:
        cases = [Case(0, 0, drive.seed, drawn=drive.scenario) for drive in drives]
        return [self._outcome(output) for output in self._workers.outputs(self._spec, cases)]

    def result(self, report: bool) -> StressResult:
        catch, failures, shrinking_runs = self._catch, [], 0
        for kind in catch.first_run:
            _log.info("Shrinking a drive that fails by %s.", kind)
            shrinker = Shrinker(kind, self._referee, self.outcomes)
            failures.append(self._checked(kind, *shrinker.smallest(catch.failures[kind]), report))
            shrinking_runs += shrinker.runs
        nearest = {str(margin): catch.nearest[margin] for margin in MARGINS if margin in catch.nearest}
        label = self._agent.label
        return StressResult(
            label, catch.runs, shrinking_runs, catch.refused, tuple(failures), nearest, self._folder
        )

    def salvage(self) -> str:
        """Write the simplest failure of each kind that is not shrunk yet, and say how far the hunt came."""
        with contextlib.suppress(OSError, InputError):
            for kind in self._catch.first_run.keys() - self._written:
                trial = min(self._catch.failures[kind], key=lambda trial: size(trial.drive))
                self._write(kind, trial.drive, trial.outcome.faults[kind].text)
        found = f" {self._catch.runs} runs found {', '.join(self._catch.first_run) or 'nothing'}."
        if self._folder is None or not self._written:
            return found
        return f"{found} The failures are in {self._folder / results.FAILURES}, not all of them shrunk."

    def _outcome(self, output: RunOutput) -> Outcome | None:
        if output.result.refused:
            self.refusal = output.result.summary.reason
            return None
        return (
            output.examined if isinstance(output.examined, Outcome) else aborted(output.result.summary.reason)
        )

    def _checked(self, kind: str, drive: Drive, outcome: Outcome, report: bool) -> StressFailure:
        """Write the file, and drive what it holds once more, keeping the log."""
        what = outcome.faults[kind].text
        path = self._write(kind, drive, what)
        scenario = load_scenario(path or {**_failing(kind, drive), "name": kind})
        (output,) = self._workers.outputs(self._spec, [Case(0, 0, drive.seed, keep=True, drawn=scenario)])
        again = self._outcome(output)
        if self._folder is not None and output.files:
            output.write_files(logs := self._folder / results.LOGS / kind)
            if report:
                api.write_report(logs)
        command = self._agent.command
        return StressFailure(
            kind=kind,
            count=self._catch.counts[kind],
            first_run=self._catch.first_run[kind],
            scenario=scenario,
            seed=drive.seed,
            what=what,
            repeats=again is not None and kind in again.faults and not output.result.summary.passed,
            path=path,
            rerun=rerun_command(path, command, drive.seed) if path and command else None,
        )

    def _write(self, kind: str, drive: Drive, what: str) -> Path | None:
        if self._folder is None and self._under is not None:
            self._folder = new_folder("stress", Path(self._under))
            results.claim(self._folder, overwrite=False)
        if self._folder is None:
            return None
        path = self._folder / results.FAILURES / f"{kind}.yaml"
        results.write_failure(
            path, _failing(kind, drive), drive.seed, what, self._agent.label, self._agent.command
        )
        self._written.add(kind)
        return path


def _failing(kind: str, drive: Drive) -> dict[str, Any]:
    """Speeding fails a run only where the scenario says so."""
    if kind != "speeding":
        return drive.data
    return drive.data | {"expect": drive.data.get("expect", {}) | {"max_speeding_mps": SPEEDING_MPS}}
