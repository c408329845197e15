"""SUMO's signal programs, as one link of a junction sees them: its colours, and how long each can last."""

import functools
import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from vil.core.scenario.street import seconds
from vil.core.timing import Phase

_MAY_OUTLAST = {"earliestEnd", "latestEnd", "earlyTarget", "finalTarget"}
"""A phase with one of these keys may not keep to its `maxDur`."""
_HOLDS_A_GREEN = ("extendMaxDur", "linkMinDur")
"""Nor may any phase of a program with such a parameter."""
_DAY_S = 86_400.0
_LEVEL_CROSSING_YELLOW_S = 5.0  # SUMO's default.


def colour(letter: str) -> Phase:
    """Red with yellow (`u`) and the arrow that asks for a stop (`s`) are red. A dark light holds nobody up."""
    return "green" if letter in "GgoO" else "yellow" if letter in "yY" else "red"


@dataclass(frozen=True)
class LinkPhase:
    """One phase of the junction's program. A link often keeps its colour over several."""

    colour: Phase
    min_s: float
    max_s: float
    following: tuple[int, ...]


@dataclass(frozen=True)
class LinkProgram:
    is_fixed: bool
    phases: tuple[LinkPhase, ...]
    """Empty for a controller whose rules cannot be read."""
    yellow_s: float
    """The shortest time from the end of a green to a red."""
    letters: str
    """Each of SUMO's letters that it can show."""
    name: str | None = None
    """SUMO's `programID`, if the phases are known."""

    @property
    def turns_green(self) -> bool:
        if not self.phases:
            return any(colour(letter) == "green" for letter in self.letters)
        return math.isfinite(_soonest_s(self.phases, 0, lambda phase: phase.colour == "green"))

    @functools.cached_property
    def later_s(self) -> list[tuple[float, float]]:
        """For each phase, the least and the most time for which its colour can last beyond its end."""
        return [(self._least_s(i), self._most_s(i, frozenset())) for i in range(len(self.phases))]

    def cycle(self) -> list[tuple[Phase, float]]:
        """A fixed program's colours with their lengths, from the start of a green."""
        spans: list[tuple[Phase, float]] = []
        for i in self.order:
            phase = self.phases[i]
            so_far_s = spans.pop()[1] if spans and spans[-1][0] == phase.colour else 0.0
            spans.append((phase.colour, round(so_far_s + phase.min_s, 3)))
        return spans

    @property
    def order(self) -> list[int]:
        """The phases' numbers, from the first in which a green starts."""
        colours = [phase.colour for phase in self.phases]
        first = next((i for i, now in enumerate(colours) if now == "green" != colours[i - 1]), 0)
        return [*range(first, len(colours)), *range(first)]

    @property
    def has_plan(self) -> bool:
        """Whether one green, one yellow and one red describe it."""
        colours = tuple(name for name, _ in self.cycle()) if self.is_fixed else ()
        return colours in (("green",), ("green", "yellow"), ("green", "red"), ("green", "yellow", "red"))

    def _least_s(self, first: int) -> float:
        return _soonest_s(self.phases, first, lambda phase: phase.colour != self.phases[first].colour)

    def _most_s(self, first: int, passed: frozenset[int]) -> float:
        """Infinite where a phase has no bound, or where phases of one colour can follow each other for ever."""
        if first in passed:
            return math.inf
        phase, most_s = self.phases[first], 0.0
        for i in phase.following:
            if (later := self.phases[i]).colour == phase.colour:
                most_s = max(most_s, later.max_s + self._most_s(i, passed | {first}))
        return most_s


