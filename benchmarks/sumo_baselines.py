"""SUMO's own drivers as outside baselines, and whether SUMO's energy model ranks our agents as ours does."""

import itertools
import json
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Option

import vil
from benchmarks.common.tables import table
from benchmarks.drivers.sumo import Judged, SumoDriver, drive
from vil.loop.record.figures import Figures
from vil.studies.energy.score import score_speeds
from vil.system.files import read_stored, write_text
from vil.world import pace

ROADS = ("paper-track", "grand-avenue-se", "tempe-university-eb")
AGENTS = ("route-mpc", "eco-mpc", "paper-mpc", "dp-track", "cruise")
SEEDS = range(5)
TUNED_FILE = Path(__file__).with_name("sumo_tuned.json")
_TIE = 0.005
_GENERATIONS, _POPULATION = 30, 48


class Row(NamedTuple):
    name: str
    sim_kj: float
    sumo_kj: float
    time_s: float
    stops: float
    faults: str


def section() -> str:
    """The tables and the rankings, in Markdown."""
    import libsumo

    tuned = read_stored(TUNED_FILE, "file of tuned drivers", 1)["drivers"]
    parts = [f"With SUMO {libsumo.__version__}, and the mean of {len(SEEDS)} seeds for our agents:"]
    rankings = []
    for road in ROADS:
        scenario = vil.load_scenario(road)
        best = _best_row(scenario)
        ours = [_agent_row(scenario, agent) for agent in AGENTS]
        drivers = {
            "SUMO's driver, stock": SumoDriver(),
            "SUMO's driver, tuned": SumoDriver(**tuned[road]["plain"]),
            "GLOSA, stock": SumoDriver(glosa={}),
            "GLOSA, tuned": SumoDriver(**tuned[road]["glosa"]),
        }
        theirs = [_driver_row(scenario, name, driver) for name, driver in drivers.items()]
        parts += [f"### {road}", _table(best, [*ours, *theirs])]
        rankings.append(f"- `{road}`: {ranking(ours)}")
    parts += ["### Does SUMO's model rank our agents as ours does?", "\n".join(rankings)]
    return "\n\n".join(parts) + "\n"


def ranking(rows: Sequence[Row]) -> str:
    """Say whether the two models put `rows` in the same order, and by how much they differ where not."""
    ordered = sorted(rows, key=lambda row: row.sim_kj)
    swaps = [(a, b) for a, b in itertools.combinations(ordered, 2) if a.sumo_kj > b.sumo_kj]
    if not swaps:
        return f"yes. Both give {', '.join(row.name for row in ordered)}, least energy first."
    close = all(max(b.sim_kj / a.sim_kj, a.sumo_kj / b.sumo_kj) - 1 < _TIE for a, b in swaps)
    told = "; ".join(
        f"{b.name} needs {b.sim_kj / a.sim_kj - 1:.2%} more than {a.name} by ours and "
        f"{1 - b.sumo_kj / a.sumo_kj:.2%} less by SUMO's"
        for a, b in swaps
    )
    pairs = len(rows) * (len(rows) - 1) // 2
    verdict = (
        f"yes, but for ties within {_TIE:.1%}" if close else "not quite" if len(swaps) < pairs / 4 else "no"
    )
    return f"{verdict}. The models agree on {pairs - len(swaps)} of {pairs} pairs: {told}."


def _best_row(scenario: vil.Scenario) -> Row:
    plan = vil.best_plan(scenario)
    score = score_speeds(
        plan.time_s, plan.speed_mps, scenario.vehicle, plan.travel_time_s, scenario.route.elevation
    )
    return Row("Best plan for `sim`", plan.energy_kj, score.energy_kj, plan.travel_time_s, 0, "")


def _agent_row(scenario: vil.Scenario, agent: str) -> Row:
    runs = [vil.run(scenario, agent, seed=seed) for seed in SEEDS]
    if unfinished := [run.summary for run in runs if run.summary.status != "completed"]:
        raise vil.VilError(f"{agent} did not finish {scenario.name}: {unfinished[0].reason}")
    return _row(scenario, f"`{agent}`", [r.summary for r in runs], (vil.score_run(r).energy_kj for r in runs))


def _driver_row(scenario: vil.Scenario, name: str, driver: SumoDriver) -> Row:
    judged = drive(scenario, driver)
    return _row(scenario, name, [judged.by_sim], [judged.by_sumo.energy_kj])


