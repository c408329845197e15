"""`vil energy` on 100,000 and on 1,000,000 rows: the ratio of the times, and the peak memory. Unix only."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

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


def plain(row: int, speed: float, volts: float, amps: float) -> str:
    return f"{row / 10:.1f},{speed:.4f},{volts:.2f},{amps:.3f}\n"


def german(row: int, speed: float, volts: float, amps: float) -> str:
    clock = f"{row // 36000 % 24:02}:{row // 600 % 60:02}:{row % 600 / 10:04.1f}"
    return f"{clock};{speed * 3.6:.3f};{volts:.2f};{-amps:.3f}{';21.5' * 20}\n".replace(".", ",")


def per_signal(row: int, speed: float, volts: float, amps: float) -> str:
    name, value, unit = (
        ("Vehicle speed", speed, "m/s"),
        ("Pack voltage", volts, "V"),
        ("Pack current", amps, "A"),
    )[row % 3]
    return f'"{row / 10:.1f}";"{name}";"{value:.3f}";"{unit}"\n'


Line = Callable[[int, float, float, float], str]
_SENSORS = "".join(f";Fühler {number} [°C]" for number in range(20))
FORMS: dict[str, tuple[str, Line]] = {
    "plain CSV": ("time_s,speed_mps,voltage_v,current_a", plain),
    "24 columns, clock times, decimal commas": (
        f"Uhrzeit;Geschwindigkeit [km/h];Spannung [V];Strom [A]{_SENSORS}",
        german,
    ),
    "one row per signal": ('"SECONDS";"PID";"VALUE";"UNITS"', per_signal),
}


def write_log(path: Path, rows: int, header: str, line: Line) -> float:
    """Returns the energy from the battery, in kJ."""
    phase = np.arange(rows) / 97.3
    speed, accel = 10 - 8 * np.cos(phase), 8 * np.sin(phase) / 9.73
    power_w = (2000 * accel + 150 + 0.5 * speed**2) * speed + 900
    volts = 700 - power_w / 3500
    with path.open("w", encoding="utf-8") as file:
        file.write(header + "\n")
        file.writelines(map(line, range(rows), speed, volts, power_w / volts))
    return float(power_w.sum() / 1e4)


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
