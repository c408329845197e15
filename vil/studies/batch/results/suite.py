"""The verdict of a suite."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vil.errors import abridged
from vil.studies.batch.inputs.known import KnownFailure
from vil.studies.batch.results.batch import Batch, Columns, RunResult
from vil.studies.batch.results.changes import BaselineChange, Tolerances

_LISTED_MARKS = 5


@dataclass(frozen=True, kw_only=True)
class SuiteResult(Batch):
    """What `suite` returns: every run, and how they compare with the baseline."""

    changes: tuple[BaselineChange, ...]
    """With a baseline, how each scenario and agent compares with it."""
    tolerances: Tolerances
    saved_baseline: Path | None
    """The baseline that was written, if any."""
    accepted: bool = False
    """Whether what is worse was taken into the baseline, and so fails nothing."""
    known_failures: tuple[KnownFailure, ...] = ()
    """The marks that were given."""

    @functools.cached_property
    def failed(self) -> tuple[RunResult, ...]:
        """The runs that failed a check or were aborted, but for the known failures."""
        return tuple(run for run in self.results if not run.summary.passed and self.excuse(run) is None)

    @functools.cached_property
    def failed_as_known(self) -> tuple[RunResult, ...]:
        return tuple(run for run in self.results if self.excuse(run) is not None)

    @property
    def worse(self) -> tuple[BaselineChange, ...]:
        """The changes for the worse, but for the known failures."""
        return tuple(change for change in self.changes if change.faults and self.excuse(change) is None)

    @property
    def regressions(self) -> tuple[BaselineChange, ...]:
        """Those of them that fail the suite: all, unless they were accepted."""
        return () if self.accepted else self.worse

    @functools.cached_property
    def still_failing(self) -> dict[KnownFailure, list[RunResult | BaselineChange]]:
        """The marks that are still needed, each with what it covers."""
        cases: list[RunResult | BaselineChange] = [*self.failed_as_known, *self.changes]
        covered = {mark: [case for case in cases if _covers(mark, case)] for mark in self.known_failures}
        return {mark: cases for mark, cases in covered.items() if cases}

    @functools.cached_property
    def now_passing(self) -> tuple[KnownFailure, ...]:
        """The marks whose runs all passed, and which can therefore go."""
        passing = []
        for mark in self.known_failures:
            runs = [run for run in self.results if mark.names(*run.key)]
            all_tried = runs and set(mark.seeds) <= set(self.seeds) and (self.changes or not mark.of_baseline)
            if all_tried and mark not in self.still_failing and all(run.summary.passed for run in runs):
                passing.append(mark)
        return tuple(passing)

    def excuse(self, case: RunResult | BaselineChange) -> KnownFailure | None:
        """The mark that covers a failed run, or a change for the worse."""
        return next((mark for mark in self.known_failures if _covers(mark, case)), None)

    @functools.cached_property
    def verdicts(self) -> dict[tuple[str, str], tuple[str, str]]:
        """By scenario and agent: the verdict in words, and whether that is "good", "bad" or to "warn" of."""
        failed = Counter(run.key[:2] for run in self.failed)
        known = Counter(run.key[:2] for run in self.failed_as_known)
        changes = {(change.scenario, change.agent): change for change in self.changes if change.faults}
        regressions, verdicts = self.regressions, {}
        for key, runs in self.groups.items():
            if failed[key]:
                verdicts[key] = f"{failed[key]} of {len(runs)} FAILED", "bad"
            elif changes.get(key) in regressions:
                verdicts[key] = "WORSE", "bad"
            elif key in changes and self.accepted:
                verdicts[key] = "worse, accepted", "warn"
            elif known[key] or key in changes:
                verdicts[key] = "known failure", "warn"
            else:
                verdicts[key] = "ok", "good"
        return verdicts

    @property
    def passed(self) -> bool:
        """Whether no run failed, and nothing is worse than the baseline."""
        return not self.failed and not self.regressions

    @property
    def exit_status(self) -> int:
        """0 if it passed, 2 if bad input kept every run from starting, and otherwise 1."""
        return 0 if self.passed else 2 if all(result.refused for result in self.results) else 1

    def baseline_notes(self) -> list[str]:
        """What was paired with something of another name, and what was not compared at all."""
        renamed = {c.agent: c.baseline_agent for c in self.changes if c.baseline_agent not in (None, c.agent)}
        notes = [f"{new} is compared with the baseline's {old}." for new, old in renamed.items()]
        counts = Counter(change.note for change in self.changes if change.note)
        return notes + [f"Not compared: {count} {note}." for note, count in counts.items()]

    def known_notes(self) -> list[str]:
        """Which marks can go, which do not cover how their case fails, and which name nothing that was run."""
        notes = [mark.passes_now for mark in self.now_passing]
        for mark in self.known_failures:
            ways = {way for run in self.failed if mark.names(*run.key) for way in run.ways}
            if ways and mark.criteria:
                notes.append(
                    f"{mark} may fail on {', '.join(mark.criteria)}, and fails on {', '.join(sorted(ways))}."
                )
        idle = [mark for mark in self.known_failures if not any(mark.names(*r.key) for r in self.results)]
        return notes + ([f"Known failures that were not run: {abridged(idle, _LISTED_MARKS)}."] if idle else [])

    def more_columns(self) -> Columns:
        return {"known_failure": lambda run: mark.reason if (mark := self.excuse(run)) else None}


def _covers(mark: KnownFailure, case: RunResult | BaselineChange) -> bool:
    if isinstance(case, BaselineChange):
        whole = not mark.seeds and case.worst_seed is not None  # Other marks: see `to_compare`.
        return whole and mark.names(case.scenario, case.agent) and mark.allows(["baseline"])
    # A bad file is no failure of the agent's.
    return not case.summary.passed and not case.refused and mark.names(*case.key) and mark.allows(case.ways)


def to_compare(batch: Batch, marks: Sequence[KnownFailure]) -> Batch:
    """Without the single seeds that are known to fail, so that the baseline still guards the others."""
    marks = [mark for mark in marks if mark.seeds and mark.allows(["baseline"])]
    kept = tuple(run for run in batch.results if not any(_covers(mark, run) for mark in marks))
    return dataclasses.replace(batch, results=kept)
