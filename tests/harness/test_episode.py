"""The loop with the caller in charge."""

import math

import numpy as np
import pytest

import vil
from tests.harness.drivers import Steady, light, road
from vil.vehicles.sim import Sim


def hold_five(episode, **reset):
    observation = episode.reset(**reset)
    while not episode.done:
        observation = episode.step(0.5 * (5.0 - observation.speed_mps))
    return observation


class Tracked(Sim):
    """Tells what was done to it."""

    def __init__(self, scenario, calls, fails_at_s=math.inf):
        super().__init__(scenario)
        self.calls, self.fails_at_s = calls, fails_at_s

    def connect(self):
        self.calls.append("connect")

    def step(self, accel_mps2):
        if (state := super().step(accel_mps2)).time_s >= self.fails_at_s:
            raise vil.VehicleError("The wheels came off.")
        return state

    def stop(self):
        self.calls.append("stop")
        return iter(())

    def close(self):
        self.calls.append("close")


def test_the_same_commands_by_hand_and_from_an_agent_leave_the_same_files(tmp_path):
    with vil.Episode("paper-track", seed=3, out=tmp_path / "hand") as episode:
        last = hold_five(episode)
    run = vil.run("paper-track", Steady, seed=3, out=tmp_path / "agent", report=False)
    for name in ("log.csv", "lights.csv", "scenario.yaml"):
        assert (tmp_path / "hand" / name).read_bytes() == (tmp_path / "agent" / name).read_bytes()
    assert vil.load_run(tmp_path / "hand").summary.energy_kj == run.summary.energy_kj
    assert last.time_s == run.log["time_s"][-1]


def test_each_reset_begins_afresh_with_its_seed():
    with vil.Episode(road(light(150))) as episode:
        fixes_m = []
        for seed in (None, 7, None, 0):
            hold_five(episode, seed=seed)
            fixes_m.append(episode.result.log["gps_position_m"].tolist())
    assert fixes_m[0] == fixes_m[3] != fixes_m[1] == fixes_m[2]


def test_two_episodes_can_be_stepped_in_turns():
    slow, fast = (vil.Episode(road(speed_mps=speed_mps), step_s=0.5) for speed_mps in (5, 10))
    slow.reset(), fast.reset()
    while not fast.done:
        slow.step(0), fast.step(0)
    assert slow.state.position_m == pytest.approx(102.5)
    assert (fast.close().summary.status, slow.close().summary.status) == ("completed", "aborted")


def test_the_preview_is_the_first_observation():
    episode = vil.Episode(road(light(150)), seed=5)
    assert episode.preview() == episode.reset()


def test_a_script_that_raises_leaves_a_stopped_car_and_a_whole_record(tmp_path):
    def script():
        with vil.Episode(road(), Tracked, out=tmp_path, vehicle_options={"calls": calls}) as episode:
            episode.reset()
            episode.step(0), episode.step(0)
            raise ZeroDivisionError("oops")

    calls = []
    with pytest.raises(ZeroDivisionError):
        script()
    run = vil.load_run(tmp_path)
    assert calls == ["connect", "stop", "close"]
    assert (run.summary.exit_status, run.summary.reason) == (3, "ZeroDivisionError: oops")
    assert run.log["position_m"][-1] == 20


@pytest.mark.parametrize(("accel_mps2", "said"), [(0, "wheels came off"), (math.nan, "returned nan")])
def test_a_failed_step_makes_the_car_safe_before_it_raises_even_without_a_with_block(accel_mps2, said):
    calls = []
    episode = vil.Episode(road(), Tracked, vehicle_options={"calls": calls, "fails_at_s": 0.5})
    episode.reset()
    with pytest.raises(vil.RunAbortedError, match=said):
        episode.step(accel_mps2)
    assert (calls, episode.done) == (["connect", "stop", "close"], True)
    assert episode.close() is episode.close() is episode.result
    assert said in episode.result.summary.reason
    assert calls.count("close") == 1


def test_an_episode_that_is_never_reset_touches_nothing(tmp_path):
    calls = []
    with vil.Episode(road(), Tracked, out=tmp_path / "run", vehicle_options={"calls": calls}) as episode:
        pass
    assert (calls, episode.result, (tmp_path / "run").exists()) == (["close"], None, False)


def test_a_step_before_the_start_or_after_the_end_is_refused():
    episode = vil.Episode(road(length_m=5))
    with pytest.raises(vil.InputError, match="reset"):
        episode.step(0)
    hold_five(episode)
    with pytest.raises(vil.InputError, match="reset"):
        episode.step(0)
    assert episode.result.summary.passed


def test_a_second_drive_does_not_replace_the_first_ones_folder(tmp_path):
    episode = vil.Episode(road(), out=tmp_path)
    hold_five(episode)
    with pytest.raises(vil.InputError, match="already holds"):
        episode.reset(1)
    assert vil.load_run(tmp_path).summary.seed == 0


def test_waiting_holds_the_last_command():
    with vil.Episode(road()) as episode:
        episode.reset()
        episode.step(1.0)
        for _ in range(3):
            episode.wait()
        assert episode.step(0.0).time_s == 2
        assert episode.state.speed_mps == pytest.approx(11.3)
    assert np.count_nonzero(episode.result.log["accel_cmd_mps2"] == 1) == 13


@pytest.mark.parametrize("early_s", [5e-8, 5e-7, 1.5e-6, 1e-4])
def test_a_tick_that_comes_a_hair_early_gives_no_second_step(early_s):
    class RealClock(Sim):
        """Ticks at 50 Hz, as the Ioniq 5 does."""

        ticks = 0

        def step(self, accel_mps2):
            self.ticks += 1
            return super().step(accel_mps2)._replace(time_s=0.02 * self.ticks - early_s)

    with vil.Episode("no-lights", RealClock, step_s=0.1) as episode:
        episode.reset()
        times_s = [episode.step(0.0).time_s for _ in range(20)]
    assert times_s == pytest.approx([0.1 * step for step in range(1, 21)], abs=0.021)


@pytest.mark.parametrize("step_s", [0.1, 0.7, 1.0, 3.0])
@pytest.mark.parametrize("timeout_s", [21.35, 500])
def test_a_run_in_memory_is_the_run_on_disk(step_s, timeout_s, tmp_path):
    route = {"speed_limit_mps": 15, "length_m": 260, "elevation": [[50, 0], [120, 4], [200, 0]]}
    scenario = {"route": route, "gps": {"rate_hz": 0.4}, "vehicle": {"delay_s": 0.23}, "timeout_s": timeout_s}

    def drive(**keys):
        with vil.Episode(scenario, step_s=step_s, **keys) as episode:
            seen = [episode.reset(seed=3)]
            while not episode.done:
                time_s = seen[-1].time_s
                notes = {"late": time_s} if time_s > 9 else None
                seen.append(episode.step(0.3 + 1.5 * math.sin(time_s / 2), notes=notes))
        return seen, episode.result

    (seen, run), (seen_on_disk, run_on_disk) = drive(), drive(out=tmp_path)
    assert seen == seen_on_disk
    np.testing.assert_equal(dict(run.log), dict(run_on_disk.log))
    assert run.summary.status == ("timeout" if timeout_s < 30 else "completed")
