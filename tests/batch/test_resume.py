import dataclasses
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import vil
from benchmarks.common.processes import alive, wait_until
from tests.batch.support import AGENTS, STEADY, road, rows, starts
from vil.studies.batch.inputs import fingerprint
from vil.studies.batch.results.store import BatchFolder, read_journal, read_manifest
from vil.studies.batch.suite import suite
from vil.system import plugins

SAMPLE = Path(__file__).parent.parent / "fixtures" / "format-1" / "batch"
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and /proc")


def gated(folder):
    (folder / "shut").touch()
    return f"{AGENTS}:Gated:folder={folder}"


def energies(scenario, runs):
    return [vil.run(scenario, STEADY, seed=seed).summary.energy_kj for seed in range(runs)]


@posix
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_finishes_an_interrupted_batch(ending, cli, tmp_path):
    scenario = road(tmp_path, "a")
    arguments = "suite", scenario, "--agents", gated(tmp_path), "--runs", "12", "--jobs", "1", "--no-report"
    command = [sys.executable, "-m", "vil", *arguments]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # A background job inherits it ignored.
    ) as first:
        try:
            wait_until(lambda: len(starts(tmp_path)) == 6)
            (folder,) = (tmp_path / "runs").iterdir()
            wait_until(lambda: len(list(read_journal(folder / "journal.jsonl"))) == 5)
            with pytest.raises(vil.InputError, match="in use by another vil"):
                BatchFolder(folder, read_manifest(folder), overwrite=True)
            first.send_signal(ending)
            message = first.communicate(timeout=60)[1]
        finally:
            first.kill()
    wait_until(lambda: not alive(starts(tmp_path)[-1]))
    if ending == signal.SIGINT:
        assert (first.returncode, len(rows(folder))) == (3, 5)
        assert "5 of 12 runs are kept" in message
    else:
        with (folder / "journal.jsonl").open("a") as journal:
            journal.write('{"summary": {"battery_kj": 1')

    (tmp_path / "shut").unlink()
    assert cli(*arguments).returncode == 0
    assert [float(row["energy_kj"]) for row in rows(folder)] == energies(scenario, 12)
    assert len(starts(tmp_path)) == 12 + 1  # Only the run that was cut short began twice.
    assert len(list(read_journal(folder / "journal.jsonl"))) == 12


@posix
def test_a_worker_killed_from_outside_costs_nothing(tmp_path):
    scenario = road(tmp_path, "a")
    with ThreadPoolExecutor() as thread:
        running = thread.submit(suite, scenario, gated(tmp_path), 12, jobs=1)
        try:
            for count, ending in (6, signal.SIGKILL), (7, signal.SIGTERM):
                wait_until(lambda count=count: len(starts(tmp_path)) == count)
                os.kill(starts(tmp_path)[-1], ending)
            wait_until(lambda: len(starts(tmp_path)) == 8)
        finally:
            (tmp_path / "shut").unlink()
    assert [result.summary.energy_kj for result in running.result().results] == energies(scenario, 12)


def test_a_batch_may_grow_but_nothing_in_it_may_change(tmp_path):
    scenario, model, agent = road(tmp_path, "a"), tmp_path / "model.txt", tmp_path / "mine.py"
    model.write_text("5")
    agent.write_text(AGENTS.read_text())
    (tmp_path / "out").mkdir()
    (notes := tmp_path / "out" / "notes.txt").write_text("mine")

    def run(runs=2, **more):
        options = {"jobs": 1, "out": tmp_path / "out", "report": False, "agent_options": {"model": model}}
        return suite(scenario, f"{agent}:Tuned", runs, **options | more)

    run(keep_logs=True)
    scenario.write_text(scenario.read_text() + "# A comment changes nothing.\n")
    assert run(3).resumed == 2
    before = rows(tmp_path / "out")
    for path, addition, words in (
        (scenario, "gps: {bound_m: 2}\n", "scenario 'a' has changed"),
        (agent, "Tuned.gain = 2\n", "has changed since, in its code"),
        (model, ".5", "has changed since, in its model"),
    ):
        original = path.read_text()
        path.write_text(original + addition)
        with pytest.raises(vil.InputError, match=words):
            run(3)
        path.write_text(original)
    assert rows(tmp_path / "out") == before

    model.write_text("8")
    afresh = run(1, overwrite=True)
    assert (afresh.resumed, len(rows(afresh.folder))) == (0, 1)
    assert not (afresh.folder / "logs").exists()
    assert notes.exists()


