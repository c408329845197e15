"""A jam is never a saving. The trips are made up, so that each figure can be worked out by hand."""

import pytest

from vil.studies.batch.inputs.cases import FleetSpec
from vil.studies.batch.results.trips import CityTrips
from vil.studies.fleet.result import FleetPoint
from vil.world.city.trips import EdgeUse, Trip

FLEET = FleetSpec("city.sumocfg", "ioniq-5", 0.0, 120.0, {"share 1": 1.0}, ())
SHAPE = (0.0, 0.0), (100.0, 0.0)


def trip(name, energy_kj=100.0, time_s=100.0, end="arrived", entered_s=0.0, **more):
    arrived_s = time_s if end in ("arrived", "teleported") else None
    return Trip(name, "passenger", True, 0.0, entered_s, arrived_s, end, energy_kj, time_s, 500.0, 0.0, **more)


def against(own, reference, own_edges=(), reference_edges=()):
    base = FleetPoint("idm", 1.0, {0: CityTrips(tuple(reference), dict(reference_edges))}, None, FLEET)
    return FleetPoint("mine", 1.0, {0: CityTrips(tuple(own), dict(own_edges))}, base, FLEET)


@pytest.mark.parametrize(
    "fate",
    [
        {"end": "teleported"},
        {"end": "unfinished"},
        {"end": "never entered", "entered_s": None},
        {"red_crossings": 1},
        {"collisions": 1},
        {"failure": "It raised."},
        {"incident": "Not at the finish line."},
    ],
)
def test_a_trip_that_was_not_driven_whole_and_lawfully_saves_nothing(fate):
    point = against([trip("a", 90, 100), trip("b", 10, 20, **fate)], [trip("a"), trip("b")])
    assert (point.saving_percent().value, point.extra_time_percent().value) == (pytest.approx(5), 0)


def test_what_such_a_trip_lost_still_counts():
    point = against([trip("a"), trip("b", 300, 500, "teleported")], [trip("a"), trip("b")])
    assert (point.saving_percent().value, point.extra_time_percent().value) == pytest.approx((-100, 200))
    assert (point.jams, point.too_full) == (True, False)


def test_throughput_counts_only_those_that_end_by_road_within_the_span():
    point = against([trip("a"), trip("b", time_s=121), trip("c", end="teleported")], map(trip, "abc"))
    assert point.mean("throughput_per_h").value == pytest.approx(30)
    assert point.change_percent("throughput_per_h").value == pytest.approx(-200 / 3)


@pytest.mark.parametrize("fate", [{"end": "unfinished"}, {"entered_s": 80.0}])
def test_a_city_that_jams_under_the_reference_is_too_full_to_judge(fate):
    assert against(map(trip, "ab"), [trip("a"), trip("b", **fate)]).too_full
    assert not against(map(trip, "ab"), map(trip, "ab")).too_full


def test_an_edge_that_fewer_cars_reached_saves_nothing_on_the_map():
    usual = {name: EdgeUse(1000.0, 100.0, 10, SHAPE) for name in ("jammed", "beyond", "cut off")}
    jam = {"jammed": EdgeUse(1500.0, 900.0, 10, SHAPE), "beyond": EdgeUse(200.0, 20.0, 2, SHAPE)}
    changes = {c.edge: (c.saved_kj, c.lost_s) for c in against([trip("a")], [trip("a")], jam, usual).edges}
    assert changes == {"jammed": (-500, 800), "beyond": (0, 0), "cut off": (0, 0)}
