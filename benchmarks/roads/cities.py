"""A street in Cologne and one in Ingolstadt, each with fixed and with actuated signals."""

import functools
from pathlib import Path
from typing import NamedTuple

import vil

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
