"""The MPCs against `idm` in parts of Cologne and Ingolstadt, for docs/results.md.

FOLDER holds `cologne3` and `ingolstadt7`, each with its `.sumocfg`, `ego-route.txt` and `actuated.add.xml`.
Each drive is stored in `--out` as it ends, so the same command resumes. An agent's drives are kept until its
own code or the harness changes: a change to the MPCs leaves those of `idm` standing.
`--keep-idm` keeps them whatever has changed, for when the change is known not to touch them.
"""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from typer import Option

import ecodrive
import vil
from benchmarks.common.options import Folder, Jobs
from benchmarks.common.pool import in_parallel
from benchmarks.common.tables import change, table
from benchmarks.roads.cities import TRIALS, Trial, city_street
from vil.runfolder.folder import slug
from vil.system import digest

FIRST_SEED = 1000  # Tuning uses those below.
SLOWER_MPS = (12.0, 10.0, 8.0)
"""`idm` is held to each in turn, until it takes as long as the slowest MPC."""
SLOWER_DEPARTURES = 30
_JUMP_M = 1.0
"""A car ahead whose rear moves back by more in one tick is another car."""
_IDM = ("idm.py", "estimation.py", "dynamics.py")


class Drive(NamedTuple):
    seed: int
    status: str
    reason: str
    energy_kj: float
    travel_time_s: float
    red_crossings: int
    speeding_mps: float
    followers: int
    follower_delay_s: float
    """The mean for one follower."""
    step_p99_ms: float
    avoidable: bool
    """Whether it ended in a collision that braking could have avoided."""


def braking_could_have_avoided(run: vil.Run) -> bool:
    """From when the car that was hit first came ahead of ours: would full braking have kept clear of it?

    That car keeps its logged motion, and stands after the log's end. One that hit ours from the side or from
    behind, or that crossed a junction, was never ahead.
    """
    log, car = run.log, run.scenario.vehicle
    if run.summary.status != "collision" or not (log["lead_gap_m"] <= 0).any():
        return False
    hit = int(np.argmax(log["lead_gap_m"] <= 0))
    rear_m = (log["position_m"] + log["lead_gap_m"])[: hit + 1]
    others = np.flatnonzero(~(np.diff(rear_m) > -_JUMP_M))
    first = others[-1] + 1 if len(others) else 0
    speed_mps, late_s, brake_mps2 = log["speed_mps"][first], car.delay_s + car.lag_s, -car.accel_min_mps2
    since_s = np.append(log["time_s"][first : hit + 1] - log["time_s"][first], np.inf)
    braking_s = np.clip(since_s - late_s, 0.0, speed_mps / brake_mps2)
    driven_m = speed_mps * (np.minimum(since_s, late_s) + braking_s) - brake_mps2 * braking_s**2 / 2
    return bool((log["position_m"][first] + driven_m < np.append(rear_m[first:], rear_m[-1])).all())


def drive(case: tuple[Path, Trial, str, int]) -> Drive:
    folder, trial, agent, seed = case
    run = vil.run(city_street(folder, trial), agent, seed=seed)
    s = run.summary
    figures = (
        s.energy_kj,
        s.travel_time_s,
        s.red_crossings,
        s.speeding_mps,
        s.followers,
        s.follower_delay_s or 0.0,
    )
    return Drive(seed, s.status, s.reason, *figures, s.step_ms.p99, braking_could_have_avoided(run))


class Store:
    """Drives what is not yet in its folder."""

    def __init__(self, folder: Path, out: Path, seeds: range, jobs: int, keep_idm: bool) -> None:
        self._folder, self._out, self._seeds, self._jobs = folder, out, seeds, jobs
        self._keep_idm = keep_idm
        harness, agents = Path(vil.__file__).parent, Path(ecodrive.__file__).parent
        self._idm_code = digest.of_paths([harness, *(agents / part for part in _IDM)])
        self._mpc_code = digest.of_paths([harness, agents])
        out.mkdir(parents=True, exist_ok=True)

    def drives(self, trial: Trial, agent: str, most: int | None = None) -> list[Drive]:
        path, seeds = self._path(trial, agent), self._seeds[:most]
        lines = path.read_text().splitlines(keepends=True) if path.exists() else []
        whole = [line for line in lines if line.endswith("\n")]  # A kill may have cut the last one short.
        done = {one.seed: one for one in (Drive(**json.loads(line)) for line in whole)}
        if cases := [(self._folder, trial, agent, seed) for seed in seeds if seed not in done]:
            began_s = time.monotonic()
            path.write_text("".join(whole))
            with path.open("a", buffering=1) as file:
                for one in in_parallel(drive, cases, self._jobs):
                    done[one.seed] = one
                    file.write(json.dumps(one._asdict()) + "\n")
            print(f"{trial}, {agent}: {len(cases)} in {time.monotonic() - began_s:.0f} s", file=sys.stderr)
        return [done[seed] for seed in seeds]

    def _path(self, trial: Trial, agent: str) -> Path:
        is_idm, inputs = agent.startswith("idm"), [city_street(self._folder, trial).street.digest, agent]
        stem = f"{trial.city}-{trial.signals}-{slug(agent)}-{digest.of_values(inputs)}"
        if is_idm and self._keep_idm and (stored := list(self._out.glob(f"{stem}-*.jsonl"))):
            return max(stored, key=lambda path: path.stat().st_mtime)
        return self._out / f"{stem}-{self._idm_code if is_idm else self._mpc_code}.jsonl"


