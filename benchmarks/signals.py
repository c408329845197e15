"""`eco-mpc` against `idm` at lights that tell no plan, for docs/results.md.

FOLDER holds the recordings that the page names. It takes about twenty minutes, on one core.
"""

import dataclasses
import functools
import sys
import time
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from typer import Option

import vil
from benchmarks.common.options import Docs, Folder, Parts
from benchmarks.common.page import DOCS, publish, save_picture
from benchmarks.common.tables import change, table
from benchmarks.roads.corridors import unsure_corridor
from ecodrive.eco_mpc import EcoMpc
from ecodrive.idm import Idm
from vil.show.report.figure import chart, colour

AGENTS = {"eco-mpc": EcoMpc}
FIRST_SEED = 1000  # The constants are tuned on seeds below it, with drawn lights and Antwerp's 1 May.
CURVE_CORRIDORS, HINDSIGHT_CORRIDORS = 100, 30
HISTORIES_S = (0, 150, 600, 1800, 7200)
SLOWER = (1.0, 0.9, 0.8, 0.7)  # The shares of the limit at which `idm` is tried.


class Trial(NamedTuple):
    name: str
    tells: str
    file: str | None = None
    groups: tuple[int | str, ...] = ()


ANTWERP = Trial("Antwerp, 7 June", "bounds", "antwerp_2019-06-07.csv.gz", (1, 3, 4, 5, 7))
DRAWN = Trial("Drawn lights", "bounds")
TRIALS = (
    ANTWERP,
    DRAWN,
    ANTWERP._replace(name="Antwerp, colour alone", tells="colour"),
    Trial("Drawn, colour alone", "colour"),
    Trial("Oregon, colour alone", "colour", "oregon_events.csv.gz", ("227:2", "452:2", "454:2")),
)


def corridor(trial: Trial, seed: int, folder: Path, history_s: float = 7200) -> vil.Scenario:
    return unsure_corridor(seed, trial.tells, trial.file and folder / trial.file, trial.groups, history_s)


class Drives(NamedTuple):
    """One agent's drives, in the order of the seeds."""

    summaries: list[vil.Summary]
    steps_ms: np.ndarray
    """The CPU time of every step, which other programs disturb less than they do the wall time."""

    def each(self, figure: str, count: int | None = None) -> np.ndarray:
        return np.array([getattr(summary, figure) for summary in self.summaries[:count]])


@functools.cache
def drives(trial: Trial, folder: Path, agent: str | float, seeds: range, history_s: float = 7200) -> Drives:
    """A number for `agent` stands for `idm` at that share of the limit."""
    steps_ms = []

    class Timed(AGENTS.get(agent, Idm)):
        def __init__(self, mission):
            if agent not in AGENTS:
                mission = dataclasses.replace(mission, speed_limit_mps=agent * mission.speed_limit_mps)
            super().__init__(mission)

        def step(self, observation):
            began_s = time.thread_time()
            accel_mps2 = super().step(observation)
            steps_ms.append(1e3 * (time.thread_time() - began_s))
            return accel_mps2

    runs = (vil.run(corridor(trial, seed, folder, history_s), Timed, seed=seed) for seed in seeds)
    return Drives([run.summary for run in runs], np.array(steps_ms))


def slower_saving(trial: Trial, folder: Path, seeds: range, time_s: float) -> float:
    """What `idm` saves at the share of the limit that gives this mean travel time."""
    times_s, energies_kj = [], []
    for share in SLOWER:
        slower = drives(trial, folder, share, seeds)
        times_s.append(slower.each("travel_time_s").mean())
        energies_kj.append(slower.each("energy_kj").mean())
        if times_s[-1] >= time_s:
            break
    return 100 * (1 - np.interp(time_s, times_s, energies_kj) / energies_kj[0])


def signals(folder: Path, seeds: range) -> str:
    savings, conduct = [], []
    for trial in TRIALS:
        idm = drives(trial, folder, 1.0, seeds)
        for agent in (*AGENTS, 1.0):
            ours, name = drives(trial, folder, agent, seeds), f"`{agent if agent in AGENTS else 'idm'}`"
            conduct.append((trial.name, name, *_conduct(ours)))
            if agent in AGENTS:
                energy, longer = (change(ours.each(f), idm.each(f)) for f in ("energy_kj", "travel_time_s"))
                slower = slower_saving(trial, folder, seeds, ours.each("travel_time_s").mean())
                figures = f"{-energy[0]:.1f} ± {energy[1]:.1f}%", f"{longer[0]:.1f} ± {longer[1]:.1f}%"
                savings.append((trial.name, name, *figures, f"{slower:.1f}%"))
                print(*savings[-1], sep=" | ", file=sys.stderr, flush=True)
    gains = ("Less energy than `idm`", "More time", "A slower `idm` saves")
    faults = ("Red / yellow / unfinished", "Stops a drive", "Drives braking over 2.5 m/s²", "Filtered steps")
    return "\n\n".join(
        (
            table(("Lights", "Agent", *gains), savings),
            table(("Lights", "Agent", *faults, "Step at 99% / 99.9% (ms)"), conduct),
        )
    )


