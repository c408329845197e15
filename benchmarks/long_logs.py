"""`vil energy` on 100,000 and on 1,000,000 rows: the ratio of the times, and the peak memory. Unix only."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.standins.logs import FORMS, write_log

SIZES = (100_000, 1_000_000)
MOST_RATIO, MOST_MB = 12, 1000

# A fresh process for each. Starting it flatters the ratio, so the reading is also timed alone.
_CHILD = """
import json, resource, sys, time
import vil.studies.energy.logs.read
from vil.energy.measure import measure_energy
start_s = time.process_time()
result = measure_energy(sys.argv[1], 2000)
time_s = time.process_time() - start_s
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([time_s, time.process_time(), peak / 1e6, result.battery_kj]))
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for form, (header, line) in FORMS.items():
            seconds = []
            for rows in SIZES:
                true_kj = write_log(path, rows, header, line)
                command = [sys.executable, "-c", _CHILD, str(path)]
                *times_s, peak_mb, read_kj = min(json.loads(subprocess.check_output(command)) for _ in range(2))
                assert abs(read_kj / true_kj - 1) < 0.001, (read_kj, true_kj)
                seconds.append(times_s)
            print(f"{form}: peak {peak_mb:.0f} MB (at most {MOST_MB})")
            for part, small_s, large_s in zip(("reading alone", "whole process"), *seconds, strict=True):
                ratio = f"ratio {large_s / small_s:.1f} (at most {MOST_RATIO})"
                print(f"  {part}: {small_s:.2f} s and {large_s:.2f} s of CPU, {ratio}")


if __name__ == "__main__":
    main()