def paired(ours: Sequence[Drive], theirs: Sequence[Drive], figure: str) -> tuple[np.ndarray, np.ndarray]:
    """A figure of the departures that both finished."""
    pairs = [pair for pair in zip(ours, theirs, strict=True) if all(one.status == "completed" for one in pair)]
    return tuple(np.array([getattr(pair[i], figure) for pair in pairs], float) for i in (0, 1))


def changed(ours: Sequence[Drive], idm: Sequence[Drive], figure: str) -> tuple[float, float]:
    return change(*paired(ours, idm, figure))


def by_driving_slower(store: Store, trial: Trial, time_percent: float) -> str:
    """The change in `idm`'s energy when a lower speed alone makes it so much slower, interpolated."""
    idm, points = store.drives(trial, "idm", SLOWER_DEPARTURES), [(0.0, 0.0)]
    for speed_mps in SLOWER_MPS:
        if points[-1][0] < time_percent:
            slower = store.drives(trial, f"idm:speed_mps={speed_mps:g}", SLOWER_DEPARTURES)
            points.append((changed(slower, idm, "travel_time_s")[0], changed(slower, idm, "energy_kj")[0]))
    times, energies = zip(*sorted(points), strict=True)
    beyond = " (at a shorter time)" if time_percent > times[-1] else ""
    return f"{np.interp(time_percent, times, energies):+.1f}%{beyond}"


def delay_behind_s(drives: Iterable[Drive]) -> str:
    """For one follower, and in brackets for all the followers of a drive."""
    followers, delays_s = np.array([(one.followers, one.follower_delay_s) for one in drives]).T
    return f"{followers @ delays_s / max(followers.sum(), 1):.1f} ({(followers * delays_s).mean():.0f})"


def rows(store: Store, trial: Trial, agents: Sequence[str]) -> Iterator[list[str]]:
    idm = store.drives(trial, "idm")
    for agent in ("idm", *agents):
        ours = store.drives(trial, agent)
        means = [paired(ours, idm, figure)[0].mean() for figure in ("energy_kj", "travel_time_s")]
        row = [str(trial), f"`{agent}`", f"{means[0]:.0f}", f"{means[1]:.1f}", "", "", ""]
        if agent != "idm":
            energy, later = changed(ours, idm, "energy_kj"), changed(ours, idm, "travel_time_s")
            row[4:] = (f"{mean:+.1f} ± {half:.1f}%" for mean, half in (energy, later))
            row.append(by_driving_slower(store, trial, later[0]))
        endings = [one.status for one in ours]
        faults = sum(one.red_crossings for one in ours), endings.count("timeout"), endings.count("collision")
        slowest_ms = np.median([one.step_p99_ms for one in ours])
        yield [*row, delay_behind_s(ours), " / ".join(map(str, faults)), f"{slowest_ms:.1f}"]


def mishaps(store: Store, trial: Trial, agents: Sequence[str]) -> Iterator[str]:
    for agent in ("idm", *agents):
        for one in store.drives(trial, agent):
            faults = [] if one.status == "completed" else [one.reason]
            if one.status == "collision":
                faults.append(f"Braking could {'' if one.avoidable else 'not '}have avoided it.")
            if one.red_crossings:
                faults.append("It crossed on red.")
            if one.speeding_mps > 0.1:
                faults.append(f"It was {one.speeding_mps:.1f} m/s over the limit.")
            if faults:
                yield f"- {trial}, `{agent}`, seed {one.seed}: {' '.join(faults)}"


def main(
    folder: Folder,
    departures: Annotated[int, Option(min=2)] = 100,
    first_seed: int = FIRST_SEED,
    agents: Annotated[str, Option(help="With none, only idm is driven.")] = "eco-mpc,route-mpc",
    only: Annotated[str, Option(help="Text in a trial's name, such as Cologne or actuated.")] = "",
    jobs: Jobs = 1,
    out: Path = Path("runs/streets"),
    keep_idm: bool = False,
) -> None:
    named = list(filter(None, agents.split(",")))
    trials = [trial for trial in TRIALS if only.lower() in str(trial).lower()]
    header = (
        *("Street", "Agent", "Energy (kJ)", "Time (s)", "Energy against `idm`", "Time against `idm`"),
        *("`idm` as slow", "Delay behind (s)", "Red / time-out / collision", "Step, p99 (ms)"),
    )
    store = Store(folder, out, range(first_seed, first_seed + departures), jobs, keep_idm)
    print(table(header, [row for trial in trials for row in rows(store, trial, named)]))
    print("", *(line for trial in trials for line in mishaps(store, trial, named)), sep="\n")
