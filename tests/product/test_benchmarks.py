"""The one command that lists and runs the benchmarks."""

import subprocess
import sys
from pathlib import Path

import pytest

import vil
from benchmarks import __main__ as benchmarks
from benchmarks.common.page import publish

ROOT = Path(__file__).parents[2]
NAMES = sorted(path.stem for path in (ROOT / "benchmarks").glob("*.py") if not path.stem.startswith("__"))
EXTRAS = {"can", "cantools", "carla", "gymnasium", "isotp", "libsumo", "pygame", "pynmeagps", "serial"}


def typed(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        benchmarks.main(*map(str, arguments))
    return ended.value.code or 0, capsys.readouterr().out


def test_each_is_listed_with_a_sentence():
    printed = subprocess.check_output([sys.executable, "-m", "benchmarks"], cwd=ROOT, text=True)
    listing = printed.splitlines()[2:]
    assert [line.split()[0] for line in listing] == NAMES
    assert all(line.endswith(".") for line in listing)


@pytest.mark.parametrize("name", NAMES)
def test_each_imports_and_has_help(name, capsys):
    try:
        status, text = typed(capsys, name, "--help")
    except ModuleNotFoundError as error:
        if error.name not in EXTRAS:
            raise
        pytest.skip(f"needs {error.name}")
    assert status == 0
    assert f"python -m benchmarks {name}" in text


def test_an_unknown_name_is_refused():
    with pytest.raises(vil.InputError, match=r"no benchmark 'roads'.*throughput"):
        benchmarks.main("roads")


def test_options_reach_the_benchmark(capsys):
    status, text = typed(capsys, "safety", "--roads", "lights", "--show", 3)
    assert status == 0
    assert "speed_limit_mps" in text


def test_every_command_is_timed(cli):
    commands = pytest.importorskip("benchmarks.commands")

    def offered(*group):
        listed = cli(*group, "--help").stdout.partition("Commands:\n")[2].partition("\n\n")[0]
        return {" ".join((*group, line.split()[0])) for line in listed.splitlines() if line[2] != " "}

    assert {name for name, *_ in commands.CASES} == offered() - {"emulate"} | offered("emulate")


def test_a_table_replaces_only_what_is_between_its_markers(tmp_path, capsys):
    (page := tmp_path / "results.md").write_text("Before\n<!-- a -->\nold\n<!-- /a -->\nAfter\n")
    publish(tmp_path, {"a": lambda: "new", "b": lambda: "unplaced"})
    assert page.read_text() == "Before\n<!-- a -->\n\nnew\n\n<!-- /a -->\nAfter\n"
    assert "unplaced" in capsys.readouterr().out
