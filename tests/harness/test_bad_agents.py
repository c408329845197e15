import math
import re
import sys

import numpy as np
import pytest

import vil
from tests.harness.drivers import Steady, road, scripted


@pytest.mark.parametrize(
    ("misstep", "said"),
    [
        (lambda: 1 / 0, "ZeroDivisionError.*test_bad_agents.py, line"),
        (lambda: sys.exit(0), "SystemExit"),
        (lambda: math.nan, "returned nan"),
        (lambda: -math.inf, "returned -inf"),
        (lambda: None, "returned None"),
        (lambda: "1.0", "returned '1.0'"),
        (lambda: np.zeros(2), "returned array"),
    ],
)
def test_an_agent_that_goes_wrong_aborts_the_run_and_the_record_is_kept(tmp_path, misstep, said):
    vil.run(road(), scripted(lambda o: misstep() if o.time_s >= 4 else 0), out=tmp_path, report=False)
    run = vil.load_run(tmp_path)
    assert (run.summary.exit_status, run.summary.passed, run.summary.agent_steps) == (3, False, 4)
    assert run.log["time_s"][-1] == 4
    assert re.search(said, run.summary.reason)


def test_an_agent_that_cannot_start_leaves_an_empty_record(tmp_path):
    class Stillborn(Steady):
        def __init__(self, mission):
            raise KeyError("gain")

    vil.run(road(), Stillborn, out=tmp_path, report=False)
    run = vil.load_run(tmp_path)
    assert (run.summary.exit_status, len(run.log["time_s"])) == (3, 0)


@pytest.mark.parametrize(
    ("source", "suffix", "said"),
    [
        (None, ":Mine", "no such file"),
        ("class Mine: pass", "", "names no class"),
        ("class Mine: pass", ":Mien", "Did you mean 'Mine'"),
        ("class Mine: pass", ":Mine", "has no step"),
        ("class Mine(", ":Mine", "SyntaxError.*line 1"),
        ("\nimport no_such_thing", ":Mine", "no_such_thing.*mine.py, line 2"),
        ("from tests.harness.drivers import Steady", ":Steady:sped_mps=4", "Did you mean 'speed_mps'"),
        ("from tests.harness.drivers import Steady", ":Steady:speed_mps=fast", "speed_mps = 'fast'"),
    ],
)
def test_a_file_that_holds_no_usable_agent_is_refused_before_anything_moves(tmp_path, source, suffix, said):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(vil.InputError, match=said):
        vil.run(road(), f"{tmp_path / 'mine.py'}{suffix}", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_agents_file_may_import_its_neighbour_and_is_read_again_after_an_edit(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "my_gains.py").write_text("GAIN = 0.5")
    source = (
        "from dataclasses import dataclass\nfrom my_gains import GAIN\n"
        "@dataclass\nclass Mine:\n    mission: object\n    extra_mps: float = 0.0\n"
        "    def step(self, o): return GAIN * ({} + self.extra_mps - o.speed_mps)\n"
    )
    for speed_mps in (4, 7):
        (tmp_path / "mine.py").write_text(source.format(speed_mps))
        run = vil.run(road(), f"{tmp_path / 'mine.py'}:Mine:extra_mps=0.5")
        assert run.log["speed_mps"][-1] == pytest.approx(speed_mps + 0.5, abs=0.01)
