"""Invented logs of a drive, of any length, in three layouts that loggers write."""

from collections.abc import Callable
from pathlib import Path

import numpy as np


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
    time_s = np.arange(rows) / 10
    speed = 10 - 6 * np.cos(time_s / 23.1) - 3 * np.cos(time_s / 3.7)
    accel = np.gradient(speed, time_s)
    power_w = (2000 * accel + 150 + 0.5 * speed**2) * speed + 900
    volts = 700 - power_w / 3500
    with path.open("w", encoding="utf-8") as file:
        file.write(header + "\n")
        file.writelines(map(line, range(rows), speed, volts, power_w / volts))
    return float(power_w.sum() / 1e4)
