"""An agent against `idm`, `glosa` and hindsight, on routes in cities that nothing was tuned on.

FOLDER holds `streets` and `osm`. The routes are drawn as by `vil street --routes`, and each seed picks a
departure. On every second route, a city's actuated programs run on their stated durations, or few long routes
would have fixed signals. A route whose signals are all fixed is also driven with no traffic.
Drives are kept in `--out`, so the same command resumes, and a change to the MPCs leaves the baselines standing.
"""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated
from xml.etree.ElementTree import Element, ElementTree

import numpy as np
from typer import Option

import ecodrive
import vil
from benchmarks.common.options import Folder, Jobs, choose
from benchmarks.common.tables import table
from benchmarks.roads.cities import CITIES, cities
from vil.readers.scenario.street import config_of
from vil.readers.sumo.config import read_config
from vil.readers.sumo.layout import read_layout
from vil.readers.sumo.tools import run_tool
from vil.readers.sumo.xmlfiles import children
from vil.studies.batch.results.saving import Saving
from vil.studies.batch.results.stats import Estimate, Sample, pooled
from vil.system import digest

FIRST_SEED = 2000  # Tuning uses those below.
WARM_UP_S = 300
RIVALS = {"glosa": "glosa:speed_factor={}", "glosa for the next light only": "glosa:lights=1:speed_factor={}"}
SPEED_FACTORS = (1, 0.9)
"""A rival drives at each share of the limit, and its energy at the agent's time is interpolated."""
_AGENTS = Path(ecodrive.__file__).parent
_BASELINES_CODE = ("glosa.py", "idm.py", "estimation.py", "dynamics.py", "adaptive.py")


def write_fixed_programs(config: Path, path: Path) -> None:
    programs = Element("additional")
    for element in children(read_config(config).network):
        if element.tag == "tlLogic" and element.get("type") == "actuated":
            element.attrib |= {"type": "static", "programID": "fixed"}
            programs.append(element)
    ElementTree(programs).write(path)


def drawn(city: str, config: Path, count: int, out: Path) -> Iterator[tuple[str, vil.Scenario]]:
    """Each route's kind and scenario."""
    if not (empty := out / f"{city}-empty.sumocfg").exists():
        run_tool("sumo", read_config(config).arguments(out) | {"scale": 0, "save-configuration": empty}, out)
    if not (fixed := out / f"{city}-fixed.add.xml").exists():
        write_fixed_programs(config, fixed)
    for number, route in enumerate(vil.draw_routes(config, count, FIRST_SEED), 1):
        street = {"sumo": config, "edges": route.edges, "warm_up_s": WARM_UP_S}
        street["additional"] = [] if number % 2 else [fixed]
        scenario = vil.load_scenario({"name": f"{city} {number}", "street": street, "gps": {"bound_m": 3}})
        signals = read_layout(config_of(scenario.street), route.edges).signals
        if all(signal.program.is_fixed for signal in signals):
            yield "fixed", scenario
            yield "empty", vil.load_scenario(scenario, {"street.sumo": str(empty)})
        else:
            yield "actuated", scenario


class Drives:
    """Comparisons, each in a folder that is named after all that decides it."""

    def __init__(self, out: Path, departures: int, jobs: int) -> None:
        self._out, self._options = out, {"runs": departures, "jobs": jobs, "seed": FIRST_SEED, "report": False}

    def of_agent(self, roads: list[vil.Scenario], agent: str) -> vil.Comparison:
        return vil.compare(roads, [agent], out=self._folder(roads, [agent], [_AGENTS]), **self._options)

    def of_baselines(self, roads: list[vil.Scenario], agents: list[str]) -> vil.Comparison:
        """Kept whole, since a batch would not resume after any change to their package."""
        folder = self._folder(roads, agents, [_AGENTS / name for name in _BASELINES_CODE])
        if not (stored := folder / "comparison.pickle").exists():
            comparison = vil.compare(roads, agents, out=folder, **self._options)
            (unfinished := stored.with_suffix(".part")).write_bytes(pickle.dumps(comparison))
            unfinished.replace(stored)
        return pickle.loads(stored.read_bytes())

    def _folder(self, roads: list[vil.Scenario], agents: list[str], code: list[Path]) -> Path:
        streets = [(road.name, road.street.edges, road.street.digest) for road in roads]
        inputs = [digest.of_source(), digest.of_paths(code), streets, agents, self._options["runs"]]
        return self._out / digest.of_values(inputs)