def test_a_model_that_changes_on_the_way_ends_the_batch(tmp_path):
    (model := tmp_path / "model.txt").write_text("5")
    with pytest.raises(vil.InputError, match="a difference in its model"):
        suite(road(tmp_path, "a"), f"{AGENTS}:Retuning:model={model}", 3, jobs=1, out=tmp_path / "out")
    assert len(list(read_journal(tmp_path / "out" / "journal.jsonl"))) == 1


def test_other_conflicts_with_a_stored_batch():
    old = read_manifest(SAMPLE)
    others = {key: value for key, value in old.inputs.items() if not key.startswith("agent")}
    for change, words in (
        ({"command": "compare"}, "vil suite"),
        ({"seeds": (1, 9)}, "seeds 0 to 1"),
        ({"keep_logs": True}, "without --keep-logs"),
        ({"inputs": others | {"agent 'cruise:speed_mps=6'": {}}}, "agent 'cruise'"),
        ({"inputs": old.inputs | {"the harness": {"vil itself": "0"}}}, "vil itself"),
    ):
        assert words in old.conflict(dataclasses.replace(old, **change))
    assert old.conflict(dataclasses.replace(old, inputs=old.inputs | {"scenario 'new'": {}})) is None


def test_a_folder_that_holds_something_else_is_not_taken_over(tmp_path):
    vil.run(road(tmp_path, "a"), STEADY, out=tmp_path / "out", report=False)
    with pytest.raises(vil.InputError, match="already holds"):
        BatchFolder(tmp_path / "out", read_manifest(SAMPLE), overwrite=False)


def test_an_agents_package_and_neighbours_count_as_the_agent(tmp_path, monkeypatch):
    files = {
        "lab_agents/__init__.py": "",
        "lab_agents/mine.py": "class Mine: ...",
        "lab_agents/tuning/gains.json": "[1]",
        "lab-1.dist-info/METADATA": "Name: lab\nVersion: 1",
        "lab-1.dist-info/entry_points.txt": "[vil.agents]\nmine = lab_agents.mine:Mine",
        "script.py": "import numpy\ndef later():\n    import lab_helper",
        "lab_helper.py": "from lab_constants import *",
        "lab_constants.py": "",
        "lab_agents/__pycache__/mine.pyc": "",
        "unrelated.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(plugins, "_entry_points", plugins._entry_points.__wrapped__)
    for agent, name, matters in (
        ("mine", "lab_agents/mine.py", True),
        ("mine", "lab_agents/tuning/gains.json", True),
        ("mine", "lab_agents/__pycache__/mine.pyc", False),
        (f"{tmp_path}/script.py:A", "lab_constants.py", True),
        (f"{tmp_path}/script.py:A", "unrelated.py", False),
    ):
        before = fingerprint.of_plugin("agent", agent, b"", {})
        (tmp_path / name).write_text(files[name] + " ")
        assert bool(fingerprint.changed(before, fingerprint.of_plugin("agent", agent, b"", {}))) == matters, (
            name
        )


def test_a_batch_in_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    results = list(read_journal(SAMPLE / "journal.jsonl"))
    assert [result.key for result in results] == [("paper-track", "cruise", 0), ("paper-track", "cruise", 1)]
    assert [result.summary.energy_kj for result in results] == [float(r["energy_kj"]) for r in rows(SAMPLE)]
    (tmp_path / "batch.json").write_text('{"format": 2}')
    with pytest.raises(vil.InputError, match="format 2"):
        read_manifest(tmp_path)


@pytest.mark.parametrize("journal", [None, "a line that this version cannot read\n"])
def test_a_batch_of_another_version_is_not_resumed_and_loses_nothing(journal, tmp_path):
    out = shutil.copytree(SAMPLE, tmp_path / "out")
    if journal:
        (out / "journal.jsonl").write_text(journal)
    before = {path: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(vil.InputError, match="cannot be mixed with new ones"):
        suite("paper-track", "cruise", 3, jobs=1, out=out)
    assert {path: path.read_bytes() for path in before} == before
