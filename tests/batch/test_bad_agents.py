import pytest

import vil
from tests.batch.support import AGENTS, STEADY, road
from vil.studies.batch.suite import suite

REASONS = {
    "raise": "At 3.0 s the agent raised RuntimeError: lost <b>my</b> way",
    "exit": "At 3.0 s the agent crashed its process (exit status 0)",
    "segfault": "At 3.0 s the agent crashed its process (SIGSEGV)",
    "hold-the-lock": "At 3.0 s the agent hung",
    "deaf": "At 3.0 s the agent hung",
    "exit-at-start": "While starting, the agent crashed its process (exit status 9)",
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad")
    (folder / "typo.py").write_text("def oops(:\n")
    (folder / "fatal.py").write_text("import os\nos._exit(4)\n")
    agents = [f"{AGENTS}:Faulty:how={how}" for how in (*REASONS, "chatter")]
    agents += f"{folder}/typo.py:A", f"{folder}/fatal.py:A"
    roads = [road(folder, "cursed", length_m=60), road(folder, "fine")]
    return suite(roads, agents, 1, jobs=2, step_timeout_s=1.5, out=folder / "out", report=False)


@pytest.mark.parametrize("how", REASONS)
def test_a_fault_costs_its_own_case_and_leaves_the_log(result, how):
    agent = f"{AGENTS}:Faulty:how={how}"
    (cursed,), (fine,) = result.groups["cursed", agent], result.groups["fine", agent]
    assert fine.summary.passed
    assert cursed.summary.status == "aborted"
    assert cursed.faults[0].startswith(REASONS[how])
    run = vil.load_run(result.folder / cursed.logs)
    assert run.summary.reason.startswith(REASONS[how])
    assert len(run.log["time_s"]) == (0 if how == "exit-at-start" else 31)


def test_an_agent_may_print(result):
    assert result.groups["cursed", f"{AGENTS}:Faulty:how=chatter"][0].summary.passed


def test_an_agent_that_cannot_be_imported_costs_its_own_cases(result):
    typo, fatal = (result.groups["fine", agent][0] for agent in result.agents[-2:])
    assert "SyntaxError" in typo.faults[0]
    assert "exit status 4" in fatal.faults[0]
    assert (len(result.results), len(result.failed), result.exit_status) == (18, 10, 1)


def test_a_slow_start_is_no_hang_and_a_longer_timeout_gives_a_slow_step_another_chance(tmp_path):
    agents = [f"{AGENTS}:Slow:start_s=1.5", f"{AGENTS}:Slow:pause_s=2", STEADY]
    common = {"jobs": 2, "out": tmp_path / "out", "report": False}
    first = suite(road(tmp_path, "a"), agents, 1, step_timeout_s=0.5, **common)
    assert [r.summary.passed for r in first.results] == [True, False, True]
    assert "raise --step-timeout" in first.results[1].summary.reason
    second = suite(road(tmp_path, "a"), agents, 1, **common)
    assert (second.passed, second.resumed, len(second.results)) == (True, 2, 3)
