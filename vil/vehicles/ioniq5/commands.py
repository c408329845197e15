"""Makes the command frames. Every one passes through the range and jerk limits here."""

import math

import can

from vil.tables.units import KMH, MPH
from vil.vehicles.ioniq5.profile import Layout
from vil.vehicles.ioniq5.schema import MOST_SET_SPEED


class Commands:
    def __init__(self, layout: Layout, limit_mps: float) -> None:
        self._spec, self._limits, self._codec = layout.profile.command, layout.profile.limits, layout.command
        self.limit_mps = limit_mps
        """The speed limit in force, which the instrument cluster shows as the set speed."""
        self._count = 0
        self.period_s = 1 / self._codec.spec.rate_hz
        self.in_miles = self._spec.set_speed_unit == "mph"
        """The set speed is a number for the instrument cluster, in whichever unit that shows."""
        self.accel_mps2 = self._previous_mps2 = 0.0
        """What the latest frame asked for."""

    def active(self, wanted_mps2: float, stop_request: bool) -> can.Message:
        limits = self._limits
        # Whole hundredths, so that rounding on the wire cannot add to a step.
        target_mps2 = min(max(round(wanted_mps2, 2), limits.accel_min_mps2), limits.accel_max_mps2)
        step_mps2 = math.floor(limits.jerk_mps3 * self.period_s * 100 + 1e-6) / 100
        accel_mps2 = min(max(target_mps2, self.accel_mps2 - step_mps2), self.accel_mps2 + step_mps2)
        return self._frame(self._spec.active, accel_mps2, target_mps2, stop_request)

    def inactive(self) -> can.Message:
        """Hands the car back at once. The jerk limit must not keep a command alive."""
        return self._frame(self._spec.inactive, 0.0, 0.0, False)

    def take_back(self) -> None:
        """The latest frame did not go. The car must see no jump in the counter or the acceleration."""
        self._count, self.accel_mps2 = self._count - 1, self._previous_mps2

    def count_on_from(self, frame: can.Message) -> None:
        """Carry on the factory sender's counter."""
        if (counter := self._codec.spec.counter) and (values := self._codec.decode(frame.data)):
            self._count = int(values[counter]) + 1

    def _frame(
        self, mode: dict[str, float], accel_mps2: float, target_mps2: float, stop_request: bool
    ) -> can.Message:
        spec = self._spec
        set_speed = min(self.limit_mps / (MPH if self.in_miles else KMH), MOST_SET_SPEED)
        values = spec.always | mode | {spec.accel: accel_mps2}
        optional = {spec.target: target_mps2, spec.stop_request: stop_request, spec.set_speed: set_speed}
        values |= {name: value for name, value in optional.items() if name is not None}
        frame = self._codec.encode(values, self._count)
        self._count += 1
        self._previous_mps2, self.accel_mps2 = self.accel_mps2, accel_mps2
        return frame
