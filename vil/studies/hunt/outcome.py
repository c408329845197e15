"""What a run tells the hunt: how it failed, and by how little it missed failing."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from vil.core.timing import Timing
from vil.loop.record.figures import Crossing
from vil.loop.record.runs import Run
from vil.runfolder.folder import slug
from vil.runfolder.log import Log
from vil.studies.hunt.margins import SPEEDING_MPS, Margin, NearMiss, near_misses, over_limit_mps

_JUST_RED_S = 4.0
_TOLD_OTHERWISE = ("distance left", "red crossings", "collisions")
_KEPT_COLUMNS = ("time_s", "position_m", "speed_mps", "lead_gap_m", "lead_speed_mps")


@dataclass(frozen=True)
class Fault:
    text: str
    time_s: float = 0.0
    at_m: float = 0.0


@dataclass(frozen=True)
class Outcome:
    faults: Mapping[str, Fault]
    """By kind. A kind is fit to be a file's name."""
    misses: Mapping[Margin, NearMiss] = field(default_factory=dict)
    duration_s: float = 0.0
    log: Log = field(default_factory=dict)
    """Of a run that failed: where our car and the one ahead were."""
    cycles: Mapping[float, Timing] = field(default_factory=dict)
    """Of a run that failed: for each light, a fixed plan that shows what it showed as the car came up."""


def examine(run: Run) -> Outcome:
    """Runs in a worker."""
    if len(run.log["time_s"]) < 2:
        return aborted(run.summary.reason)
    summary = run.summary
    faults = dict(reversed(list(_faults(run))))  # The first of each kind.
    if not faults:
        return Outcome(faults, near_misses(run), summary.travel_time_s)
    log = {name: run.log[name] for name in _KEPT_COLUMNS if name in run.log}
    return Outcome(faults, near_misses(run), summary.travel_time_s, log, _cycles(run))


def aborted(reason: str) -> Outcome:
    return Outcome({_abort_kind(reason): Fault(reason)})


def _abort_kind(reason: str) -> str:
    """Errors are of one kind if they are of one type, and come from one line."""
    if raised := re.search(r"(?s) raised (\w+).*, line (\d+)\)", reason):
        return slug(f"{raised[1]} at line {raised[2]}")
    words = {" hung: ": "hang", " crashed its process": "crash", " returned ": "bad-command"}
    return next((kind for phrase, kind in words.items() if phrase in reason), "aborted")


def _faults(run: Run) -> Iterator[tuple[str, Fault]]:
    summary, log = run.summary, run.log
    for crossing in summary.crossings:
        if crossing.phase == "red":
            yield _red(run, crossing)
    if summary.speeding_mps > SPEEDING_MPS:
        row = int(over_limit_mps(run).argmax())
        text = f"It is {summary.speeding_mps:.1f} m/s over the limit at {log['position_m'][row]:.0f} m."
        yield "speeding", Fault(text, float(log["time_s"][row]), float(log["position_m"][row]))
    for criterion in summary.criteria:  # Those that the user has added with `--set expect.KEY`.
        if criterion.required and not criterion.met and criterion.name not in _TOLD_OTHERWISE:
            text = f"Its {criterion.name} is {criterion.shown} {criterion.unit}".strip()
            yield slug(criterion.name), Fault(f"{text}.", summary.travel_time_s, summary.distance_m)
    if summary.status != "completed":
        kind = _abort_kind(summary.reason) if summary.status == "aborted" else summary.status
        yield kind, Fault(summary.reason, summary.travel_time_s, summary.distance_m)


def _red(run: Run, crossing: Crossing) -> tuple[str, Fault]:
    """A car that was too late for the yellow has another fault than one that did not wait for the green."""
    at_m, time_s = crossing.at_m, crossing.time_s
    since_s = max((from_s for from_s, _, _ in run.lights.spans(at_m, 0.0, time_s)), default=0.0)
    speed_mps = np.interp(time_s, run.log["time_s"], run.log["speed_mps"])
    text = f"It crosses the line at {at_m:g} m on red, at {time_s:.1f} s and {speed_mps:.1f} m/s"
    if since_s > 0 and time_s - since_s < _JUST_RED_S:
        return "red-after-yellow", Fault(f"{text}, {time_s - since_s:.1f} s after the yellow.", time_s, at_m)
    return "red", Fault(f"{text}.", time_s, at_m)


def _cycles(run: Run) -> dict[float, Timing]:
    crossed_s = {crossing.at_m: crossing.time_s for crossing in run.summary.crossings}
    cycles = {}
    for light in run.scenario.lights:
        if light.kind != "actuated":
            continue
        lengths_s = dict(
            zip(("green", "yellow", "red"), (high_s for _, high_s in light.ranges_s()), strict=True)
        )
        spans = run.lights.spans(light.at_m, 0.0, crossed_s.get(light.at_m, math.inf))
        if not spans:
            continue
        lengths_s |= {phase: until_s - from_s for from_s, until_s, phase in spans[1:-1]}
        green_s, yellow_s, red_s = (round(length_s, 1) for length_s in lengths_s.values())
        last_s, _, phase = spans[-1]
        into_s = {"yellow": green_s, "red": green_s + yellow_s}.get(phase, 0.0)
        cycles[light.at_m] = Timing(green_s, yellow_s, red_s, round(last_s - into_s, 1))
    return cycles
