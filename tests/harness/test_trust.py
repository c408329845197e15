"""A run says when its figures cannot be trusted, and a sound car is left in peace."""

import random
from collections import deque

import pytest

import vil
from tests.harness.drivers import light, scripted
from vil.show.caveats import caveats
from vil.vehicles.sim import Sim

COMMANDS, POWER = "commands not followed", "power does not follow motion"
STOP_AND_GO = {"route": {"speed_limit_mps": 15, "length_m": 250}, "lights": [light(150, 35, red_s=40)]}


def car(act=lambda command, state: command, read=lambda state, past: state):
    """The built-in car, whose actuator gets `act(...)` and whose sensors give `read(...)`."""

    class Altered(Sim):
        def start(self, folder):
            self.past = deque([super().start(folder)], maxlen=600)
            return self.past[-1]

        def step(self, accel_mps2):
            self.past.append(super().step(act(accel_mps2, self.past[-1])))
            return read(self.past[-1], self.past)

    return Altered


def current(amperes_at):
    return car(read=lambda state, past: state._replace(battery_current_a=amperes_at(state, past)))


def warned(run):
    return {c.name for c in run.summary.criteria if not c.met} & {COMMANDS, POWER}


def test_brakes_that_grab_at_low_speed_are_named_with_the_moment():
    run = vil.run(STOP_AND_GO, "cruise", car(lambda a, state: -8.2 if a < -0.3 and state.speed_mps < 5 else a))
    assert warned(run) == {COMMANDS}
    assert run.summary.passed
    assert "did not follow its commands: for 1 s from" in caveats(run)[0]


@pytest.mark.parametrize(
    "act",
    [
        pytest.param(lambda a, state: -4.0 if a < -0.3 else a, id="brakes on or off"),
        pytest.param(lambda a, state: a * 0.3 if a < 0 else a, id="faded brakes"),
        pytest.param(lambda a, state: min(a, 0.5), id="limp mode"),
        pytest.param(lambda a, state: a - 0.5 if state.speed_mps > 1 else a, id="dragging brake"),
    ],
)
def test_a_car_that_does_not_follow_its_commands_gets_a_warning(act):
    assert warned(vil.run(STOP_AND_GO, "cruise:speed_mps=14", car(act), overrides={"route.length_m": 500})) == {
        COMMANDS
    }


def test_brakes_that_snatch_but_are_right_on_average_get_a_warning():
    def snatching(state, past):
        jolt_mps2 = 2.5 * (-1) ** len(past) if state.accel_mps2 < -0.3 else 0
        return state._replace(accel_mps2=state.accel_mps2 + jolt_mps2)

    assert warned(vil.run(STOP_AND_GO, "cruise:speed_mps=14", car(read=snatching))) == {COMMANDS}


@pytest.mark.parametrize("agent", ["cruise", "eco-mpc"])
@pytest.mark.parametrize("scenario", [STOP_AND_GO, "paper-track", "paper-single-light"])
@pytest.mark.parametrize(
    "amperes_at",
    [
        pytest.param(lambda state, past: past[0].battery_current_a, id="a minute old"),
        pytest.param(lambda state, past: past[-min(len(past), 80)].battery_current_a, id="8 s old"),
        pytest.param(lambda state, past: -state.battery_current_a, id="wrong sign"),
        pytest.param(lambda state, past: state.battery_current_a / 10, id="a tenth"),
        pytest.param(lambda state, past: state.battery_current_a * 10, id="tenfold"),
    ],
)
def test_power_that_does_not_follow_the_motion_gets_a_warning(scenario, agent, amperes_at):
    run = vil.run(scenario, agent, current(amperes_at))
    assert warned(run) == {POWER}
    assert "Do not trust the energy" in caveats(run)[0]


def test_old_readings_on_a_steady_drive_are_named_with_their_age():
    run = vil.run(
        "paper-track", "eco-mpc", current(lambda state, past: past[-min(len(past), 80)].battery_current_a)
    )
    assert "about 8 s earlier" in caveats(run)[0]


def test_such_an_energy_cannot_meet_a_limit_on_energy():
    stale = current(lambda state, past: past[0].battery_current_a)
    assert vil.run(STOP_AND_GO, "cruise", stale).summary.passed
    assert not vil.run(STOP_AND_GO, "cruise", stale, overrides={"expect.max_energy_kj": 999}).summary.passed


