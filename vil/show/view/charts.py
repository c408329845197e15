"""The window's two small charts: the road ahead against time, and the last minute's speed and power."""

import math

import pygame

from vil.core.decision import Plan
from vil.runfolder.told import MOST_LIGHTS
from vil.show.view.canvas import FILTER, GPS, LEAD, MUTED, ORANGE, PHASES, PLAN, ROAD, WHITE, Canvas, Point
from vil.show.view.timeline import Tick, Timeline

_BEHIND_S, _AHEAD_S, _HISTORY_S = 15.0, 60.0, 60.0


def ahead(c: Canvas, area: pygame.Rect, timeline: Timeline, tick: Tick, plan: Plan) -> None:
    """A time-distance diagram about the present."""
    scenario, now_s = timeline.heading.scenario, tick.time_s
    reach_m = max(min(30 * scenario.route.speed_limit_mps, scenario.length_m * 1.1), 40.0)
    plot = pygame.Rect(area.x + 12, area.y + 34, area.width - 24, area.height - 64)

    def at(time_s: float, position_m: float) -> Point:
        x = plot.x + plot.width * (time_s - now_s + _BEHIND_S) / (_BEHIND_S + _AHEAD_S)
        return x, plot.bottom - plot.height * (0.15 + 0.85 * (position_m - tick.position_m) / reach_m)

    c.box(area)
    title = c.text(f"The next {reach_m:.0f} m against time", 26, (area.x + 14, area.y + 9), MUTED)
    if plan:
        title = c.text("plan", 26, (title.right + 24, area.y + 9), PLAN)
    if any(scenario.tells(light) == "bounds" for light in scenario.lights[:MOST_LIGHTS]):
        title = c.text("end as told", 26, (title.right + 24, area.y + 9), GPS)
    if leaders := timeline.recent_leaders(now_s, _BEHIND_S):
        name = "give way" if leaders[-1][-1].lead_is_line else "car ahead"
        title = c.text(name, 26, (title.right + 24, area.y + 9), LEAD)
    if changed := [past for past in timeline.recent(now_s, _BEHIND_S) if past.filter_rule]:
        c.text("filter", 26, (title.right + 24, area.y + 9), FILTER)
    for offset_s in range(0, int(_AHEAD_S), 10):
        x = at(now_s + offset_s, 0)[0]
        c.line([(x, plot.y), (x, plot.bottom)], ROAD, 1)
        c.text(f"+{offset_s} s" if offset_s else "now", 24, (x, plot.bottom + 7), MUTED, "midtop")
    c.surface.set_clip(plot)
    seen = [light for light in scenario.lights if -0.15 * reach_m <= light.at_m - tick.position_m <= reach_m]
    for light in seen[:MOST_LIGHTS]:
        for start_s, end_s, phase in timeline.light_spans(light.at_m, now_s - _BEHIND_S, now_s + _AHEAD_S):
            c.line(
                [at(start_s, light.at_m), at(end_s, light.at_m)], PHASES[phase], 4 if phase == "green" else 9
            )
        told = timeline.told_at(light.at_m, now_s)
        if told and scenario.tells(light) == "bounds" and math.isfinite(told.min_end_s):
            latest_s = told.max_end_s if told.max_end_s >= told.min_end_s else math.inf  # Also if it is NaN.
            (left, y), (right, _) = (
                at(min(t, now_s + 2 * _AHEAD_S), light.at_m) for t in (told.min_end_s, latest_s)
            )
            c.line([(left, y - 7), (left, y - 15), (right, y - 15), (right, y - 7)], GPS, 3)
        if light.pass_by_s is not None:
            x, y = at(light.pass_by_s, light.at_m)
            c.shape([(x, y), (x + 14, y - 9), (x + 14, y + 9)], WHITE)
    for ticks in leaders:
        c.line([at(past.time_s, past.lead_rear_m) for past in ticks], LEAD, 3)
    if not math.isnan(tick.lead_gap_m):
        c.dot(at(now_s, tick.lead_rear_m), 6, LEAD)
    c.line([at(*point) for point in plan], PLAN, 4)
    c.line([at(past.time_s, past.position_m) for past in [*timeline.recent(now_s, _BEHIND_S), tick]], WHITE, 4)
    for past in changed:
        c.dot(at(past.time_s, past.position_m), 3, FILTER)
    c.dot(at(now_s, tick.position_m), 7, WHITE)
    c.surface.set_clip(None)


def history(c: Canvas, area: pygame.Rect, timeline: Timeline, tick: Tick) -> None:
    ticks = timeline.recent(tick.time_s, _HISTORY_S)
    c.box(area)
    c.text("last minute", 26, (area.right - 14, area.y + 9), MUTED, "topright")
    panels = (
        ("Speed", "km/h", WHITE, [(past.time_s, past.speed_mps * 3.6) for past in ticks]),
        ("Power", "kW", ORANGE, [(past.time_s, past.power_w / 1e3) for past in ticks]),
    )
    height = area.height // 2 - 44
    for row, (name, unit, colour, points) in enumerate(panels):
        plot = pygame.Rect(area.x + 12, area.y + 34 + row * area.height // 2, area.width - 24, height)
        points = [(time_s, value) for time_s, value in points if math.isfinite(value)]
        values = [0.0, 5.0, *(value for _, value in points)]
        low, high = min(values), max(values)
        per_s, per_unit = plot.width / _HISTORY_S, plot.height / (high - low)
        zero_y = plot.bottom + low * per_unit
        c.text(f"{name}, {low:.0f} to {high:.0f} {unit}", 26, (plot.x + 2, plot.y - 25), colour)
        c.line([(plot.x, zero_y), (plot.right, zero_y)], ROAD, 2)
        for past in ticks if row == 0 else ():
            if past.filter_rule:
                c.box((plot.right - (tick.time_s - past.time_s) * per_s, plot.bottom + 2, 2, 5), FILTER, 0)
        c.line([(plot.right - (tick.time_s - t) * per_s, zero_y - v * per_unit) for t, v in points], colour)
