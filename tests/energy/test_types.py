"""Types of car: the bundled ones, a user's file, a fit, and a lab's own vehicle."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import vil
from benchmarks.cars import UNUSUAL_CAR
from vil.core.car_types import DESCRIPTIONS, road_load_in_si
from vil.core.scenario import Car
from vil.studies.batch.inputs.fingerprint import of_scenario
from vil.studies.batch.inputs.options import DEFAULTS
from vil.studies.batch.inputs.scenarios import load_entries
from vil.studies.hunt.drive import briefly
from vil.vehicles.sim import Sim

STORED = Path(__file__).parent.parent / "fixtures/format-1"
ROAD = {"route": {"speed_limit_mps": 12, "length_m": 300}}
MINE = "mass_kg: 1500\nroad_load: [120, 0.5, 0.4]\nmotor_power_w: 90000\n"


def road(**vehicle):
    return vil.load_scenario(ROAD | {"vehicle": vehicle})


@pytest.fixture
def fit(tmp_path):
    path = tmp_path / "car.json"
    path.write_text(json.dumps(vil.EnergyFit(np.eye(3), 1400.0, car_type=UNUSUAL_CAR).to_dict()))
    return path


@pytest.mark.parametrize("name", ["ioniq-5", "ioniq-5-awd", "bolt", "model-3", "r1t"])
def test_a_bundled_type_is_the_car_of_the_test_that_it_cites(shared_data, name):
    with (shared_data / "cars/epa_2022_electric.csv").open() as file:
        (row, *_) = (row for row in csv.DictReader(file) if row["Test Number"] in DESCRIPTIONS[name])
    car, target = vil.CAR_TYPES[name], [float(value) for key, value in row.items() if "Target Coef" in key]
    assert car.road_load == pytest.approx(road_load_in_si(*target), rel=1e-3)
    assert car.mass_kg == pytest.approx(float(row["Equivalent Test Weight (lbs.)"]) / 2.2046, abs=1)
    assert car.motor_power_w == pytest.approx(float(row["Rated Horsepower"]) * 746, rel=0.01)


@pytest.mark.parametrize("name", vil.CAR_TYPES)
def test_sim_spends_what_its_type_says_and_agents_are_told_of_it(name):
    run, car = vil.run(road(type=name), "idm"), vil.CAR_TYPES[name]
    assert run.summary.passed
    assert not [criterion for criterion in run.summary.criteria if not criterion.met]
    assert vil.Episode(run.scenario).mission.car_type == car
    power_w = run.log["battery_voltage_v"] * run.log["battery_current_a"]
    np.testing.assert_allclose(power_w, car.power_w(run.log["speed_mps"], run.log["accel_mps2"]), rtol=1e-6)
    assert vil.score_run(run, name).battery_kj == pytest.approx(run.summary.battery_kj, rel=0.005)


def test_the_default_car_spends_what_it_always_has():
    assert vil.run("paper-track", "idm").summary.energy_kj == pytest.approx(324.347784797, abs=1e-6)


def test_a_load_adds_to_the_rolling_resistance_but_not_to_the_drag():
    a, b, c = vil.CAR_TYPES["van"].road_load
    assert road(type="van", mass_kg=4000).car_type.road_load == pytest.approx((1.25 * a, 1.25 * b, c))
    assert road(type="van", mass_kg=4000, road_load=[300, 1, 1]).car_type.road_load == (300, 1, 1)


@pytest.mark.parametrize(("mass_kg", "remedy"), [(18_000, "to city-bus"), (600, "to a file")])
def test_a_mass_far_from_the_types_is_refused_with_the_remedy(mass_kg, remedy):
    with pytest.raises(vil.InputError, match=f"vehicle.mass_kg = {mass_kg}.*ioniq-5.*vehicle.type {remedy}"):
        road(mass_kg=mass_kg)


def test_a_stored_run_with_such_a_mass_still_opens(tmp_path):
    scenario = shutil.copytree(STORED / "run", tmp_path / "run") / "scenario.yaml"
    scenario.write_text(scenario.read_text().replace("mass_kg: 2041.0", "mass_kg: 9000.0"))
    assert vil.load_run(tmp_path / "run").scenario.vehicle.mass_kg == 9000
    assert vil.measure_energy(tmp_path / "run").battery_kj > 0
    assert vil.score_run(tmp_path / "run", "bolt").battery_kj > 0


def test_another_type_inherits_only_what_was_changed():
    for source in (STORED / "scenario.yaml", road(), road(type="van")):
        assert vil.load_scenario(source, {"vehicle.type": "city-bus"}).car_type == vil.CAR_TYPES["city-bus"]
    assert vil.load_scenario(road(aux_w=3000), {"vehicle.type": "Bolt"}).car_type.aux_w == 3000


def test_the_ioniqs_mass_is_no_default_for_another_type():
    laden, empty = road(type="bolt", mass_kg=2041), road(type="bolt")
    assert of_scenario(laden) != of_scenario(empty)
    assert vil.load_scenario(briefly(laden)).car_type == laden.car_type


def test_a_file_is_found_beside_its_scenario_and_a_run_reruns_without_it(tmp_path):
    (tmp_path / "mine.yaml").write_text(MINE + "length_ft: 10\nname:")
    (tmp_path / "road.yaml").write_text(json.dumps(ROAD | {"vehicle": {"type": "mine.yaml", "aux_w": 3000}}))
    run = vil.run(tmp_path / "road.yaml", "idm", out=tmp_path / "run", report=False)
    car = run.scenario.car_type
    assert (car.name, car.mass_kg, car.aux_w, car.length_m) == ("mine", 1500, 3000, pytest.approx(3.048))
    (tmp_path / "mine.yaml").unlink()
    assert vil.run(tmp_path / "run/scenario.yaml", "idm").summary.energy_kj == run.summary.energy_kj


def test_a_road_load_may_be_copied_from_epas_list():
    bolt = road(road_load_epa=[30.51, 0.0152, 0.02151]).car_type
    assert bolt.road_load == pytest.approx((135.7, 0.1512, 0.4788), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (None, "mine.yaml.*[Nn]o such file"),
        ("route: {length_m: 5}", "holds no type of car"),
        ("mass_kg: 1500\nmotor_power_w: 90000", "road_load is missing"),
        (MINE.replace("90000", "90"), "motor_power_w = 90"),
        (MINE.replace("0.5,", "-30,"), "above 0"),
        (MINE + "regen_power_kw: 50", "regen_power_w"),
        (MINE + "road_load_epa: [30, 0, 0.02]", "Keep one"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, said):
    if text:
        (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(vil.InputError, match=said):
        road(type=tmp_path / "mine.yaml")


def test_a_mistyped_name_gets_the_nearest():
    with pytest.raises(vil.InputError, match="Did you mean 'model-3'"):
        road(type="model3")


def with_model(mission, model=None):
    return type("Steady", (), {"step": lambda self, seen: 0.5 * (8 - seen.speed_mps)})()


def test_with_a_fit_as_the_model_sim_is_that_car(fit, caplog):
    expected_kj = vil.run(road(type=UNUSUAL_CAR), with_model).summary.energy_kj
    for source in (ROAD, road(), road(mass_kg=1400)):
        assert vil.run(source, with_model, agent_options={"model": fit}).summary.energy_kj == expected_kj
    assert not caplog.text


def test_unless_the_scenario_names_another_and_then_the_run_says_so(fit, caplog):
    run = vil.run(road(type="ioniq-5"), with_model, agent_options={"model": fit})
    assert run.summary.energy_kj == vil.run(ROAD, with_model).summary.energy_kj
    assert "is 'ioniq-5', so the energy is that car's" in caplog.text


def test_a_batch_drives_the_fitted_car_too(fit):
    result = vil.compare(ROAD, [with_model], 1, agent_options={"model": fit}, jobs=1)
    assert result.results[0].summary.mass_kg == 1400
    assert result.best.energy_kj == vil.best_plan(road(type=UNUSUAL_CAR)).energy_kj


def test_an_agent_without_a_model_drives_the_fitted_car(fit):
    expected_kj = vil.run(road(type=UNUSUAL_CAR), "idm").summary.energy_kj
    assert vil.run(ROAD, "idm", agent_options={"model": fit}).summary.energy_kj == expected_kj
    result = vil.compare(ROAD, ["idm"], 1, agent_options={"model": fit}, jobs=1)
    assert result.results[0].summary.energy_kj == expected_kj


def test_any_other_model_is_still_refused_by_an_agent_without_one():
    with pytest.raises(vil.InputError, match="no option 'model'"):
        vil.run(ROAD, "idm", agent_options={"model": __file__})


def test_a_types_file_among_scenarios_is_not_taken_for_one(tmp_path):
    (tmp_path / "mine.yaml").write_text(MINE)
    (tmp_path / "road.yaml").write_text(json.dumps(ROAD | {"vehicle": {"type": "mine.yaml"}}))
    (tmp_path / "slip.yaml").write_text(json.dumps(ROAD | {"mass_kg": 1500}))
    entries = load_entries([tmp_path], DEFAULTS)
    assert [(entry.name, entry.scenario is None) for entry in entries] == [("road", False), ("slip", True)]
    with pytest.raises(vil.InputError, match=r"a type of car, and no scenario.*vehicle.type="):
        vil.load_scenario(tmp_path / "mine.yaml")


def test_a_fit_with_p_alone_gives_a_car_that_costs_what_p_says():
    run = vil.run("paper-track", "idm", overrides={"vehicle.type": STORED / "energy-fit.json"})
    by_p_kj = vil.EnergySteps.of_run(run).modelled_kj(vil.EnergyFit.load(STORED / "energy-fit.json").P).sum()
    assert run.summary.energy_kj == pytest.approx(by_p_kj, rel=0.05)


class Van(Sim):
    """A lab's own vehicle, which is a van whatever the scenario says."""

    stated = vil.CAR_TYPES["van"]

    def __init__(self, scenario):
        super().__init__(scenario.model_copy(update={"vehicle": Car(type="van")}))

    def capability(self):
        return replace(super().capability(), car_type=self.stated)


