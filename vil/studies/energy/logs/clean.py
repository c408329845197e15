"""What physics says of a log: which samples cannot be true, where it has gaps, and the sign of discharge."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from vil.errors import InputError
from vil.kinematics import GRAVITY_MPS2, Array
from vil.readers.tables.units import Role, Unit
from vil.studies.energy.logs.drive import Mask
from vil.studies.energy.logs.raw import RawChannel

# In SI units, and beyond any road car. The current's limit is below 3,276.7 A, a 16-bit "no value".
LIMITS: dict[Role, tuple[float, float]] = {
    "speed": (-120.0, 120.0),
    "voltage": (1.0, 1500.0),
    "current": (-2500.0, 2500.0),
    "power": (-1.5e6, 1.5e6),
}
_MOST_ACCEL_MPS2 = 12.0
_SPEED_NOISE_MPS = 3.0
_LEAST_SPIKE = {"current": 500.0, "power": 250e3}
_MOST_IMPOSSIBLE = 0.3
_LEAST_GAP_S = 2.0
_ALWAYS_GAP_S = 300.0
# Any car will do: rolling resistance and air drag, as decelerations.
_ROLLING_MPS2 = 0.1
_DRAG_PER_M = 2.5e-4
_MOVING_MPS = 0.5
_WINDOW_S = 2.0
_LEAST_WINDOWS = 5
_CLEAR, _SURE = 0.3, 0.5
_NEVER_DRAINED = 0.98


@dataclass(frozen=True, eq=False)
class CleanChannel:
    """One quantity in SI units, at distinct and rising times."""

    role: Role
    time_s: Array
    values: Array
    interval_s: float
    """The usual time between samples."""
    longest_s: float
    """A longer time between samples is a gap."""
    holes_s: Array
    """Instants at which the log says that it has no reading."""
    impossible: int

    def at(self, time_s: Array) -> Array:
        return np.asarray(np.interp(time_s, self.time_s, self.values))

    def in_gap(self, grid_s: Array) -> Mask:
        """For each interval of a grid that includes this signal's times, whether it lies in a gap."""
        gaps = np.diff(np.concatenate(([grid_s[0]], self.time_s, [grid_s[-1]]))) > self.longest_s + 1e-6
        gaps[np.searchsorted(self.time_s, self.holes_s)] = True
        return gaps[np.searchsorted(self.time_s, (grid_s[1:] + grid_s[:-1]) / 2)]


def clean(
    role: Role, channel: RawChannel, unit: Unit, start_s: float, max_gap_s: float | None, notes: list[str]
) -> CleanChannel:
    """The signal, with times that count from `start_s`. What was left out is added to `notes`."""
    label, present = channel.name.label, ~np.isnan(channel.values)
    time_s, logged = channel.time_s[present] - start_s, channel.values[present]
    junk, first_junk = channel.unreadable
    if junk:
        notes.append(f"'{label}': {junk:,} cell(s) hold no number and were left out, first '{first_junk}'.")
    if 0 < (empty := np.count_nonzero(~present) - junk) < 0.2 * len(present):  # More means a slower signal.
        notes.append(f"'{label}': {empty:,} cell(s) are empty.")

    values = np.clip(logged, -1e30, 1e30) * unit.in_si
    wrong = _impossible(role, time_s, values)
    if wrong.any():
        first = f"{logged[wrong][0]:g} {unit.name} at {time_s[wrong][0]:.1f} s"
        if wrong.mean() > _MOST_IMPOSSIBLE or np.count_nonzero(~wrong) < 2:
            raise InputError(
                f"'{label}': {wrong.mean():.0%} of its samples are impossible as a {role}, first {first}. "
                f"Check --{role}-unit and --{role}-column."
            )
        notes.append(f"'{label}': {wrong.sum():,} impossible sample(s) left out, first {first}.")
        time_s, values = time_s[~wrong], values[~wrong]
    if role == "speed":
        values = np.abs(values)  # Reversing covers distance too.

    firsts = np.flatnonzero(np.diff(time_s, prepend=-np.inf))
    if len(firsts) < 2:
        raise InputError(f"'{label}' has values at only one time. Check --time-column and --{role}-column.")
    if (shared := len(time_s) - len(firsts)) > 0:
        values = np.add.reduceat(values, firsts) / np.diff(firsts, append=len(values))
        time_s = time_s[firsts]
        notes.append(f"'{label}': {shared:,} sample(s) share their time with another, and were averaged.")
    usual_s, slow_s = np.percentile(np.diff(time_s), [50, 90], method="lower").tolist()
    longest_s = max_gap_s or min(max(_LEAST_GAP_S, 5 * usual_s, 2 * slow_s), _ALWAYS_GAP_S)
    return CleanChannel(role, time_s, values, usual_s, longest_s, np.empty(0), int(wrong.sum()))


