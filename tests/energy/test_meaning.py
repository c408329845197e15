"""Columns, units, clocks and the sign of discharge: understood, or asked about."""

import datetime

import numpy as np
import pytest

from tests.energy.drives import (
    AMPS,
    BATTERY_KJ,
    HEADER,
    SPEED,
    TIME,
    VOLTS,
    clock,
    integral,
    notes,
    rows,
    table,
    used,
)
from vil.errors import InputError
from vil.studies.energy.logs.options import LogOptions

DRIVE = (TIME, SPEED, VOLTS, AMPS)
ONES = np.ones_like(TIME)


def with_columns(extra, header=HEADER):
    return table((*extra, *header), rows(*extra.values(), *DRIVE))


def with_times(name, times):
    return table((name, *HEADER[1:]), rows(times, *DRIVE[1:]), ";")


@pytest.mark.parametrize(
    ("column", "name", "per_si"),
    [
        (0, "time_ms", 1e3),
        (0, "Timestamp(ms)", 1e3),
        (0, "Elapsed Time (µs)", 1e6),
        (0, "Zeit/min", 1 / 60),
        (0, "SECONDS", 1),
        (1, "Speed [m/s]", 1),
        (1, "speed_ms", 1),
        (1, "speed_mph", 1 / 0.44704),
        (1, "speed_km_h", 3.6),
        (1, "Velocity [km/h]]]", 3.6),
        (1, "Speed (OBD)(KPH)", 3.6),
        (1, "Fahrzeuggeschwindigkeit in km/h", 3.6),
        (1, "GPS Speed (Meters/second)", 1),
        (1, "vehSpdKmh", 3.6),
        (1, "v [kn]", 3600 / 1852),
        (2, "U_bat [mV]", 1e3),
        (2, "Pack Volts", 1),
        (2, "000_Battery DC Voltage(V)", 1),
        (3, "HVBatt_Curr[mA]", 1e3),
        (3, "Pack Amps", 1),
        (3, "Battery current (0.1 A)", 10),
        (3, "I [A]", 1),
    ],
)
def test_a_unit_in_the_name(logs, column, name, per_si):
    header = [name if i == column else other for i, other in enumerate(HEADER)]
    logs.right(
        table(header, rows(*(values * per_si if i == column else values for i, values in enumerate(DRIVE))))
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("name", "per_w"),
    [
        ("power_w", 1),
        ("Battery Power (K W)", 1e-3),
        ("Power Level (KW)", 1e-3),
        ("Puissance batterie [kW]", 1e-3),
    ],
)
def test_power_in_place_of_voltage_and_current(logs, name, per_w, sign):
    text = table(
        (*HEADER[:2], name, "Battery voltage [V]"), rows(TIME, SPEED, sign * per_w * VOLTS * AMPS, 14 * ONES)
    )
    assert logs.right(text).reading.discharge == ("positive" if sign > 0 else "negative")


def test_a_phone_apps_track_log(logs):
    """Two clocks, a trip timer, two speeds, dashes before the first answer, and three voltages."""
    columns = {
        "GPS Time": dated("%a %b %d %H:%M:%S CET %Y"),
        " Device Time": [cell[:-3] for cell in dated("%d-%b-%Y %H:%M:%S.%f")],
        "GPS Speed (Meters/second)": np.repeat(SPEED[::5], 5)[:601],
        "Trip Time(Since journey start)(s)": np.maximum(TIME - 9, 0),
        "Speed (OBD)(mph)": SPEED / 0.44704,
        "Voltage (OBD Adapter)(V)": 14 * ONES,
        "000_Auxillary Battery Voltage(V)": 14 * ONES,
        "000_Battery DC Voltage(V)": ["-", *VOLTS[1:]],
        "000_Battery Current(A)": AMPS,
        "000_Battery Power()": VOLTS * AMPS / 1e3,
    }
    result = logs.right(table(tuple(columns), rows(*columns.values())), within=1e-4)
    assert used(result)[:2] == ["Device Time", "Speed (OBD)(mph)"]


