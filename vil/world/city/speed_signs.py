"""Variable speed signs. Agents are told the limits beforehand, so a copy of the city reads them first."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from vil.readers.sumo.lanes import Piece
from vil.readers.sumo.layout import CityRoute

SignLog = Mapping[str, Sequence[tuple[float, float]]]
"""For each lane with a sign, its limits as (time_s, speed_mps), each until the next."""
_RED_S, _SPARE_S = 60.0, 120.0


def signed_lanes(sumo: Any) -> list[str]:
    signs, calibrators = sumo.variablespeedsign, sumo.calibrator
    edges = set(map(calibrators.getEdgeID, calibrators.getIDList()))
    calibrated = [f"{edge}_{i}" for edge in edges for i in range(sumo.edge.getLaneNumber(edge))]
    return sorted({*calibrated, *(lane for sign in signs.getIDList() for lane in signs.getLanes(sign))})


def latest_s(layout: CityRoute, at_m: float) -> float:
    """By when a car is taken to be past a place: twice the time at the limits and with a red at each light."""
    driving_s = sum((x.to_m - x.from_m) / x.limit_mps for x in layout.pieces if x.from_m < at_m)
    return 2 * (driving_s + _RED_S * sum(line.at_m < at_m for line in layout.signals)) + _SPARE_S


def with_lowest_limits(layout: CityRoute, signs: SignLog, depart_s: float) -> CityRoute:
    """Each piece with the lowest limit that it will have while the car could be there."""
    top_mps = 2 * max(piece.limit_mps for piece in layout.pieces)  # A sign may raise it.

    def lowest(piece: Piece) -> Piece:
        if not any(lane in signs for lane in piece.usable):
            return piece
        from_s, until_s = depart_s + 1 + piece.from_m / top_mps, depart_s + latest_s(layout, piece.to_m)
        shown_mps = [piece.limit_mps] if piece.is_restricted else []
        for lane in piece.usable:
            changes = signs.get(lane, [(-math.inf, piece.limit_mps)])
            ends_s = [*(time_s for time_s, _ in changes[1:]), math.inf]
            spans = zip(changes, ends_s, strict=True)
            shown_mps += [mps for (time_s, mps), end_s in spans if time_s <= until_s and end_s > from_s]
        return dataclasses.replace(piece, limit_mps=min(shown_mps))

    return dataclasses.replace(layout, pieces=tuple(map(lowest, layout.pieces)))
