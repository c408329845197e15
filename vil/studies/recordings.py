"""`vil signals` and `vil emulate spat` as plain functions."""

import math
import socket
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from vil.core.history import SignalHistory
from vil.errors import InputError
from vil.readers.scenario.load import ScenarioSource, bundled_scenarios, load_scenario
from vil.readers.spat import Recording, read_recording
from vil.readers.spat.messages import Movement, codec, encode
from vil.readers.spat.states import STATE_OF_PHASE, UNAVAILABLE
from vil.world.lights import light_sources
from vil.world.sources import LightSource

_PERIOD_S = 0.1
_MOST_GROUPS, _MOST_INTERSECTIONS = 255, 65535


class _Light(NamedTuple):
    name: str
    intersection: int
    group: int
    tells: Callable[[float], tuple[str | None, list[float]]]
    """Its colour and that colour's three ends at a time. It is asked at later and later times."""


def signals(file: str | Path, *, out: str | Path | None = None, overwrite: bool = False) -> Recording:
    """Read a recording of real lights. docs/recordings.md has the forms.

    Args:
        file: A SPaT table, a controller's event log, lines of hex or a packet capture.
        out: A PNG file to draw the recording in.
        overwrite: Whether `out` may replace a file that is no earlier picture of a recording.

    Returns:
        The recording, with each group's colours, told ends, greens and gaps.

    Raises:
        InputError: The file cannot be read, it needs the `spat` extra, or `out` is taken.
    """
    recording = read_recording(file)
    if out is not None:
        from vil.show.report.signals import SOFTWARE, draw_recording  # Matplotlib is slow to import.

        out = Path(out)
        if out.suffix.lower() != ".png":
            raise InputError(f"--out {out}: the picture is a PNG. Give a name that ends in .png.")
        if out.exists() and not overwrite and SOFTWARE.encode() not in out.read_bytes()[:1000]:
            raise InputError(f"{out} exists already. Choose another --out, or add --overwrite.")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(draw_recording(recording, Path(file).name))
    return recording


def emulate_spat(
    file: ScenarioSource,
    port: int,
    *,
    host: str = "127.0.0.1",
    intersection: int = 1,
    start_s: float = 0.0,
    duration_s: float | None = None,
    seed: int = 0,
    say: Callable[[str], None] = print,
) -> None:
    """Send lights as J2735 SPaT over UDP ten times a second, until they end or it is interrupted.

    Args:
        file: A recording's path; or a scenario, as a bundled name, a .yaml file, a mapping or a `Scenario`. A
            scenario's lights become groups 1, 2 and so on, in the order of the road.
        port: The UDP port to send to.
        host: The computer to send to.
        intersection: The intersection's number, where the file names none.
        start_s: How far into the recording or the scenario to begin.
        duration_s: How long to send for. `None` is to a recording's end, and for ever for a scenario.
        seed: Decides a scenario's actuated and recorded lights, as in a run.
        say: Takes each line of output: the `live` key that hears each light, and last that sending begins.

    Raises:
        InputError: The file or an argument is wrong, or the `spat` extra is missing.
    """
    for flag, value, least, most in (
        ("--port", port, 1, 65535),
        ("--intersection", intersection, 0, _MOST_INTERSECTIONS),
        ("--start-s", start_s, 0, 1e9),
        ("--duration-s", duration_s or 0, 0, math.inf),
    ):
        if not least <= value <= most:
            raise InputError(f"{flag} {value}: give a number from {least} to {most:g}.")
    if isinstance(file, str | Path) and not _names_a_scenario(file):
        recording = read_recording(file)
        lights, end_s = _of_recording(recording, intersection), recording.end_s
    else:
        lights, end_s = _of_scenario(file, intersection, seed), math.inf
    if start_s > end_s:
        raise InputError(f"--start-s {start_s:g}: {file} ends after {end_s:g} s. Start earlier.")
    until_s = end_s if duration_s is None else min(start_s + duration_s, end_s)
    codec()  # It is slow to load, and may not be installed.
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, socket.SOCK_DGRAM) as out:
            for name, number, group, _ in lights:
                say(f"{name}  live: {{port: {port}, intersection: {number}, group: {group}}}")
            say(f"Sending SPaT to UDP {host}:{port}.")
            origin_s = time.time() - start_s
            for time_s in _by_the_wall_clock(start_s, until_s):
                for frame in _frames(lights, time_s, origin_s):
                    out.sendto(frame, address)
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot send to UDP {host}:{port}: {error}. Check --host and --port.") from None


