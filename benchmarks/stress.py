"""How soon `vil stress` finds planted faults, beside random drawing, and how small it makes them.

The exit status is 1 if a planted fault is missed or stays large, or if a sound agent fails.
"""

import math
import statistics
import sys
import time
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

import vil
from benchmarks.common.tables import table
from benchmarks.drivers import planted
from vil.studies.hunt.afresh import draw_road
from vil.studies.hunt.drive import Referee
from vil.studies.hunt.outcome import examine
from vil.studies.hunt.search import Search


def _cars(scenario):
    """A flow counts as too many."""
    traffic = scenario.stated_traffic
    return len(traffic.cars) + sum(light.queue for light in scenario.lights) + 10 * bool(traffic.flow_per_h)


def _runs_needed(firsts, most):
    """The median, and each hunt's own. One that found nothing has `None`, and needed more than it had."""
    median = statistics.median(first or math.inf for first in firsts)
    each = ", ".join(str(first or f">{most}") for first in firsts)
    return f"{f'>{most}' if median == math.inf else f'{median:g}'} ({each})"


def _first_at_random(agent, runs, seed):
    """The same drawing without the steering. It needs no shrinking, so the search is run by itself."""
    search = Search(draw_road, Referee({}), seed, runs, steer=False)
    while not search.done and not search.catch.counts:
        search.round(lambda drives: [examine(vil.run(d.scenario, agent, seed=d.seed)) for d in drives])
    return min(search.catch.first_run.values(), default=None)


def try_planted(fault, seeds, runs, jobs, out):
    """The fault's row, and whether each hunt found it and made it small."""
    name = fault.__name__
    options = {"jobs": jobs, "first": True, "overwrite": True, "report": False}
    results = [
        vil.stress(None, f"{planted.__file__}:{name}", runs, seed=seed, out=out / f"{name}-{seed}", **options)
        for seed in seeds
    ]
    steered = [min((failure.first_run for failure in r.failures), default=None) for r in results]
    at_random = [_first_at_random(fault, runs, seed) for seed in seeds]
    failures = [failure for result in results for failure in result.failures]
    lights = max((len(failure.scenario.lights) for failure in failures), default=0)
    cars = max((_cars(failure.scenario) for failure in failures), default=0)
    good = all(steered) and lights <= 2 and cars <= 1
    for failure in failures:  # The drive must be fair, and the planted fault the cause.
        if not (failure.repeats and vil.run(failure.path, planted.Sound, seed=failure.seed).summary.passed):
            print(f"{failure.path} does not fail again, or fails the sound agent too.", file=sys.stderr)
            good = False
    needed = (_runs_needed(firsts, runs) for firsts in (steered, at_random))
    return (name, *needed, lights, cars, statistics.median(r.shrinking_runs for r in results)), good


def try_sound(agent, seed, runs, jobs, out):
    """Whether the hunt found nothing."""
    began_s = time.perf_counter()
    result = vil.stress(agent=agent, runs=runs, seed=seed, jobs=jobs, out=out, overwrite=True)
    print(f"{agent}: {len(result.failures)} kinds in {result.runs} runs, {time.perf_counter() - began_s:.0f} s")
    for name, value in result.nearest.items():
        print(f"  {name}: {value:.2f}")
    for failure in result.failures:
        print(f"  {failure.path}, {failure.count} runs: {failure.what}", flush=True)
    return not result.failures


def main(
    trial: Literal["planted", "sound"],
    agents: Annotated[str, Option(help="For the trial of sound agents.")] = "eco-mpc,route-mpc",
    runs: Annotated[int, Option(min=1, help="The most for each hunt.")] = 2000,
    hunts: Annotated[int, Option(min=1, help="For each planted fault, each with its own seed.")] = 5,
    seed: int = 0,
    jobs: int | None = None,
    out: Path = Path("runs/stress-trials"),
) -> int:
    if trial == "sound":
        named = enumerate(agents.split(","))
        good = [try_sound(agent, seed, runs, jobs, out / f"sound-{place}") for place, agent in named]
    else:
        tried = [try_planted(fault, range(seed, seed + hunts), runs, jobs, out) for fault in planted.PLANTED]
        rows, good = zip(*tried, strict=True)
        needed = ("Runs, steered", "Runs, at random")
        print(table(("Fault", *needed, "Most lights", "Most cars", "Runs to shrink, median"), rows))
    return int(not all(good))
