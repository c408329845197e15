"""Digests must change with all that matters, and stay as stored baselines have them."""

import functools
import importlib
import json
import sys
from pathlib import Path

import cloudpickle
import pytest

import vil
from vil.core.scenario import Gps
from vil.studies.batch.inputs import fingerprint
from vil.system import digest

SAMPLES = Path(__file__).parent.parent / "fixtures" / "format-1"
RELEASED = json.loads(Path(__file__).with_name("released_digests.json").read_text())
KEYS = {"route": {"speed_limit_mps": 10, "length_m": 100}}


class LaterGps(Gps):
    multipath_m: float = 0.0


class Later(vil.Scenario):
    """The scenario of some later version, with more keys."""

    gps: LaterGps = LaterGps()
    weather_file: str | None = None


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_scenario_keeps_the_digest_that_baselines_hold(name):
    scenario = vil.load_scenario(SAMPLES / name if name.endswith(".yaml") else name)
    assert fingerprint.of_scenario(scenario, drive_only=True) == RELEASED[name]


def test_a_new_key_counts_unless_it_has_its_default():
    today = fingerprint.of_scenario(vil.Scenario(**KEYS))
    assert fingerprint.of_scenario(Later(**KEYS)) == today
    assert fingerprint.of_scenario(Later(**KEYS, gps={"multipath_m": 0})) == today
    assert fingerprint.of_scenario(Later(**KEYS, gps={"multipath_m": 2})) != today


def test_a_file_that_a_new_key_names_counts_by_its_content(tmp_path):
    digests = []
    for name, content in ("a.csv", "rain"), ("copy.csv", "rain"), ("a.csv", "snow"):
        (tmp_path / name).write_text(content)
        digests.append(fingerprint.of_scenario(Later(**KEYS, weather_file=str(tmp_path / name))))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    ("name", "matters"),
    [
        ("traffic/idm.py", True),
        ("new_module.py", True),
        ("vehicles/report/profile.yaml", True),
        ("show/report/page.py", False),
        ("loop/__pycache__/run.pyc", False),
    ],
)
def test_new_source_counts_unless_it_is_known_not_to_matter(name, matters, tmp_path):
    before = digest.of_source(tmp_path)
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("GAIN = 2")
    assert (digest.of_source(tmp_path) != before) == matters


@pytest.mark.parametrize("source", ["lambda m: lab.Mine(m)", "lambda m: Mine(m)", "functools.partial(Mine)"])
def test_the_code_that_a_lambda_or_a_partial_calls_is_part_of_its_fingerprint(source, tmp_path, monkeypatch):
    file = tmp_path / "lab_policy.py"
    file.write_text("class Mine: GAIN = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lab_policy", raising=False)
    lab = importlib.import_module("lab_policy")
    maker = eval(source, {"__name__": "__main__", "lab": lab, "Mine": lab.Mine, "functools": functools})
    pickled = cloudpickle.dumps(maker)
    before = fingerprint.of_plugin("agent", maker, pickled, {})
    file.write_text("class Mine: GAIN = 2")
    assert fingerprint.changed(before, fingerprint.of_plugin("agent", maker, pickled, {}))
