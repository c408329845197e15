"""The search: random drives, and beside them a CMA-ES for each near miss, which steers towards it.

It goes in rounds whose drives are all chosen before any is driven, so the number of workers changes nothing.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.studies.hunt.drive import Drive, Referee
from vil.studies.hunt.genes import Drawing, Genes, gene_count
from vil.studies.hunt.margins import MARGINS, Margin
from vil.studies.hunt.outcome import Outcome
from vil.studies.hunt.provoke import provocations

Driver = Callable[[Sequence[Drive]], Sequence[Outcome | None]]
"""Gives each drive's outcome, or `None` where the agent refused it."""

_FIRST_ROUND = 32
_RANDOM_IN_A_ROUND = 12
_POPULATION = 10
_SIGMA = 0.15  # Of each gene's range.
_PATIENCE = 5  # Generations without a nearer miss, after which a climber starts again elsewhere.
_PROGRESS = 0.05  # A smaller step, in the margin's unit, is none.
_COST_OF_A_SECOND = 0.01  # Of a drive's length, in the margin's unit.
_PROVOKED = 3  # In each round, of each margin's nearest misses.
_RUNS_FOR_A_TEAM = 2000  # A longer hunt has more climbers at once, which keeps more workers busy.
_MOST_TEAMS = 50
_SEEDS = 1000
_MOST_REFUSALS = 300
_MOST_HANGS = 3  # Each costs a time-out.
_KEPT_FAILURES = 200  # Of each kind.


@dataclass(frozen=True)
class Trial:
    genes: Array
    drive: Drive
    outcome: Outcome

    def left(self, margin: Margin) -> float:
        return self.outcome.misses[margin].left if margin in self.outcome.misses else math.inf

    def score(self, margin: Margin) -> float:
        """Less is better. A long drive has more chances of a near miss, but costs more and shrinks worse."""
        return self.left(margin) + _COST_OF_A_SECOND * self.outcome.duration_s


@dataclass
class Catch:
    """What a search has found so far."""

    runs: int = 0
    refused: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    first_run: dict[str, int] = field(default_factory=dict)
    """By kind, the number of the first run that failed so, from 1."""
    failures: dict[str, list[Trial]] = field(default_factory=lambda: defaultdict(list))
    nearest: dict[Margin, float] = field(default_factory=dict)
    """The least of each margin."""

    def add(self, trial: Trial) -> None:
        for margin, miss in trial.outcome.misses.items():
            self.nearest[margin] = min(miss.left, self.nearest.get(margin, math.inf))
        for kind in trial.outcome.faults:
            self.counts[kind] += 1
            self.first_run.setdefault(kind, self.runs)
            if len(self.failures[kind]) < _KEPT_FAILURES:
                self.failures[kind].append(trial)


class _Climber:
    """One CMA-ES, from one drive and with its seed. The separable kind learns fastest among many genes."""

    def __init__(self, margin: Margin, start: Trial, seed: int) -> None:
        from cmaes import SepCMA  # Slow to import.

        self.margin, self.seed = margin, start.drive.seed
        self._strategy = SepCMA(start.genes.copy(), _SIGMA, seed=seed, population_size=_POPULATION)
        self._best, self._stale = start.score(margin), 0

    @property
    def stuck(self) -> bool:
        return self._stale >= _PATIENCE

    def ask(self) -> list[Array]:
        return [self._strategy.ask() for _ in range(_POPULATION)]

    def tell(self, points: Sequence[Array], trials: Sequence[Trial | None]) -> None:
        values = [trial.score(self.margin) if trial else math.inf for trial in trials]
        self._strategy.tell(list(zip(points, values, strict=True)))
        self._stale = 0 if min(values) < self._best - _PROGRESS else self._stale + 1
        self._best = min(self._best, *values)


