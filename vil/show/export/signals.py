"""A topic for each column of a run's tables, to plot."""

import collections
import re
from collections.abc import Iterable, Iterator
from typing import Any

from vil.core.decision import RULE_NOTE
from vil.loop.record.runs import Run
from vil.runfolder.log import filter_rules
from vil.runfolder.told import Told
from vil.show.export.ros import TYPES, Record

_Float, _String = TYPES.types["std_msgs/msg/Float64"], TYPES.types["std_msgs/msg/String"]
_LONGEST_NAME = 100


def signal_topics(run: Run) -> list[Iterator[Record]]:
    """Each in the order of time."""
    columns: list[tuple[str, str, Iterable[tuple[float, Any]]]] = []
    for group, table in ("log", {**run.log, RULE_NOTE: filter_rules(run.log)}), ("sensed", run.sensed):
        names = [name for name in table if name != "time_s"]
        times_s = table["time_s"].tolist() if table else []
        columns += [(group, name, zip(times_s, table[name].tolist(), strict=True)) for name in names]
    shown, told = collections.defaultdict(list), collections.defaultdict(list)
    for time_s, at_m, phase in run.lights.changes:
        shown[at_m].append((time_s, phase))
    for row in run.told:
        told[row.at_m].append(row)
    for at_m in shown:
        light = f"lights/{_token(f'at_{at_m:g}m')}"
        columns.append((light, "phase", shown[at_m]))
        for name in Told._fields[2:]:
            columns.append((light, f"told_{name}", [(row.time_s, getattr(row, name)) for row in told[at_m]]))
    topics: dict[str, Iterator[Record]] = {}
    for group, name, values in columns:
        topic = f"/{group}/{_token(name)}"
        if topic in topics:
            topic += f"_{len(topics)}"
        topics[topic] = _records(topic, values)
    return list(topics.values())


def _token(name: str) -> str:
    """What ROS allows between two slashes of a topic."""
    token = re.sub(r"[^A-Za-z0-9]+", "_", name)[:_LONGEST_NAME].strip("_")
    return token if token[:1].isalpha() else f"column_{token}".rstrip("_")


def _records(topic: str, values: Iterable[tuple[float, Any]]) -> Iterator[Record]:
    """Words are sent when they change. A gap in numbers begins with one NaN, which breaks a plot's line."""
    last = None
    for time_s, value in values:
        if isinstance(value, str):
            if value != last:
                yield Record(time_s, topic, _String(value))
        elif value == value or (last is not None and last == last):
            yield Record(time_s, topic, _Float(value))
        last = value
