"""Ten times the roads in a comparison: its time with the report and the export, and the report's size."""

import os
import tempfile
from pathlib import Path

import numpy as np
import yaml

import vil
from benchmarks.common.options import Count
from benchmarks.common.timing import cpu_s
from benchmarks.roads.stated import light


def write_roads(folder: Path, count: int) -> None:
    """Short ones, so that any growth in the comparison's own cost shows."""
    rng = np.random.default_rng(count)
    for number in range(count):
        length_m, green_start_s = int(rng.integers(100, 200)), int(rng.integers(0, 20))
        route = {"speed_limit_mps": 14, "length_m": length_m}
        road = {"route": route, "lights": [light(60, 20, 10, green_start_s)]}
        (folder / f"road-{number}.yaml").write_text(yaml.safe_dump(road))


def measure(count: int) -> float:
    """From an empty cache, so every road's best plan is searched for."""
    with tempfile.TemporaryDirectory() as name:
        folder, os.environ["VIL_CACHE_DIR"] = Path(name), f"{name}/.cache"
        write_roads(folder, count)
        spent_s = cpu_s(vil.compare, folder, "cruise,idm", 1, jobs=1, out=folder / "out", export=True)
        size_kb = (folder / "out" / "report.html").stat().st_size / 1e3
    print(f"{count} roads: {spent_s:.1f} s of processor time, and a report of {size_kb:.0f} kB")
    return spent_s


def main(roads: Count = 100) -> None:
    measure(2)  # For the imports.
    few_s = measure(roads)
    print(f"Ten times the roads: {measure(10 * roads) / few_s:.1f} times as long (at most 12)")
