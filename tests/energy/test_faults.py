"""Gaps, impossible samples, files that are no logs, and the limits."""

import gzip

import numpy as np
import pytest

from tests.energy.drives import (
    AMPS,
    HEADER,
    MASS_KG,
    SPEED,
    TIME,
    VOLTS,
    integral,
    notes,
    rows,
    sheet_rows,
    table,
    write_workbook,
)
from vil.errors import InputError
from vil.readers.tables import files, textfile, workbook
from vil.studies.energy.measure import measure_energy


def spoilt(column, cell, where=(250,)):
    body = rows()
    for row in where:
        body[row][column] = cell
    return table(body=body)


@pytest.mark.parametrize(
    ("column", "cell", "count"),
    [
        (3, "6553.6", 1),
        (3, "-3276.8", 4),
        (3, "999", 1),
        (3, "inf", 1),
        (2, "0", 3),
        (2, "6553.5", 1),
        (2, "819.1", 1),
        (1, "70.8", 3),
        (1, "1e300", 1),
    ],
)
def test_impossible_samples_are_reported_and_left_out(logs, column, cell, count):
    result = logs.right(spoilt(column, cell, range(250, 250 + count)), within=5e-4)
    assert result.reading.columns[column].impossible_samples == count
    assert f"{count} impossible sample(s) left out, first {float(cell):g} " in notes(result)
    assert "at 50.0 s" in notes(result)


@pytest.mark.parametrize(
    ("cell", "said"),
    [("", "1 cell(s) are empty"), ("#DIV/0!", "first '#DIV/0!'"), ("about 3", "first 'about 3'")],
)
def test_a_cell_without_a_number_is_reported(logs, cell, said):
    assert said in notes(logs.right(spoilt(3, cell), within=5e-4))


def test_a_hard_launch_is_not_impossible(logs):
    amps = np.where((TIME > 50) & (TIME < 51), 900.0, AMPS)
    result = logs.read(table(body=rows(TIME, SPEED, VOLTS, amps)), discharge="positive")
    assert result.battery_kj == pytest.approx(integral(VOLTS * amps) / 1e3)


def test_a_column_that_is_mostly_impossible_has_the_wrong_unit(logs):
    assert "--voltage-unit" in logs.refusal(table(body=rows(TIME, SPEED, VOLTS * 10, AMPS)))


@pytest.mark.parametrize("how", ["rows missing", "current empty", "current impossible"])
def test_a_gap_is_reported_and_left_out(logs, how):
    body = rows()
    text = {
        "rows missing": table(body=body[:101] + body[150:]),
        "current empty": spoilt(3, "", range(101, 150)),
        "current impossible": spoilt(3, "6553.5", range(101, 150)),
    }[how]
    result = logs.read(text)
    parts = slice(0, 101), slice(150, None)
    battery_kj = sum(integral((VOLTS * AMPS)[part], TIME[part]) for part in parts) / 1e3
    gained_kj = sum(MASS_KG * (SPEED[part][-1] ** 2 - SPEED[part][0] ** 2) for part in parts) / 2e3
    assert (result.battery_kj, result.energy_kj) == pytest.approx((battery_kj, battery_kj - gained_kj))
    assert result.distance_m == pytest.approx(sum(integral(SPEED[part], TIME[part]) for part in parts))
    assert (result.duration_s, result.gap_s) == (110, 10)
    assert [(gap.start_s, gap.length_s) for gap in result.reading.gaps] == [(20, 10)]
    assert logs.read(max_gap_s=11).duration_s == 120


def test_a_signal_that_starts_late_leaves_a_gap(logs):
    assert [(gap.start_s, gap.length_s) for gap in logs.read(spoilt(2, "", range(100))).reading.gaps] == [
        (0, 20)
    ]


@pytest.mark.parametrize("cell", ["0", "99999", "n/a"])
def test_one_wrong_time_costs_at_most_its_own_row(logs, cell):
    logs.right(spoilt(0, cell), within=0.02)


def test_slow_samples_are_called_rough(logs):
    assert "only every 10 s" in notes(logs.read(table(body=rows()[::50])))


def test_an_unlikely_consumption_is_remarked_on(logs):
    assert "Check the columns and units" in notes(logs.read(table(body=rows(TIME, SPEED, VOLTS, AMPS / 100))))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "empty"),
        (table(body=[]), "no table"),
        (table(body=rows()[:1]), "at least two rows"),
        (table()[len(",".join(HEADER)) :], "no row of column names"),
        ("Dear diary, today we drove.\n", "no table"),
        (table(HEADER[:2], rows(TIME, SPEED)), "--power-column"),
        (spoilt(3, "", range(601)), "'current_a' holds fewer than two numbers"),
        (spoilt(3, '"7', [500]), "stray quote"),
        (np.random.default_rng(0).bytes(5000), "not text"),
        (gzip.compress(table().encode())[:-20], "a damaged gzip archive"),
        (b"PAR1" + bytes(600), "a damaged Parquet file"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Save it as xlsx"),
    ],
    ids=lambda value: value if len(value) < 30 else "file",
)
def test_a_file_that_is_no_log(logs, content, said):
    assert said in logs.refusal(content)


def test_bad_paths_masses_and_encodings(logs):
    assert "cannot read it" in logs.refusal()
    assert "--encoding" in logs.refusal(table(), encoding="klingon")
    for path, mass_kg, said in (
        (logs.path.parent, MASS_KG, "not a run's"),
        (logs.path, None, "Give --mass-kg"),
        (logs.path, 2.0, "--mass-kg 2:"),
        (logs.path, float("nan"), "--mass-kg nan"),
    ):
        with pytest.raises(InputError, match=said):
            measure_energy(path, mass_kg)


def test_damage_anywhere_gives_figures_or_a_message(logs):
    """No other exception, and no figure that is not a number."""
    random, clean = np.random.default_rng(1), table(body=rows()[:60]).encode()
    read = 0
    for _ in range(60):
        damaged = bytearray(clean)
        for place in random.integers(0, random.choice([60, len(clean)]), 3):
            damaged[place] = random.choice(list(b'\0\n\r",;:.-e9 \xff'))
        try:
            result = logs.read(bytes(damaged))
        except InputError:
            continue
        read += 1
        assert np.isfinite([result.battery_kj, result.energy_kj, result.distance_m]).all()
    assert read > 10


def test_limits(logs, monkeypatch):
    assert "the limit is 10,000" in logs.refusal(table(["x"] * 10_001, [["1"] * 10_001]))
    monkeypatch.setattr(textfile, "MAX_ROWS", 600)
    assert "limit of 600 rows" in logs.refusal(table())
    monkeypatch.setattr(workbook, "MAX_WORKBOOK_BYTES", 5000)
    write_workbook(logs.path, Data=[HEADER, *sheet_rows()[:50]])
    assert "the limit is 5,000" in logs.refusal()
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    assert "the limit is 1,000" in logs.refusal(table())
