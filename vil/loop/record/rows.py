"""A run's log in memory. What the agent decided is kept once for all the ticks in which it held."""

import itertools
import math
import struct
from collections.abc import Sequence

import numpy as np

from vil.core.vehicle import Tick
from vil.kinematics import Array

Held = tuple[float, float, float, bool]
"""The command, the fix, the request, and whether a backup made it."""
_STATE = struct.Struct("7d?7x")  # Eight cells. The last swallows the vehicle's own values, and is not read.


class Rows:
    def __init__(self) -> None:
        self.states: list[Tick] = []
        self.extras: list[tuple[float, ...]] = []
        """For each state, if the log has columns for the car ahead or the vehicle's own values."""
        self._spans: list[tuple[int, Held, tuple[float, ...]]] = []

    def add(self, states: Sequence[Tick], held: Held, notes: tuple[float, ...]) -> None:
        self.states += states
        self._spans.append((len(states), held, notes))

    def columns(self, extras: int, notes: int) -> list[Array]:
        """In the log's order. A note's cells are empty before it first appeared."""
        states = _table(_STATE, self.states)
        time_s, position_m, speed, accel, _, volts, amps, _ = states.T
        cells = [
            (count, *held, *noted, *[math.nan] * (notes - len(noted))) for count, held, noted in self._spans
        ]
        counts, *spans = _table(struct.Struct(f"{5 + notes}d"), cells).T
        command, fix_m, request, fell_back, *noted = np.repeat(spans, counts.astype(int), axis=1)
        own = _table(struct.Struct(f"{extras}d"), self.extras).T if extras else ()
        return [time_s, position_m, speed, accel, command, fix_m, volts, amps, request, fell_back, *own, *noted]


def _table(layout: struct.Struct, rows: Sequence[Sequence[object]]) -> Array:
    """Several times as fast as `np.array`."""
    return np.frombuffer(bytearray().join(itertools.starmap(layout.pack, rows))).reshape(-1, layout.size // 8)