def test_a_car_that_a_person_drove_is_not_held_to_the_commands():
    class Unarmed(car(lambda a, state: 1.0 if state.speed_mps < 8 else 0.0)):
        def details(self):
            return {"armed": False}

    assert warned(vil.run(STOP_AND_GO, scripted(lambda observation: -1.0), Unarmed)) == set()


def test_the_stop_after_an_abort_is_not_held_to_the_agents_commands():
    class Stops(Sim):
        def stop(self):
            return (self.step(-2.5) for _ in range(40))

    run = vil.run(STOP_AND_GO, scripted(lambda observation: 1.0 if observation.time_s < 6 else None), Stops)
    assert (run.summary.status, run.log["speed_mps"][-1], warned(run)) == ("aborted", 0, set())


@pytest.mark.parametrize("seed", range(40))
def test_a_sound_car_gets_no_warning_however_it_is_driven_and_measured(seed):
    """Its actuator is a little off and late, its sensors are noisy, and it has a heater and other losses."""
    rng = random.Random(seed)
    gain, losses, heater_a = rng.uniform(0.85, 1.15), rng.uniform(0.75, 1.5), rng.uniform(0, 7)
    regenerates, commands = rng.random() < 0.7, deque([0.0] * 3, maxlen=3)

    def act(command, state):
        commands.append(command)
        return gain * commands[0]

    def read(state, past):
        drawn_a = losses * past[-min(len(past), 5)].battery_current_a
        return state._replace(
            speed_mps=abs(state.speed_mps + rng.gauss(0, 0.02)),
            accel_mps2=state.accel_mps2 + rng.gauss(0, 0.25),
            battery_current_a=(drawn_a if regenerates else max(drawn_a, 0)) + heater_a + rng.gauss(0, 0.5),
        )

    class Erratic:
        step_s = rng.choice([0.1, 1, 3, 6])

        def __init__(self, mission):
            self.reach = rng.choice([0.1, 1, 1])

        def step(self, observation):
            return self.reach * rng.uniform(-3, 3 if observation.speed_mps < 35 else 0) + 0.3

    laden = vil.CAR_TYPES["ioniq-5"].loaded_to(rng.choice([800, 2041, 9000]))
    vehicle = {"type": laden, "lag_s": rng.choice([0, 0.3, 1.5])}
    vehicle |= {"delay_s": rng.choice([0, 0.2, 1]), "response": rng.choice([1, 1, 0.5, 1.5])}
    scenario = {"route": {"speed_limit_mps": 40, "length_m": 600}, "vehicle": vehicle, "timeout_s": 90}
    assert warned(vil.run(scenario, Erratic, car(act, read))) == set()


def test_a_batch_says_which_runs_are_in_doubt(cli, tmp_path):
    (tmp_path / "stale.py").write_text(
        "from vil.vehicles.sim import Sim\n"
        "class Stale(Sim):\n"
        "    def step(self, accel_mps2):\n"
        "        return super().step(accel_mps2)._replace(battery_current_a=1.2)\n"
    )
    flags = "--agents", "cruise", "--runs", 2, "--jobs", 1, "--vehicle", "stale.py:Stale", "--out", "batch"
    said = cli("compare", "paper-single-light", *flags).stdout
    for text in (
        said,
        *((tmp_path / "batch" / name).read_text("utf-8") for name in ("results.csv", "report.html")),
    ):
        assert POWER in text


def hills(rng, steepest):
    points = [[0, 0.0]]
    while points[-1][0] < 500:
        run_m = rng.uniform(20, 300)
        points.append([points[-1][0] + run_m, points[-1][1] + run_m * rng.uniform(-steepest, steepest)])
    return {"route": {"speed_limit_mps": 25, "length_m": 500, "elevation": points}, "start": {"speed_mps": 8}}


@pytest.mark.parametrize("swing_mps", [0, 7], ids=["steady", "flat out and full braking"])
def test_a_sound_car_on_hills_is_left_in_peace(swing_mps):
    agent = scripted(lambda o: 10 + swing_mps * (1 if o.time_s % 20 < 12 else -1) - o.speed_mps)
    for seed in range(12):
        run = vil.run(hills(random.Random(seed), 0.18), agent)
        assert (run.summary.status, warned(run)) == ("completed", set()), seed


def test_a_vehicle_that_knows_nothing_of_the_hills_is_warned_of():
    def level(scenario):
        return Sim(vil.load_scenario(scenario, {"route.elevation": []}))

    assert warned(vil.run(hills(random.Random(0), 0.08), scripted(lambda o: 0.0), level)) == {POWER}
