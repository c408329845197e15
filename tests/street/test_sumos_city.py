"""The city is SUMO's own, and the user's files stay as they are."""

import contextlib
import os
import shutil
import signal

import numpy as np
import pytest

import vil
from tests.street.streets import Blind, Inside, car, crossroads, flow, process_id, street
from vil.system.forking import ForkingProcess
from vil.world.city.our_car import prepare
from vil.world.city.process import warmed_city
from vil.world.city.simulation import Simulation

SEED = 7
SAME_STEPS = "--step-length 0.1 --step-method.ballistic --default.action-step-length 0.5"
REAL = {
    "cologne3/cologne3.sumocfg": ("31864804", 25400),
    "ingolstadt7/ingolstadt7.sumocfg": ("32021112#0", 57700),
    "chattanooga/chatt.sumocfg": ("-308 -307 -327 -3271", 28900),
    "hamburg/run_simulation.sumocfg": ("40422451", 40),
}


def everyone(city):
    sumo = city.sumo
    return (
        sumo.simulation.getTime(),
        {x: (sumo.vehicle.getPosition(x), sumo.vehicle.getSpeed(x)) for x in sumo.vehicle.getIDList()},
        {x: sumo.person.getPosition(x) for x in sumo.person.getIDList()},
        {x: sumo.trafficlight.getRedYellowGreenState(x) for x in sumo.trafficlight.getIDList()},
    )


def alone(city, config, until_s):
    city.sumo.start(["sumo", "-c", config, "--seed", str(SEED), *SAME_STEPS.split()])
    city.sumo.simulationStep(until_s)
    return everyone(city)


@pytest.fixture(scope="module")
def sumo_alone():
    with contextlib.closing(ForkingProcess(Simulation)) as process:

        def run(config, until_s):
            process.fork()
            found = process.call(alone, str(config), until_s)
            process.back()
            return found

        yield run


def assert_is_sumo_alone(scenario, sumo_alone):
    with warmed_city(prepare(scenario, SEED)[1]) as process:
        ours = process.call(everyone)
    assert ours == sumo_alone(scenario.street.sumo, ours[0])
    return ours


def test_until_our_car_enters_the_city_is_sumo_alone(tmp_path, sumo_alone):
    """With walkers, a flow that counts from `begin`, random departures, rerouting and an actuated signal."""
    demand = (
        '<flow id="x" from="w" to="e" end="3600" number="300"/><flow id="y" from="n" to="e" period="exp(0.1)"/>'
    )
    demand += '<personFlow id="p" begin="50" end="999" probability="0.1"><walk from="s" to="-w"/></personFlow>'
    convert = {
        "sidewalks.guess": True,
        "sidewalks.guess.max-speed": 20,
        "crossings.guess": True,
        "tls.default-type": "actuated",
    }
    more = '<begin value="50"/><device.rerouting.probability value="0.5"/><scale value="1.3"/><seed value="3"/>'
    scenario = crossroads(tmp_path, demand, "w e", "traffic_light", convert, more, depart_s=700)
    time_s, cars, walkers, _ = assert_is_sumo_alone(scenario, sumo_alone)
    assert (time_s, len(cars) > 5, len(walkers) > 1) == (699.9, True, True)


def test_so_is_the_bundled_city(sumo_alone):
    assert assert_is_sumo_alone(vil.load_scenario("sumo-street", {"street.depart_s": 400}), sumo_alone)[1]


@pytest.mark.parametrize("name", REAL)
def test_so_is_a_real_city(shared_data, tmp_path, sumo_alone, name):
    folder, config = name.split("/")
    copy = shutil.copytree(shared_data / "streets" / folder, tmp_path / "city")
    copy.chmod(0o755)
    edges, depart_s = REAL[name]
    scenario = vil.load_scenario({"street": {"sumo": copy / config, "edges": edges, "depart_s": depart_s}})
    assert len(assert_is_sumo_alone(scenario, sumo_alone)[1]) > 10


def test_so_is_each_small_city_with_a_rare_feature(shared_data, tmp_path, sumo_alone):
    folders = sorted((shared_data.parent / "faults" / "city").iterdir())
    for folder in folders:
        (copy := shutil.copytree(folder, tmp_path / folder.name)).chmod(0o755)
        assert_is_sumo_alone(vil.load_scenario(copy / "s.yaml", {"street.depart_s": 400}), sumo_alone)
    assert len(folders) >= 13


