"""What the script of a run's page gets: the plotting library, the charts, and the record for the cursor."""

import base64
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from vil.core.decision import RULE_NOTE, RULES
from vil.kinematics import Array
from vil.loop.record.runs import Run
from vil.readers.sumo.shapes import StreetShapes
from vil.runfolder.log import PLANS_FILE, filter_rules, has_words, read_plans
from vil.runfolder.told import Told
from vil.show.report.chart import Chart
from vil.show.report.figure import PHASE_COLOURS
from vil.show.report.notes import DRAWN_ELSEWHERE
from vil.show.report.road import phases_near
from vil.show.report.traces import Trace

_MOST_PLAN_POINTS = 300_000
_FEWEST_POINTS_A_PLAN = 8


def library() -> Markup:
    return Markup(get_plotlyjs())


def page_data(
    charts: Sequence[Chart], traces: Sequence[Trace], streets: Sequence[StreetShapes | None], end_s: float
) -> dict[str, Any]:
    """As plain values for JSON."""
    pool = _ArrayPool()
    records = [_record(trace, street) for trace, street in zip(traces, streets, strict=True)]
    data = {"charts": charts, "runs": records, "end_s": end_s, "rules": RULES, "phaseColours": PHASE_COLOURS}
    return {"data": pool.plain(data), "arrays": pool.arrays}


def _record(trace: Trace, street: StreetShapes | None) -> dict[str, Any]:
    run = trace.run
    assert run is not None
    told: dict[float, list[Told]] = {light.at_m: [] for light in run.scenario.lights}
    for row in run.told:
        told[row.at_m].append(row)
    lights = [
        {
            "at_m": at_m,
            "told": _table(Told._fields, told[at_m]),
            **_table(("time_s", "until_s", "phase"), spans),
        }
        for at_m, spans in phases_near(run.scenario, [trace]).items()
    ]
    return {
        "log": {**run.log, RULE_NOTE: filter_rules(run.log)},
        "others": [name for name in run.log if name not in DRAWN_ELSEWHERE],
        "furthest_m": np.maximum.accumulate(run.log["position_m"]),
        "sensed": run.sensed or None,
        "lights": lights,
        "plans": _plans(run),
        "step_s": run.summary.agent_step_s,
        "traffic": run.scenario.has_traffic,
        "fault_s": _first_fault_s(trace),
        "street": street and _table(("at_m", "x", "y"), np.column_stack([street.at_m, street.route])),
    }


def _table(names: Sequence[str], rows: Any) -> dict[str, Array]:
    return {name: np.array([row[i] for row in rows]) for i, name in enumerate(names)}


def _plans(run: Run) -> dict[str, Array]:
    """All their points in a row, and the index at which each begins. A long drive's get fewer points."""
    plans = read_plans(run.folder / PLANS_FILE) if run.folder else []
    most = max(_MOST_PLAN_POINTS // max(len(plans), 1), _FEWEST_POINTS_A_PLAN)
    kept = [(*plan[: -1 : math.ceil(len(plan) / most) or 1], *plan[-1:]) for _, plan in plans]
    at_s, at_m = np.array([point for plan in kept for point in plan]).reshape(-1, 2).T
    firsts = np.cumsum([0.0, *map(len, kept)])
    return {"time_s": np.array([time_s for time_s, _ in plans]), "first": firsts, "at_s": at_s, "at_m": at_m}


def _first_fault_s(trace: Trace) -> float:
    """Where the cursor starts."""
    times_s = [crossing.time_s for crossing in trace.crossings if crossing.phase == "red"]
    return min([*times_s, *(trace.collision or ())[:1]], default=0.0)


class _ArrayPool:
    """Stores each distinct array once, as bytes, which a browser reads far faster than digits."""

    def __init__(self) -> None:
        self.arrays: list[dict[str, Any]] = []
        self._indices: dict[tuple[str, bytes], int] = {}

    def plain(self, value: Any) -> Any:
        """With `{"$": index}` for each array, and `None` for infinity."""
        if isinstance(value, np.ndarray):
            return {"$": self._index(value)}
        if dataclasses.is_dataclass(value):
            value = vars(value)
        if isinstance(value, dict):
            return {name: self.plain(item) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def _index(self, array: Array) -> int:
        key = array.dtype.str, array.tobytes()
        if key not in self._indices:
            self._indices[key] = len(self.arrays)
            self.arrays.append(_packed(array))
        return self._indices[key]


def _packed(array: Array) -> dict[str, Any]:
    """Words go by their numbers in a list. Single precision does wherever it is right to a thousandth."""
    words = None
    if has_words(array):
        distinct, codes = np.unique(array, return_inverse=True)
        words, array = distinct.tolist(), codes.astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        single = array.astype("<f4")
        lossy = (np.abs(single - array) > np.minimum(1e-3, 1e-6 * np.abs(array))).any()
    stored = array.astype("<f8") if lossy else single
    return {"size": stored.itemsize, "bytes": base64.b64encode(stored.tobytes()).decode(), "words": words}
