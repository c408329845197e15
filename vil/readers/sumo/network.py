"""A SUMO network, as `sumolib` reads it."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.opening import reading, version_of
from vil.system import plugins


def read_network(path: Path) -> Any:
    """With the lanes inside junctions. The last one read is kept, so do not change it."""
    with reading(path):
        version = version_of(path)
    return _network(*version)


@functools.lru_cache(maxsize=1)
def _network(path: Path, size: int, changed_ns: int) -> Any:
    sumolib = plugins.require("sumolib", "sumo")
    try:
        net = sumolib.net.readNet(str(path), withInternal=True, lxml=False, maxcache=0)
    except Exception as error:  # Its reader checks nothing, so a wrong file can raise anything.
        raise InputError(f"{path}: this is no SUMO network, or it is damaged ({error!r}).") from None
    if not net.getEdges():
        raise InputError(f"{path}: this is no SUMO network: it has no edges. netconvert makes one.")
    return net


def edges_near(net: Any, points: Array, within_m: float, *, with_internal: bool = False) -> list[str]:
    """The ids of the edges that have a corner or an end near one of the points (x, y)."""
    from scipy.spatial import KDTree

    edges = net.getEdges(withInternal=with_internal)
    shapes = [np.reshape(edge.getLane(0).getShape(), (-1, 2)) for edge in edges]
    is_near = KDTree(points).query(np.concatenate(shapes))[0] < within_m
    owners = np.repeat(np.arange(len(edges)), [len(shape) for shape in shapes])
    return [edges[number].getID() for number in np.unique(owners[is_near])]
