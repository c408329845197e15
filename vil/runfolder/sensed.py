"""What the car's sensors gave at each step, and `sensed.csv`, which holds it. The lights are in `told.csv`."""

import math
from pathlib import Path

from vil.core.agent import Observation
from vil.runfolder.log import Log, read_table

SENSED_FILE = "sensed.csv"
SENSED_COLUMNS = (
    "time_s",
    "speed_mps",
    "odometer_m",
    "position_m",
    "fix_age_s",
    "lead_gap_m",
    "lead_speed_mps",
    "asked_s",
)


def sensed_row(seen: Observation, asked_s: float) -> tuple[float, ...]:
    """`asked_s` is the time of the row that the agent last answered. Behind a filter, it is not given each."""
    fix_m = math.nan if seen.position_m is None else seen.position_m
    gap_m, lead_mps = (math.nan, math.nan) if seen.lead is None else (seen.lead.gap_m, seen.lead.speed_mps)
    return seen.time_s, seen.speed_mps, seen.odometer_m, fix_m, seen.fix_age_s, gap_m, lead_mps, asked_s


def read_sensed(path: Path) -> Log:
    return read_table(path, SENSED_COLUMNS, "Restore the original, or delete it.")
