"""Where the car is: wheel odometry, pulled towards an NMEA receiver's fixes if there are any."""

import math
import re
from collections import deque
from typing import Any, NamedTuple

import serial
from pynmeagps import NMEAReader

from vil.errors import InputError
from vil.kinematics import clipped
from vil.vehicles.ioniq5.centre_line import Point, Projector, SurveyedLine
from vil.vehicles.ioniq5.schema import Gnss

_GGA = re.compile(rb"\$[A-Z]{2}GGA,[ -#%-)+-~]*\*[0-9A-Fa-f]{2}")
_LONGEST_SENTENCE = 200
_DEFAULT_BAUD = "115200"
_SLOPE_S = 0.3
_FRESH_S = 1.5
_OFF_LINE_M = 5.0
_JUMP_M, _JUMP_SHARE = 3.0, 0.03
_CORRECTION_SHARE = 0.2


class Fix(NamedTuple):
    point: Point
    """NaN if the receiver has no fix."""
    quality: int
    hdop: float

    def flaw(self, spec: Gnss) -> str:
        """Why this fix is not good enough, or nothing."""
        if self.quality == 0 or math.isnan(sum(self.point)):
            return "the receiver has no fix"
        if self.quality not in spec.qualities:
            return f"the fix quality is {self.quality}, not one of gnss.qualities = {[*spec.qualities]}"
        return "" if self.hdop <= spec.max_hdop else f"HDOP is not within the profile's {spec.max_hdop:g}"


class FixParser:
    """Picks GGA sentences out of a stream that is cut anywhere, and may hold other sentences or binary."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Fix]:
        data, fixes, end = self._rest + data, [], 0
        for match in _GGA.finditer(data):
            end = match.end()
            try:
                gga = NMEAReader.parse(match.group())
                fixes.append(Fix((_number(gga.lat), _number(gga.lon)), int(gga.quality), _number(gga.HDOP)))
            except Exception:  # The library raises its own errors, and built-in ones too.
                continue
        self._rest = data[end:][-_LONGEST_SENTENCE:]
        return fixes


class Receiver:
    """`port` is a serial device or a pyserial URL, with `@baud` after it if that is not 115200."""

    def __init__(self, port: str) -> None:
        name, _, baud = port.partition("@")
        self._parser = FixParser()
        self.lost = False
        try:
            self._port = serial.serial_for_url(name, baudrate=int(baud or _DEFAULT_BAUD), timeout=0)
        except (OSError, ValueError) as error:
            raise InputError(f"--gnss {port}: cannot open it: {error}. Check the port and its cable.") from None

    def read(self) -> list[Fix]:
        """The fixes that have arrived. It never waits."""
        try:
            return [] if self.lost else self._parser.feed(self._port.read(4096))
        except OSError:
            self.lost = True
            return []

    def close(self) -> None:
        self._port.close()


def _number(value: Any) -> float:
    return math.nan if value == "" else float(value)


class Odometry:
    def __init__(self) -> None:
        self._history: deque[tuple[float, float]] = deque()
        self.distance_m = self.accel_mps2 = 0.0

    def advance(self, now_s: float, speed_mps: float) -> float:
        """Returns the distance since the last call. `speed_mps` is NaN while it is unknown."""
        history = self._history
        if math.isnan(speed_mps):
            history.clear()
            self.accel_mps2 = 0.0
            return 0.0
        moved_m = 0.0
        if history:
            moved_m = (now_s - history[-1][0]) * (speed_mps + history[-1][1]) / 2
            self.accel_mps2 = (speed_mps - history[0][1]) / max(now_s - history[0][0], _SLOPE_S / 2)
        history.append((now_s, speed_mps))
        while now_s - history[0][0] > _SLOPE_S and len(history) > 1:
            history.popleft()
        self.distance_m += moved_m
        return moved_m


class TrackPosition:
    """The front bumper's distance past the surveyed start line."""

    def __init__(self, line: SurveyedLine, spec: Gnss) -> None:
        self._projector, self._spec = Projector(line), spec
        self._shift_m = spec.antenna_m - line.antenna_m
        self._owed_m = self._unfixed_m = 0.0
        self._flaw = "no GGA sentence has come"
        self.track_m = math.nan
        self.fix_s = -math.inf
        self.used = self.rejected = 0

    def advance(self, moved_m: float) -> None:
        """Corrections are paid out as the car moves, so the position neither jumps nor creeps at rest."""
        most_m = _CORRECTION_SHARE * moved_m
        paid_m = clipped(self._owed_m, -most_m, most_m)
        self.track_m += moved_m + paid_m
        self._owed_m -= paid_m
        self._unfixed_m += moved_m

    def receive(self, fix: Fix, now_s: float, running: bool) -> None:
        """Before a run a good fix is taken as it is, since the car may be driven anywhere."""
        self._flaw = fix.flaw(self._spec) or self._use(fix, running)
        if self._flaw:
            self.rejected += 1
        else:
            self.used, self.fix_s, self._unfixed_m = self.used + 1, now_s, 0.0

    def problem(self, now_s: float) -> str:
        if now_s - self.fix_s <= _FRESH_S:
            return ""
        return f"There is no usable GNSS fix: {self._flaw or 'the receiver has gone quiet'}."

    def _use(self, fix: Fix, running: bool) -> str:
        along_m, aside_m = self._projector.project(fix.point, self.track_m - self._shift_m if running else None)
        bumper_m = along_m + self._shift_m
        if aside_m > _OFF_LINE_M:
            return f"the car is more than {_OFF_LINE_M:g} m from the centre line"
        if not running:
            self.track_m = bumper_m
        elif abs(bumper_m - self.track_m - self._owed_m) > _JUMP_M + _JUMP_SHARE * self._unfixed_m:
            return "the fix jumped"
        self._owed_m = bumper_m - self.track_m
        return ""
