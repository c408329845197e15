"""The peak memory of `vil decode --out` on a long candump log, against that on a short one."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.standins.ioniq5.bus_log import write_log

MINUTES = (1, 20)
peaks_mb = []
with tempfile.TemporaryDirectory() as folder:
    log, out = Path(folder) / "bus.log", Path(folder) / "out.csv"
    for minutes in MINUTES:
        write_log(log, minutes)
        python = os.environ.get("PYTHON", sys.executable)  # Name another to measure another version.
        command = [python, "-m", "vil", "decode", str(log), "--out", str(out), "--overwrite"]
        child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        peaks_mb.append(usage.ru_maxrss / 1024)
        size_mb = log.stat().st_size / 2**20
        print(f"{minutes} min, {size_mb:.0f} MB of log: {peaks_mb[-1]:.0f} MB, {usage.ru_utime:.1f} s of CPU")
print(f"Memory, long over short: {peaks_mb[1] / peaks_mb[0]:.2f}")
sys.exit(peaks_mb[1] > 1.1 * peaks_mb[0])