def test_decoys_are_passed_over(logs):
    decoys = {
        "Battery DC Max Voltage (V)": VOLTS / 96,
        "Battery Voltage [V]": 14 * ONES,
        "Heater Voltage [V]": VOLTS - 3,
        "Heater Current [A]": 5 * ONES,
        "12v Bat Amps": ONES,
        "Current gear": ONES,
        "AirCon Power [kW]": ONES,
        "Motor Speed [rpm]": SPEED * 280,
        "target_speed_mps": 9 * ONES,
        "Wind speed (m/s)": 3 * ONES,
        "Speed (OBD)(km/h)": 0 * ONES,
        "Lap time [s]": TIME % 30,
        "solve_time_ms": AMPS % 1,
    }
    assert used(logs.right(with_columns(decoys))) == list(HEADER)


@pytest.mark.parametrize(
    ("role", "rival", "values"),
    [
        ("speed", "Velocity [km/h]", SPEED * 3.65),
        ("speed", "GPS speed [m/s]", SPEED * 1.2),
        ("voltage", "Voltage 2 [V]", VOLTS * 0.98),
        ("current", "current_b", AMPS / 2),
        ("time", "Logger time [s]", TIME * 1.1),
    ],
)
def test_two_columns_that_disagree_are_asked_about(logs, role, rival, values):
    right = next(name for name in HEADER if name.startswith(role))
    message = logs.refusal(with_columns({rival: values}))
    assert all(part in message for part in (f"'{rival}'", f"'{right}'", f"--{role}-column"))
    logs.right(**{f"{role}_column": right.upper()})


def test_a_second_column_that_agrees_is_mentioned(logs):
    result = logs.right(
        with_columns({"GPS speed [m/s]": SPEED * 0.98, "U [V]": VOLTS, "Battery power [W]": -VOLTS * AMPS})
    )
    assert "'GPS speed [m/s]', whose distance differs by 2.0%" in notes(result)
    assert "holds the same voltage" in notes(result)
    assert f"'Battery power [W]', which gives {BATTERY_KJ:.1f} kJ" in notes(result)


def test_a_power_column_that_contradicts_voltage_and_current(logs):
    assert "differ by 100%" in logs.refusal(with_columns({"Battery power [W]": 2 * VOLTS * AMPS}))
    assert logs.read(power_column="battery power").battery_kj == pytest.approx(2 * BATTERY_KJ)
    logs.right(current_column="current_a")


def test_two_columns_of_one_name_can_be_told_apart(logs):
    assert "'speed_mps', 'speed_mps #2'" in logs.refusal(with_columns({"speed_mps": SPEED * 2}))
    logs.right(speed_column="speed_mps #2")


def test_every_missing_unit_is_asked_for_at_once(logs):
    message = logs.refusal(table(("time", "speed", "voltage", "current")))
    assert all(f"--{role}-unit" in message for role in ("time", "speed", "voltage", "current"))
    logs.right(time_unit="s", speed_unit="m/s", voltage_unit="V", current_unit="A")


def test_a_header_and_a_units_row_that_disagree_are_asked_about(logs):
    assert "--speed-unit" in logs.refusal(table(body=[["s", "km/h", "V", "A"], *rows()]))


def test_an_option_that_overrules_the_header_is_mentioned(logs):
    text = table(body=rows(TIME, SPEED * 3.6, VOLTS, AMPS))
    assert "says m/s, but is read as km/h" in notes(logs.right(text, speed_unit="kph"))


