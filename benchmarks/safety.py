"""Counts collisions, reds, speeding and time-outs on seeded random drives.

    python -m benchmarks.safety --agents eco-mpc,route-mpc --drives 20000 --jobs 2
    python -m benchmarks.safety --agents flat-out,random,tailgater --drives 5000 --first-seed 5000
    python -m benchmarks.safety --roads lights --agents saboteur,dawdler

Hostile agents, as in the last two lines, drive behind the safety filter. A drive depends on its seed alone, so
a trial can be run in slices. Each failing drive is written to `--out` as a scenario, and makes the exit status
1. `--show SEED` prints a drive as a scenario, for `vil run --seed SEED`.
"""

import argparse
import collections
import functools
import math
import multiprocessing
import re
import sys
import time
from pathlib import Path

import yaml

import vil
from benchmarks.fair_drives import random_drive, street_drive
from benchmarks.hostile import HOSTILE

ROADS = {"street": street_drive, "lights": random_drive}
SPEEDING_MPS = 0.001
"""Anything less is rounding."""
_FAULTS = ("Collisions", "Red", "Speeding", "Time-outs", "Aborted")
_COUNTS = ("Drives", "Crossings", "Yellow", *_FAULTS)


def drive(agent, seed, roads="lights"):
    """One drive's summary. A hostile agent is put behind the filter."""

    def filtered(mission):
        return vil.SafetyFilter(mission, HOSTILE[agent](mission, seed))

    return vil.run(ROADS[roads](seed), filtered if agent in HOSTILE else agent, seed=seed).summary


def faults(summary, roads):
    """How often each fault came up in one drive. With lights alone, the filter does not promise the limit."""
    speeding = roads == "street" and summary.speeding_mps > SPEEDING_MPS
    ended = (int(summary.status == status) for status in ("timeout", "aborted"))
    return dict(zip(_FAULTS, (summary.collisions, summary.red_crossings, int(speeding), *ended), strict=True))


def _counts(agent, roads, seed):
    began_s = time.process_time()
    summary = drive(agent, seed, roads)
    counts = faults(summary, roads) | {
        "Drives": 1,
        "Crossings": len(summary.crossings),
        "Yellow": summary.yellow_crossings,
        "steps": summary.agent_steps,
        "filtered": summary.filtered_steps,
        "cpu_s": time.process_time() - began_s,
    }
    return seed, counts, math.inf if summary.min_gap_m is None else summary.min_gap_m


def _as_yaml(roads, seed):
    return yaml.safe_dump(ROADS[roads](seed), default_flow_style=None, sort_keys=False)


def _report(agent, results, args):
    """Print an agent's row, write its failing drives out, and return whether there were any."""
    total, least_gap_m = collections.Counter(), math.inf
    for seed, counts, gap_m in results:
        total.update(counts)
        least_gap_m = min(least_gap_m, gap_m)
        if found := ", ".join(fault.lower() for fault in _FAULTS if counts[fault]):
            path = args.out / (re.sub(r"[^\w.=-]", "_", f"{args.roads}-{agent}-{seed}") + ".yaml")
            args.out.mkdir(parents=True, exist_ok=True)
            path.write_text(f"# {agent}, seed {seed}: {found}\n{_as_yaml(args.roads, seed)}", "utf-8")
            print(f"{path}: {found}", file=sys.stderr, flush=True)
    cells = [f"`{agent}`", *(str(total[name]) for name in _COUNTS)]
    cells.append(f"{least_gap_m:.1f} m" if least_gap_m < math.inf else "")
    cells.append(f"{100 * total['filtered'] / max(total['steps'], 1):.1f}%")
    cells.append(f"{1e3 * total['cpu_s'] / total['Drives']:.0f} ms")
    print("| " + " | ".join(cells) + " |", flush=True)
    return any(total[fault] for fault in _FAULTS)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--agents", default="eco-mpc,route-mpc", help="any agents, or " + ", ".join(HOSTILE))
    parser.add_argument(
        "--roads", choices=ROADS, default="street", help="lights: level and empty, with one limit"
    )
    parser.add_argument("--drives", type=int, default=1000, help="for each agent")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--out", type=Path, default=Path("runs/safety-failures"), help="for failing drives")
    parser.add_argument("--show", type=int, metavar="SEED")
    args = parser.parse_args(arguments)
    if args.drives < 1 or args.jobs < 1:
        parser.error("--drives and --jobs must be at least 1")
    if args.show is not None:
        print(_as_yaml(args.roads, args.show), end="")
        return 0
    columns = ("Agent", *_COUNTS, "Least gap", "Steps filtered", "CPU a drive")
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|", flush=True)
    seeds, failed = range(args.first_seed, args.first_seed + args.drives), False
    with multiprocessing.Pool(args.jobs) as pool:
        for agent in args.agents.split(","):
            results = pool.imap_unordered(functools.partial(_counts, agent, args.roads), seeds, chunksize=10)
            failed |= _report(agent, results, args)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
