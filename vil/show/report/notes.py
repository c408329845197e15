"""Charts of what changes by name: the filter's rules, the agent's notes and the vehicle's own signals."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vil.core.decision import FILTER_NOTE, RULE_NOTE, RULES
from vil.runfolder.log import (
    COLUMNS,
    LEAD_COLUMNS,
    LINE_COLUMN,
    UNKNOWN_RULE,
    filter_rules,
    has_words,
    is_note,
    note_column_name,
)
from vil.show.report.chart import Chart, Shade
from vil.show.report.figure import MUTED, PHASE_COLOURS, colour
from vil.show.report.traces import Trace

DRAWN_ELSEWHERE = (*COLUMNS, *LEAD_COLUMNS, LINE_COLUMN, RULE_NOTE, note_column_name(FILTER_NOTE))
_MOST_CHARTS = 24
_MOST_WORDS = 8
_LANE_PX, _AXIS_PX, _TALLEST_PX = 22, 34, 200
_RULE_COLOURS = {rule: colour(i - 1) for i, rule in enumerate(RULES)} | {"red_light": PHASE_COLOURS["red"]}


def filter_charts(traces: Sequence[Trace]) -> list[Chart]:
    """None if no command was changed."""
    rules = [filter_rules(trace.log) for trace in traces]
    chart = _strip("The safety filter's changes, by rule", traces, rules, _RULE_COLOURS, UNKNOWN_RULE)
    return [chart] if chart.shades else []


def column_charts(traces: Sequence[Trace], *, notes: bool) -> list[Chart]:
    """Of the agent's notes, or else of the vehicle's signals."""
    names = dict.fromkeys(name for trace in traces for name in trace.log if is_note(name) == notes)
    charts = [_column(name, traces) for name in [n for n in names if n not in DRAWN_ELSEWHERE][:_MOST_CHARTS]]
    return [chart for chart in charts if chart.series or chart.shades]


def _column(name: str, traces: Sequence[Trace]) -> Chart:
    columns = [trace.log.get(name, np.full_like(trace.log["time_s"], np.nan)) for trace in traces]
    if not any(map(has_words, columns)):
        shape = "steps" if is_note(name) else "line"
        lines = [trace.line(column, shape=shape) for trace, column in zip(traces, columns, strict=True)]
        return Chart(name, series=lines, height_px=130)
    words = [each if has_words(each) else np.where(np.isnan(each), "", each.astype(str)) for each in columns]
    counts = collections.Counter(word for column in words for word in column.tolist() if word)
    colours = {word: colour(i) for i, (word, _) in enumerate(counts.most_common(_MOST_WORDS))}
    return _strip(name, traces, words, colours, "others")


def _strip(
    title: str, traces: Sequence[Trace], columns: Sequence[Any], colours: Mapping[str, str], others: str
) -> Chart:
    """A lane for each drive, from the top, in the colour of its word at each time."""
    shades = []
    for i, (trace, words) in enumerate(zip(traces, columns, strict=True)):
        time_s, top = trace.log["time_s"], 1 - i / len(traces)
        style: dict[str, Any] = {"opacity": 1.0, "lane": (top - 0.85 / len(traces), top)}
        shades += [Shade.where(word, time_s, words == word, shade, **style) for word, shade in colours.items()]
        shades.append(Shade.where(others, time_s, ~np.isin(words, ["", *colours]), MUTED, **style))
    about = "From the top: " + "; ".join(trace.label for trace in traces) if 1 < len(traces) <= 8 else ""
    height_px = min(_AXIS_PX + _LANE_PX * len(traces), _TALLEST_PX)
    return Chart(title, shades=shades, about=about, height_px=height_px)