class SecretVan(Van):
    stated = None


def test_a_vehicle_that_states_its_type_is_set_against_that_type():
    result = vil.compare(ROAD, ["idm"], 1, vehicle=Van, jobs=1)
    assert result.results[0].summary.energy_kj == vil.run(road(type="van"), "idm").summary.energy_kj
    assert result.best.energy_kj == vil.best_plan(road(type="van")).energy_kj
    assert any("type = van" in finding.detail for finding in vil.check(ROAD, Van))


def test_one_that_states_none_is_set_against_no_other_car(tmp_path):
    result = vil.compare(ROAD, ["idm"], 1, vehicle=SecretVan, jobs=1)
    assert (result.best, result.charge_finish) == (None, False)
    vil.run(ROAD, "idm", SecretVan, out=tmp_path, report=False)
    with pytest.raises(vil.InputError, match="does not say which type"):
        vil.hindsight(tmp_path)
    assert vil.hindsight(vil.run(tmp_path / "scenario.yaml", "idm")).energy_kj > 0


def test_a_weak_motor_is_given_the_time_that_it_needs():
    route = {"speed_limit_mps": 25, "length_m": 1500, "elevation": [[0, 0], [1500, 120]]}
    bus = vil.load_scenario({"route": route, "vehicle": {"type": "city-bus"}})
    aim_s = vil.Episode(bus).mission.aim_s
    assert aim_s / 1.3 < vil.run(bus, "idm").summary.travel_time_s < aim_s


def test_a_fit_in_an_agents_name_is_that_agents_alone_and_the_run_says_so(fit, caplog):
    run = vil.run(ROAD | {"name": "named"}, f"{__file__}:with_model:model={fit}")
    assert run.summary.mass_kg == 2041
    assert f"not that of {fit}" in caplog.text
