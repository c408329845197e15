import contextlib
import json

import pytest

import vil
from benchmarks.drivers.sumo import SumoDriver, drive, input_for
from benchmarks.sumo_baselines import ROADS, TUNED_FILE, Row, ranking
from vil.studies.best.plan import best_plan
from vil.vehicles.sumo.simulation import Simulation
from vil.world import pace


def test_the_default_driver_does_as_on_a_network_made_by_netconvert():
    starts_s = {f"lights.{i}.green_start_s": start_s for i, start_s in enumerate((23, 61, 83, 96))}
    scenario = vil.load_scenario("paper-track", starts_s | {"vehicle.mass_kg": 2100, "vehicle.aux_w": 360})
    figures = drive(scenario, SumoDriver()).by_sumo
    assert (figures.battery_kj, figures.energy_kj) == pytest.approx((994.5, 989.1), rel=0.002)
    assert figures.stops == 4
    assert [c.time_s for c in figures.crossings] == pytest.approx([23.9, 61.9, 83.9, 96.9], abs=0.05)


def test_sumos_lights_show_what_the_scenarios_do():
    import libsumo

    lights = [
        {"at_m": 500, "green_s": 7.3, "yellow_s": 2.4, "red_s": 5.1, "green_start_s": -33.2},
        {"at_m": 600, "green_s": 9, "yellow_s": 0, "red_s": 6, "changes": [{"time_s": 20, "red_s": 2}]},
        {"at_m": 700, "green_s": 9, "yellow_s": 0, "red_s": 0},
    ]
    scenario = vil.load_scenario({"route": {"speed_limit_mps": 5}, "lights": lights})
    with contextlib.closing(Simulation(input_for(scenario, SumoDriver()))) as simulation:
        for _ in range(600):
            during_s = simulation.step().time_s - 0.05
            shown = [libsumo.trafficlight.getRedYellowGreenState(f"n{i}").lower() for i in (1, 2, 3)]
            assert shown == [light.schedule().phase(during_s)[0] for light in scenario.lights], during_s


def test_glosa_within_range_avoids_the_stops_of_the_default_driver():
    scenario = vil.load_scenario("paper-track")
    plain, advised = (
        drive(scenario, d).by_sumo for d in (SumoDriver(), SumoDriver(glosa={"range": 250, "min-speed": 1}))
    )
    assert advised.stops < plain.stops == 4
    assert advised.energy_kj < plain.energy_kj


@pytest.mark.parametrize("name", ROADS)
def test_the_tuned_drivers_are_lawful_and_lie_between_stock_and_the_best_plan(name):
    scenario = vil.load_scenario(name)
    stock = drive(scenario, SumoDriver()).by_sim
    for settings in json.loads(TUNED_FILE.read_text())["drivers"][name].values():
        tuned = drive(scenario, SumoDriver(**settings)).by_sim
        assert (tuned.red_crossings, tuned.late_crossings) == (0, 0)
        assert tuned.travel_time_s <= pace.aim_s(scenario)
        assert best_plan(scenario).energy_kj < tuned.energy_kj < stock.energy_kj / 1.5


@pytest.mark.parametrize(
    ("energies", "verdict"),
    [
        ([(100, 130), (110, 140), (120, 150)], "yes. Both give 0, 1, 2"),
        ([(100, 130.1), (100.1, 130), (120, 150)], "yes, but for ties"),
        ([(100, 150), (110, 140), (120, 130)], "no. The models agree on 0 of 3"),
    ],
)
def test_the_ranking_says_when_the_models_disagree(energies, verdict):
    assert ranking([Row(str(i), *pair, 0, 0, "") for i, pair in enumerate(energies)]).startswith(verdict)