def _row(scenario: vil.Scenario, name: str, drives: Sequence[Figures], sumo_kj: Iterable[float]) -> Row:
    def mean(figure: str) -> float:
        return statistics.fmean(getattr(one, figure) for one in drives)

    faults = [f"{n:g} {kind}" for kind in ("red", "yellow", "late") if (n := mean(f"{kind}_crossings"))]
    if (top_mps := max(one.max_speed_mps for one in drives)) > scenario.route.speed_limit_mps + 0.1:
        faults.append(f"{top_mps / scenario.route.speed_limit_mps - 1:.0%} over the limit")
    sumo_mean_kj = statistics.fmean(sumo_kj)
    return Row(name, mean("energy_kj"), sumo_mean_kj, mean("travel_time_s"), mean("stops"), ", ".join(faults))


def _table(best: Row, rows: Sequence[Row]) -> str:
    def cells(row: Row) -> tuple[str, ...]:
        pairs = (row.sim_kj, best.sim_kj), (row.sumo_kj, best.sumo_kj)
        energies = (f"{kj:.1f} ({kj / least_kj - 1:+.1%})" for kj, least_kj in pairs)
        return row.name, *energies, f"{row.time_s:.1f}", f"{row.stops:g}", row.faults

    models = ("By `sim`'s model (kJ)", "By SUMO's model (kJ)")
    first = best.name, f"{best.sim_kj:.1f}", f"{best.sumo_kj:.1f}", f"{best.time_s:.1f}", "", ""
    return table(("Driver", *models, "Travel time (s)", "Stops", "Faults per run"), [first, *map(cells, rows)])


def tuned_driver(scenario: vil.Scenario, start: SumoDriver) -> SumoDriver:
    """The settings of least energy, summed over both models, by differential evolution from `start`."""
    from scipy.optimize import differential_evolution

    car, limit_mps = scenario.vehicle, scenario.route.speed_limit_mps
    own = {
        "maxSpeed": (0.9 * scenario.length_m / pace.aim_s(scenario), limit_mps),
        "accel": (0.05, car.accel_max_mps2),
        "decel": (0.05, -car.accel_min_mps2),
        "jmStoplineGap": (0.0, 30.0),
    }
    device = {
        "range": (20, 1200),
        "min-speed": (0.1, 10),
        "add-switchtime": (0, 15),
        "max-speedfactor": (1, 1.5),
    }
    switches = {"override-safety": (0, 1), "ignore-cfmodel": (0, 1)}
    ranges = own if start.glosa is None else own | device | switches

    def driver(values: Sequence[float]) -> SumoDriver:
        named = {
            k: round(v) if k in switches else round(float(v), 3) for k, v in zip(ranges, values, strict=True)
        }
        glosa = None if start.glosa is None else {k: v for k, v in named.items() if k not in own}
        return SumoDriver({k: named[k] for k in own}, glosa)

    def cost(values: Sequence[float]) -> float:
        try:
            return _cost(scenario, drive(scenario, driver(values)))
        except vil.VehicleError:  # More than the motor can give.
            return 1e9

    given = {**start.vehicle_type, **(start.glosa or {})}
    found = differential_evolution(
        cost,
        list(ranges.values()),
        x0=[given.get(key, low) for key, (low, _) in ranges.items()] if given else None,
        maxiter=_GENERATIONS,
        popsize=-(-_POPULATION // len(ranges)),
        tol=0,
        polish=False,
        seed=0,
    )
    return driver(found.x)


def _cost(scenario: vil.Scenario, judged: Judged) -> float:
    """Any fault costs more than any energy. A yellow is allowed, which favours the baseline."""
    f = judged.by_sim
    late_s = max(f.travel_time_s - pace.aim_s(scenario), 0)
    late_s += sum(c.time_s - c.pass_by_s for c in f.crossings if c.late and c.pass_by_s is not None)
    excess = (
        f.red_crossings
        + late_s
        + max(f.max_speed_mps - scenario.route.speed_limit_mps - 0.1, 0)
        + max(f.max_braking_mps2 + scenario.vehicle.accel_min_mps2 - 1e-6, 0)
    )
    return f.energy_kj + judged.by_sumo.energy_kj + (1e5 + 1e3 * excess if excess else 0)


def main(
    tune: Annotated[bool, Option("--tune", help=f"Rewrite {TUNED_FILE.name}; ten minutes.")] = False,
) -> None:
    if not tune:
        print(section(), end="")
        return
    drivers = {}
    for road in ROADS:
        scenario = vil.load_scenario(road)
        plain = tuned_driver(scenario, SumoDriver())
        glosa = tuned_driver(scenario, SumoDriver(plain.vehicle_type, {}))
        drivers[road] = {"plain": vars(plain), "glosa": vars(glosa)}
        for name, driver in (("plain", plain), ("glosa", glosa)):
            print(road, _driver_row(scenario, name, driver), driver, flush=True)
    write_text(TUNED_FILE, json.dumps({"format": 1, "drivers": drivers}, indent=2) + "\n")