def _by_the_wall_clock(from_s: float, until_s: float) -> Iterator[float]:
    """The time of each round, once it has come. Rounds that were missed are not made up for."""
    began_s, passed_s = time.monotonic(), 0.0
    while from_s + passed_s <= until_s:
        yield from_s + passed_s
        time.sleep(_PERIOD_S - (time.monotonic() - began_s) % _PERIOD_S)
        passed_s = time.monotonic() - began_s


def _frames(lights: list[_Light], time_s: float, origin_s: float) -> Iterator[bytes]:
    """A message for each intersection that has a colour. `origin_s` is the Unix time of the lights' 0 s."""
    junctions: dict[int, dict[str, Movement]] = defaultdict(dict)
    for _, intersection, group, tells in lights:
        phase, ends_s = tells(time_s)
        state = UNAVAILABLE if phase is None or phase == "unknown" else STATE_OF_PHASE[phase]
        junctions[intersection][str(group)] = Movement(state, tuple(origin_s + end_s for end_s in ends_s))
    for intersection, movements in junctions.items():
        if any(state != UNAVAILABLE for state, _ in movements.values()):
            yield encode(intersection, origin_s + time_s, movements)


def _names_a_scenario(file: str | Path) -> bool:
    path = Path(file)
    return path.suffix.lower() in (".yaml", ".yml") or (str(file) in bundled_scenarios() and not path.is_file())


def _of_recording(recording: Recording, default_intersection: int) -> list[_Light]:
    groups = recording.groups
    intersections = _numbered([held.intersection for held in groups.values()], _MOST_INTERSECTIONS)
    if list(intersections) == [""]:
        intersections[""] = default_intersection
    numbers = _numbered([held.group for held in groups.values()], _MOST_GROUPS)
    return [
        _Light(f"Group {name}", intersections[g.intersection], numbers[g.group], partial(_recorded, g.history))
        for name, g in groups.items()
    ]


def _numbered(names: list[str], most: int) -> dict[str, int]:
    """Names that J2735 cannot carry are counted from 1."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) > most:
        raise InputError(
            f"J2735 can number {most} signal groups, and there are {len(distinct)}. Leave some out."
        )
    own = all(name.isdecimal() and int(name) <= most for name in distinct)
    return {name: int(name) if own else count for count, name in enumerate(distinct, 1)}


def _recorded(history: SignalHistory, time_s: float) -> tuple[str | None, list[float]]:
    if (row := history.time_s.searchsorted(time_s + 1e-6) - 1) < 0:
        return None, [math.nan] * 3
    return history.phase[row], [history.min_end_s[row], history.likely_end_s[row], history.max_end_s[row]]


def _of_scenario(file: ScenarioSource, intersection: int, seed: int) -> list[_Light]:
    scenario = load_scenario(file)
    played = {group: light for group, light in enumerate(scenario.lights, 1) if not light.live}
    if not 0 < max(played, default=0) <= _MOST_GROUPS:
        raise InputError(
            f"{scenario.name} has {len(played)} lights that are not live. Give a scenario with 1 to "
            f"{_MOST_GROUPS} fixed-time, actuated or recorded lights, or a recording."
        )
    sources = light_sources(scenario.model_copy(update={"lights": tuple(played.values())}), seed)
    return [
        _Light(f"Light at {light.at_m:g} m", intersection, group, partial(_told, sources[light.at_m]))
        for group, light in played.items()
    ]


def _told(source: LightSource, time_s: float) -> tuple[str | None, list[float]]:
    signal, _ = source.tells(time_s)
    ends_s = signal.min_end_s, signal.likely_end_s, signal.max_end_s
    return signal.phase, [math.nan if end_s is None else end_s for end_s in ends_s]
