"""A recording of an invented junction, of any length, with the habits of a real feed."""

import math
import random
from pathlib import Path

import numpy as np

import vil
from vil.readers.spat import write_table

YELLOW_S = 3
NOTICE_S = 4  # An extended green keeps saying that it has this long left.
FIRM_S = 12  # A red's end is settled this long before it comes.
TRAM_SHARE, TRAM_S = 1 / 8, 15  # A tram holds a red past its latest end.


def write_recording(path: Path, span_s: float) -> None:
    write_table(path, {group: _signal_group(random.Random(group), span_s) for group in ("1", "2")})


def _signal_group(rng: random.Random, span_s: float) -> vil.SignalHistory:
    rows, time_s = [], 0

    def tell(at_s: int, phase: str, min_s: int, max_s: float) -> None:
        rows.append((time_s + at_s, phase, time_s + min_s, math.nan, time_s + max_s))

    while time_s < span_s:
        green_s, red_s = rng.randint(15, 32), rng.randint(30, 50)
        tell(0, "green", 15, math.nan)
        for extended_s in range(16, green_s + 1):
            tell(extended_s - NOTICE_S - 1, "green", extended_s, math.nan)
        time_s += green_s
        tell(0, "yellow", YELLOW_S, YELLOW_S)
        time_s += YELLOW_S
        tell(0, "red", 30, 50)
        tell(red_s - FIRM_S, "red", red_s, red_s)
        time_s += red_s + TRAM_S * (rng.random() < TRAM_SHARE)
    return vil.SignalHistory(*map(np.array, zip(*rows, strict=True)), end_s=time_s)
