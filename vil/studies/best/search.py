"""Branch and bound over the sequences of greens.

A drive that ignores the reds between the windows still in question costs no more than any lawful one.
If it runs such a red, the choice is split into the windows before that red and those after.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from vil.errors import InputError
from vil.studies.best.descent import Candidate, Descent
from vil.studies.best.energy import climbing_strain_kj, descending_strain_kj, friction_heat_kj
from vil.studies.best.grid import COARSE, FINE, Grid
from vil.studies.best.profile import Optimum, SpeedProfile
from vil.studies.best.rules import Choice, Rules

GAP = 0.001
"""A choice is dropped unless it might save more than this share of the best energy so far."""
ENOUGH_WORK = 250_000
"""After this many knots, about half a minute, the search ends with its best so far and a wider gap."""
MOST_WORK = 1_000_000

_GRID_DOUBT = 0.002
"""What finite steps and a local descent may cost, as a share. benchmarks/best_plan.py measures it."""
_NONCONVEX_DOUBT = 0.1
"""The problem is far from convex only where the friction brakes work, or where the car might stand on a climb.
So this share of the energy at stake there is added."""
_DESCENT_DOUBT = 0.3
"""The same where it might stand on a descent. The share is larger, since the solver does not try that."""


class _Node(NamedTuple):
    bound_kj: float
    order: int
    choice: Choice
    drive: SpeedProfile


def search(
    rules: Rules,
    gap: float = GAP,
    coarse: Grid = COARSE,
    fine: Grid = FINE,
    guess: SpeedProfile | None = None,
    effort: float = 1.0,
) -> Optimum | None:
    """`None` if no drive crosses every line on green and in time. `effort` scales `ENOUGH_WORK`."""
    descent, order = Descent(rules, coarse, fine), itertools.count()

    def nodes(choices: list[Choice], guess: SpeedProfile, least_kj: float) -> list[_Node]:
        bounds = ((choice, descent.bound(rules.corners(choice), guess, least_kj)) for choice in choices)
        return sorted(_Node(max(b.energy_kj, least_kj), next(order), c, b.drive) for c, b in bounds if b)

    everything = rules.every_window()
    if everything is None:
        return None
    best: Candidate | None = None
    worth_kj = math.inf
    waiting: list[_Node] = []
    children = nodes([everything], guess or _first_guess(rules), -math.inf)
    while True:
        # Following the better child down to a lawful drive gives an energy to prune against.
        node = children.pop(0) if children and children[0].bound_kj < worth_kj else None
        for child in children:
            heapq.heappush(waiting, child)
        if node is None:
            if not waiting or waiting[0].bound_kj >= worth_kj or (best and descent.work > effort * ENOUGH_WORK):
                break
            node = heapq.heappop(waiting)
        if best is None and descent.work > MOST_WORK:
            raise InputError(
                f"There is no best plan: the search found none among the greens of {len(rules.lights)} lights "
                "in the effort that it is allowed. Split the route, or give lights a pass_by_s."
            )
        parts = rules.split(node.choice, node.drive)
        if parts is None and (found := descent.polish(rules.corners(node.choice), node.drive)):
            parts = rules.split(node.choice, found.drive)
            if parts is None and (best is None or found.energy_kj < best.energy_kj):
                best, worth_kj = found, found.energy_kj - gap * abs(found.energy_kj)
        children = nodes(parts or [], node.drive, node.bound_kj)
    if best is None:
        return None
    lowest_kj = min(worth_kj, waiting[0].bound_kj) if waiting else worth_kj
    at_stake_kj = friction_heat_kj(rules, best.drive) + climbing_strain_kj(rules, best.drive)
    doubt_kj = best.energy_kj - lowest_kj + _NONCONVEX_DOUBT * at_stake_kj
    doubt_kj += _DESCENT_DOUBT * descending_strain_kj(rules, best.drive)
    return Optimum(best.drive, doubt_kj + _GRID_DOUBT * best.energy_kj)


def _first_guess(rules: Rules) -> SpeedProfile:
    """A steady speed, limits allowing: the cheapest per metre, or as much more as the deadline needs."""
    speed_mps = max(rules.cheapest_mps, rules.end_m / rules.latest_s)
    terrain, speeds_mps = rules.terrain, np.full(len(rules.terrain.slope), speed_mps)
    lower = terrain.limit_mps < rules.limit_mps
    for _ in range(10 * lower.any()):  # The time lost under lower limits is made up elsewhere.
        speeds_mps = np.where(lower, np.minimum(speed_mps, terrain.limit_mps), speed_mps)
        speed_mps = min(
            speed_mps * max(terrain.passing_s(speeds_mps)[-1] / rules.latest_s, 1.0), rules.limit_mps
        )
    passing_s = terrain.passing_s(speeds_mps)
    ends_s = np.column_stack((passing_s[:-1] + 1e-9 * (passing_s[:-1] > 0), passing_s[1:]))
    return SpeedProfile(ends_s.ravel(), speeds_mps.repeat(2))
