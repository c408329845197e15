"""Counts collisions, reds, speeding, time-outs and refusals on seeded random drives.

Hostile agents drive behind the safety filter, and `hostile` takes each in turn. A drive depends on its seed
alone, so a trial can be run in slices. Each failing drive is written to `--out` as a scenario, and makes the
exit status 1. `--show SEED` prints a drive as a scenario, for `vil run --seed SEED`.
"""

import collections
import functools
import math
import re
import sys
import time
from importlib import metadata
from pathlib import Path
from typing import Annotated, Literal

import yaml
from typer import Option

import vil
from benchmarks.common.options import Jobs
from benchmarks.common.pool import in_parallel
from benchmarks.common.tables import print_table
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


def _as_yaml(seed, roads, vehicle):
    return yaml.safe_dump(scenario(seed, roads, vehicle), default_flow_style=None, sort_keys=False)


def _tally(agent, results, roads, vehicle, out):
    """An agent's row, and whether it has a fault. Its failing drives are written to `out`."""
    total, least_gap_m, most_over_mps = collections.Counter(), math.inf, 0.0
    for seed, counts, gap_m, over_mps in results:
        total.update(counts)
        least_gap_m, most_over_mps = min(least_gap_m, gap_m), max(most_over_mps, over_mps)
        if found := ", ".join(fault.lower() for fault in _FAULTS if counts[fault]):
            path = out / (re.sub(r"[^\w.=-]", "_", f"{roads}-{agent}-{seed}") + ".yaml")
            out.mkdir(parents=True, exist_ok=True)
            path.write_text(f"# {agent}, seed {seed}: {found}\n{_as_yaml(seed, roads, vehicle)}", "utf-8")
            print(f"{path}: {found}", file=sys.stderr, flush=True)
    cells = [f"`{agent}`", *(str(total[name]) for name in _COUNTS)]
    cells.append(f"{least_gap_m:.1f} m" if least_gap_m < math.inf else "")
    cells.append(f"{most_over_mps:.4f} m/s")
    cells.append(f"{100 * total['filtered'] / max(total['steps'], 1):.1f}%")
    cells.append(f"{1e3 * total['cpu_s'] / total['Drives']:.0f} ms")
    return cells, any(total[fault] for fault in _FAULTS)


def main(
    agents: Annotated[str, Option(help=f"Any agents, or hostile, {', '.join(HOSTILE)}.")] = "eco-mpc,route-mpc",
    roads: Annotated[Literal[tuple(ROADS)], Option(help=_ROADS_HELP)] = "street",
    vehicle: Annotated[Literal[tuple(SPEEDING_MPS)], Option(help="carla and ioniq5 are stand-ins.")] = "sim",
    drives: Annotated[int, Option(min=1, help="For each agent.")] = 1000,
    first_seed: int = 0,
    jobs: Jobs = 1,
    out: Annotated[Path, Option(help="For failing drives.")] = Path("runs/safety-failures"),
    show: Annotated[int | None, Option(metavar="SEED")] = None,
) -> int:
    if show is not None:
        print(_as_yaml(show, roads, vehicle), end="")
        return 0
    seeds, failed = range(first_seed, first_seed + drives), []

    def row(agent):
        results = in_parallel(functools.partial(_counts, agent, roads, vehicle), seeds, jobs)
        cells, has_fault = _tally(agent, results, roads, vehicle, out)
        failed.append(has_fault)
        return cells

    header = ("Agent", *_COUNTS, "Least gap", "Most over", "Steps filtered", "CPU a drive")
    print_table(header, map(row, agents.split(",")))
    return int(any(failed))
