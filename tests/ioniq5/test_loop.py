"""The loop's care of agents: apart for a real-time vehicle, and under a time limit for a simulated one."""

import os
import time

import pytest

import vil
from benchmarks.drivers import faulty as agents
from vil.loop import agent_process
from vil.vehicles.sim import Sim

ROAD = {"route": {"speed_limit_mps": 10, "length_m": 15}, "start": {"speed_mps": 3}}


class Hurried(Sim):
    """Moves on while the agent thinks, at twenty times the wall clock's pace."""

    realtime = True
    stopped = False

    def step(self, accel_mps2):
        time.sleep(0.005)
        return super().step(accel_mps2)

    def stop(self):
        Hurried.stopped = True
        return iter(())


class Creeping(Hurried):
    def start(self, folder):
        return super().start(folder)._replace(speed_mps=2.5)


@pytest.fixture
def patient(monkeypatch):
    """On the hurried clock the real limit would be 75 ms, which a busy machine can miss."""
    monkeypatch.setattr(agent_process, "STEP_LIMIT_S", 1e3)
    return {"route": {"speed_limit_mps": 10, "length_m": 5000}, "start": {"speed_mps": 3}}


@pytest.mark.parametrize(
    ("agent", "words"),
    [
        (agents.Raises, "the solver broke"),
        (agents.NotANumber, "returned nan"),
        (agents.Crashes, "process died"),
    ],
)
def test_an_agent_that_fails_in_its_own_process_stops_the_vehicle(patient, agent, words):
    Hurried.stopped = False
    summary = vil.run(patient, agent, Hurried).summary
    assert (summary.exit_status, Hurried.stopped) == (3, True)
    assert words in summary.reason


@pytest.mark.parametrize("agent", [agents.Hangs, agents.HoldsTheLock])
def test_the_log_goes_on_while_an_agent_hangs(agent):
    run = vil.run(ROAD, agent, Hurried)
    assert "hung" in run.summary.reason
    assert 15 < len(run.log["time_s"]) < 35


@pytest.mark.parametrize(("vehicle", "first_mps"), [(Hurried, 3), (Creeping, 2.5)])
def test_the_warm_up_leaves_no_trace_in_the_agent(patient, vehicle, first_mps):
    class Tells(agents.Steady):
        def __init__(self, mission):
            self.seen = []

        def step(self, observation):
            self.seen.append(observation)
            if len(self.seen) == 2:
                raise RuntimeError(f"first {self.seen[0].speed_mps:g}, later {observation.time_s >= 1}")
            return 0.0

    assert f"first {first_mps:g}, later True" in vil.run(patient, Tells, vehicle).summary.reason


def test_the_agent_has_taken_a_step_before_the_vehicle_is_touched(tmp_path):
    class Marks(agents.Steady):
        def step(self, observation):
            (tmp_path / "stepped").write_text(str(os.getpid()))
            return 0.0

    class Asks(Hurried):
        def connect(self):
            raise vil.InputError(f"agent {(tmp_path / 'stepped').read_text()}")

    with pytest.raises(vil.InputError, match=r"agent \d+") as raised:
        vil.run(ROAD, Marks, Asks)
    with pytest.raises(ProcessLookupError):
        os.kill(int(str(raised.value).split()[1]), 0)


def test_an_agent_that_hangs_on_the_simulator_ends_the_run_with_its_log_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("VIL_AGENT_TIMEOUT_S", "0.3")
    vil.run(ROAD, agents.Hangs, out=tmp_path, report=False)
    run = vil.load_run(tmp_path)
    assert (run.summary.exit_status, run.log["time_s"][-1]) == (3, 1)
    assert "At 1.0 s the agent hung" in run.summary.reason


def broken_in(method):
    def raises(*_args):
        raise KeyError("no such port")

    return type("Broken", (Sim,), {method: raises})


@pytest.mark.parametrize("method", ["__init__", "connect"])
def test_a_labs_vehicle_that_cannot_start_is_bad_input(method):
    with pytest.raises(vil.InputError, match=r"'Broken' could not start.*no such port.*test_loop\.py"):
        vil.run(ROAD, agents.Steady, broken_in(method))


@pytest.mark.parametrize("method", ["details", "close"])
def test_a_labs_vehicle_that_fails_after_the_run_does_not_lose_it(method, tmp_path):
    assert vil.run(ROAD, agents.Steady, broken_in(method), out=tmp_path, report=False).summary.passed
    assert vil.load_run(tmp_path).summary.passed
