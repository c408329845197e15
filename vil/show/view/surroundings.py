"""What the window shows of the car's surroundings: the car ahead, the speed limits and the slope."""

import math

import pygame

from vil.core.road import Road
from vil.show.view.canvas import BACKGROUND, LEAD, MUTED, ORANGE, PANEL, PHASES, ROAD, WHITE, Canvas, Point
from vil.show.view.timeline import Moment

_URGENT = (128, 28, 24)
_WARN_TTC_S = 3.0
_BRAKING_MPS2 = -1.0
_TIME_GAP_ABOVE_MPS = 1.0
_LOOK_AHEAD_S, _LEAST_LOOK_AHEAD_M = 30.0, 200.0
_LEVEL = 0.0005
_SLOPE_DRAWN = 4.0
"""Times as steep as it is, or a road's slope could not be seen."""


def car_ahead(c: Canvas, area: pygame.Rect, moment: Moment, range_m: float) -> None:
    """The driver cannot see a virtual car. This is the only thing that tells why the car brakes."""
    tick, x, y = moment.tick, area.x + 20, area.y
    if moment.collision is not None:
        c.box(area, PHASES["red"])
        c.text("COLLISION", 84, (area.centerx, y + 52), WHITE, "center")
        what = "ran a give-way line" if moment.collision.lead_is_line else "with a virtual car"
        when = f"{what}, at {moment.collision.time_s:.1f} s"
        c.text(when, 32, (area.centerx, y + 108), WHITE, "center")
        return
    if math.isnan(tick.lead_gap_m):
        c.box(area)
        c.text("no car ahead", 54, area.center, MUTED, "center")
        return
    gap_m, closing_mps = max(tick.lead_gap_m, 0.0), tick.speed_mps - tick.lead_speed_mps
    unseen, urgent = gap_m > range_m, gap_m < _WARN_TTC_S * closing_mps
    colour = MUTED if unseen else WHITE if urgent else LEAD
    c.box(area, _URGENT if urgent else PANEL)
    c.text("GIVE WAY" if tick.lead_is_line else "CAR AHEAD", 32, (x, y + 12), colour)
    if unseen:
        c.text("beyond the sensor", 26, (area.right - 16, y + 15), MUTED, "topright")
    elif moment.lead_accel_mps2 < _BRAKING_MPS2:
        c.text("BRAKING", 32, (area.right - 16, y + 12), ORANGE, "topright")
    c.text(distance_text(gap_m), 104, (x, y + 38), colour, width=area.width - 30)
    words = "standing" if tick.lead_speed_mps < 0.1 else f"{tick.lead_speed_mps * 3.6:.0f} km/h"
    if tick.lead_is_line:
        words = "wait at the line"
    elif tick.speed_mps > _TIME_GAP_ABOVE_MPS and not unseen:
        words += f", gap {gap_m / tick.speed_mps:.1f} s"
    c.text(words, 36, (x, y + 108), MUTED if unseen else WHITE)


def limits_and_slope(c: Canvas, area: pygame.Rect, road: Road, at_m: float) -> None:
    c.box(area)
    limit_sign(c, (area.x + 62, area.y + 58), 50, road.limit_mps(at_m))
    if (lower := next_lower_limit(road, at_m)) is not None:
        limit_sign(c, (area.x + 186, area.y + 42), 34, lower[1])
        c.text(f"in {distance_text(lower[0] - at_m)}", 34, (area.x + 186, area.y + 82), WHITE, "midtop")
    if road.elevation:
        slope, x, y = road.slope(at_m), area.x + 16, area.bottom - 12
        rise_px = min(abs(slope) * _SLOPE_DRAWN * 90, 32) + 3
        left_px, right_px = (3, rise_px) if slope > 0 else (rise_px, 3)
        c.shape([(x, y), (x + 90, y), (x + 90, y - right_px), (x, y - left_px)], MUTED)
        percent = f"{abs(slope):.1%}" if abs(slope) < 0.0995 else f"{abs(slope):.0%}"
        words = "level" if abs(slope) < _LEVEL else f"{percent} {'up' if slope > 0 else 'down'}"
        c.text(words, 36, (x + 102, y + 3), WHITE, "bottomleft")


def next_lower_limit(road: Road, at_m: float) -> tuple[float, float] | None:
    """Where the first limit below the present one begins, and what it is, if that is near."""
    limit_mps = road.limit_mps(at_m)
    until_m = min(at_m + max(_LOOK_AHEAD_S * road.top_mps, _LEAST_LOOK_AHEAD_M), road.length_m)
    lower = ((from_m, mps) for from_m, _, mps in road.stretches if at_m < from_m <= until_m and mps < limit_mps)
    return next(lower, None)


def limit_sign(c: Canvas, at: Point, radius: float, limit_mps: float) -> None:
    """In km/h, as the speed is shown."""
    number = f"{limit_mps * 3.6:.0f}"
    c.dot(at, radius, PHASES["red"])
    c.dot(at, 0.78 * radius, WHITE)
    c.text(number, round(radius * (1.4 if len(number) < 3 else 1.05)), (at[0], at[1] + 1), BACKGROUND, "center")


def car_from_above(
    c: Canvas, rear_x: float, top_y: float, length_px: float, colour: tuple[int, int, int]
) -> None:
    c.box((rear_x, top_y, length_px, 24), colour, 7)
    c.box((rear_x + 0.58 * length_px, top_y + 4, 0.16 * length_px, 16), ROAD, 2)


def give_way_line(c: Canvas, x: float, top_y: float, colour: tuple[int, int, int]) -> None:
    """A row of triangles that point at our car, as on a road."""
    for y in (top_y + 11 * row for row in range(4)):
        c.shape([(x + 12, y), (x + 12, y + 10), (x, y + 5)], colour)


def distance_text(distance_m: float) -> str:
    return f"{distance_m / 1e3:.1f} km" if distance_m > 999 else f"{distance_m:.{int(distance_m < 9.95)}f} m"
