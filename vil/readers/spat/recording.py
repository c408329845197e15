"""What a recording holds: for each signal group, what it showed and told, and how well it kept its word."""

import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vil.core.history import SignalHistory
from vil.errors import InputError, abridged

_PROMISE_SLACK_S = 1.0
_MOST_LISTED = 60


class Promises(NamedTuple):
    """Counts of the phases of one colour whose end was both told and seen."""

    told: int
    ended_early: int
    """Over a second before an earliest end that was told."""
    ended_late: int
    """Over a second after a latest end that was told."""


@dataclass(frozen=True, eq=False)
class SignalGroup:
    """The lamps of a junction that always show the same colour."""

    intersection: str
    """Empty if the file names none."""
    group: str
    history: SignalHistory
    green_start_s: list[float]
    """Of each green that was seen to begin, and that ends, with its yellow, before the recording does."""

    def gaps(self) -> list[tuple[float, float]]:
        """Each (from_s, until_s) without a colour, once the group has been heard: silent, flashing or dark."""
        phases = self.history.phases()[1:]
        return [(start, end) for start, end, phase in phases if phase == "unknown" and end > start]

    def lengths_s(self, colour: str) -> list[float]:
        """Of each phase of one colour that was seen from its start to its end."""
        phases = self.history.phases()
        return [
            until_s - from_s
            for before, (from_s, until_s, phase), after in zip(phases, phases[1:], phases[2:], strict=False)
            if phase == colour and "unknown" not in (before[2], after[2])
        ]

    def promises(self, colour: str) -> Promises:
        history = self.history
        firsts = np.flatnonzero(np.append(True, history.phase[1:] != history.phase[:-1]))
        if len(firsts) < 2:
            return Promises(0, 0, 0)
        ended_s = history.time_s[firsts[1:]]
        not_before_s = np.fmax.reduceat(history.min_end_s, firsts)[:-1]
        not_after_s = np.fmin.reduceat(history.max_end_s, firsts)[:-1]
        seen = (history.phase[firsts[:-1]] == colour) & (history.phase[firsts[1:]] != "unknown")
        told = seen & ~(np.isnan(not_before_s) & np.isnan(not_after_s))
        early = seen & (ended_s < not_before_s - _PROMISE_SLACK_S)
        late = seen & (ended_s > not_after_s + _PROMISE_SLACK_S)
        return Promises(int(told.sum()), int(early.sum()), int(late.sum()))


@dataclass(frozen=True, eq=False)
class Recording:
    """What a file says of real lights, as `vil.signals` returns it."""

    source: str
    form: str
    """The kind of file, in words."""
    groups: dict[str, SignalGroup]
    """By name: the group's own, or `intersection:group` in a file of several intersections."""
    notes: list[str]
    """What was left out or inferred."""

    @property
    def end_s(self) -> float:
        return max(group.history.end_s for group in self.groups.values())

    def history(self, group: str | float, intersection: str | float | None = None) -> SignalHistory:
        """What one group showed and told, in seconds from the file's first row. Its arrays are read-only."""
        asked = plain_name(group) if intersection is None else f"{plain_name(intersection)}:{plain_name(group)}"
        if intersection is None and group in self.groups:
            return self.groups[group].history
        found = [
            name
            for name, held in self.groups.items()
            if asked in (name, held.group, f"{held.intersection}:{held.group}")
        ]
        if len(found) == 1:
            return self.groups[found[0]].history
        if found:
            groups = abridged(found, _MOST_LISTED)
            raise InputError(f"{self.source}: group {asked} may be {groups}. Give its intersection too.")
        full = [f"{held.intersection}:{held.group}".lstrip(":") for held in self.groups.values()]
        known = full if ":" in asked else list(self.groups)
        groups = abridged(known, _MOST_LISTED)
        raise InputError(f"{self.source}: there is no group {asked}. Its groups are {groups}.")


def plain_name(name: str | float) -> str:
    """The same text for 4, 4.0 and "04", which spreadsheets turn into each other."""
    text = unicodedata.normalize("NFKC", str(name)).strip()
    whole = text.removesuffix(".0").removesuffix(",0")
    return (whole.lstrip("0") or "0") if whole.isdecimal() else text
