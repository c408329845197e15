"""Counts collisions, reds, speeding, time-outs and refusals on seeded random drives.

    python -m benchmarks.safety --agents eco-mpc,route-mpc --drives 20000 --jobs 2
    python -m benchmarks.safety --agents hostile --roads extreme --drives 20000 --jobs 2
    python -m benchmarks.safety --agents hostile --roads any --vehicle ioniq5-weak --drives 500

Hostile agents drive behind the safety filter, and `hostile` takes each in turn. A drive depends on its seed
alone, so a trial can be run in slices. Each failing drive is written to `--out` as a scenario, and makes the
exit status 1. `--show SEED` prints a drive as a scenario, for `vil run --seed SEED`.
"""

import argparse
import collections
import functools
import math
import multiprocessing
import re
import sys
import time
from importlib import metadata
from pathlib import Path

import yaml

import vil
from benchmarks.drivers.hostile import HOSTILE
from benchmarks.roads.fair_drives import any_drive, random_drive, street_drive

ROADS = {
    "street": lambda seed, _best: street_drive(seed),
    "lights": lambda seed, _best: random_drive(seed),
    "any": functools.partial(any_drive, extreme=False),
    "extreme": any_drive,
}
SPEEDING_MPS = {"sim": 0.001, "sumo": 0.001, "carla": 0.02, "ioniq5": 0.02, "ioniq5-weak": 0.02}
"""By vehicle. Anything less is rounding, the pedal loop's ripple, or two counts of a wheel's sensor."""
_WEAK_PROFILE = Path(__file__).parent / "standins" / "ioniq5" / "weak.yaml"
_ROADS_HELP = "lights: level and empty; any: either, some with an unfair start; extreme: those with any car"
_FAULTS = ("Collisions", "Red", "Speeding", "Time-outs", "Aborted")
_COUNTS = ("Drives", "Refused", "Crossings", "Yellow", *_FAULTS)


def scenario(seed, roads, vehicle="sim"):
    """Fair for what that vehicle can do, and with track to spare."""
    drawn = ROADS[roads](seed, _capability(vehicle))
    if vehicle.startswith("ioniq5"):  # Its speed is what its wheels read, which must not start over the limit.
        drawn["start"]["speed_mps"] /= 1 + max(drawn["vehicle"]["odometer_error"], 0)
    return drawn | {"route": drawn["route"] | {"usable_length_m": drawn["route"]["length_m"] + 2000}}


def drive(agent, seed, roads="lights", vehicle="sim"):
    """One drive's summary. A hostile agent is put behind the filter."""
    agent = list(HOSTILE)[seed % len(HOSTILE)] if agent == "hostile" else agent
    agent_options = {"seed": seed, "safety_filter": True} if agent in HOSTILE else {}
    made, options = _vehicle(vehicle)
    keys = {"agent_options": agent_options, "vehicle_options": options}
    return vil.run(scenario(seed, roads, vehicle), HOSTILE.get(agent, agent), made, seed, **keys).summary


def faults(summary, vehicle="sim"):
    """How often each fault came up in one drive."""
    speeding = summary.speeding_mps > SPEEDING_MPS[vehicle]
    ended = (int(summary.status == status) for status in ("timeout", "aborted"))
    return dict(zip(_FAULTS, (summary.collisions, summary.red_crossings, int(speeding), *ended), strict=True))


def _vehicle(name):
    """What `vil.run` takes for it, and its options."""
    if name.startswith("ioniq5"):
        from benchmarks.standins.ioniq5.simulated import SimulatedIoniq5

        return SimulatedIoniq5, {"car": _WEAK_PROFILE} if name == "ioniq5-weak" else {}
    if name == "carla":
        _stand_in().ask("reset", {})
        return name, {"host": _stand_in().host, "port": _stand_in().port, "follow": False}
    return name, {}


@functools.cache
def _stand_in():
    from benchmarks.standins.carla import StandIn

    return StandIn(metadata.version("carla"))


