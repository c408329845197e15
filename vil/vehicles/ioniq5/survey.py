"""Records a centre line from one slow lap."""

import contextlib
import json
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from vil.errors import InputError
from vil.system.files import write_text
from vil.system.interrupts import interruptible
from vil.vehicles.ioniq5.centre_line import Point, SurveyedLine, east_north_m
from vil.vehicles.ioniq5.position import Fix, FixParser, Receiver
from vil.vehicles.ioniq5.profile import load_layout
from vil.vehicles.ioniq5.schema import Gnss

_SPACING_M = 2.0  # Closer points would add the fixes' noise to the length.
_LONGEST_STEP_M = 20.0
_SHORTEST_M = 10.0
_SHORTEST_LAP_M = 50.0
_CLOSING_M = 5.0
_QUIET_S = 10.0


def survey_lap(
    gnss: str | Path, out: Path, car: str | None, overwrite: bool, say: Callable[[str], None]
) -> SurveyedLine:
    """Follow a receiver, or a file of its sentences, and write the centre line to `out`.

    It ends when the lap closes, at Ctrl-C, or when the fixes end. Begin with the bumper on the start line.
    """
    spec = load_layout(car).profile.gnss
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out}: name a file in a folder that exists.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists already. Choose another --out, or add --overwrite.")
    lap = _Lap(spec)
    recorded = Path(gnss).is_file()
    fixes = _recorded(Path(gnss)) if recorded else _live(str(gnss))
    with interruptible(), contextlib.suppress(KeyboardInterrupt):
        for fix in fixes:
            if (news := lap.add(fix)) and not recorded:
                say(news)
            if lap.closed or lap.broken:
                break
    if lap.length_m < _SHORTEST_M:
        why = lap.broken or lap.flaw or "the car hardly moved"
        raise InputError(f"{gnss}: only {lap.length_m:.0f} m were surveyed: {why}. Nothing was written.")
    line = SurveyedLine(closed=lap.closed, antenna_m=spec.antenna_m, points=tuple(lap.points))
    write_text(out, json.dumps(line.model_dump()) + "\n")
    if lap.broken:
        raise InputError(
            f"{out} holds only the first {line.length_m:.0f} m: {lap.broken}. Survey again, slowly."
        )
    return line


class _Lap:
    def __init__(self, spec: Gnss) -> None:
        self._spec = spec
        self.points: list[Point] = []
        self.length_m = 0.0
        self.closed = False
        self.flaw, self.broken = "no GGA sentence came", ""

    def add(self, fix: Fix) -> str:
        """Returns any news for the driver."""
        before, self.flaw = self.flaw, fix.flaw(self._spec)
        if self.flaw:
            return "" if self.flaw == before else f"Stop and wait: {self.flaw}."
        step_m = math.hypot(*east_north_m(self.points[-1], fix.point)) if self.points else 0.0
        if step_m > _LONGEST_STEP_M:
            self.broken = f"there good fixes lay {step_m:.0f} m apart, so the line could cut a corner"
        elif step_m >= _SPACING_M or not self.points:
            self.length_m += step_m
            self.closed = self.length_m > _SHORTEST_LAP_M and self._closes(fix.point)
            if not self.closed:
                self.points.append(fix.point)
        return "Good fix. Drive slowly along the centre of the lane; Ctrl-C ends the survey." if before else ""

    def _closes(self, point: Point) -> bool:
        """Whether the step to `point` crosses the start line, near the start and in the first direction."""
        ahead = east_north_m(self.points[0], self.points[2])
        was, now = (complex(*east_north_m(self.points[0], p)) for p in (self.points[-1], point))
        was, now = (place * math.hypot(*ahead) / complex(*ahead) for place in (was, now))
        return was.real < 0 <= now.real and max(abs(was.imag), abs(now.imag)) < _CLOSING_M


def _recorded(path: Path) -> Iterator[Fix]:
    # Without its zero bytes, text that was saved as UTF-16 reads as the ASCII that it was.
    yield from FixParser().feed(path.read_bytes().replace(b"\0", b""))


def _live(port: str) -> Iterator[Fix]:
    with contextlib.closing(Receiver(port)) as receiver:
        heard_s = time.monotonic()
        while not receiver.lost and time.monotonic() - heard_s < _QUIET_S:
            for fix in receiver.read():
                heard_s = time.monotonic()
                yield fix
            time.sleep(0.02)
