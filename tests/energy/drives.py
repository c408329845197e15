"""One short drive whose figures are known, and ways to write it down."""

import numpy as np
import openpyxl
import pytest

from vil.core.car_types import IONIQ_5
from vil.errors import InputError
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.measure import measure_energy

MASS_KG = 2000.0
HEADER = ("time_s", "speed_mps", "voltage_v", "current_a")

TIME = np.arange(601) / 5
SPEED = np.round(6 - 6 * np.cos(TIME / 5.3) + TIME / 40, 4)
_POWER = IONIQ_5.loaded_to(MASS_KG).power_w(SPEED, np.gradient(SPEED, TIME))
VOLTS = np.round(400 - _POWER / 2500, 2)
AMPS = np.round(_POWER / VOLTS, 3)


def integral(values, time_s=TIME):
    return float(np.sum((values[1:] + values[:-1]) * np.diff(time_s)) / 2)


BATTERY_KJ = integral(VOLTS * AMPS) / 1e3
ENERGY_KJ = BATTERY_KJ - MASS_KG * SPEED[-1] ** 2 / 2e3
DISTANCE_M = integral(SPEED)


def rows(*columns):
    """Cells as text. The drive itself, if no columns are given."""
    cells = zip(*(columns or (TIME, SPEED, VOLTS, AMPS)), strict=True)
    return [[cell if isinstance(cell, str) else f"{cell:.15g}" for cell in row] for row in cells]


def table(header=HEADER, body=None, separator=","):
    return "".join(separator.join(row) + "\n" for row in [header, *(rows() if body is None else body)])


def clock(start_s):
    tenths = np.round((TIME + start_s) * 10).astype(int)
    return [f"{t // 36000 % 24:02}:{t // 600 % 60:02}:{t % 600 / 10:04.1f}" for t in tenths]


class Logs:
    """Writes a log and reads it."""

    def __init__(self, folder):
        self.path = folder / "drive.csv"

    def write(self, content):
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return self.path

    def read(self, content=None, **options):
        return measure_energy(
            self.path if content is None else self.write(content), MASS_KG, LogOptions(**options)
        )

    def right(self, content=None, within=1e-6, **options):
        """Reads the log, which must give the drive's figures."""
        result = self.read(content, **options)
        figures = (result.battery_kj, result.energy_kj, result.distance_m, result.duration_s)
        assert figures == pytest.approx((BATTERY_KJ, ENERGY_KJ, DISTANCE_M, TIME[-1]), rel=within)
        return result

    def refusal(self, content=None, **options):
        with pytest.raises(InputError) as error:
            self.read(content, **options)
        assert str(error.value).startswith(f"{self.path}: ")
        return str(error.value)


def notes(result):
    return "\n".join((*result.reading.notes, *result.remarks))


def used(result):
    return [column.name for column in result.reading.columns]


def write_workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save(path)


def sheet_rows(times=TIME):
    return [list(row) for row in zip(times, SPEED, VOLTS, AMPS, strict=True)]
