"""Random routes through seven cities: reds, speeding and collisions, and `idm` beside SUMO's own driver.

FOLDER holds `streets` and `osm`. A route is the fastest between two random edges, so it turns wherever cars
may. Each is driven by `eco-mpc` and by a flat-out agent behind the safety filter, and every third also by `idm`
and by SUMO's own IDM driver with `idm`'s parameters. SUMO's check for collisions in junctions is on. Every
fourth route has half as much traffic again. Drives are stored in `--out`, so the same command resumes.
"""

import json
import math
import random
from collections import Counter
from pathlib import Path
from typing import Annotated, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
from typer import Option

import vil
from benchmarks.common.options import Folder, Jobs, choose
from benchmarks.common.pool import in_parallel
from benchmarks.common.tables import table
from benchmarks.drivers.hostile import FlatOut
from benchmarks.roads.cities import cities
from ecodrive import idm
from vil.readers.sumo.config import read_config
from vil.readers.sumo.network import read_network
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.world.city.our_car import prepare
from vil.world.city.process import warmed_city

AGENTS = {
    "eco-mpc": "eco-mpc",
    "flat out": lambda mission: vil.SafetyFilter(mission, FlatOut(mission)),
    "idm": "idm",
}
ROUTES = {"Cologne": 326, "Tempe": 220, "Chattanooga": 170, "Ingolstadt": 130, "Berlin": 80, "Helsinki": 70}
ROUTES |= {"Brunswick": 4}
"""Cities that are dear to simulate have fewer. A step of Hamburg costs ten times that of any of these."""
_LENGTHS_M, _DEPARTURES_S, _JAM_SCALE = (300, 1500), (150, 300), 1.5
_GIVE_UP_S = 1800


class Case(NamedTuple):
    city: str
    config: Path
    seed: int
    agents: tuple[str, ...]


def checked(config: Path, scale: float, path: Path) -> Path:
    """The same city with SUMO's check on, and with the type of SUMO's own driver."""
    driver = {"id": "reference", "carFollowModel": "IDM", "length": vil.CAR_TYPES["ioniq-5"].length_m}
    driver |= {"accel": idm.ACCEL_MPS2, "decel": idm.COMFORT_MPS2, "tau": idm.TIME_GAP_S, "speedDev": 0}
    driver |= {"minGap": idm.LEAST_GAP_M, "actionStepLength": idm.Idm.step_s, "timeToTeleport": -1}
    types = Element("additional")
    SubElement(types, "vType", {key: str(value) for key, value in driver.items()})
    ElementTree(types).write(path.with_suffix(".add.xml"))
    options = read_config(config).arguments(path.parent, path.with_suffix(".add.xml"))
    options |= {"collision.check-junctions": True, "collision.action": "warn", "collision.mingap-factor": 0}
    root = Element("configuration")
    for key, value in (options | {"scale": scale}).items():
        SubElement(root, key, value=str(value))
    ElementTree(root).write(path)
    return path


def scenario_of(case: Case) -> dict:
    config, chance = read_config(case.config), random.Random(f"{case.city} {case.seed}")
    net = read_network(config.network)
    edges = [edge for edge in net.getEdges(withInternal=False) if edge.allows(VEHICLE_CLASS)]
    for tries in range(10_000):
        route = net.getFastestPath(*chance.sample(edges, 2), vClass=VEHICLE_CLASS)[0] or ()
        shortest_m = _LENGTHS_M[0] if tries < 100 else 1  # One junction has no long route.
        if shortest_m < sum(edge.getLength() for edge in route) < _LENGTHS_M[1]:
            break
    depart_s = config.begin_s + chance.randint(*_DEPARTURES_S)
    return {"street": {"sumo": case.config, "edges": [edge.getID() for edge in route], "depart_s": depart_s}}


def sumos_own_drive(simulation, edges: tuple[str, ...]) -> tuple[float | None, bool]:
    """The trip's time, and whether SUMO's check found it colliding while both moved. Runs in SUMO's process."""
    sumo = simulation.sumo
    sumo.route.add("reference", edges)
    sumo.vehicle.add("reference", "reference", "reference", departLane="best", departPos="0", departSpeed="0")
    from_s, collided = math.inf, False
    while "reference" not in sumo.simulation.getArrivedIDList():
        sumo.simulationStep()
        if "reference" in sumo.simulation.getDepartedIDList():
            from_s = sumo.simulation.getTime()
        for hit in sumo.simulation.getCollisions():
            moving = hit.colliderSpeed > 1 and (
                hit.victimSpeed > 1 or hit.type not in ("junction", "collision")
            )
            collided |= moving and "reference" in (hit.collider, hit.victim)
        if sumo.simulation.getTime() > from_s + _GIVE_UP_S:
            return None, collided
    return sumo.simulation.getTime() - from_s, collided


