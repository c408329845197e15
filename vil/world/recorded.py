"""Real lights, played back from a recording."""

import hashlib
import math
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from vil.core.agent import Signal
from vil.core.history import SignalHistory
from vil.core.scenario import Scenario
from vil.core.scenario.light import Light, Playback
from vil.core.timing import Shown
from vil.errors import InputError
from vil.readers.spat import write_table
from vil.readers.spat.read import played_history
from vil.world.pace import RedStatistics
from vil.world.sources import LightSource

_AHEAD_S = 3600.0
"""How far beyond the start a recording is searched for its longest red, and kept in the run's folder."""
_BEFORE_S = 60.0
"""Kept before the start even without a history, since the feed's latency reaches back."""
_TIME_AT_A_LIGHT_S = 120.0


class Recorded(LightSource):
    """It shows and tells what the real light did, mistakes included. After the recording it is unknown."""

    def __init__(self, light: Light, start_s: float, known_s: float) -> None:
        """`start_s` is the run's start on the recording's clock, and `known_s` the end of the history."""
        self._light, self._start_s, self._known_s = light, start_s, known_s
        self._whole = played_history(_playback(light))
        self._rows = self._whole.between(start_s - _BEFORE_S, math.inf, start_s)
        self.yellow_s = shortest_yellow_s(light)

    def shows(self, time_s: float) -> tuple[Shown, float]:
        row, until_s = self._row(time_s)
        return "unknown" if row is None else self._rows.phase[row].item(), until_s

    def tells(self, time_s: float) -> tuple[Signal, float]:
        (row, until_s), light, rows = self._row(time_s), self._light, self._rows
        if row is None or (phase := rows.phase[row].item()) == "unknown":
            return Signal(light.at_m, light.pass_by_s, None, None), until_s
        ends_s = (float(column[row]) for column in (rows.min_end_s, rows.likely_end_s, rows.max_end_s))
        min_s, likely_s, max_s = (None if math.isnan(end_s) else end_s for end_s in ends_s)
        return Signal(light.at_m, light.pass_by_s, phase, None, min_s, likely_s, max_s), until_s

    def history(self, span_s: float) -> SignalHistory:
        return self._whole.between(self._known_s - span_s, self._known_s, self._start_s)

    def reds(self, span_s: float) -> RedStatistics:
        coming = self._rows.between(0.0, _AHEAD_S).phases()
        longest_s = max((until_s - from_s for from_s, until_s, phase in coming if phase == "red"), default=0.0)
        return RedStatistics.seen_in(self.history(span_s), longest_s)

    def _row(self, time_s: float) -> tuple[int | None, float]:
        times_s, end_s = self._rows.time_s, self._rows.end_s
        if time_s + 1e-9 >= end_s:
            return None, math.inf
        after = int(times_s.searchsorted(time_s + 1e-9, side="right"))
        return after - 1 if after else None, float(times_s[after]) if after < len(times_s) else end_s


def recorded_sources(scenario: Scenario, seed: int) -> dict[float, Recorded]:
    """By position. The histories from one file end together, or one could hold another light's future."""
    return {
        light.at_m: Recorded(light, start_s, min(starts_s))
        for lights, starts_s in _by_file(scenario, seed)
        for light, start_s in zip(lights, starts_s, strict=True)
    }


def shortest_yellow_s(light: Light) -> float:
    """As the scenario states it, or else as the whole recording has it. Some lights have none."""
    if isinstance(light.yellow_s, float):
        return light.yellow_s
    phases = played_history(_playback(light)).phases()
    yellows_s = [
        until_s - from_s if phase == "yellow" else 0.0
        for (_, _, before), (from_s, until_s, phase), (_, _, after) in zip(
            phases, phases[1:], phases[2:], strict=False
        )
        if before == "green" and (phase == "red" or (phase, after) == ("yellow", "red"))
    ]
    real_s = [yellow_s for yellow_s in yellows_s if yellow_s]
    return round(min(real_s), 3) if 2 * len(real_s) > len(yellows_s) else 0.0  # A few lost rows change nothing.


def with_excerpts(scenario: Scenario, seed: int, folder: Path) -> Scenario:
    """Store in `folder` as much of each recording as this run uses, and give the scenario that plays that."""
    replaced: dict[float, Light] = {}
    for lights, starts_s in _by_file(scenario, seed):
        from_s = max(min(starts_s) - max(scenario.feed.history_s, _BEFORE_S), 0.0)
        until_s = max(starts_s) + _AHEAD_S + scenario.length_m  # As if at 1 m/s.
        groups = {_playback(light).label: played_history(_playback(light)) for light in lights}
        groups = {label: history.between(from_s, until_s, from_s) for label, history in groups.items()}
        digest = hashlib.sha256(repr([(label, history.phases()) for label, history in groups.items()]).encode())
        name = f"recording-{digest.hexdigest()[:12]}.csv.gz"  # So it replaces no other file.
        write_table(folder / name, groups)
        for light, start_s in zip(lights, starts_s, strict=True):
            excerpt = Playback(file=name, group=_playback(light).label, start_s=round(start_s - from_s, 3))
            update = {"recording": excerpt, "yellow_s": shortest_yellow_s(light)}
            replaced[light.at_m] = light.model_copy(update=update)
    return scenario.model_copy(update={"lights": tuple(replaced.get(one.at_m, one) for one in scenario.lights)})


def _playback(light: Light) -> Playback:
    assert light.recording is not None
    return light.recording


def _by_file(scenario: Scenario, seed: int) -> Iterator[tuple[list[Light], list[float]]]:
    """The lights of each file, and when each starts. They share the seed's moment, and so stay coordinated."""
    files: dict[str, list[Light]] = defaultdict(list)
    for light in scenario.lights:
        if light.recording is not None:
            files[light.recording.file].append(light)
    trip_s = 2 * scenario.length_m / scenario.road.top_mps + _TIME_AT_A_LIGHT_S * len(scenario.lights)
    for lights in files.values():
        free = [light for light in lights if _playback(light).start_s is None]
        moment_s = _moment_s(free, trip_s, seed) if free else 0.0
        yield (
            lights,
            [moment_s if (start_s := _playback(light).start_s) is None else start_s for light in lights],
        )


def _moment_s(lights: Sequence[Light], trip_s: float, seed: int) -> float:
    """A moment after which the lights are known for the whole trip, or for as long as the recording allows."""
    histories = [played_history(_playback(light)) for light in lights]
    end_s = min(history.end_s for history in histories)
    gaps_s = sorted(span[:2] for history in histories for span in history.phases() if span[2] == "unknown")
    stretches_s, known_s = [], max(float(history.time_s[0]) for history in histories)
    for from_s, until_s in [*gaps_s, (end_s, end_s)]:
        if min(from_s, end_s) > known_s:
            stretches_s.append((known_s, min(from_s, end_s)))
        known_s = max(known_s, until_s)
    if not stretches_s:
        names = " and ".join(_playback(light).label for light in lights)
        raise InputError(
            f"{_playback(lights[0]).file}: at no moment is group {names} known. See `vil signals`."
        )
    needed_s = min(trip_s, 0.9 * max(until_s - from_s for from_s, until_s in stretches_s))
    choices_s = [(from_s, until_s - needed_s) for from_s, until_s in stretches_s if until_s - from_s > needed_s]
    rng = random.Random(f"moment {lights[0].at_m} {seed}")
    ((first_s, last_s),) = rng.choices(choices_s, [last_s - first_s for first_s, last_s in choices_s])
    return round(rng.uniform(first_s, last_s), 3)
