"""What a hunt found, and its folder."""

import shutil
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import yaml

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.runfolder.folder import SUMMARY_FILE, cannot_write
from vil.studies.batch.results.batch import rerun_command
from vil.studies.hunt.genes import Data
from vil.system.files import write_text

FAILURES = "failures"
LOGS = "logs"
_SIGNATURE = "Found by vil stress"
_WIDTH = 116


@dataclass(frozen=True)
class StressFailure:
    """One kind of failure, with the simplest drive that was found to show it."""

    kind: str
    count: int
    """How many of the search's runs failed so."""
    first_run: int
    """The number of the first, from 1."""
    scenario: Scenario
    seed: int
    what: str
    """What happens in that drive, in words."""
    repeats: bool
    """Whether it failed again when checked. If not, the agent does not drive a seed the same twice."""
    path: Path | None = None
    """The scenario's file, if there is a folder."""
    rerun: str | None = None
    """The command that drives it again, if there is one."""


@dataclass(frozen=True)
class StressResult:
    """What `stress` returns."""

    agent: str
    runs: int
    """Those of the search."""
    shrinking_runs: int
    refused: int
    """How many of the runs the agent would not start."""
    failures: tuple[StressFailure, ...]
    """One for each kind, in the order found."""
    nearest: Mapping[str, float]
    """The nearest miss of each sort that came up. Its name ends with its unit."""
    folder: Path | None

    @property
    def exit_status(self) -> int:
        """1 if a failure was found, and otherwise 0."""
        return int(bool(self.failures))


def claim(folder: Path, overwrite: bool) -> None:
    """Make the folder, empty of any earlier hunt's failures. No other file is ever removed."""
    try:
        held = sorted((folder / FAILURES).glob("*.yaml"))
        if held and not overwrite:
            raise InputError(
                f"{folder} already holds {held[0].name}. Choose another --out, or add --overwrite."
            )
        for path in held:
            if _SIGNATURE.encode() in path.read_bytes():
                path.unlink()
                if (logs := folder / LOGS / path.stem).joinpath(SUMMARY_FILE).exists():
                    shutil.rmtree(logs)
        (folder / FAILURES).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from None


def write_failure(path: Path, data: Data, seed: int, what: str, agent: str, command: str) -> None:
    """The comment names the file without its folder, so the file is the same wherever it is written."""
    lines = textwrap.wrap(_one_line(f"seed {seed}: {what}"), _WIDTH)
    how = f": {rerun_command(path.name, command, seed)}" if command else f" on {agent}."
    lines.append(_one_line(f"{_SIGNATURE}{how}"))
    write_text(path, "".join(f"# {line}\n" for line in lines) + _as_yaml(data))


def _one_line(text: str) -> str:
    """An agent's message may hold characters that would end a comment, or that YAML forbids."""
    return "".join(character if character.isprintable() else " " for character in text)


def _as_yaml(data: Data) -> str:
    """As the bundled scenarios are laid out: a line for each section, and for each light."""

    def inline(value: object) -> str:
        return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10_000).strip()[1:-1]

    lines = []
    for key, value in data.items():
        listed = key == "lights"
        lines += (
            [f"{key}:", *(f"  - {inline(item)}" for item in value)] if listed else [f"{key}: {inline(value)}"]
        )
    return "\n".join(lines) + "\n"