class SignalPrograms:
    """Takes the elements of the network and the additional files, in the order in which SUMO loads them."""

    def __init__(self, all_off: bool = False) -> None:
        self._all_off = all_off
        self._off: set[str] = set()
        self._loaded: dict[str, list[Element]] = defaultdict(list)
        self._switched: set[str] = set()
        self._crossing_yellows_s: dict[str, float] = {}

    def add(self, element: Element) -> None:
        signal = element.get("junctionID") or element.get("id", "")
        if element.tag == "wautJunction":
            self._switched.add(signal)
        if element.tag != "tlLogic":
            return
        if (stated := element.find("param[@key='yellow-time']")) is not None:
            self._crossing_yellows_s[signal] = seconds(stated.get("value")) or 0.0
        if element.get("programID") == "off":
            self._off.add(signal)
        elif element.find("phase") is not None:  # Without, it only moves an offset.
            self._loaded[signal].append(element)
            self._off.discard(signal)

    def of_link(self, signal: str, link: int, when_off: str = "O") -> LinkProgram:
        """The program loaded last is the active one. A level crossing has none."""
        logics, switched = self._loaded[signal], signal in self._switched
        if not switched and (self._all_off or signal in self._off):
            return LinkProgram(True, (LinkPhase("green", _DAY_S, _DAY_S, (0,)),), 0.0, when_off, "off")
        if not logics:
            yellow_s = self._crossing_yellows_s.get(signal, _LEVEL_CROSSING_YELLOW_S)
            return LinkProgram(False, (), yellow_s, "Gry")
        possible = logics if switched else logics[-1:]
        shown = {phase.attrib["state"][link] for logic in possible for phase in logic.iter("phase")}
        letters, yellow_s = "".join(sorted(shown)), min(_any_yellow_s(logic, link) for logic in possible)
        if switched or not _is_readable(logics[-1]):
            return LinkProgram(False, (), yellow_s, letters)
        phases = _phases(logics[-1], link)
        cyclic = all(phase.following == ((i + 1) % len(phases),) for i, phase in enumerate(phases))
        fixed = cyclic and logics[-1].get("type", "static") == "static"
        return LinkProgram(fixed, phases, yellow_s, letters, logics[-1].get("programID"))


def _is_readable(logic: Element) -> bool:
    return logic.get("type", "static") in ("static", "actuated", "delay_based")


def _phases(logic: Element, link: int) -> tuple[LinkPhase, ...]:
    elements, phases = logic.findall("phase"), []
    static = logic.get("type", "static") == "static"
    keys = {param.get("key", "") for param in logic.iter("param")}
    overridden = logic.find("condition") is not None or any(key.startswith(_HOLDS_A_GREEN) for key in keys)
    for i, element in enumerate(elements):
        following = tuple(int(word) for word in element.get("next", "").split() if int(word) >= 0)
        min_s, max_s = _duration_s(element, static)
        if not static and (overridden or len(following) > 1 or _MAY_OUTLAST & element.attrib.keys()):
            max_s = math.inf
        shown = colour(element.attrib["state"][link])
        phases.append(LinkPhase(shown, min_s, max_s, following or ((i + 1) % len(elements),)))
    return tuple(phases)


def _duration_s(phase: Element, static: bool) -> tuple[float, float]:
    """A fixed program may carry bounds too, which it ignores. A negative bound is left to a condition."""
    nominal_s, min_s, max_s = (seconds(phase.get(key)) for key in ("duration", "minDur", "maxDur"))
    if static or (min_s is None and max_s is None):
        return nominal_s or 0.0, nominal_s or 0.0
    min_s = max((nominal_s if min_s is None else min_s) or 0.0, 0.0)
    return min_s, math.inf if max_s is None or max_s < 0 else max(max_s, min_s)


def _any_yellow_s(logic: Element, link: int) -> float:
    if _is_readable(logic):
        return _shortest_yellow_s(_phases(logic, link))
    stated_s = (seconds(phase.get("yellow")) for phase in logic.iter("phase"))  # As a NEMA controller has it.
    return min((yellow_s for yellow_s in stated_s if yellow_s is not None), default=0.0)


def _shortest_yellow_s(phases: tuple[LinkPhase, ...]) -> float:
    greens: Iterable[int] = (i for i, phase in enumerate(phases) if phase.colour == "green")
    yellow_s = min((_soonest_s(phases, i, lambda phase: phase.colour == "red") for i in greens), default=0.0)
    return round(yellow_s, 3) if math.isfinite(yellow_s) else 0.0


def _soonest_s(phases: tuple[LinkPhase, ...], first: int, wanted: Callable[[LinkPhase], bool]) -> float:
    """From the end of a phase to the start of a wanted one, by Dijkstra's algorithm."""
    queue, seen = sorted((0.0, i) for i in phases[first].following), set()
    while queue:
        time_s, i = heapq.heappop(queue)
        if wanted(phases[i]):
            return time_s
        if i not in seen:
            seen.add(i)
            for later in phases[i].following:
                heapq.heappush(queue, (time_s + phases[i].min_s, later))
    return math.inf