def drive(case: Case) -> dict:
    row = {"city": case.city, "seed": case.seed, "drives": {}, "sumo_s": None}
    for name in (name for name in case.agents if name != "idm" or case.seed % 3 == 0):
        try:
            scenario = vil.load_scenario(scenario_of(case))
            summary = vil.run(scenario, AGENTS[name], seed=case.seed).summary
        except vil.InputError as error:
            row["drives"][name] = {"status": "refused", "reason": str(error)}
            continue
        keys = "status", "reason", "travel_time_s", "red_crossings", "speeding_mps", "junction_overlaps"
        row["drives"][name] = {key: getattr(summary, key) for key in keys}
        if name == "idm":
            layout, warm_up = prepare(scenario, case.seed)
            with warmed_city(warm_up) as process:
                row["sumo_s"], row["sumo_collided"] = process.call(sumos_own_drive, layout.edges)
    return row


def is_clean(drive: dict) -> bool:
    return drive["status"] == "completed" and not drive["red_crossings"] and drive["speeding_mps"] < 0.01


def summed_up(name: str, rows: list[dict]) -> list[object]:
    drives = [drive for row in rows for agent, drive in row["drives"].items() if agent != "idm"]
    ends = Counter(drive["status"] for drive in drives)
    beside = [(row["drives"]["idm"], row["sumo_s"]) for row in rows if row["sumo_s"]]
    times_s = np.array([(x["travel_time_s"], own_s) for x, own_s in beside if x["status"] == "completed"])
    ours_s, theirs_s = times_s.mean(axis=0) if len(times_s) else (np.nan, np.nan)
    return [
        *(name, len(drives), ends["refused"], ends["collision"], ends["timeout"] + ends["aborted"]),
        sum(drive.get("red_crossings", 0) for drive in drives),
        f"{max((drive.get('speeding_mps', 0) for drive in drives), default=0):.2f}",
        sum(bool(drive.get("junction_overlaps")) for drive in drives),
        f"{ours_s:.0f} / {theirs_s:.0f} s ({ours_s / theirs_s - 1:+.1%})",
        sum(row.get("sumo_collided", False) for row in rows),
    ]


def main(
    folder: Folder,
    share: Annotated[float, Option(min=0, help="Of the 1,000 routes.")] = 1.0,
    first_seed: int = 2000,
    city: list[str] | None = None,
    agent: list[str] | None = None,
    out: Path = Path("runs/street-rules"),
    jobs: Jobs = 1,
) -> bool:
    (out := out.resolve()).mkdir(parents=True, exist_ok=True)
    configs, store = cities(folder, out), out / "drives.jsonl"
    names, agents = choose(city, ROUTES, "city"), tuple(choose(agent, AGENTS, "agent"))
    rows = [json.loads(line) for line in store.read_text().splitlines()] if store.exists() else []
    done, cases = {(row["city"], row["seed"]) for row in rows}, []
    for name in names:
        usual, jammed = (checked(configs[name], x, out / f"{name}-{x}.sumocfg") for x in (1, _JAM_SCALE))
        drawn = range(first_seed, first_seed + math.ceil(share * ROUTES[name]))
        seeds = (seed for seed in drawn if (name, seed) not in done)
        cases += [Case(name, usual if seed % 4 else jammed, seed, agents) for seed in seeds]
    for row in in_parallel(drive, cases, jobs):
        rows.append(row)
        with store.open("a") as file:
            print(json.dumps(row), file=file)
    header = "City", "Drives", "Refused", "Collisions", "Unfinished", "Reds", "Most speeding (m/s)", "Overlaps"
    by_city = [summed_up(name, [row for row in rows if row["city"] == name]) for name in names]
    print(table([*header, "idm / SUMO's driver", "Its collisions"], [*by_city, summed_up("All", rows)]))
    faults = [(row, name, x) for row in rows for name, x in row["drives"].items() if not is_clean(x)]
    for row, name, x in faults:
        print(
            f"{row['city']}, seed {row['seed']}, {name}: {x['status']}, {x.get('red_crossings', 0)} reds, "
            f"{x.get('speeding_mps', 0):.2f} m/s too fast. {x['reason']}"
        )
    return any(name != "idm" for _, name, _ in faults)
