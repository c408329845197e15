"""The cars that were ahead, as a log tells of them. It names none, so a new one is known by a jump."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vil.kinematics import Array
from vil.runfolder.log import LINE_COLUMN, Log

_JUMP_M = 0.4
"""Less than the shortest car, and more than rounding or a late row can explain."""


def leader_rears_m(log: Log) -> Array:
    """Where the rear of the car ahead was in each row; NaN with nobody ahead."""
    return log["position_m"] + log["lead_gap_m"]


def leads_as_line(log: Log) -> NDArray[np.bool_]:
    """The rows in which the lead is no car, but a line at which ours must give way."""
    return log.get(LINE_COLUMN, np.zeros_like(log["time_s"])) > 0


def is_same_leader(span_s: Any, moved_m: Any, before_mps: Any, after_mps: Any) -> Any:
    """Whether one car, at those two speeds, could have moved so far. For floats and arrays; false for NaN."""
    return (
        abs(moved_m - (before_mps + after_mps) / 2 * span_s)
        <= abs(after_mps - before_mps) / 2 * span_s + _JUMP_M
    )


def leader_spans(log: Log) -> list[slice]:
    """The rows of each car that led in turn."""
    if "lead_gap_m" not in log or not len(log["time_s"]):
        return []
    rear_m, speed_mps, span_s = leader_rears_m(log), log["lead_speed_mps"], np.diff(log["time_s"])
    same = is_same_leader(span_s, np.diff(rear_m), speed_mps[:-1], speed_mps[1:])
    edges = [0, *(np.flatnonzero(~same) + 1).tolist(), len(rear_m)]
    return [slice(first, end) for first, end in itertools.pairwise(edges) if np.isfinite(rear_m[first])]


def collision_row(log: Log, finish_m: float) -> int | None:
    """The first row in which the car had hit another. A real car logs on, through it, while it is stopped."""
    if "lead_gap_m" not in log:
        return None
    hits = np.flatnonzero((log["lead_gap_m"] <= 0) & (leader_rears_m(log) <= finish_m))
    return int(hits[0]) if len(hits) else None