def saving(ours: vil.Comparison, baselines: vil.Comparison, over: str) -> Saving:
    return baselines.saving_between(ours.runs_of(ours.agents[0]), baselines.runs_of(over))


def further_saving(ours: vil.Comparison) -> Estimate:
    """Hindsight's, as a percentage of the agent's energy."""
    runs = [run for run in ours.finished(ours.agents[0]) if run.best_kj is not None]
    energies = ((run.summary, run.summary.energy_kj - run.best_kj) for run in runs)
    return pooled(
        (Sample(s.scenario, s.seed, kj, ours.base_kj(s.scenario, s.energy_kj)) for s, kj in energies), 100
    )


def at_equal_time(savings: Sequence[Saving]) -> str:
    """From the savings over a rival at several speeds. Beyond them, that over the nearest, and the time."""
    times, energies = zip(
        *sorted((s.extra_time_percent.value, s.energy_percent.value) for s in savings), strict=True
    )
    off = np.clip(0.0, times[0], times[-1])
    return f"{np.interp(off, times, energies):.1f}%" + (f", at {off:+.1f}% of time" if off else "")


def figures(ours: Mapping[str, vil.Comparison], baselines: Mapping[str, vil.Comparison]) -> Iterator[tuple]:
    for kind, comparison in ours.items():
        yield f"Hindsight's further saving: {kind}", further_saving(comparison).text("%", 1)
    over_idm = {kind: saving(ours[kind], baselines[kind], "idm") for kind in baselines}
    for kind, one in over_idm.items():
        yield f"Less energy than `idm`: {kind}", one.energy_percent.text("%", 1)
    for rival, agent in RIVALS.items() if "fixed" in ours else ():
        savings = [saving(ours["fixed"], baselines["fixed"], agent.format(share)) for share in SPEED_FACTORS]
        yield f"Less energy than {rival} at equal time: fixed", at_equal_time(savings)

    drives = [drive for one in over_idm.values() for drive in one.drives]
    yield "More time than `idm`", Saving.of(drives).extra_time_percent.text("%", 1)
    for city in dict.fromkeys(drive.road.rpartition(" ")[0] for drive in drives):
        there = Saving.of([drive for drive in drives if drive.road.rpartition(" ")[0] == city])
        yield f"More time than `idm`: {city}", there.extra_time_percent.text("%", 1)
    for percent in (20, 50):
        late = sum(drive.failed or drive.extra_time_percent > percent for drive in drives)
        yield f"Drives that failed or took over {percent}% longer", f"{late} of {len(drives)}"
    if "empty" in ours:
        peaks = [run.summary.jerk_max_mps3 for run in ours["empty"].results if run.has_figures]
        yield "Peak jerk: empty (median; most)", f"{np.median(peaks):.1f}; {max(peaks):.1f} m/s³"


def main(
    folder: Folder,
    agent: str = "eco-mpc",
    routes: Annotated[int, Option(min=1, help="In each city.")] = 7,
    departures: Annotated[int, Option(min=1, max=10)] = 5,
    city: Annotated[list[str] | None, Option(help="Default: all that nothing was tuned on.")] = None,
    jobs: Jobs = 1,
    out: Path = Path("runs/streets"),
) -> None:
    (out := out.resolve()).mkdir(parents=True, exist_ok=True)
    configs, roads = cities(folder, out), {"fixed": [], "empty": [], "actuated": []}
    held_out = [name for name in configs if name not in (*CITIES.values(), "Berlin")]
    for name in choose(city or held_out, configs, "city"):
        for kind, scenario in drawn(name, configs[name], routes, out):
            roads[kind].append(scenario)

    rivals = [rival.format(share) for rival in RIVALS.values() for share in SPEED_FACTORS]
    drives, others = Drives(out, departures, jobs), {"fixed": ["idm", *rivals], "actuated": ["idm"]}
    ours = {kind: drives.of_agent(roads[kind], agent) for kind in roads if roads[kind]}
    baselines = {kind: drives.of_baselines(roads[kind], others[kind]) for kind in others if roads[kind]}

    print(
        f"Routes: {len(roads['fixed'])} fixed, {len(roads['actuated'])} actuated. Departures: {departures}.\n"
    )
    print(table(("Figure (95% interval)", f"`{agent}`"), figures(ours, baselines)))
    for comparison in (*ours.values(), *baselines.values()):
        for s in (run.summary for run in comparison.results):
            if s.status != "completed" or s.red_crossings:
                print(f"- {s.scenario}, `{s.agent}`, seed {s.seed}: {s.red_crossings} on red. {s.reason}")
