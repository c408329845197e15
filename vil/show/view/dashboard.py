"""Draws one moment of a drive: three large read-outs above, then the road, then the charts."""

import bisect
import io
import math
import textwrap

import numpy as np
import pygame

from vil.core.cars import CAR_LENGTH_M
from vil.core.decision import Plan
from vil.core.scenario import Scenario, within
from vil.core.timing import Shown
from vil.kinematics import clipped
from vil.runfolder.told import Told
from vil.show.view import charts, surroundings
from vil.show.view.canvas import (
    BACKGROUND,
    FILTER,
    GPS,
    LEAD,
    MUTED,
    ORANGE,
    PANEL,
    PHASES,
    PLAN,
    ROAD,
    WHITE,
    Canvas,
)
from vil.show.view.timeline import Moment, Tick, Timeline

_LIGHT = pygame.Rect(12, 54, 500, 190)
_SPEED = pygame.Rect(524, 54, 366, 190)
_POWER = pygame.Rect(902, 54, 366, 190)
_ROAD = pygame.Rect(12, 256, 1256, 160)
_CAR_AHEAD, _POWER_BAR = pygame.Rect(902, 54, 366, 142), pygame.Rect(902, 204, 366, 40)
"""In traffic, these take the place of `_POWER`."""
_SHORTER_ROAD, _SIGNS = pygame.Rect(12, 256, 988, 160), pygame.Rect(1012, 256, 256, 160)
"""With hills or lower limits, these take the place of `_ROAD`."""
_AHEAD = pygame.Rect(12, 428, 790, 256)
_CORNER = pygame.Rect(814, 428, 454, 256)
_REMARKS = pygame.Rect(12, 648, 1256, 38)
"""With notes or a filter that acts, this takes the foot of those two."""
_BANNER_COLUMNS = 92
_STALE_SPEED_S = 0.25
_CAR_X = 250
_LONGEST_COUNTDOWN_S = 999.0


def countdown(timeline: Timeline, at_m: float, time_s: float) -> tuple[Shown, str]:
    """A light's true phase, and the whole seconds that the car has been told are left at the least."""
    phase = timeline.lights.phase(at_m, time_s)
    if (told := timeline.told_at(at_m, time_s)) is not None and told.phase == phase:
        end_s = told.min_end_s
    elif told is None or _promised(timeline, at_m):  # An older run, or a phase that began since the last step.
        spans = timeline.light_spans(at_m, time_s, time_s + _LONGEST_COUNTDOWN_S)
        end_s = next((from_s for from_s, _, later in spans if later != phase), math.nan)
    else:
        end_s = math.nan
    return phase, _seconds(end_s - time_s) if end_s - time_s <= _LONGEST_COUNTDOWN_S else ""


def what_was_told(told: Told | None, time_s: float) -> str:
    if told is None or told.phase == "unknown":
        return "nothing heard"
    if math.isnan(told.min_end_s):
        return f"told: {told.phase}"
    least, most = _seconds(told.min_end_s - time_s), _seconds(told.max_end_s - time_s)
    span = least if least == most else f"{least} to {most}" if told.max_end_s > told.min_end_s else f"{least}+"
    return f"told: {told.phase}, {span} s"


def _seconds(left_s: float) -> str:
    return f"{np.ceil(max(left_s - 1e-6, 0)):.0f}"


def _promised(timeline: Timeline, at_m: float) -> bool:
    scenario = timeline.heading.scenario
    return any(light.at_m == at_m and scenario.tells(light) == "plan" for light in scenario.lights)


