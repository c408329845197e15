"""Other greens for the next stretch of a very long road, so that a setback costs no search of it all."""

from collections.abc import Collection, Sequence

import numpy as np

from ecodrive.estimation.belief import Belief
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.lights import Light
from ecodrive.planning.search import Search, Wave

_LIGHTS = 25


def detours(
    belief: Belief, lights: Sequence[Light], old: Wave, cost: RouteCost, banned: Collection[tuple[float, float]]
) -> list[Wave]:
    """Waves that rejoin `old` in time, and so keep its later greens. None if the road is short."""
    if len(lights) < 2 * _LIGHTS:
        return []
    join_m = (lights[_LIGHTS - 1].at_m + lights[_LIGHTS].at_m) / 2
    corner_s, corner_m = np.array(old.corners).T
    join_s = float(np.interp(join_m, corner_m, corner_s))
    later = old.passages[len(old.passages) - len(lights) + _LIGHTS :]
    return [
        Wave(
            wave.passages + later,
            old.due_s,
            wave.corners + tuple((t, s) for t, s in old.corners if t > join_s and s > wave.corners[-1][1]),
            wave.cost_kj,
        )
        for wave in Search(belief, lights[:_LIGHTS], (join_m, join_s), cost, banned).waves()
        if wave.due_s <= join_s
    ]
