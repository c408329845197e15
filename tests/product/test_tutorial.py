"""The tutorial is followed as it is written: its files are saved, and its commands print what it shows."""

import re
import shlex
from pathlib import Path

import pytest

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")
FILES = {"yaml": "road.yaml", "python": "mine.py"}
NUMBER = r"\d+(?:\.\d+)?"


def words(line):
    return " ".join(re.sub(NUMBER, "#", line).split())


def numbers(line):
    return [float(number) for number in re.findall(NUMBER, line)]


def begins_with(printed, shown):
    """Figures may differ by 1%, as they can between processors."""
    if not words(printed).startswith(words(shown)):
        return False
    return numbers(printed)[: len(numbers(shown))] == pytest.approx(numbers(shown), rel=0.01)


def test_each_step_of_the_tutorial_does_what_it_says(cli, tmp_path):
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", TUTORIAL):
        if language in FILES:
            with (tmp_path / FILES[language]).open("a", encoding="utf-8") as file:
                file.write(block)
            continue
        if language == "sh":  # It needs a map of the reader's own.
            continue
        command, *shown = block.splitlines()
        arguments = shlex.split(command.removeprefix("$ vil "))
        one_worker = [] if arguments[0] == "run" else ["--jobs", 1]
        done = cli(*arguments, *one_worker, "--no-report")  # Reports would take most of the time.
        assert done.returncode == (1 if "FAILED" in block else 0), done.stderr
        printed = done.stdout.splitlines()
        missing = [line for line in shown if not any(begins_with(other, line) for other in printed)]
        assert missing == [], done.stdout
    assert (tmp_path / "hunt" / "failures" / "collision.yaml").is_file()