class Dashboard:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._canvas = Canvas()
        self._take(timeline.heading.scenario)

    def draw(self, time_s: float, status: str = "", hint: str = "") -> pygame.Surface:
        c, timeline, heading = self._canvas, self._timeline, self._timeline.heading
        if heading.scenario is not self._scenario:  # A town's heights are known only once the run has begun.
            self._take(heading.scenario)
        c.surface.fill(BACKGROUND)
        who = f"{heading.agent} on {heading.vehicle}" if heading.vehicle else heading.agent
        name = c.text(self._scenario.name, 38, (16, 28), anchor="midleft", width=440)
        c.text(who, 30, (name.right + 18, 29), MUTED, "midleft", width=880 - name.right)
        clock = c.text(f"{time_s:.1f} s", 44, (1264, 28), anchor="midright")
        c.text(status, 30, (min(clock.left - 16, 1130), 29), ORANGE, "midright")
        c.text(hint, 22, (640, 703), MUTED, "center")
        if timeline.moments:
            moment, plan = timeline.at(time_s), timeline.plan_at(time_s)
            self._next_light(moment)
            self._speed(moment)
            if self._scenario.has_traffic:
                surroundings.car_ahead(c, _CAR_AHEAD, moment, self._scenario.sensor.range_m)
            self._power(moment)
            if self._road.elevation or len(self._road.stretches) > 1:
                surroundings.limits_and_slope(c, _SIGNS, self._road, moment.tick.position_m)
                self._from_above(_SHORTER_ROAD, moment, plan)
            else:
                self._from_above(_ROAD, moment, plan)
            ahead, corner = _AHEAD.copy(), _CORNER.copy()
            if timeline.has_remarks:
                ahead.height = corner.height = _REMARKS.top - 8 - _AHEAD.top
                self._remarks(moment.tick)
            charts.ahead(c, ahead, timeline, moment.tick, plan)
            if (jpeg := timeline.picture_at(time_s)) is None:
                charts.history(c, corner, timeline, moment.tick)
            else:
                picture = pygame.image.load(io.BytesIO(jpeg), "picture.jpg")
                place = picture.get_rect().fit(corner)
                c.surface.blit(pygame.transform.smoothscale(picture, place.size), place)
        elif timeline.banner is None:
            c.text("Waiting for the drive to start", 64, (640, 360), MUTED, "center")
        if timeline.banner is not None and time_s >= timeline.end_s:
            colour = PHASES["green" if timeline.banner.verdict == "passed" else "red"]
            lines = textwrap.wrap(timeline.banner.text, _BANNER_COLUMNS, max_lines=3, placeholder=" …")
            more_px = 27 * max(len(lines) - 1, 0)
            top = 535 - more_px // 2
            c.box(_AHEAD.union(_CORNER).inflate(-60, more_px - 110), BACKGROUND)
            c.text(timeline.banner.verdict.upper(), 96, (640, top), colour, "center")
            for row, line in enumerate(lines):
                c.text(line, 34, (640, top + 60 + 27 * row), anchor="center", width=1160)
        return c.surface

    def _take(self, scenario: Scenario) -> None:
        self._scenario, self._road = scenario, scenario.road
        self._lines_m = [light.at_m for light in scenario.lights]

    def _next_light(self, moment: Moment) -> None:
        c, tick, (x, y) = self._canvas, moment.tick, _LIGHT.topleft
        c.box(_LIGHT)
        index = bisect.bisect_left(self._lines_m, tick.position_m)
        if index < len(self._lines_m):
            phase, seconds = countdown(self._timeline, self._lines_m[index], tick.time_s)
            c.dot((x + 98, y + 95), 82, PHASES[phase])
            c.text(seconds, 140 if len(seconds) < 3 else 110, (x + 98, y + 99), BACKGROUND, "center")
            c.text(phase.upper(), 50, (x + 204, y + 16), PHASES[phase])
            c.text(f"{index + 1} of {len(self._lines_m)}", 28, (_LIGHT.right - 16, y + 22), MUTED, "topright")
            line_m, deadline_s, x = self._lines_m[index], self._scenario.lights[index].pass_by_s, x + 204
        else:
            line_m, deadline_s, x = self._scenario.length_m, self._scenario.route.arrive_by_s, x + 24
            c.text("FINISH", 50, (x, y + 16), MUTED)
        c.text(surroundings.distance_text(max(line_m - tick.position_m, 0.0)), 110, (x, y + 62))
        if deadline_s is not None and tick.position_m <= line_m:
            left_s = deadline_s - tick.time_s
            due = f"deadline in {math.ceil(left_s)} s" if left_s >= 0 else "DEADLINE MISSED"
            c.text(due, 36, (x, y + 148), MUTED if left_s >= 0 else PHASES["red"])
        elif index < len(self._lines_m) and not _promised(self._timeline, line_m):
            told = what_was_told(self._timeline.told_at(line_m, tick.time_s), tick.time_s)
            c.text(told, 34, (x, y + 150), GPS, width=_LIGHT.right - x - 8)

    def _speed(self, moment: Moment) -> None:
        tick, limit_mps = moment.tick, self._road.limit_mps(moment.tick.position_m)
        if tick.speed_age_s > _STALE_SPEED_S:
            self._read_out(_SPEED, "--", "km/h", ORANGE, "speed unknown")
        else:
            colour = PHASES["red"] if tick.speed_mps > limit_mps + 0.1 else WHITE
            note = f"{tick.speed_mps:.1f} m/s, limit {limit_mps:.3g}"
            self._read_out(_SPEED, f"{tick.speed_mps * 3.6:.0f}", "km/h", colour, note)
        if math.isnan(tick.command_mps2):
            command, colour = "agent not in charge", ORANGE
        else:
            source, colour = ("FALLBACK", ORANGE) if tick.fell_back else ("command", MUTED)
            if tick.filter_rule and not tick.fell_back:
                source, colour = "FILTER", FILTER
            command = f"{source} {round(tick.command_mps2, 1) + 0:+.1f} m/s²"
        self._canvas.text(command, 32, (_SPEED.x + 20, _SPEED.y + 152), colour)

    def _remarks(self, tick: Tick) -> None:
        """What the filter did, and then the notes. Those in words come first, since the line may be cut."""
        c, (x, y) = self._canvas, _REMARKS.move(14, 1).midleft
        c.box(_REMARKS)
        if tick.filter_rule:
            change = f"FILTER: {tick.filter_rule.replace('_', ' ')}, asked {tick.request_mps2:+.1f} m/s²"
            x = c.text(change, 30, (x, y), FILTER, "midleft", width=600).right + 28
        words = [f"{name}: {value}" for name, value in tick.notes if isinstance(value, str)]
        numbers = [f"{name}: {value:.4g}" for name, value in tick.notes if not isinstance(value, str)]
        c.text("    ".join(words + numbers), 30, (x, y), WHITE, "midleft", width=_REMARKS.right - x - 10)

    def _power(self, moment: Moment) -> None:
        power_kw = moment.tick.power_w / 1e3
        number = f"{power_kw:.{int(abs(power_kw) < 9.95)}f}" if math.isfinite(power_kw) else "--"
        colour = GPS if power_kw < 0 else WHITE
        total = f"{round(moment.battery_kj)} kJ so far, {self._timeline.heading.energy_source}"
        if self._scenario.has_traffic:
            self._canvas.box(_POWER_BAR)
            (x, y), right = _POWER_BAR.midleft, _POWER_BAR.right
            self._canvas.text(f"{number} kW", 32, (x + 20, y + 1), colour, "midleft")
            self._canvas.text(total, 26, (right - 14, y + 1), MUTED, "midright", width=236)
            return
        state = "no reading" if math.isnan(power_kw) else "regenerating" if power_kw < 0 else "from the battery"
        self._read_out(_POWER, number, "kW", colour, state)
        self._canvas.text(total, 32, (_POWER.x + 20, _POWER.y + 152), MUTED, width=_POWER.width - 30)

    def _read_out(
        self, area: pygame.Rect, number: str, unit: str, colour: tuple[int, int, int], note: str
    ) -> None:
        c = self._canvas
        c.box(area)
        c.text(number, 160, (area.x + 250, area.y + 10), colour, "topright", width=245)
        c.text(unit, 46, (area.x + 262, area.y + 68), MUTED)
        c.text(note, 32, (area.x + 20, area.y + 122), MUTED, width=area.width - 30)

    def _from_above(self, area: pygame.Rect, moment: Moment, plan: Plan) -> None:
        """The road, with the car held still. The view reaches as far as 8 s at the limit."""
        c, tick, scenario = self._canvas, moment.tick, self._scenario
        bound_m = scenario.gps.bound_m
        reach_m = max(50.0, 8 * self._road.top_mps, 9 * bound_m)
        per_m, road_y = (area.right - _CAR_X) / reach_m, area.y + 70
        first_m, last_m = tick.position_m - _CAR_X / per_m, tick.position_m + reach_m

        def x(position_m: float) -> float:
            return _CAR_X + (position_m - tick.position_m) * per_m

        c.box(area)
        c.surface.set_clip(area)
        c.box((area.x, road_y, area.width, 44), ROAD, 0)
        every_m = 10 if reach_m < 100 else 20 if reach_m < 250 else 100
        signs = [(x(from_m), mps) for from_m, _, mps in self._road.stretches if first_m < from_m < last_m]
        for mark_m in range(max(math.ceil(first_m / every_m), 0) * every_m, math.ceil(last_m), every_m):
            c.line([(x(mark_m), road_y + 44), (x(mark_m), road_y + 52)], MUTED, 2)
            if all(abs(x(mark_m) - sign_x) > 50 for sign_x, _ in signs):
                c.text(f"{mark_m} m", 24, (x(mark_m), road_y + 58), MUTED, "midtop")
        for sign_x, limit_mps in signs:
            c.line([(sign_x, road_y), (sign_x, road_y + 44)], MUTED, 2)
            surroundings.limit_sign(c, (sign_x, road_y + 63), 20, limit_mps)
        for row in range(4):
            for column in range(2):
                square = (x(scenario.length_m) + 11 * column, road_y + 11 * row, 11, 11)
                c.box(square, WHITE if (row + column) % 2 else BACKGROUND, 0)
        if plan:  # A dot for each second, so that dots bunch up where the car means to slow down.
            times_s, positions_m = np.array(plan).T
            seconds_s = math.floor(tick.time_s) + np.arange(1, 31)
            for position_m in np.interp(seconds_s[seconds_s <= times_s[-1]], times_s, positions_m):
                c.dot((x(position_m), road_y + 22), 4, PLAN)
        seen = range(bisect.bisect_left(self._lines_m, first_m), bisect.bisect_right(self._lines_m, last_m))
        for index in reversed(seen):
            phase, seconds = countdown(self._timeline, self._lines_m[index], tick.time_s)
            line_x = x(self._lines_m[index])
            c.line([(line_x, road_y - 12), (line_x, road_y + 43)], PHASES[phase], 5)
            if line_x < _CAR_X - 40:  # Well behind, and in the way of the GPS read-out.
                continue
            c.dot((line_x, road_y - 38), 29, PANEL)
            c.dot((line_x, road_y - 38), 27, PHASES[phase])
            c.text(seconds, 42 if len(seconds) < 3 else 34, (line_x, road_y - 37), BACKGROUND, "center")
        length_px = max(CAR_LENGTH_M * per_m, 14)
        if not math.isnan(tick.lead_gap_m):
            colour = LEAD if moment.collision is None else PHASES["red"]
            if tick.lead_is_line:
                surroundings.give_way_line(c, x(tick.lead_rear_m), road_y, colour)
            else:
                surroundings.car_from_above(c, x(tick.lead_rear_m), road_y + 10, length_px, colour)
        surroundings.car_from_above(c, _CAR_X - length_px, road_y + 10, length_px, WHITE)
        if math.isfinite(moment.fix_error_m):  # The fix is carried along with the car until the next.
            fix_x = x(tick.position_m + moment.fix_error_m)
            c.box((fix_x - bound_m * per_m, road_y - 3, 2 * bound_m * per_m, 7), GPS, 0)
            c.shape([(fix_x, road_y + 4), (fix_x - 9, road_y - 16), (fix_x + 9, road_y - 16)], GPS)
            c.text(f"GPS {moment.fix_error_m:+.1f} m", 34, (area.x + 12, area.y + 10), GPS)
            c.text(f"bound ±{bound_m:g} m", 24, (area.x + 12, area.y + 38), GPS)
        elif not math.isnan(tick.command_mps2):
            c.text("NO GPS FIX", 38, (area.x + 12, area.y + 12), ORANGE)
        if within(scenario.feed.dropouts_s, tick.time_s):
            c.text("NO SIGNAL FEED", 38, (area.right - 12, area.y + 12), ORANGE, "topright")
        done = clipped(tick.position_m / scenario.length_m, 0.0, 1.0)
        c.box((area.x, area.bottom - 5, done * area.width, 5), MUTED, 0)
        c.surface.set_clip(None)
