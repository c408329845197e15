"""How a car moves under its commands: they ramp at the jerk limit, and the acceleration follows with a lag τ.

The *settling speed* w = v + τa is where the speed would end if the command were zero from now on. Its slope is
the command, and the speed trails it by τv' = w − v. So every stretch of a drive has a closed form.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from vil.kinematics import lag_decay

_PRECISION_S = 1e-7
_MOST_ITERATIONS = 60

Ramp = tuple[float, float, float]
"""(from_mps2, to_mps2, span_s). The command changes evenly in it, or not at all, and keeps its sign."""


def ramps(from_mps2: float, wanted_mps2: float, span_s: float, jerk_mps3: float) -> list[Ramp]:
    """What the jerk limit makes of a command that is held for a time."""
    if span_s <= 0:
        return []
    if abs(wanted_mps2 - from_mps2) / jerk_mps3 == 0:  # It is there already, or there is no limit.
        return [(wanted_mps2, wanted_mps2, span_s)]
    to_mps2 = 0.0 if from_mps2 * wanted_mps2 < 0 else wanted_mps2
    ramp_s = abs(to_mps2 - from_mps2) / jerk_mps3
    if ramp_s > span_s:
        return [(from_mps2, from_mps2 + (to_mps2 - from_mps2) * span_s / ramp_s, span_s)]
    ramp = [(from_mps2, to_mps2, ramp_s)] if ramp_s else []
    return ramp + ramps(to_mps2, wanted_mps2, span_s - ramp_s, jerk_mps3)


def lagged(
    speed_mps: float, settling_mps: float, accel_mps2: float, jerk_mps3: float, lag_s: float, span_s: float
) -> tuple[float, float, float]:
    """The distance, the speed and the settling speed after a time, of a car that is free to reverse."""
    settles_mps = settling_mps + (accel_mps2 + jerk_mps3 * span_s / 2) * span_s
    behind_mps = lag_s * (accel_mps2 - lag_s * jerk_mps3)
    end_mps = settles_mps - behind_mps - lag_s * jerk_mps3 * span_s
    end_mps += (speed_mps - settling_mps + behind_mps) * lag_decay(span_s, lag_s)
    settling_m = (settling_mps + (accel_mps2 / 2 + jerk_mps3 * span_s / 6) * span_s) * span_s
    return settling_m - lag_s * (end_mps - speed_mps), end_mps, settles_mps


@dataclass(slots=True)
class Extreme:
    """The fastest, or the slowest, that the car may be."""

    driving: float
    """The share that it gets of a command to accelerate."""
    braking: float
    stretch: float
    """For the odometer's error."""
    least_settling_mps: float
    """When it is told to accelerate. Below zero, its brakes have yet to let go."""
    lag_s: float
    jerk_mps3: float


@dataclass(slots=True)
class Piece:
    """A part of a trajectory in which the car moves, with its state at the start."""

    time_s: float
    span_s: float
    position_m: float
    speed_mps: float
    settling_mps: float
    accel_mps2: float
    jerk_mps3: float

    def after(self, span_s: float, lag_s: float) -> tuple[float, float, float]:
        """As `lagged`."""
        return lagged(self.speed_mps, self.settling_mps, self.accel_mps2, self.jerk_mps3, lag_s, span_s)

    def stops_after_s(self, lag_s: float) -> float:
        """If its speed is not above zero at its end."""
        if self.speed_mps <= 0 and self.settling_mps <= 0:
            return 0.0

        def reversing(after_s: float) -> tuple[float, float]:
            _, speed_mps, settling_mps = self.after(after_s, lag_s)
            if lag_s:
                return -speed_mps, (speed_mps - settling_mps) / lag_s
            return -speed_mps, -self.accel_mps2 - self.jerk_mps3 * after_s

        return _zero_s(reversing, self.span_s)


