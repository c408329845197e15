"""ROS 2's standard messages. With no type of vil's own, a file plays without a package being built."""

import functools
from typing import Any, NamedTuple

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

TYPES = get_typestore(Stores.ROS2_HUMBLE)


class Record(NamedTuple):
    time_s: float
    topic: str
    message: Any


def message(kind: str, **fields: Any) -> Any:
    """A message such as `std_msgs/Header`. As in ROS, the fields that are left out are zero or empty."""
    make, zeros = _blank(kind.replace("/", "/msg/"))
    return make(**zeros | fields)


def nanoseconds(time_s: float) -> int:
    return round(time_s * 1e9)


def header(time_s: float, frame: str) -> Any:
    seconds, rest_ns = divmod(nanoseconds(time_s), 10**9)
    stamp = message("builtin_interfaces/Time", sec=seconds, nanosec=rest_ns)
    return message("std_msgs/Header", stamp=stamp, frame_id=frame)


@functools.cache
def _blank(name: str) -> tuple[Any, dict[str, Any]]:
    return TYPES.types[name], {field: _zero(*kind) for field, kind in TYPES.fielddefs[name][1]}


def _zero(node: Nodetype, detail: Any) -> Any:
    if node == Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    if node == Nodetype.NAME:
        make, zeros = _blank(detail)
        return make(**zeros)
    (element_node, element), length = detail
    return np.zeros(length, element[0]) if element_node == Nodetype.BASE else []
