"""One controlled car inside SUMO's process: its double, and all that is seen round it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from vil.core.cars import OtherCar
from vil.world.city.contacts import Contact, Contacts
from vil.world.city.cross_traffic import CrossTraffic
from vil.world.city.double import Double, Order, Verdict
from vil.world.city.merging import Merging
from vil.world.city.neighbours import CarsAhead, Occupants
from vil.world.city.walkers import Walkers


class Look(NamedTuple):
    """What a step with an order has shown of the way ahead."""

    verdict: Verdict | None
    wait_m: float = math.inf
    """Where to wait for what SUMO's driver does not mind: a closed road, a walker, or a vehicle's way."""
    is_over_an_untold_limit: bool = False
    true_mps2: float = 0.0


Aim = tuple[float, float, Order | None]
"""The true car's place and speed at the end of a step, and the order if SUMO's driver is to drive it."""
Seen = tuple[OtherCar | None, Look | None, Sequence[Contact]]
"""What that step has brought. These two are plain tuples, since each car sends them in each step."""


class Lookout:
    def __init__(
        self, sumo: Any, double: Double, occupants: Occupants, doubles: Mapping[str, Double], merging: Merging
    ) -> None:
        self._double, self._merging = double, merging
        self.ahead = CarsAhead(sumo, double, occupants, doubles)
        self._contacts, self._walkers = Contacts(sumo, double, occupants, doubles), Walkers(sumo, double)
        self._across = CrossTraffic(sumo, double, occupants, doubles)

    def see(self, was_ordered: bool, contacts: Sequence[Contact]) -> Seen:
        """Once all doubles have settled. `contacts` are those that SUMO has found."""
        double = self._double
        if not double.on_road:
            return None, Look(None), contacts
        car = self.ahead.nearest()
        if touched := self._contacts.in_junction():
            contacts = [*contacts, *touched]
        if not was_ordered:
            return car, None, contacts
        if double.on_path:  # To overtake one that moves takes a speed which the agent may not choose.
            stands = car is not None and not car.speed_mps
            double.allow_opposite_lane(stands and self.ahead.is_behind_a_parked_one())
        double.keep_lane(self._across.forbids_a_lane_change() or self._merging.is_being_passed(double))
        verdict = double.verdict()
        self._merging.note(double)
        is_too_fast = double.track.layout.limits_vary and double.is_over_an_untold_limit()
        wait_m = min(
            self._walkers.wait_at_m(),
            self._across.wait_at_m(),
            self._merging.wait_at_m(double),
            double.track.closed_m,
        )
        return car, Look(verdict, wait_m, is_too_fast, double.true_mps2), contacts