@functools.cache
def _capability(vehicle):
    made, options = _vehicle(vehicle)
    road = {"route": {"speed_limit_mps": 10, "length_m": 100, "usable_length_m": 1000}}
    best = {"lag_s": 0, "delay_s": 0, "accel_min_mps2": -10, "accel_max_mps2": 10}
    with vil.Episode(road | {"vehicle": best}, made, vehicle_options=options) as episode:
        told = episode.mission
    return vil.Capability(told.accel_min_mps2, told.accel_max_mps2, told.jerk_mps3, told.lag_s, told.delay_s)


def _counts(agent, roads, vehicle, seed):
    began_s = time.process_time()
    try:
        summary = drive(agent, seed, roads, vehicle)
    except vil.InputError:
        return seed, collections.Counter(Drives=1, Refused=1), math.inf, 0.0
    counts = faults(summary, vehicle) | {
        "Drives": 1,
        "Crossings": len(summary.crossings),
        "Yellow": summary.yellow_crossings,
        "steps": summary.agent_steps,
        "filtered": summary.filtered_steps,
        "cpu_s": time.process_time() - began_s,
    }
    return seed, counts, math.inf if summary.min_gap_m is None else summary.min_gap_m, summary.speeding_mps


def _as_yaml(args, seed):
    return yaml.safe_dump(scenario(seed, args.roads, args.vehicle), default_flow_style=None, sort_keys=False)


def _report(agent, results, args):
    """Print an agent's row, write its failing drives out, and return whether there were any."""
    total, least_gap_m, most_over_mps = collections.Counter(), math.inf, 0.0
    for seed, counts, gap_m, over_mps in results:
        total.update(counts)
        least_gap_m, most_over_mps = min(least_gap_m, gap_m), max(most_over_mps, over_mps)
        if found := ", ".join(fault.lower() for fault in _FAULTS if counts[fault]):
            path = args.out / (re.sub(r"[^\w.=-]", "_", f"{args.roads}-{agent}-{seed}") + ".yaml")
            args.out.mkdir(parents=True, exist_ok=True)
            path.write_text(f"# {agent}, seed {seed}: {found}\n{_as_yaml(args, seed)}", "utf-8")
            print(f"{path}: {found}", file=sys.stderr, flush=True)
    cells = [f"`{agent}`", *(str(total[name]) for name in _COUNTS)]
    cells.append(f"{least_gap_m:.1f} m" if least_gap_m < math.inf else "")
    cells.append(f"{most_over_mps:.4f} m/s")
    cells.append(f"{100 * total['filtered'] / max(total['steps'], 1):.1f}%")
    cells.append(f"{1e3 * total['cpu_s'] / total['Drives']:.0f} ms")
    print("| " + " | ".join(cells) + " |", flush=True)
    return any(total[fault] for fault in _FAULTS)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--agents", default="eco-mpc,route-mpc", help="any agents, or hostile, " + ", ".join(HOSTILE)
    )
    parser.add_argument("--roads", choices=ROADS, default="street", help=_ROADS_HELP)
    parser.add_argument("--vehicle", choices=SPEEDING_MPS, default="sim", help="carla and ioniq5 are stand-ins")
    parser.add_argument("--drives", type=int, default=1000, help="for each agent")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--out", type=Path, default=Path("runs/safety-failures"), help="for failing drives")
    parser.add_argument("--show", type=int, metavar="SEED")
    args = parser.parse_args(arguments)
    if args.drives < 1 or args.jobs < 1:
        parser.error("--drives and --jobs must be at least 1")
    if args.show is not None:
        print(_as_yaml(args, args.show), end="")
        return 0
    columns = ("Agent", *_COUNTS, "Least gap", "Most over", "Steps filtered", "CPU a drive")
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|", flush=True)
    seeds, failed = range(args.first_seed, args.first_seed + args.drives), False
    with multiprocessing.Pool(args.jobs) as pool:
        for agent in args.agents.split(","):
            results = pool.imap_unordered(
                functools.partial(_counts, agent, args.roads, args.vehicle), seeds, chunksize=10
            )
            failed |= _report(agent, results, args)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
