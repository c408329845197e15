"""A user's agent has a process of its own under `vil run`, and shares the script's under `vil.run`."""

import os
import subprocess
import sys

import pytest

import vil
from benchmarks.common.processes import alive, wait_until
from tests.batch.support import AGENTS, road

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and /proc")
SOURCE = """
import ctypes, os, pathlib, time

class Steady:
    def __init__(self, mission): pass
    def step(self, observation): return 0.5 * (5 - observation.speed_mps)

class Talks(Steady):
    def __init__(self, mission):
        global diary
        diary = open("diary", "w")
    def step(self, observation):
        if observation.time_s == 2:
            print("hello")
            breakpoint()
        return super().step(observation)
    def close(self):
        diary.write("closed, and never flushed")

class Sleeps(Steady):
    def step(self, observation):
        time.sleep(600 * (observation.time_s == 3))
        return 1.0
    def close(self):
        pathlib.Path("closed").touch()

class HoldsTheLock(Steady):
    def step(self, observation):
        pathlib.Path("pid.tmp").write_text(str(os.getpid()))
        os.rename("pid.tmp", "pid")
        ctypes.PyDLL(None).sleep(600)

class Closes(Steady):
    def __init__(self, mission, how, folder): self.how, self.folder = how, folder
    def close(self):
        with pathlib.Path(self.folder, "closed").open("a") as file:
            file.write(self.how + " ")
        if self.how == "raise":
            raise OSError("port gone")
        time.sleep(600 * (self.how == "hang"))
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOURCE)
    road(tmp_path, "a", length_m=60)
    return tmp_path / "mine.py"


@linux
def test_it_prints_and_debugs_on_the_terminal_and_keeps_what_it_wrote(cli, mine, tmp_path):
    done = cli(
        "run", "a.yaml", "--agent", f"{mine}:Talks", "--no-report", input="p observation.time_s * 21\nc\n"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "hello" in done.stdout
    assert "(Pdb) 42.0" in done.stdout
    assert "0 by the fallback" in done.stdout
    assert (tmp_path / "diary").read_text() == "closed, and never flushed"


@linux
@pytest.mark.parametrize(
    ("agent", "said"),
    [
        (f"{AGENTS}:Faulty:how=segfault", "At 3.0 s the agent's process died (SIGSEGV)"),
        (f"{AGENTS}:Faulty:how=hold-the-lock", "At 3.0 s the agent hung"),
        ("mine.py:Sleeps", "mine.py, line 22). If it needs longer, set VIL_AGENT_TIMEOUT_S"),
    ],
)
def test_a_crash_or_a_hang_ends_the_run_with_its_log_kept(agent, said, mine, tmp_path, monkeypatch):
    monkeypatch.setenv("VIL_AGENT_TIMEOUT_S", "0.3")
    vil.run("a.yaml", agent, out="out", report=False, isolate=True)
    run = vil.load_run("out")
    assert (run.summary.exit_status, run.log["time_s"][-1]) == (3, 3)
    assert said in run.summary.reason
    assert (tmp_path / "closed").exists() == ("Sleeps" in agent)


def test_a_drive_is_the_same_in_either_process(mine):
    here, apart = (vil.run("a.yaml", f"{AGENTS}:Brisk", isolate=isolate) for isolate in (False, True))
    for column in "position_m", "agent_error_mps", "fallback":
        assert list(here.log[column]) == list(apart.log[column])


@linux
def test_it_is_gone_when_its_parent_is_killed(mine, tmp_path):
    command = [sys.executable, "-m", "vil", "run", "a.yaml", "--agent", f"{mine}:HoldsTheLock"]
    with subprocess.Popen(command) as parent:
        try:
            wait_until((tmp_path / "pid").exists)
        finally:
            parent.kill()
    pid = int((tmp_path / "pid").read_text())
    assert pid != parent.pid
    wait_until(lambda: not alive(pid), timeout_s=10)


@pytest.mark.parametrize("out", [None, "out"])
def test_a_script_sees_its_agent_and_that_it_was_closed(out, mine):
    events = []

    class Mine:
        def __init__(self, mission):
            events.append(os.getpid())

        def step(self, observation):
            return 1.0

        def close(self):
            events.append("closed")

    assert vil.run("a.yaml", Mine, out=out, report=False).summary.status == "completed"
    assert events == [os.getpid(), "closed"]


@pytest.mark.parametrize(("how", "isolate", "said"), [("raise", False, "port gone"), ("hang", True, "hung")])
def test_an_agent_that_fails_to_close_costs_a_warning(how, isolate, said, mine, monkeypatch, caplog):
    monkeypatch.setenv("VIL_AGENT_TIMEOUT_S", "0.3")
    assert vil.run("a.yaml", f"{mine}:Closes:how={how}:folder=.", isolate=isolate).summary.passed
    assert "While closing, the agent" in caplog.text
    assert "compiled code" not in caplog.text
    assert said in caplog.text


def test_a_batch_closes_the_agent_of_each_run(mine, tmp_path):
    assert vil.suite("a.yaml", f"{mine}:Closes:how=raise:folder=.", 3, jobs=1).passed
    assert (tmp_path / "closed").read_text().split() == ["raise"] * 3
