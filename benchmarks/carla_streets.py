"""How many routes drawn from SUMO cities have their true shape in CARLA, and how the stand-in drives them."""

import contextlib
from importlib import metadata
from pathlib import Path

import vil
from benchmarks.common.options import Count
from benchmarks.common.tables import print_table
from benchmarks.standins.carla import StandIn
from vil.readers.maps.street import lay_out_street

_SOON = {"timeout_s": 600}
"""Some cities' signals wait for a player."""


def has_true_shape(scenario: vil.Scenario, with_physics: bool) -> bool:
    try:
        lay_out_street(scenario, with_physics)
    except vil.InputError as error:
        print(f"{scenario.name}, {'driven' if with_physics else 'mirrored'}: {error}")
        return False
    return True


def row(standin: StandIn, city: Path, routes: int, drives: int, seed: int) -> tuple[object, ...]:
    drawn = {route.edges: route.depart_s for route in vil.draw_routes(city, routes, seed)}
    streets = ({"sumo": city, "edges": edges, "depart_s": depart_s} for edges, depart_s in drawn.items())
    scenarios = [vil.load_scenario({"name": city.stem, "street": street}) for street in streets]
    mirrored = [scenario for scenario in scenarios if has_true_shape(scenario, with_physics=False)]
    driven = [scenario for scenario in scenarios if has_true_shape(scenario, with_physics=True)]
    options = {"host": standin.host, "port": standin.port}
    runs = [
        vil.run(scenario, "idm", "carla", overrides=_SOON, vehicle_options=options).summary
        for scenario in driven[:drives]
    ]
    completed = f"{sum(run.status == 'completed' for run in runs)} of {len(runs)}"
    widest_m = max((run.vehicle_details["max_lateral_error_m"] for run in runs), default="")
    return city.stem, len(scenarios), len(mirrored), len(driven), completed, widest_m


def main(cities: list[Path], routes: Count = 20, drives: int = 0, seed: int = 2) -> None:
    header = ("City", "Routes", "True in the mirror", "True when driven", "Drives completed", "Widest (m)")
    with contextlib.closing(StandIn(metadata.version("carla"))) as standin:
        print_table(header, [row(standin, city, routes, drives, seed) for city in cities])
