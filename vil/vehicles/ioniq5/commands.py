"""Makes the command frames. Every one passes through the range and jerk limits here."""

import math

import can

from vil.kinematics import clipped
from vil.readers.tables.units import KMH, MPH
from vil.vehicles.ioniq5.profile import BusLayout
from vil.vehicles.ioniq5.schema import MOST_SET_SPEED

_GRAIN_MPS2 = 0.01


def ramp_step_mps2(layout: BusLayout) -> float:
    """The most that one frame differs from the last: whole hundredths, so that rounding cannot add to it."""
    return math.floor(layout.profile.limits.jerk_mps3 / layout.command.spec.rate_hz * 100 + 1e-6) / 100


class Commands:
    def __init__(self, layout: BusLayout, limit_mps: float) -> None:
        self._spec, self._limits, self._codec = layout.profile.command, layout.profile.limits, layout.command
        self.limit_mps = limit_mps
        """The speed limit in force, which the instrument cluster shows as the set speed."""
        self._count, self._step_mps2 = 0, ramp_step_mps2(layout)
        self.period_s = 1 / self._codec.spec.rate_hz
        self.in_miles = self._spec.set_speed_unit == "mph"
        """The set speed is a number for the instrument cluster, in whichever unit that shows."""
        self.accel_mps2 = self._previous_mps2 = 0.0
        """What the latest frame asked for."""

    def active(self, wanted_mps2: float, stop_request: bool) -> can.Message:
        limits, step_mps2 = self._limits, self._step_mps2
        target_mps2 = clipped(round(wanted_mps2, 2), limits.accel_min_mps2, limits.accel_max_mps2)
        accel_mps2 = clipped(target_mps2, self.accel_mps2 - step_mps2, self.accel_mps2 + step_mps2)
        return self._frame(self._spec.active, accel_mps2, target_mps2, stop_request)

    def unlike_a_stop(self, wanted_mps2: float) -> float:
        """One count softer than a controlled stop's command, if it would read as that. Else unchanged.

        So the bus alone tells a car that waits from one whose run is over. The emulator's driver goes by that.
        """
        stop_mps2 = -self._limits.stop_mps2
        count_mps2 = max(self._codec.resolution(self._spec.accel), _GRAIN_MPS2)
        sent_mps2 = max(wanted_mps2, self._limits.accel_min_mps2)
        return stop_mps2 + count_mps2 if abs(sent_mps2 - stop_mps2) < count_mps2 else wanted_mps2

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
