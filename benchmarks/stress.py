"""Does `vil stress` find planted faults, how soon beside random drawing, and how small does it make them?

    python -m benchmarks.stress planted --hunts 5
    python -m benchmarks.stress sound --agents eco-mpc,route-mpc

The exit status is 1 if a planted fault is missed or stays large, or if a sound agent fails.
"""

import argparse
import math
import statistics
import sys
import time
from pathlib import Path

import vil
from benchmarks.drivers import planted
from vil.studies.hunt.afresh import draw_street
from vil.studies.hunt.drive import Referee
from vil.studies.hunt.outcome import examine
from vil.studies.hunt.search import Search

RUNS = 2000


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
    search = Search(draw_street, Referee({}), seed, runs, steer=False)
    while not search.done and not search.catch.counts:
        search.round(lambda drives: [examine(vil.run(d.scenario, agent, seed=d.seed)) for d in drives])
    return min(search.catch.first_run.values(), default=None)


def try_planted(args):
    print("| Fault | Runs, steered | Runs, at random | Most lights | Most cars | Runs to shrink, median |")
    print("|---|---|---|--:|--:|--:|")
    seeds, good = range(args.seed, args.seed + args.hunts), True
    for fault in planted.PLANTED:
        name, results = fault.__name__, []
        for seed in seeds:
            options = {
                "jobs": args.jobs,
                "out": args.out / f"{name}-{seed}",
                "overwrite": True,
                "report": False,
            }
            results.append(
                vil.stress(None, f"{planted.__file__}:{name}", args.runs, seed=seed, first=True, **options)
            )
        steered = [min((failure.first_run for failure in r.failures), default=None) for r in results]
        at_random = [_first_at_random(fault, args.runs, seed) for seed in seeds]
        failures = [failure for result in results for failure in result.failures]
        lights = max((len(failure.scenario.lights) for failure in failures), default=0)
        cars = max((_cars(failure.scenario) for failure in failures), default=0)
        needed = (_runs_needed(firsts, args.runs) for firsts in (steered, at_random))
        cells = name, *needed, lights, cars, statistics.median(result.shrinking_runs for result in results)
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
        good &= all(steered) and lights <= 2 and cars <= 1
        for failure in failures:  # The drive must be fair, and the planted fault the cause.
            if not (failure.repeats and vil.run(failure.path, planted.Sound, seed=failure.seed).summary.passed):
                print(f"{failure.path} does not fail again, or fails the sound agent too.", file=sys.stderr)
                good = False
    return good


def try_sound(args):
    good = True
    for place, agent in enumerate(args.agents.split(",")):
        began_s, out = time.perf_counter(), args.out / f"sound-{place}"
        result = vil.stress(
            agent=agent, runs=args.runs, seed=args.seed, jobs=args.jobs, out=out, overwrite=True
        )
        took_s = time.perf_counter() - began_s
        print(f"{agent}: {len(result.failures)} kinds in {result.runs} runs, {took_s:.0f} s")
        for name, value in result.nearest.items():
            print(f"  {name}: {value:.2f}")
        for failure in result.failures:
            print(f"  {failure.path}, {failure.count} runs: {failure.what}", flush=True)
        good &= not result.failures
    return good


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", choices=("planted", "sound"))
    parser.add_argument("--agents", default="eco-mpc,route-mpc", help="for the trial of sound agents")
    parser.add_argument("--runs", type=int, default=RUNS, help="the most for each hunt")
    parser.add_argument("--hunts", type=int, default=5, help="for each planted fault, each with its own seed")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/stress-trials"))
    args = parser.parse_args()
    return int(not (try_planted if args.trial == "planted" else try_sound)(args))


if __name__ == "__main__":
    sys.exit(main())