def test_a_shorter_warm_up_begins_later_and_only_if_asked(tmp_path):
    scenario = street(tmp_path, car("early", "main1 main2", 590) + car("late", "-main1", 598), "main5", 600)
    for warm_up_s, expected in (None, {"early", "late"}), (5, {"late"}):
        with vil.Episode(vil.load_scenario(scenario, {"street.warm_up_s": warm_up_s})) as episode:
            assert set(Inside(episode).vehicle.getIDList()) == {"vil", *expected}


def test_each_copy_of_a_warmed_city_reads_its_routes_from_the_same_place(tmp_path):
    """SUMO reads a long file as it goes, and a fork shares the place that it has got to."""
    padding = f"<!--{'x' * 4000}-->"
    scenario = street(tmp_path, "".join(car(i, "-main1", 5 * i) + padding for i in range(120)), "main5", 1)

    def later():
        with vil.Episode(scenario) as episode:
            Inside(episode).simulationStep(500)
            return Inside(episode).vehicle.getIDList()

    assert later() == later() > ("9",)


def test_whatever_the_files_ask_for_nothing_of_the_users_is_written(tmp_path):
    (city := tmp_path / "city").mkdir()
    (kept := tmp_path / "results.xml").write_text("mine")
    devices = '<vType id="logged"><param key="has.ssm.device" value="true"/>'
    devices += '<param key="device.ssm.file" value="ssm.xml"/></vType>'
    detectors = f'<inductionLoop id="l" lane="n_0" pos="9" period="1" file="{kept}"/>'
    detectors += '<timedEvent type="SaveTLSStates" source="C" dest="../results.xml"/>'
    more = '<tripinfo value="gone/trips.xml"/><C value="saved.sumocfg"/><output-prefix value="x"/>'
    more += f'<device.rerouting.output value="{kept}"/><device.rerouting.probability value="1"/>'
    demand = devices + flow("f", "n", "s", 2, type="logged")
    scenario = crossroads(city, demand, "n s", "traffic_light", more=more, additional=detectors, depart_s=20)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert vil.run(scenario, "idm").summary.passed
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_crash_of_sumo_aborts_that_run_with_its_cause_and_no_other(tmp_path):
    scenario = street(tmp_path, edges="main1")
    with vil.Episode(scenario, out=tmp_path / "run") as episode:
        episode.reset()
        episode.step(1.0)
        os.kill(episode.world.traffic.city.ask(process_id), signal.SIGSEGV)
        with pytest.raises(vil.RunAbortedError, match=r"At 1.0 s SUMO crashed \(SIGSEGV\)"):
            episode.step(1.0)
    stored = vil.load_run(tmp_path / "run")
    assert (stored.summary.exit_status, len(stored.log["time_s"]) >= 10) == (3, True)
    assert vil.run(scenario, Blind).summary.passed


def test_a_nema_signal_shows_what_it_shows_in_sumo_at_every_tick(tmp_path):
    rings = {"total-cycle-length": 50, "ring1": "0,2,0,4", "ring2": "0,6,0,8", "barrierPhases": "4,8"}
    rings |= {"coordinatePhases": "2,6", "minRecall": "2,6", "maxRecall": "4,8"}
    greens = {2: "rrrrrrrrrGGg", 4: "GGgrrrrrrrrr", 6: "rrrGGgrrrrrr", 8: "rrrrrrGGgrrr"}
    program = "".join(f'<param key="{key}" value="{value}"/>' for key, value in rings.items())
    for name, state in greens.items():
        times = 'duration="99" minDur="10" maxDur="20" vehext="2" yellow="4" red="1"'
        program += f'<phase {times} name="{name}" state="{state}"/>'
    program = f'<tlLogic id="C" type="NEMA" programID="n">{program}</tlLogic>'
    with vil.Episode(
        crossroads(tmp_path, node="traffic_light", additional=program, depart_s=333), step_s=0.1
    ) as episode:
        episode.reset()
        letters = Inside(episode).trafficlight.getRedYellowGreenState
        shown = [(episode.step(-1).lights[0].phase[0], letters("C")[10].lower()) for _ in range(500)]
    ours, theirs = np.array(shown).T
    assert (ours.tolist(), set(ours)) == (theirs.tolist(), set("gyr"))
