"""Fixes from an NMEA receiver."""

import math
import re
from typing import Any, NamedTuple

import serial
from pynmeagps import NMEAReader

from vil.errors import InputError
from vil.vehicles.ioniq5.centre_line import Point
from vil.vehicles.ioniq5.schema import Gnss

_GGA = re.compile(rb"\$[A-Z]{2}GGA,[ -#%-)+-~]*\*[0-9A-Fa-f]{2}")
_LONGEST_SENTENCE = 200
_DEFAULT_BAUD = "115200"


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
            return (
                f"the fix quality is {self.quality}, and the profile's gnss.qualities are {[*spec.qualities]}"
            )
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
