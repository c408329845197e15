"""Known failures: cases that a team expects to fail for now, each with its reason."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StringConstraints

from vil.core.scenario.fields import Count, Section
from vil.errors import InputError
from vil.readers.scenario.messages import validated
from vil.readers.scenario.yamlfile import read_yaml

_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
_ONE_OR_MANY = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_EXAMPLE = "`- {scenario: NAME, reason: WHY}`"


class KnownFailure(Section):
    """A mark. What it leaves unsaid, it covers whole."""

    scenario: _Text
    reason: _Text
    agent: _Text | None = None
    """With or without the options at the end of its name."""
    seeds: Annotated[tuple[Count, ...], _ONE_OR_MANY] = Field(default=())
    criteria: Annotated[tuple[_Text, ...], _ONE_OR_MANY] = Field(default=())
    """The ways in which it may fail: criteria by name, `aborted`, or `baseline`."""

    def __str__(self) -> str:
        seeds = f"seed{'s' * (len(self.seeds) > 1)} {', '.join(map(str, self.seeds))}" if self.seeds else None
        return ", ".join(filter(None, (self.scenario, self.agent, seeds)))

    @property
    def passes_now(self) -> str:
        return f"NOW PASSES {self}. Remove it from the known failures. Its reason was: {self.reason}"

    @property
    def of_baseline(self) -> bool:
        """Whether only a suite with a baseline can tell that it passes."""
        return bool(self.criteria) and self.allows(["baseline"])

    def names(self, scenario: str, agent: str, seed: int | None = None) -> bool:
        right_agent = self.agent is None or f"{agent}:".startswith(f"{self.agent}:")
        return scenario == self.scenario and right_agent and (not self.seeds or seed in self.seeds)

    def allows(self, ways: Iterable[str]) -> bool:
        allowed = {name.lower().replace("_", " ") for name in self.criteria}
        return not allowed or {way.lower() for way in ways} <= allowed


def load_known_failures(path: Path) -> tuple[KnownFailure, ...]:
    """An empty file has none, so that the last mark can go while CI's command stays."""
    marks: Any = read_yaml(path) or []
    if not isinstance(marks, list) or not all(isinstance(mark, dict) for mark in marks):
        raise InputError(f"{path}: this is no list of known failures. Write each as {_EXAMPLE}.")
    return tuple(validated(KnownFailure, mark, f"{path}, entry {n}") for n, mark in enumerate(marks, 1))
