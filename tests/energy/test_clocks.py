"""Packed clocks, and drives in each of which the time starts again."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.energy.drives import notes, rows, table

HEADER = ("time", "speed_mps", "power_kw")
IN_SECONDS = ("time_s", *HEADER[1:])


def steady(times, header=HEADER):
    """10 m/s and 5 kW."""
    return table(header, [[str(time), "10", "5"] for time in times])


def packed(form, start, step_s=10, length_s=600):
    moments = (
        datetime.fromisoformat(start) + timedelta(seconds=s) for s in np.arange(0, length_s + 0.1, step_s)
    )
    return [f"{moment:{form}}".replace("ms", f"{moment:%f}"[:3]).lstrip("0") or "0" for moment in moments]


@pytest.mark.parametrize("unit", [None, "s"])
@pytest.mark.parametrize(
    "times",
    [
        packed("%m%d%H%M%S", "2024-06-12 09:20:04"),
        packed("%m%d%H%M%S", "2024-12-12 09:55:04", 1),  # As large as a Unix time.
        packed("%m%d%H%M%S", "2024-12-31 23:55:04"),
        packed("%m%d%H%M%S", "2024-02-29 23:55:04"),
        packed("%H%M%S", "2024-06-12 23:55:00", 30),
        packed("%H%M%S.ms", "2024-06-12 09:20:04", 0.5),
        packed("%H%M%Sms", "2024-06-12 09:20:04", 0.5),
        packed("%Y%m%d%H%M%S", "2024-06-30 23:55:04", 2),
        packed("%d%m%y%H%M%S", "2024-06-30 23:55:04"),
        packed("%Y%m%d%H%M%Sms", "2024-06-12 09:20:04", 0.5),
    ],
    ids=lambda times: times[0],
)
def test_a_packed_clock_has_sixty_seconds_to_the_minute(logs, times, unit):
    result = logs.read(steady(times), time_unit=unit)
    assert (result.duration_s, result.distance_m, result.battery_kj) == pytest.approx(
        (600, 6000, 3000), rel=1e-4
    )
    assert "packed clock" in notes(result)


@pytest.mark.parametrize("origin", [0, 612092004, 1718184000])
@pytest.mark.parametrize(("step_s", "length_s"), [(1, 50), (1, 600), (10, 600), (50, 600), (100, 3000)])
def test_a_true_count_of_seconds_stays_one(logs, origin, step_s, length_s):
    result = logs.read(steady(range(origin, origin + length_s + 1, step_s)), time_unit="s")
    assert (result.duration_s, notes(result).count("packed")) == (length_s, 0)


def test_a_count_whose_gaps_look_like_a_packed_clock(logs):
    bursts = [t for t in range(500) if t % 100 < 60]
    assert logs.read(steady(bursts, IN_SECONDS)).gap_s == 4 * 41
    assert logs.read(steady(bursts[:120]), time_unit="s").gap_s == 41
    for content in (steady(bursts), steady([t + 92000 for t in bursts], IN_SECONDS)):
        assert "--clock packed, or --clock count" in logs.refusal(content, time_unit="s")
        assert logs.read(clock="count", time_unit="s").gap_s == 4 * 41
        assert logs.read(clock="packed").duration_s == 299
    assert "do not end in hhmmss" in logs.refusal(steady(range(200)), clock="packed")


def drives(lengths, start=lambda number: 0):
    """Rows of trip, time, speed and power, and the kJ in them. Each drive draws a power of its own."""
    body = [[n, start(n) + t, 10 + n / 4, 5 + n] for n, length in enumerate(lengths) for t in range(length + 1)]
    return np.array(body).T, sum((5 + n) * length for n, length in enumerate(lengths))


@pytest.mark.parametrize("named", [True, False], ids=["trip column", "time alone"])
@pytest.mark.parametrize("lengths", [[12] * 5, [12, 8], [100, 5, 100], [4, 100], [2] * 8, [1] * 8], ids=str)
def test_drives_of_any_length_are_joined_or_asked_about(logs, lengths, named):
    columns, battery_kj = drives(lengths)
    logs.write(table(("Trip", *IN_SECONDS)[not named :], rows(*columns[not named :])))
    assert f"starts again {len(lengths) - 1} time(s)" in logs.refusal()
    result = logs.read(join=True)
    assert (result.duration_s, result.battery_kj) == pytest.approx((sum(lengths), battery_kj))


def test_short_drives_need_not_start_at_the_same_time(logs):
    columns, battery_kj = drives([12] * 4, start=lambda number: 0.3 * number)
    assert logs.read(table(IN_SECONDS, rows(*columns[1:])), join=True).battery_kj == pytest.approx(battery_kj)


@pytest.mark.parametrize("join", [False, True])
@pytest.mark.parametrize("start", [[1, 2, 3, 0], [0, 2, 1, 3], [2, 3, 4, 0, 1], [0, 1, 4, 5, 2, 3]], ids=str)
def test_jitter_is_no_new_drive(logs, start, join):
    times = np.array([*start, *range(len(start), 601)]) / 10
    result = logs.read(steady(times, IN_SECONDS), join=join)
    assert (result.duration_s, result.gap_s) == (60, 0)


def test_joined_signals_that_have_rates_of_their_own_stay_in_step(logs):
    """The slow signal ends each drive before the fast one does."""
    fast = [[f"{t}", "speed_mps", f"{10 + n}"] for n in range(4) for t in range(32)]
    slow = [[f"{t}", "power_kw", f"{5 + n}"] for n in range(4) for t in range(0, 31, 5)]
    result = logs.read(table(("time_s", "signal", "value"), fast + slow), join=True)
    assert (result.duration_s, result.distance_m) == pytest.approx((3 * 30 + 31, 30 * 33 + 31 * 13))
    assert result.battery_kj == pytest.approx(30 * 18 + 31 * 8)