class Trajectory:
    """The motion of one end of the position interval. The attributes are its state at the end so far."""

    def __init__(
        self,
        car: Extreme,
        time_s: float,
        position_m: float,
        speed_mps: float,
        settling_mps: float,
        command_mps2: float,
    ) -> None:
        self.car, self.time_s, self.position_m, self._origin_m = car, time_s, position_m, position_m
        self.speed_mps, self.settling_mps, self.command_mps2 = speed_mps, settling_mps, command_mps2
        self.pieces: list[Piece] = []

    @property
    def released_mps(self) -> float:
        """Where the speed ends if the command ramps to zero from now on."""
        car, command_mps2 = self.car, self.command_mps2
        share = car.driving if command_mps2 > 0 else car.braking
        return max(self.settling_mps + share * command_mps2 * abs(command_mps2) / (2 * car.jerk_mps3), 0.0)

    def then(self, command_mps2: float, span_s: float) -> "Trajectory":
        """A copy that goes on under a command. Braking for an infinite time ends at rest."""
        longer = self.copy()
        longer.follow(ramps(self.command_mps2, command_mps2, span_s, self.car.jerk_mps3))
        return longer

    def copy(self) -> "Trajectory":
        twin = Trajectory(
            self.car, self.time_s, self._origin_m, self.speed_mps, self.settling_mps, self.command_mps2
        )
        twin.position_m, twin.pieces = self.position_m, self.pieces.copy()
        return twin

    def follow(self, commands: Iterable[Ramp]) -> None:
        car = self.car
        for from_mps2, to_mps2, span_s in commands:
            driving = from_mps2 + to_mps2 > 0
            share = car.driving if driving else car.braking
            accel_mps2, jerk_mps3 = share * from_mps2, share * (to_mps2 - from_mps2) / span_s
            self.command_mps2 = to_mps2
            if driving and self.settling_mps < 0:
                self.settling_mps = max(self.settling_mps, car.least_settling_mps)
                if 0 < (held_s := _letting_go_s(self.settling_mps, accel_mps2, jerk_mps3)) < span_s:
                    self._move(accel_mps2, jerk_mps3, held_s)
                    accel_mps2, span_s = accel_mps2 + jerk_mps3 * held_s, span_s - held_s
                    self.settling_mps = 0.0
            self._move(accel_mps2, jerk_mps3, span_s)

    def at(self, time_s: float) -> tuple[float, float, float]:
        """The position, the speed and the settling speed at a time. Beyond its ends, as at the nearer one."""
        for piece in reversed(self.pieces):
            if piece.time_s <= time_s:
                return self._into(piece, min(time_s - piece.time_s, piece.span_s))
        return self._origin_m, 0.0, 0.0

    def reaches_s(self, line_m: float) -> float:
        """When it is first at a position, or infinite if it never is."""
        if self.position_m < line_m or not self.pieces:
            return math.inf
        piece = next((p for p in reversed(self.pieces) if p.position_m < line_m), self.pieces[0])

        def beyond(after_s: float) -> tuple[float, float]:
            position_m, speed_mps, _ = self._into(piece, after_s)
            return position_m - line_m, speed_mps

        return piece.time_s + _zero_s(beyond, piece.span_s)

    def _into(self, piece: Piece, after_s: float) -> tuple[float, float, float]:
        gone_m, speed_mps, settling_mps = piece.after(after_s, self.car.lag_s)
        return piece.position_m + self.car.stretch * gone_m, speed_mps, settling_mps

    def _move(self, accel_mps2: float, jerk_mps3: float, span_s: float) -> None:
        """A car that stops in this time stays stopped: its settling speed is not above zero again in it."""
        lag_s = self.car.lag_s
        if span_s == math.inf:  # By this time the brakes have surely stopped it.
            span_s = max(self.settling_mps - lag_s * accel_mps2, self.speed_mps, 0.0) / -accel_mps2 + 1e-3
        piece = Piece(
            self.time_s, span_s, self.position_m, self.speed_mps, self.settling_mps, accel_mps2, jerk_mps3
        )
        gone_m, speed_mps, settling_mps = piece.after(span_s, lag_s)
        if speed_mps <= 0:
            piece.span_s = piece.stops_after_s(lag_s)
            gone_m, speed_mps = piece.after(piece.span_s, lag_s)[0] if piece.span_s else 0.0, 0.0
        if piece.span_s:
            self.pieces.append(piece)
        self.time_s, self.position_m = self.time_s + span_s, self.position_m + self.car.stretch * gone_m
        self.speed_mps, self.settling_mps = speed_mps, settling_mps


def _letting_go_s(settling_mps: float, accel_mps2: float, jerk_mps3: float) -> float:
    """When a settling speed that is not above zero rises to it."""
    then_mps2 = accel_mps2**2 - 2 * jerk_mps3 * settling_mps
    return -2 * settling_mps / (accel_mps2 + math.sqrt(then_mps2)) if then_mps2 > 0 else math.inf


def _zero_s(rising: Callable[[float], tuple[float, float]], span_s: float) -> float:
    """Where a function, given with its slope, rises through zero within a span: Newton's method, bracketed."""
    low_s, high_s, at_s = 0.0, span_s, span_s
    for _ in range(_MOST_ITERATIONS):
        value, slope = rising(at_s)
        low_s, high_s = (at_s, high_s) if value < 0 else (low_s, at_s)
        next_s = at_s - value / slope if slope > 0 else math.nan
        if not low_s <= next_s <= high_s:
            next_s = (low_s + high_s) / 2
        if abs(next_s - at_s) < _PRECISION_S:
            break
        at_s = next_s
    return next_s
