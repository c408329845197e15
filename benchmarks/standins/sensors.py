"""The log that a known type of car would leave, as loggers of several kinds record it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import vil
from vil.kinematics import Array

TICK_S = 0.1


class Logger(NamedTuple):
    interval_s: float = TICK_S
    speed_noise_mps: float = 0.0
    speed_step_mps: float = 1e-4
    speed_delay_s: float = 0.0
    power_noise: float = 0.0
    """As a share of the reading, and of 10 kW besides."""


LOGGERS = {
    "10 Hz, 0.05 m/s and 2% of noise": Logger(speed_noise_mps=0.05, power_noise=0.02),
    "10 Hz, 0.2 m/s and 5% of noise": Logger(speed_noise_mps=0.2, power_noise=0.05),
    "1 Hz, whole km/h, 0.5 s late, 2%": Logger(
        1.0, speed_step_mps=1 / 3.6, speed_delay_s=0.5, power_noise=0.02
    ),
    "1 Hz, 0.05 m/s and 2% of noise": Logger(1.0, speed_noise_mps=0.05, power_noise=0.02),
}


def varied_speeds(car: vil.CarType, seed: int, seconds: float, top_mps: float = 25.0) -> Array:
    """At every tick, of a driver who heads for one speed after another, and now and then stops."""
    random, speeds_mps = np.random.default_rng(seed), [0.0]
    target_mps = accel_mps2 = 0.0
    while len(speeds_mps) <= seconds / TICK_S:
        target_mps = 0.0 if target_mps and random.random() < 0.3 else random.uniform(3, top_mps)
        firmness_mps2 = random.uniform(0.4, 2.2)
        for _ in range(round(random.uniform(15, 50) / TICK_S)):
            speed_mps = speeds_mps[-1]
            wanted_mps2 = 0.5 * (target_mps - speed_mps) - 0.2 * (target_mps == 0)
            most_mps2 = min(firmness_mps2, car.most_accel_mps2(speed_mps, share=0.7))
            accel_mps2 += (vil.kinematics.clipped(wanted_mps2, -firmness_mps2, most_mps2) - accel_mps2) / 5
            speeds_mps.append(max(speed_mps + accel_mps2 * TICK_S, 0.0))
    return np.array(speeds_mps[: round(seconds / TICK_S) + 1])


def battery_kj(car: vil.CarType, speed_mps: Array) -> float:
    return float(car.power_w(speed_mps, np.gradient(speed_mps, TICK_S)).sum() * TICK_S / 1e3)


def write_log(path: Path, car: vil.CarType, speed_mps: Array, logger: Logger, hill_m: float = 0.0) -> Path:
    """With `hill_m`, the road rolls by that much, and the log has its altitude to the nearest metre."""
    random, time_s = np.random.default_rng(0), np.arange(len(speed_mps)) * TICK_S
    phase = np.cumsum(speed_mps) * TICK_S / 300
    power_w = car.power_w(speed_mps, np.gradient(speed_mps, TICK_S), hill_m / 300 * np.cos(phase))
    power_w += random.normal(0, logger.power_noise, len(time_s)) * np.hypot(power_w, 10e3)
    read_mps = np.interp(time_s - logger.speed_delay_s, time_s, speed_mps)
    read_mps = np.maximum(read_mps + random.normal(0, logger.speed_noise_mps, len(time_s)), 0.0)
    columns = {
        "time_s": time_s,
        "speed_mps": np.round(read_mps / logger.speed_step_mps) * logger.speed_step_mps,
        "power_kw": power_w / 1e3,
    }
    columns |= {"altitude_m": np.round(100 + hill_m * np.sin(phase))} if hill_m else {}
    rows = np.column_stack(list(columns.values()))[:: round(logger.interval_s / TICK_S)]
    np.savetxt(path, rows, "%.4f", ",", header=",".join(columns), comments="")
    return path
