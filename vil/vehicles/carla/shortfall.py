"""Notices a car that gives less than it is asked, and ends a run in which agents were told of a better one."""

from vil.errors import VehicleError

_SHORT_MPS2, _SHORT_SHARE = 0.15, 0.2
_NOTICED_MPS, _NOTICED_S = 0.5, 0.5
"""A spell counts once it has cost this much speed, and lasted this long."""
_WEAK_S, _DEAD_S = 3.0, 10.0
"""How long the car may give too little, and how long nothing at all."""


class Shortfall:
    def __init__(self, step_s: float) -> None:
        self.total_s = 0.0
        """The length of all the spells that count."""
        self.warning = ""
        """About the first of them."""
        self._step_s = step_s
        self._spell_s = self._weak_s = self._lost_mps = self._counted_s = 0.0

    def observe(self, time_s: float, wanted_mps2: float, accel_mps2: float, dead: bool) -> None:
        """Take in a tick, and whether a pedal was dead. Raises `VehicleError` if a spell lasts too long."""
        pedal, key = ("throttle", "accel_max_mps2") if wanted_mps2 >= 0 else ("brake", "accel_min_mps2")
        short_mps2 = wanted_mps2 - accel_mps2 if wanted_mps2 >= 0 else accel_mps2 - wanted_mps2
        if short_mps2 <= max(_SHORT_MPS2, _SHORT_SHARE * abs(wanted_mps2)):
            self._spell_s = self._weak_s = self._lost_mps = self._counted_s = 0.0
            return
        self._spell_s += self._step_s
        self._weak_s += 0.0 if dead else self._step_s
        self._lost_mps += short_mps2 * self._step_s
        if self._lost_mps < _NOTICED_MPS or self._spell_s < _NOTICED_S:
            return
        self.total_s += self._spell_s - self._counted_s
        self._counted_s = self._spell_s
        fault = (
            f"CARLA's car did not follow its commands from {time_s - self._spell_s:.1f} s on: "
            f"its {pedal} gave {accel_mps2:.2f} m/s² where {wanted_mps2:.2f} was due."
        )
        self.warning = self.warning or f"{fault} Agents expect better, so the figures are unfair to them."
        if self._weak_s > _WEAK_S:
            raise VehicleError(f"{fault} Set vehicle.{key} to what it can do, or try another -V model=NAME.")
        if self._spell_s > _DEAD_S:
            raise VehicleError(f"{fault} Clear whatever blocks it, or try another -V model=NAME.")
