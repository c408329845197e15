"""Does `vil stress` find planted faults, how soon beside random drawing, and how small does it make them?

    python -m benchmarks.stress planted --hunts 5
    python -m benchmarks.stress sound --agents eco-mpc,route-mpc

The exit status is 1 if a planted fault is missed or stays large, or if a sound agent fails.
"""

import argparse
import statistics
import sys
import time
from pathlib import Path

import vil
from benchmarks import planted

RUNS = 2000


def _cars(scenario):
    """A flow counts as too many."""
    traffic = scenario.stated_traffic
    return len(traffic.cars) + sum(light.queue for light in scenario.lights) + 10 * bool(traffic.flow_per_h)


def _runs_needed(results):
    """The median, and each hunt's own. One that found nothing counts as needing more than it had."""
    runs = [min((f.first_run for f in result.failures), default=result.runs + 1) for result in results]
    each = ", ".join(str(n) if r.failures else f">{r.runs}" for n, r in zip(runs, results, strict=True))
    return f"{statistics.median(runs):g} ({each})"


def try_planted(args):
    print("| Fault | Runs, steered | Runs, at random | Most lights | Most cars | Runs to shrink, median |")
    print("|---|---|---|--:|--:|--:|")
    good = True
    for fault in planted.PLANTED:
        agent = f"{planted.__file__}:{fault.__name__}"
        hunts = {
            steer: [
                vil.stress(
                    agent=agent,
                    runs=args.runs,
                    seed=seed,
                    steer=steer,
                    first=True,
                    jobs=args.jobs,
                    out=args.out / f"{fault.__name__}-{'steered' if steer else 'random'}-{seed}",
                    overwrite=True,
                    report=False,
                )
                for seed in range(args.seed, args.seed + args.hunts)
            ]
            for steer in (True, False)
        }
        failures = [failure for result in hunts[True] for failure in result.failures]
        lights = max((len(failure.scenario.lights) for failure in failures), default=0)
        cars = max((_cars(failure.scenario) for failure in failures), default=0)
        shrinking = statistics.median(result.shrinking_runs for result in hunts[True])
        cells = fault.__name__, _runs_needed(hunts[True]), _runs_needed(hunts[False]), lights, cars, shrinking
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
        good &= all(result.failures for result in hunts[True]) and lights <= 2 and cars <= 1
        for failure in failures:  # The drive must be fair, and the planted fault the cause.
            good &= failure.repeats and vil.run(failure.path, planted.Sound, seed=failure.seed).summary.passed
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