def _impossible(role: Role, time_s: Array, values: Array) -> Mask:
    least, most = LIMITS[role]
    wrong = (values < least) | (values > most)
    kept, kept_s = values[~wrong], time_s[~wrong]
    if len(kept) < 7:
        return wrong
    if role == "voltage":  # From empty to full and under any load, a pack stays well inside this.
        odd = np.abs(kept / np.median(kept) - 1) > 0.5
    elif role == "speed":
        steps_s = np.diff(kept_s, prepend=kept_s[0], append=kept_s[-1])
        reach_mps = _SPEED_NOISE_MPS + _MOST_ACCEL_MPS2 * np.maximum(steps_s[1:], steps_s[:-1])
        usual_s = max(float(np.median(steps_s)), 0.01)
        width = int(np.clip(0.5 / usual_s, 3, 7)) * 2 + 1
        odd = np.abs(kept - median_filter(kept, width, mode="mirror")) > reach_mps
    else:  # One sample far beyond both its neighbours and all the rest of the drive.
        spike = max(_LEAST_SPIKE[role], 4 * float(np.percentile(np.abs(kept), 99, method="lower")))
        odd = np.abs(kept - median_filter(kept, 3, mode="mirror")) > spike
    wrong[~wrong] = odd
    return wrong


class Sign(NamedTuple):
    factor: float
    """What makes discharge positive."""
    reason: str
    correlation: float = 0.0
    """How closely power follows the motion, if that is what decided."""


def infer_sign(
    time_s: Array, speed_mps: Array, power_w: Array, known: Mask, heights_m: Sequence[Array]
) -> Sign | None:
    """Power rises with the work that the motion needs, and over a drive a battery drains.

    The first holds down a mountain too, and the second at a steady speed. `None` if neither is clear.
    `heights_m` are readings of the log's elevation. One counts if power follows the work better with it.
    """
    # Where power follows none of them, the first decides whether the battery must have drained.
    signs = [_sign_on(time_s, speed_mps, power_w, known, h) for h in (*heights_m, np.zeros(len(time_s)))]
    return max(signs, key=lambda sign: sign.correlation if sign else 0.0)


def _sign_on(time_s: Array, speed_mps: Array, power_w: Array, known: Mask, height_m: Array) -> Sign | None:
    mean_mps = _between(speed_mps)
    moving = known & (mean_mps > _MOVING_MPS)  # A standing car may be charging.
    if not moving.any():
        return None
    spans_s, mean_mps = np.diff(time_s)[moving], mean_mps[moving]
    drawn_j = _between(power_w)[moving] * spans_s
    stored = np.diff(speed_mps**2 / 2 + GRAVITY_MPS2 * height_m)[moving]
    needed = stored + (_ROLLING_MPS2 + _DRAG_PER_M * mean_mps**2) * mean_mps * spans_s
    drawn_w, needed_w = _in_windows(spans_s, drawn_j, needed)

    one_way = float(drawn_j.sum() / max(np.abs(drawn_j).sum(), 1e-9))
    varied = all(w.std() > 0.05 * np.abs(w).mean() for w in (drawn_w, needed_w))
    correlation = _correlation(drawn_w, needed_w) if varied else 0.0
    significant = abs(correlation) * np.sqrt(len(drawn_w)) > 2
    # A battery that is never drained while the car needs work is too unlikely to be taken on trust.
    credible = correlation * one_way > 0 or abs(one_way) < _NEVER_DRAINED or needed.sum() < 0
    if significant and credible and abs(correlation) > (_CLEAR if correlation * one_way > 0 else _SURE):
        reason = f"power follows the motion, correlation {abs(correlation):.2f}"
        return Sign(float(np.sign(correlation)), reason, abs(correlation))
    disputed = significant and abs(correlation) > _CLEAR
    if abs(one_way) > _CLEAR and needed.sum() > 0 and not disputed:
        return Sign(float(np.sign(one_way)), "the battery must drain while the car keeps moving")
    return None


def check_by_voltage(
    drained: Sign, time_s: Array, speed_mps: Array, voltage_v: Array, current_a: Array, known: Mask
) -> Sign | None:
    """A car at a steady speed may be charging on a descent, and its pack shows that.

    The voltage sags under load. Under a steady load it falls, so a rise casts doubt on the sign `drained`.
    """
    moving = known & (_between(speed_mps) > _MOVING_MPS)
    spans_s = np.diff(time_s)[moving]
    means = _in_windows(spans_s, *(_between(values)[moving] * spans_s for values in (voltage_v, current_a)))
    volts, amps = np.round(means, 6)  # The rounding errors of two constants would correlate.
    least = max(_SURE, 3 / np.sqrt(len(volts)))
    if abs(sag := _correlation(np.diff(volts), np.diff(amps))) > least:
        return Sign(-float(np.sign(sag)), f"the voltage sags under load, correlation {abs(sag):.2f}")
    return None if _correlation(volts, np.arange(float(len(volts)))) > least else drained


def _between(values: Array) -> Array:
    return (values[1:] + values[:-1]) / 2


def _in_windows(spans_s: Array, *amounts: Array) -> list[Array]:
    """Each amount per second, over windows that are long enough to hide a lag between signals."""
    ticks = np.floor(np.cumsum(spans_s) / _WINDOW_S)
    window = np.cumsum(np.diff(ticks, prepend=ticks[0]) > 0, dtype=np.int64)
    return [np.bincount(window, amount) / np.bincount(window, spans_s) for amount in amounts]


def _correlation(one: Array, other: Array) -> float:
    """0 if there are too few values, or either is constant."""
    telling = len(one) >= _LEAST_WINDOWS and np.ptp(one) and np.ptp(other)
    return float(np.corrcoef(one, other)[0, 1]) if telling else 0.0
