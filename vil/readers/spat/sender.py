"""Plays lights out as J2735 over UDP, as a roadside unit would."""

import itertools
import socket
import time
from collections.abc import Callable, Mapping

import numpy as np

from vil.errors import InputError
from vil.readers.spat import states
from vil.readers.spat.messages import Movement, codec, encode
from vil.readers.spat.recording import Recording

PERIOD_S = 0.1
MOST_GROUPS, MOST_INTERSECTIONS = 255, 65535

Address = tuple[int, int]
"""The numbers of an intersection and of a group in it."""
Programme = Callable[[float], Mapping[Address, Movement]]
"""What each group shows and tells at a time. It is asked at later and later times."""


def movement(phase: str | None, *ends_s: float | None) -> Movement:
    state = states.UNAVAILABLE if phase in (None, "unknown") else states.STATE_OF_PHASE[str(phase)]
    return Movement(state, tuple(np.nan if end_s is None else float(end_s) for end_s in ends_s))


def addresses(recording: Recording, default_intersection: int) -> dict[str, Address]:
    """Each group's numbers in the messages. Names that J2735 cannot carry are counted from 1."""
    groups = recording.groups
    intersections = _numbers([group.intersection for group in groups.values()], MOST_INTERSECTIONS)
    if list(intersections) == [""]:
        intersections[""] = default_intersection
    numbers = _numbers([group.group for group in groups.values()], MOST_GROUPS)
    return {name: (intersections[group.intersection], numbers[group.group]) for name, group in groups.items()}


def _numbers(names: list[str], most: int) -> dict[str, int]:
    distinct = list(dict.fromkeys(names))
    if len(distinct) > most:
        raise InputError(
            f"J2735 can number {most} signal groups, and there are {len(distinct)}. Leave some out."
        )
    own = all(name.isdecimal() and int(name) <= most for name in distinct)
    return {name: int(name) if own else count for count, name in enumerate(distinct, 1)}


def playback(recording: Recording, numbered: Mapping[str, Address]) -> Programme:
    def at(time_s: float) -> dict[Address, Movement]:
        shown = {}
        for name, address in numbered.items():
            history = recording.groups[name].history
            if (row := int(np.searchsorted(history.time_s, time_s + 1e-6)) - 1) >= 0:
                ends_s = history.min_end_s[row], history.likely_end_s[row], history.max_end_s[row]
                shown[address] = movement(str(history.phase[row]), *ends_s)
        return shown

    return at


def frames(shown: Mapping[Address, Movement], time_s: float, unix_s: float) -> list[bytes]:
    """A message for each intersection, on a day when `time_s` is `unix_s`. One with no colour is silent."""
    by_intersection: dict[int, dict[str, Movement]] = {}
    for (intersection, group), (state, ends_s) in shown.items():
        unix_ends_s = tuple(end_s - time_s + unix_s for end_s in ends_s)
        by_intersection.setdefault(intersection, {})[str(group)] = Movement(state, unix_ends_s)
    return [
        encode(intersection, unix_s, movements)
        for intersection, movements in by_intersection.items()
        if any(state != states.UNAVAILABLE for state, _ in movements.values())
    ]


def send(
    programme: Programme, host: str, port: int, from_s: float, until_s: float, ready: Callable[[], None]
) -> None:
    """Send at the wall clock's pace. `ready` is called when nothing is left to load or to check."""
    codec()
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, socket.SOCK_DGRAM) as out:
            ready()
            began_s, began_unix_s = time.monotonic(), time.time()
            for count in itertools.count():
                time.sleep(max(began_s + count * PERIOD_S - time.monotonic(), 0.0))
                passed_s = time.monotonic() - began_s if count else 0.0
                if from_s + passed_s > until_s:
                    return
                if passed_s < (count + 1) * PERIOD_S:  # Rounds that were missed are not made up for.
                    for frame in frames(
                        programme(from_s + passed_s), from_s + passed_s, began_unix_s + passed_s
                    ):
                        out.sendto(frame, address)
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot send to UDP {host}:{port}: {error}. Check --host and --port.") from None
