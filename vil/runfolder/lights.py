"""What each light truly showed during a run, and `lights.csv`, which holds it."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import get_args

from vil.core.scenario import Scenario
from vil.core.timing import Shown
from vil.errors import InputError
from vil.runfolder.log import decimal, read_rows
from vil.world.lights import LightChange, LightChanges, light_sources
from vil.world.sources import Showing

LIGHTS_FILE = "lights.csv"
LIGHTS_HEADER = "time_s,at_m,phase\n"
_SHOWN: dict[str, Shown] = {phase: phase for phase in get_args(Shown)}


class RecordedColours(Showing):
    """One light's rows."""

    def __init__(self) -> None:
        self.times_s: list[float] = []
        self.phases: list[Shown] = []

    def shows(self, time_s: float) -> tuple[Shown, float]:
        after = bisect.bisect_right(self.times_s, time_s + 1e-9)
        next_s = self.times_s[after] if after < len(self.times_s) else math.inf
        return self.phases[after - 1] if after else "unknown", next_s


class LightRecord:
    """The colours from t = 0 to `end_s`. A light is named by its position, `at_m`.

    A run that is still in memory keeps the world's own lights, so their changes are listed only on demand.
    """

    def __init__(self, lights: Mapping[float, Showing], end_s: float) -> None:
        self._lights, self.end_s = lights, end_s

    @classmethod
    def of(cls, changes: Iterable[LightChange], end_s: float) -> "LightRecord":
        lights: dict[float, RecordedColours] = defaultdict(RecordedColours)
        add_changes(lights, changes)
        return cls(lights, end_s)

    @classmethod
    def planned(cls, scenario: Scenario, end_s: float, seed: int = 0) -> "LightRecord":
        """Worked out without a drive, as for a run that was stored without `lights.csv`."""
        return cls(light_sources(scenario, seed), end_s)

    @property
    def changes(self) -> list[LightChange]:
        """The rows of `lights.csv`, each (time_s, at_m, phase)."""
        return LightChanges(self._lights).until(self.end_s)

    def phase(self, at_m: float, time_s: float) -> Shown:
        """What a light showed at a time."""
        return self._lights[at_m].shows(time_s)[0]

    def spans(self, at_m: float, from_s: float, until_s: float) -> list[tuple[float, float, Shown]]:
        """A light's phases between two times, each as (from_s, until_s, phase), as far as the run went."""
        return list(self._lights[at_m].spans(from_s, min(until_s, self.end_s)))

    def next_green_s(self, at_m: float, time_s: float) -> float:
        """The first time from `time_s` on at which a light was green; infinite if the run ended first."""
        later = self._lights[at_m].spans(time_s, self.end_s + 1e-6)
        return next((from_s for from_s, _, phase in later if phase == "green"), math.inf)

    def agrees_with(self, other: "LightRecord") -> bool:
        """Whether two runs met the same lights, for as long as both went on."""
        end_s = min(self.end_s, other.end_s)
        mine, theirs = (LightChanges(record._lights).until(end_s - 1e-3) for record in (self, other))
        return sorted(light_lines(mine).split()) == sorted(light_lines(theirs).split())


def add_changes(lights: Mapping[float, RecordedColours], changes: Iterable[LightChange]) -> None:
    for time_s, at_m, phase in changes:
        lights[at_m].times_s.append(time_s)
        lights[at_m].phases.append(phase)


def light_lines(changes: Iterable[LightChange]) -> str:
    return "".join(f"{decimal(t)},{str(at_m).removesuffix('.0')},{phase}\n" for t, at_m, phase in changes)


def read_lights(path: Path, lines_m: Sequence[float]) -> list[LightChange]:
    """Read the record of the lights at `lines_m`."""
    try:
        rows = read_light_rows(path, LIGHTS_HEADER, lines_m)
        changes = [(time_s, at_m, shown(phase)) for time_s, at_m, (phase,) in rows]
        if dark_m := set(lines_m) - {at_m for time_s, at_m, _ in changes if time_s == 0}:
            raise ValueError(f"the light at {min(dark_m):g} m has no row at 0 s")
    except ValueError as error:
        raise InputError(f"{path}: not the lights as vil wrote them ({error}). Restore the original.") from None
    return changes


def read_light_rows(path: Path, header: str, lines_m: Sequence[float]) -> list[tuple[float, float, list[str]]]:
    """A table that begins with a time, a light and a phase, in the order of time. Raises `ValueError`."""
    names, rows = read_rows(path)
    if names != header.strip().split(","):
        raise ValueError(f"its columns are not {header.strip()}")
    if rows and rows[-1][2] not in _SHOWN and any(phase.startswith(rows[-1][2]) for phase in _SHOWN):
        rows.pop()  # Cut short by a kill.
    known_m = {f"{at_m:.12g}": at_m for at_m in lines_m}  # A spreadsheet keeps no more digits.
    found = []
    for time, at, *rest in rows:
        if not 0 <= float(time) < math.inf:
            raise ValueError("a row has no time")
        if (at_m := known_m.get(f"{float(at):.12g}")) is None:
            raise ValueError(f"the scenario has no light at {at} m")
        found.append((float(time), at_m, rest))
    return sorted(found, key=lambda row: row[:2])


def shown(word: str) -> Shown:
    if word.strip() not in _SHOWN:
        raise ValueError(f"'{word}' is no phase")
    return _SHOWN[word.strip()]
