"""Real cities for SUMO. In Cologne and Ingolstadt there is one set street, with fixed or actuated signals."""

import functools
import shutil
from pathlib import Path
from typing import NamedTuple

import vil
from vil.readers.sumo.tools import run_tool, sumo_home

CITIES = {"cologne3": "Cologne", "ingolstadt7": "Ingolstadt"}


class Trial(NamedTuple):
    city: str
    signals: str

    def __str__(self) -> str:
        return f"{CITIES[self.city]}, {self.signals}"


TRIALS = [Trial(city, signals) for city in CITIES for signals in ("fixed", "actuated")]


@functools.cache
def city_street(folder: Path, trial: Trial) -> vil.Scenario:
    files = folder / trial.city
    street = {"sumo": files / f"{trial.city}.sumocfg", "edges": (files / "ego-route.txt").read_text()}
    additional = [files / "actuated.add.xml"] if trial.signals == "actuated" else []
    return vil.load_scenario({"name": str(trial), "street": street | {"additional": additional}})


def cities(data: Path, work: Path) -> dict[str, Path]:
    """Each city's configuration. `data` holds `streets` and `osm`. Built ones stay in `work`."""
    streets, examples = data / "streets", sumo_home() / "tools" / "game"
    return {
        "Cologne": streets / "cologne3" / "cologne3.sumocfg",
        "Ingolstadt": streets / "ingolstadt7" / "ingolstadt7.sumocfg",
        "Hamburg": streets / "hamburg" / "run_simulation.sumocfg",
        "Chattanooga": streets / "chattanooga" / "chatt.sumocfg",
        "Helsinki": _from_extract(data / "osm" / "helsinki_roads.osm.gz", work / "helsinki"),
        "Tempe": _from_extract(data / "osm" / "tempe_split.osm.gz", work / "tempe"),
        "Berlin": _with_random_trips(examples / "DRT" / "osm.net.xml", work / "berlin"),
        "Brunswick": examples / "fokr_bs_demo.sumocfg",
    }


def _from_extract(extract: Path, folder: Path) -> Path:
    if not (config := folder / "city.sumocfg").exists():
        vil.street(extract, folder, routes=1)
    return config


def _with_random_trips(network: Path, folder: Path) -> Path:
    """Half an hour of cars, buses, cyclists and walkers."""
    if not (config := folder / "city.sumocfg").exists():
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(network, folder / "city.net.xml")
        kinds = {
            "car": {"period": 2.5, "fringe-factor": 3},
            "bus": {"period": 60, "vehicle-class": "bus"},
            "bike": {"period": 6, "vehicle-class": "bicycle", "max-distance": 1000},
            "walker": {"period": 4, "persons": True, "max-distance": 400},
        }
        for seed, (name, options) in enumerate(kinds.items()):
            files = {"net-file": "city.net.xml", "route-file": f"{name}.rou.xml"}
            run_tool("randomTrips.py", {**files, "prefix": name, "end": 1800, "seed": seed, **options}, folder)
        routes = ",".join(f"{name}.rou.xml" for name in kinds)
        options = {"net-file": "city.net.xml", "route-files": routes, "end": 1800}
        run_tool("sumo", options | {"save-configuration": config.name}, folder)
    return config