class Search:
    def __init__(self, draw: Drawing, referee: Referee, seed: int, runs: int, *, steer: bool) -> None:
        self._draw, self.referee, self._runs, self._steer = draw, referee, runs, steer
        self._rng, self._genes = np.random.default_rng(seed), gene_count(draw)
        self._teams = min(max(runs // _RUNS_FOR_A_TEAM, 1), _MOST_TEAMS)
        self._climbers: list[_Climber] = []
        self._starts: dict[Margin, list[Trial]] = {margin: [] for margin in MARGINS}
        """For each margin, the random drives that came nearest and have not been climbed from."""
        self.catch = Catch()
        self._next = [self._random() for _ in range(min(_FIRST_ROUND, runs))]  # So bad input shows at once.

    @property
    def done(self) -> bool:
        return self.catch.runs >= self._runs or self.catch.counts["hang"] >= _MOST_HANGS

    def round(self, driver: Driver) -> None:
        random, self._next = self._next, []
        if not random:
            self._renew_climbers()
            count = self._teams * (_RANDOM_IN_A_ROUND if self._climbers else _FIRST_ROUND)
            random = [self._random() for _ in range(count)]
        asked = [(climber, climber.ask()) for climber in self._climbers]
        steered = [(point, self._drive(point, climber.seed)) for climber, points in asked for point in points]
        trials = self._tried([*steered, *random], driver)
        for place, (climber, points) in enumerate(asked):
            climber.tell(points, trials[place * _POPULATION : (place + 1) * _POPULATION])
        for margin, starts in self._starts.items():
            starts += [t for t in trials[len(steered) :] if t is not None and margin in t.outcome.misses]
            starts.sort(key=lambda trial: trial.score(margin))
            del starts[_FIRST_ROUND * self._teams :]
        self._tried(self._provoked([trial for trial in trials if trial is not None]), driver)

    def _wanted(self) -> list[Margin]:
        """A kind that has been found needs no more steering towards it."""
        return [margin for margin in MARGINS if self._steer and margin.kind not in self.catch.counts]

    def _provoked(self, trials: Sequence[Trial]) -> list[tuple[Array, Drive | None]]:
        return [
            (trial.genes, self.referee.drive(data, trial.drive.seed))
            for margin in self._wanted()
            for trial in sorted(trials, key=lambda trial: trial.left(margin))[: _PROVOKED * self._teams]
            if margin in trial.outcome.misses
            for data in provocations(trial.drive, margin, trial.outcome.misses[margin])
        ]

    def _renew_climbers(self) -> None:
        wanted = self._wanted()
        self._climbers = [c for c in self._climbers if c.margin in wanted and not c.stuck]
        for margin in wanted:
            missing = self._teams - sum(climber.margin == margin for climber in self._climbers)
            starts, self._starts[margin] = self._starts[margin][:missing], self._starts[margin][missing:]
            self._climbers += [_Climber(margin, start, int(self._rng.integers(2**32))) for start in starts]

    def _tried(self, points: Sequence[tuple[Array, Drive | None]], driver: Driver) -> list[Trial | None]:
        """`None` for a point that is no fair drive, that the agent refuses, or that no run is left for."""
        fair = [(i, genes, drive) for i, (genes, drive) in enumerate(points) if drive is not None]
        fair = fair[: self._runs - self.catch.runs]
        trials: list[Trial | None] = [None] * len(points)
        for (i, genes, drive), outcome in zip(fair, driver([drive for _, _, drive in fair]), strict=True):
            self.catch.runs += 1
            self.catch.refused += outcome is None
            if outcome is not None:
                trials[i] = trial = Trial(genes, drive, outcome)
                self.catch.add(trial)
        return trials

    def _random(self) -> tuple[Array, Drive]:
        for _ in range(_MOST_REFUSALS):
            genes = self._rng.random(self._genes)
            if (drive := self._drive(genes, int(self._rng.integers(_SEEDS)))) is not None:
                return genes, drive
        raise InputError(
            f"None of {_MOST_REFUSALS} drives that were drawn can be used. Change the scenario, or --set. "
            f"The last one's fault: {self.referee.objection}"
        )

    def _drive(self, genes: Array, seed: int) -> Drive | None:
        return self.referee.eased(self._draw(Genes(genes.tolist())), seed)