def _conduct(done: Drives) -> tuple[object, ...]:
    red, yellow = (done.each(figure).sum() for figure in ("red_crossings", "yellow_crossings"))
    return (
        f"{red} / {yellow} / {np.count_nonzero(done.each('status') != 'completed')}",
        f"{done.each('stops').mean():.2f}",
        np.count_nonzero(done.each("max_braking_mps2") > 2.5),
        f"{done.each('filtered_steps').sum() / done.each('agent_steps').sum():.3%}",
        f"{np.percentile(done.steps_ms, 99):.1f} / {np.percentile(done.steps_ms, 99.9):.1f}",
    )


def hindsight(folder: Path, seeds: range) -> str:
    rows, count = [], HINDSIGHT_CORRIDORS
    for trial in ANTWERP, DRAWN:
        plans = [vil.best_plan(corridor(trial, seed, folder), seed=seed) for seed in seeds[:count]]
        best_kj = np.array([plan.energy_kj for plan in plans])
        excesses = (
            change(drives(trial, folder, agent, seeds).each("energy_kj", count), best_kj)
            for agent in (*AGENTS, 1.0)
        )
        saving = -change(best_kj, drives(trial, folder, 1.0, seeds).each("energy_kj", count))[0]
        rows.append((trial.name, *(f"{mean:.1f} ± {half:.1f}%" for mean, half in excesses), f"{saving:.1f}%"))
    names = (f"`{agent}`" for agent in (*AGENTS, "idm"))
    return table(("Over the best plan", *names, "The best plan saves over `idm`"), rows)


def history(folder: Path, seeds: range, docs: Path) -> str:
    rows, count = [], CURVE_CORRIDORS
    labels = [f"{history_s / 60:g} min" if history_s else "None" for history_s in HISTORIES_S]
    with chart(3.0, 1, 2) as (figure, axes):
        for index, trial in enumerate((ANTWERP, DRAWN)):
            idm = drives(trial, folder, 1.0, seeds)
            done = [drives(trial, folder, "eco-mpc", seeds[:count], span_s) for span_s in HISTORIES_S[:-1]]
            done.append(drives(trial, folder, "eco-mpc", seeds))
            energy, longer = (
                np.array([change(ours.each(f, count), idm.each(f, count)) for ours in done]).T
                for f in ("energy_kj", "travel_time_s")
            )
            for axis, (mean, half) in zip(axes, ((-energy[0], energy[1]), longer), strict=True):
                axis.plot(labels, mean, "o-", color=colour(index), label=trial.name)
                axis.fill_between(
                    labels, mean - half, mean + half, color=colour(index), alpha=0.12, linewidth=0
                )
            cells = (f"{-less:.1f}%, {more:.1f}%" for less, more in zip(energy[0], longer[0], strict=True))
            rows.append((trial.name, *cells, sum(ours.each("red_crossings", count).sum() for ours in done)))
        axes[0].set(xlabel="History", ylabel="Less modelled energy than idm (%)", ylim=(0, None))
        axes[1].set(xlabel="History", ylabel="More time than idm (%)")
        axes[0].legend(loc="lower right")
        shown = save_picture(
            figure, docs, "history.png", "Energy saved and time added, against the length of the history"
        )
    return f"{shown}\n\n{table(('Less energy, more time', *labels, 'Reds'), rows)}"


def main(
    folder: Folder, parts: Parts = None, corridors: Annotated[int, Option(min=2)] = 200, docs: Docs = DOCS
) -> None:
    if missing := sorted({one.file for one in TRIALS if one.file and not (folder / one.file).exists()}):
        raise vil.InputError(f"{folder} lacks {' and '.join(missing)}. docs/results.md says where to get them.")
    seeds = range(FIRST_SEED, FIRST_SEED + corridors)
    measures = {
        "signals": lambda: signals(folder, seeds),
        "history": lambda: history(folder, seeds, docs),
        "hindsight": lambda: hindsight(folder, seeds),
    }
    publish(docs, measures, parts)
