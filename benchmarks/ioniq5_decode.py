"""The peak memory of `vil decode --out` on a long candump log, against that on a short one."""

import tempfile
from pathlib import Path

from benchmarks.common.options import Count
from benchmarks.common.timing import python
from benchmarks.standins.ioniq5.bus_log import write_log


def main(minutes: Count = 20) -> int:
    peaks_mb = []
    with tempfile.TemporaryDirectory() as folder:
        log, out = Path(folder) / "bus.log", Path(folder) / "out.csv"
        for length in 1, minutes:
            write_log(log, length)
            _, cpu_s, peak_mb = python("-m", "vil", "decode", log, "--out", out, "--overwrite")
            size_mb = log.stat().st_size / 1e6
            print(f"{length} min, {size_mb:.0f} MB of log: {peak_mb:.0f} MB, {cpu_s:.1f} s of CPU")
            peaks_mb.append(peak_mb)
    print(f"Memory, long over short: {peaks_mb[1] / peaks_mb[0]:.2f}")
    return int(peaks_mb[1] > 1.1 * peaks_mb[0])
