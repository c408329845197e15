"""Reading a log of ten times the rows, in three layouts: the time, and the peak memory."""

import json
import tempfile
from pathlib import Path

from benchmarks.common.options import Count, Rounds
from benchmarks.common.timing import python
from benchmarks.standins.logs import FORMS, write_log

MOST_RATIO, MOST_MB = 12, 1000

# A fresh process for each. Starting it flatters the ratio, so the reading is also timed alone.
_CHILD = """
import json, sys, time
from vil import measure_energy
measure_energy(sys.argv[2], 2000)  # Pays for the imports.
began_s = time.process_time()
result = measure_energy(sys.argv[1], 2000)
print(json.dumps([time.process_time() - began_s, result.battery_kj]))
"""


def read(path: Path, short: Path, true_kj: float) -> tuple[float, float, float]:
    """The time of the reading and of the whole process, and the peak memory."""
    done = python("-c", _CHILD, path, short)
    reading_s, read_kj = json.loads(done.output.strip().splitlines()[-1])
    assert abs(read_kj / true_kj - 1) < 0.001, (read_kj, true_kj)
    return reading_s, done.cpu_s, done.peak_mb


def main(rows: Count = 100_000, rounds: Rounds = 2) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, short = Path(folder) / "log.csv", Path(folder) / "short.csv"
        for form, layout in FORMS.items():
            write_log(short, 2000, *layout)
            seconds = []
            for count in rows, 10 * rows:
                true_kj = write_log(path, count, *layout)
                *times_s, peak_mb = min(read(path, short, true_kj) for _ in range(rounds))
                seconds.append(times_s)
            print(f"{form}: peak {peak_mb:.0f} MB (at most {MOST_MB})")
            for part, small_s, large_s in zip(("reading alone", "whole process"), *seconds, strict=True):
                ratio = f"ratio {large_s / small_s:.1f} (at most {MOST_RATIO})"
                print(f"  {part}: {small_s:.2f} s and {large_s:.2f} s of CPU, {ratio}")