def test_any_column_can_be_named(logs):
    text = table(("a1", "b2", "c3", "d4"))
    assert "--time-column" in logs.refusal(text)
    columns = {"time_column": "a1", "speed_column": "b2", "voltage_column": "c3", "current_column": "d4"}
    logs.right(**columns, time_unit="s", speed_unit="m/s", voltage_unit="V", current_unit="A")
    assert "Did you mean 'b2'" in logs.refusal(**columns | {"speed_column": "b22"})


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"Motor Power [kW]": VOLTS * AMPS / 1e3}, "--power-column"),
        ({"Seat power [W]": 50 * ONES}, "--power-column"),
        ({"Battery voltage [V]": 14 * ONES, "Battery current [A]": AMPS}, "not the traction battery"),
        ({"voltage_v": VOLTS, "Wiper current [A]": 2 * ONES}, "'Wiper current [A]'"),
        ({"voltage_v": VOLTS, "Heater current [A]": AMPS}, "'Heater current [A]'"),
    ],
)
def test_another_part_is_never_taken_for_the_battery(logs, columns, named):
    assert named in logs.refusal(table((*HEADER[:2], *columns), rows(TIME, SPEED, *columns.values())))


@pytest.mark.parametrize(
    "options", [{"speed_unit": "V"}, {"discharge": "up"}, {"max_gap_s": float("nan")}, {"decimal": ";"}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", "-")):
        LogOptions(**options)


def dated(pattern, start=datetime.datetime(2024, 2, 1, 23, 59)):
    return [(start + datetime.timedelta(seconds=t)).strftime(pattern) for t in TIME]


CLOCKS = {
    "clock": clock(34_000),
    "clock across midnight": clock(86_350),
    "clock with a decimal comma": [cell.replace(".", ",") for cell in clock(86_350)],
    "minutes and seconds across the hour": [cell[3:] for cell in clock(3550)],
    "twelve hours across noon": dated("%I:%M:%S.%f %p", datetime.datetime(2024, 2, 1, 11, 59)),
    "ISO": dated("%Y-%m-%dT%H:%M:%S.%fZ"),
    "ISO into summer time": [
        f"2024-03-31 {c}+01:00" if c < "02" else f"2024-03-31 03{c[2:]}+02:00" for c in clock(7150)
    ],
    "day first": dated("%d.%m.%Y %H:%M:%S,%f"),
    "month first": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "date as digits": dated("%d%m%Y %H:%M:%S.%f"),
    "month's name": dated("%d-%b-%Y %H:%M:%S.%f"),
    "French month": [cell.replace("Feb", "févr.") for cell in dated("%d-%b-%Y %H:%M:%S.%f")],
    "Java": dated("%a %b %d %H:%M:%S.%f GMT+01:00 %Y"),
    "Unix seconds": TIME + 1.7e9,
    "Unix milliseconds": TIME * 1000 + 1.7e12,
}


@pytest.mark.parametrize("form", CLOCKS)
def test_clock(logs, form):
    assert not logs.right(with_times("Time", CLOCKS[form]), within=1e-5).reading.gaps


def test_a_date_column_keeps_two_days_apart(logs):
    body = [[day, *row] for day in ("01.02.2024", "02.02.2024") for row in rows(clock(30_000), *DRIVE[1:])]
    result = logs.read(table(("Datum", "Uhrzeit", *HEADER[1:]), body))
    assert (result.battery_kj, result.gap_s) == pytest.approx((2 * BATTERY_KJ, 86_400 - 120))


def test_the_finest_of_several_clocks_is_used(logs):
    coarse = {"GPS Time": dated("%a %b %d %H:%M:%S GMT+01:00 %Y"), "Date/Time": dated("%d/%m/%Y %H:%M")}
    assert used(logs.right(with_columns(coarse)))[0] == "time_s"


def test_a_clock_of_whole_seconds(logs):
    result = logs.right(with_times("Time", [cell[:8] for cell in clock(0)]), within=0.02)
    assert "share their time" in notes(result)


def test_minutes_or_hours_are_asked_about(logs):
    assert "--time-unit" in logs.refusal(with_times("Time", [cell[3:8] for cell in clock(0)]))
    logs.right(within=0.02, time_unit="s")


@pytest.mark.parametrize(
    "order",
    [
        np.arange(601)[::-1],
        np.r_[300:601, 0:300],
        np.r_[0:100, 101, 100, 102:601],
        np.r_[0:400, 200:601],
        np.random.default_rng(0).permutation(601),
    ],
    ids=["newest first", "halves swapped", "two rows swapped", "rows repeated", "shuffled"],
)
def test_rows_out_of_order(logs, order):
    body = rows()
    assert notes(logs.right(table(body=[body[i] for i in order])))


def test_a_clock_that_starts_again_is_asked_about(logs):
    body = [[car, trip, *row] for car, trip in (("7", "1"), ("7", "2"), ("9", "3")) for row in rows()]
    assert "7, 9. Choose one with --only 'VehId=VALUE'" in logs.refusal(table(("VehId", "Trip", *HEADER), body))
    logs.right(only={"Trip": "2"})
    assert "It holds 1, 2, 3" in logs.refusal(only={"Trip": "4"})
    assert logs.read(only={"VehId": "7"}, join=True).battery_kj == pytest.approx(2 * BATTERY_KJ)
    message = logs.refusal(table(body=rows() + rows(TIME, SPEED / 2, VOLTS, AMPS / 2)))
    assert "starts again 1 time(s), first in data row 602" in message


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_down_a_mountain(logs, sign):
    """The battery gains energy, so only the motion can tell."""
    amps = AMPS - 4 * SPEED
    result = logs.read(table(body=rows(TIME, SPEED, VOLTS, sign * amps)))
    assert result.battery_kj < -500
    assert result.reading.discharge == ("positive" if sign > 0 else "negative")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_at_a_steady_speed(logs, sign):
    assert logs.read(
        table(body=rows(TIME, 10 * ONES, 400 * ONES, sign * 10 * ONES))
    ).battery_kj == pytest.approx(480)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("mean_a", [-20, 20], ids=["descent", "level"])
def test_at_a_steady_speed_the_voltage_tells_the_sign(logs, sign, mean_a):
    amps = mean_a + 4 * np.sin(TIME / 3)
    volts = np.round(400 - 0.1 * amps, 1)
    result = logs.read(table(body=rows(TIME, 10 * ONES, volts, sign * amps)))
    assert result.battery_kj == pytest.approx(integral(volts * amps) / 1e3)


def test_a_steady_descent_is_not_taken_for_a_drain(logs):
    steady = (TIME, 10 * ONES, 400 * ONES, -20 * ONES)
    assert "--discharge" in logs.refusal(table(body=rows(*steady[:2], 400 + TIME / 100, steady[3])))
    assert "--discharge" in logs.refusal(table((*HEADER, "Altitude"), rows(*steady, 900 - 0.6 * TIME)))
    own = ("time_s", "position_m", "speed_mps", "accel_mps2", "accel_cmd_mps2")
    body = rows(TIME, 10 * TIME, steady[1], 0 * ONES, 0 * ONES, *steady[2:])
    result = logs.read(table((*own, "battery_voltage_v", "battery_current_a"), body))
    assert result.battery_kj == pytest.approx(-960)


def test_the_sign_is_not_swayed_by_a_long_charge(logs):
    charging = rows(TIME + 120.2, 0 * ONES, 400 * ONES, 200 * ONES)
    result = logs.read(table(body=rows(TIME, SPEED, VOLTS, -AMPS) + charging))
    assert result.reading.discharge == "negative"
    assert "took 9600 kJ while the car stood" in notes(result)


def test_power_that_contradicts_the_motion_is_asked_about(logs):
    assert "--discharge" in logs.refusal(table(body=rows(TIME, SPEED, VOLTS, 100 - AMPS)))


def test_a_standing_car_is_asked_about(logs):
    assert "--discharge" in logs.refusal(table(body=rows(TIME, 0 * ONES, 400 * ONES, -2 * ONES)))
    assert logs.read(discharge="negative").battery_kj == pytest.approx(96)


def test_a_sign_against_the_physics_is_obeyed_and_flagged(logs):
    result = logs.read(table(), discharge="negative")
    assert result.battery_kj == pytest.approx(-BATTERY_KJ)
    assert "PHYSICS SAYS OTHERWISE" in result.reading.discharge_reason
