import json
import os
import re
import signal
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path

import pytest
import typer

import vil
from vil import cli as vil_cli
from vil.system import plugins

AGENTS = """
import pathlib, time

class Steady:
    speed_mps = 5.0
    def __init__(self, mission): pass
    def step(self, observation): return 0.5 * (self.speed_mps - observation.speed_mps)

class Reckless(Steady): speed_mps = 7.0
class Parked(Steady): speed_mps = 0.0
class Lost(Steady): speed_mps = float("nan")
class Broken(Steady): speed_mps = None

class Waiting(Steady):
    def step(self, observation):
        if observation.time_s == 9:
            pathlib.Path("waiting").touch()
            time.sleep(25)
        return super().step(observation)
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The command in this process, which saves a start. Gives (status, output, errors)."""
    (tmp_path / "mine.py").write_text(AGENTS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(vil_cli, "_show_progress", lambda: None)

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["vil", *args])
        with pytest.raises(SystemExit) as ended:
            vil_cli.main()
        return (ended.value.code, *capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("agent", "code", "status", "word"),
    [
        ("Steady", 0, "completed", "PASSED"),
        ("Reckless", 1, "completed", "FAILED"),
        ("Parked", 1, "timeout", "FAILED"),
        ("Lost", 3, "aborted", "ABORTED"),
        ("Broken", 3, "aborted", "ABORTED"),
    ],
)
def test_the_exit_status_tells_how_the_run_ended(command, tmp_path, agent, code, status, word):
    ended, out, _ = command("run", "--agent", f"mine.py:{agent}", "--no-report")
    (folder,) = (tmp_path / "runs").iterdir()
    assert (ended, out.partition(":")[0], vil.load_run(folder).summary.status) == (code, word, status)


@pytest.mark.parametrize(
    ("args", "said"),
    [
        (["missing.yaml"], "missing.yaml: no such file"),
        (["paper-trak"], "Did you mean 'paper-track'"),
        (["mine.py"], "broken YAML"),
        (["--set", "gps.bound=1"], "gps.bound: unknown key"),
        (["--set", "gps.bound_m=nan"], "gps.bound_m = nan"),
        (["--set", "lights.1.at_m=-5"], "lights[1].at_m = -5"),
        (["--set", "lights.1.green_s=0"], "lights[1].green_s = 0"),
        (["--set", "lights.1.pass_by_s=45"], "lights[1].pass_by_s = 45"),
        (["--set", "gps"], "KEY=VALUE"),
        (["--agent", "eco"], "Did you mean 'eco-mpc'"),
        (["--vehicle", "tesla"], "Unknown vehicle 'tesla'"),
        (["--host", "127.0.0.1"], "'sim' has no option 'host'"),
    ],
)
def test_bad_input_gives_2_and_leaves_nothing(command, tmp_path, args, said):
    code, out, err = command("run", *args)
    assert (code, out) == (2, "")
    assert said in err
    assert not (tmp_path / "runs").exists()


def test_a_name_neither_steers_the_terminal_nor_leaves_the_runs_folder(command, tmp_path):
    _, out, _ = command("run", "--agent", "mine.py:Steady", "--no-report", "--set", "name=../[red]\x1b[2J")
    assert "../[red]?[2J" in out
    assert [folder.name[16:] for folder in (tmp_path / "runs").iterdir()] == ["red-2J"]


def test_list_describes_each_thing_and_names_what_is_missing(command, monkeypatch):
    real = plugins.requirements
    monkeypatch.setattr(
        plugins, "requirements", lambda extra: ["no-such-thing"] if extra == "sumo" else real(extra)
    )
    code, out, _ = command("list")
    lines = {line.split()[0]: line for line in reversed(out.splitlines()) if line}
    assert code == 0
    assert "553 m, 4 lights" in lines["paper-track"]
    assert "MPC" in lines["eco-mpc"]
    assert "Missing" not in lines["sim"]
    assert 'Missing: pip install "vil[sumo]"' in lines["sumo"]


def test_it_tells_its_version(command):
    assert command("--version")[:2] == (0, f"vil {metadata.version('vil')}\n")


def commands(group, *words):
    for name, found in group.commands.items():
        yield from commands(found, *words, name) if hasattr(found, "commands") else [((*words, name), found)]


def test_the_help_of_every_command_is_whole_and_readable_at_80_columns(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    overview = " ".join(command("--help")[1].split())
    for words, found in commands(typer.main.get_command(vil_cli._app())):
        code, out, _ = command(*words, "--help")
        assert (code, out.split()[1 : len(words) + 2]) == (0, ["vil", *words])
        assert len(words) > 1 or found.help.splitlines()[0] in overview
        assert max(map(len, out.splitlines())) <= 80
        assert not re.search(r"<bool>|<str>|…", out)
        assert max(len(line) - len(line.lstrip()) for line in out.splitlines()) <= 30  # Leaves 50 for the text.
        for flag in found.params:
            assert " ".join(flag.help.split()) in " ".join(out.split())
            assert flag.param_type_name == "argument" or set(flag.opts) <= set(re.split(r"[\s,]+", out))


def test_every_released_flag_is_still_there_with_its_default():
    released = json.loads(Path(__file__).with_name("released_flags.json").read_text())
    released["compare"]["--runs"] = "None"  # Still 100 on one road, and shared among several.
    found = {" ".join(words): c.params for words, c in commands(typer.main.get_command(vil_cli._app()))}
    for name, flags in released.items():
        options = [flag for flag in found[name] if flag.param_type_name == "option"]
        now = {word: str(flag.default) for flag in options for word in flag.opts + flag.secondary_opts}
        assert flags.items() <= now.items(), name


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_run_that_is_cut_short_keeps_what_it_drove(tmp_path, name):
    (tmp_path / "mine.py").write_text(AGENTS)
    # A test runner in the background inherits an ignored SIGINT, which a terminal's user never has.
    start = "import signal, vil.cli; signal.signal(signal.SIGINT, signal.default_int_handler); vil.cli.main()"
    arguments = ["run", "--agent", "mine.py:Waiting", "--out", "run", "--no-report"]
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    with subprocess.Popen([sys.executable, "-c", start, *arguments], cwd=tmp_path, env=env) as process:
        while process.poll() is None and not (tmp_path / "waiting").exists():
            time.sleep(0.02)
        process.send_signal(getattr(signal, name))
    summary = vil.load_run(tmp_path / "run").summary
    assert (summary.status, summary.agent) == ("aborted", "mine.py:Waiting")
    assert summary.travel_time_s == pytest.approx(9, abs=0.11)
    if name == "SIGKILL":
        assert "killed" in summary.reason
        assert summary.agent_steps == 9
    else:
        assert process.returncode == 3
        assert json.loads((tmp_path / "run" / "summary.json").read_text())["interrupted"]


def test_what_an_extra_prints_on_import_stays_out_of_the_results(tmp_path, monkeypatch, capsys):
    (tmp_path / "chatty_extra.py").write_text("print('Warning! Another package might be incompatible.')")
    monkeypatch.syspath_prepend(tmp_path)
    plugins.require("chatty_extra", "sumo")
    said = capsys.readouterr()
    assert (said.out, said.err) == ("", "")
