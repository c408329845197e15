"""Replays a near miss with the lead braking, or the green delayed, at its worst moment."""

import math
from collections.abc import Iterator

from vil.studies.hunt.drive import Drive
from vil.studies.hunt.edits import replaced
from vil.studies.hunt.genes import Data, rounded
from vil.studies.hunt.margins import BRAKING_FOR_CAR, BRAKING_FOR_RED, Margin, NearMiss

_PUT_OFF_S = 5.0
_NOTICE_S = 0.1


def provocations(drive: Drive, margin: Margin, miss: NearMiss) -> Iterator[Data]:
    if miss.left >= 0:
        return
    if margin == BRAKING_FOR_CAR:
        yield from _emergency_stops(drive, miss.time_s)
    elif margin == BRAKING_FOR_RED:
        yield from _late_green(drive, miss)


def _emergency_stops(drive: Drive, time_s: float) -> Iterator[Data]:
    """The log does not say which car was ahead, so each that was on the road is tried."""
    for i, car in enumerate(drive.scenario.stated_traffic.cars):
        if car.time_s <= time_s < (car.leaves_s or math.inf):
            yield replaced(drive.data, ("traffic", "cars", i, "brakes"), {"time_s": rounded(time_s, 0.1)})


def _late_green(drive: Drive, miss: NearMiss) -> Iterator[Data]:
    for i, light in enumerate(drive.scenario.lights):
        if light.at_m == miss.at_m and light.kind == "fixed-time":
            due_s = light.schedule().next_showing_s(miss.time_s, ("green",))
            earlier = [c for c in drive.data["lights"][i].get("changes", ()) if c["time_s"] < miss.time_s]
            change = {"time_s": rounded(due_s - _NOTICE_S, 0.01), "green_start_s": rounded(due_s + _PUT_OFF_S)}
            yield replaced(drive.data, ("lights", i, "changes"), [*earlier, change])
