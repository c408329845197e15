"""A recorded track, from a GPX file."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.sumo.xmlfiles import children

_ROAD_HEIGHTS_M = (-500.0, 6000.0)


def read_gpx(path: Path) -> Array:
    """Rows of (latitude, longitude, height in metres or NaN), of its tracks or else of its planned routes."""
    parts = list(children(path))
    for tag in ("trkpt", "rtept"):
        points = [point for part in parts for point in part.iterfind(f".//{{*}}{tag}")]
        rows = [_row(point, f"{path}: point {number}") for number, point in enumerate(points, 1)]
        fixes = [row for row in rows if row[:2] != (0.0, 0.0)]  # What a receiver gives before its first fix.
        if len(fixes) > 1:
            return np.array(fixes)
    raise InputError(f"{path}: it holds no track of two points or more (trkpt or rtept). Is it a GPX file?")


def _row(point: Element, label: str) -> tuple[float, float, float]:
    texts = point.get("lat", ""), point.get("lon", ""), (point.findtext("{*}ele") or "").strip() or "nan"
    try:
        lat, lon, height_m = (float(text.replace(",", ".")) for text in texts)
    except ValueError:
        raise InputError(f"{label}: lat, lon and ele must be numbers, and are {texts!r:.100}.") from None
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError(f"{label}: lat = {lat:g}, lon = {lon:g} is no place on Earth.")
    lowest_m, highest_m = _ROAD_HEIGHTS_M
    is_measured = height_m != 0.0 and lowest_m <= height_m <= highest_m  # Loggers write 0 for no height.
    return lat, lon, height_m if is_measured else math.nan
