"""SPaT tables as people export them, and the table that vil stores."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest

from tests.spat.junction import NUMBERS, UNIX_S, assert_is_the_junction, at, greens, iso, mark, rows, text
from vil import InputError
from vil.core.history import SignalHistory
from vil.readers.spat import read_recording, write_table

HEADER = "time_utc,signal_group,phase,min_end_utc,max_end_utc"
NAMES = {"green": "protected-Movement-Allowed", "yellow": "PERMISSIVE_CLEARANCE", "red": "stop-And-Remain (3)"}
GERMAN = {"green": "grün", "yellow": "gelb", "red": "rot"}


def stamped(body=None):
    return text(HEADER, [(iso(t), g, p, iso(a), iso(b)) for t, g, p, a, b in body or rows()])


def american(time_s):
    return at(time_s).strftime("%m/%d/%Y %I:%M:%S %p")


def epoch_ms(time_s):
    return round((UNIX_S + time_s) * 1000)


LAYOUTS = {
    "time_s,group,colour,min_end_s,max_end_s": lambda t, g, p, a, b: (t + 500, g, p.upper(), a + 500, b + 500),
    "t,group,colour,min_end_s,max_end_s": lambda t, g, p, a, b: (t, g, p[0], a - t, b - t),
    "timestamp,signalGroup,eventState,minEndTime,maxEndTime": lambda t, g, p, a, b: (
        (epoch_ms(t), g, NAMES[p], mark(a), mark(b))
    ),
    "Time,Phase,State,MinEndTime,MaxEndTime": lambda t, g, p, a, b: (
        (UNIX_S + t, f"{g}.0", NUMBERS[p], epoch_ms(a), epoch_ms(b))
    ),
    "moy,timeStamp,signalGroup,eventState,minEndTime,maxEndTime": lambda t, g, p, a, b: (
        (*divmod(round((t + 5_965_100) * 1000), 60_000), g, NUMBERS[p], mark(a), mark(b))
    ),
    "Time,SG,Status,Min Time To Change,Max Time To Change": lambda t, g, p, a, b: (
        (at(t).strftime("%H:%M:%S"), g, p, round((a - t) * 10), round((b - t) * 10))
    ),
    "Timestamp,Intersection,Signal Group,Color,Earliest End,Latest End": lambda t, g, p, a, b: (
        (american(t), "Main St", g, p, american(a), american(b))
    ),
    "Date,Time,Movement,Indication,min_remaining (ms),max_remaining (ms)": lambda t, g, p, a, b: (
        (at(t).date(), at(t).time(), g, p, (a - t) * 1000, (b - t) * 1000)
    ),
    "received_at,group,state,min_end,max_end": lambda t, g, p, a, b: (epoch_ms(t), g, p, iso(a), iso(b)),
}


@pytest.mark.parametrize("header", LAYOUTS)
def test_names_times_and_ends_as_people_export_them(read, header):
    assert_is_the_junction(read(text(header, [LAYOUTS[header](*row) for row in rows()])))


def test_a_german_spreadsheet_with_a_title(read):
    body = [(f"{t:.1f}", g, GERMAN[p], f"{a:.1f}", f"{b:.1f}") for t, g, p, a, b in rows()]
    table = "Knoten 7\n\n" + text("Zeit;Signalgruppe;Farbe;min end;max end", body, ";").replace(".", ",")
    assert_is_the_junction(read(table.encode("cp1252")))


def test_tables_need_no_extra_in_any_container(read, monkeypatch):
    for module in ("dpkt", "pycrate_asn1dir.ITS_IS"):
        monkeypatch.setitem(sys.modules, module, None)
    frame, book = pd.read_csv(io.StringIO(stamped())), io.BytesIO()
    frame.to_excel(book, index=False)
    typed = frame.assign(time_utc=pd.to_datetime(frame["time_utc"]), phase=frame["phase"].astype("category"))
    for content in (
        gzip.compress(stamped().encode()),
        stamped().encode("utf-16"),
        book.getvalue(),
        typed.to_parquet(),
    ):
        assert_is_the_junction(read(content))


@pytest.mark.parametrize("key", [lambda row: row[1], lambda row: -row[0]], ids=["by group", "newest first"])
def test_rows_in_another_order_across_midnight(read, key):
    body = [(at(t).time(), g, p) for t, g, p, _, _ in sorted(rows(), key=key)]
    assert_is_the_junction(read(text("time,group,state", body)), told=False)


def test_a_row_for_each_change_has_no_gaps(read):
    body = [
        (t, g, p)
        for t, g, p, end_s, _ in rows()
        if t in (0, 200) or end_s - t == {"g": 20, "y": 3, "r": 37}[p[0]]
    ]
    recording = read(text("time,group,state", body))
    assert_is_the_junction(recording, told=False)
    assert not recording.groups["2"].gaps()


def test_silence_flashing_dark_and_a_late_group_are_unknown(read):
    def shown(time_s, phase):
        return "flashing yellow" if 110 <= time_s < 120 else 1 if 120 <= time_s < 130 else phase

    heard = [row for row in rows() if not 50 < row[0] < 80 and (row[1] == "2" or row[0] >= 5)]
    recording = read(stamped([(t, g, shown(t, p), a, b) for t, g, p, a, b in heard]))
    assert recording.groups["2"].gaps() == [(51, 80), (110, 130)]
    assert greens(recording)["2"] == [10, 130]  # Nobody saw the green begin at 70 s.
    history = recording.history(4)
    assert history.phases()[0] == (0, 5, "unknown")
    assert np.isnan(history.min_end_s[history.phase == "unknown"]).all()


def test_state_0_is_a_colour_only_by_habit(read):
    def with_zeros(zero):
        return read(stamped([(t, g, 0 if zero(t, p) else NUMBERS[p], a, b) for t, g, p, a, b in rows()]))

    assert_is_the_junction(with_zeros(lambda t, phase: phase == "yellow"))
    assert with_zeros(lambda t, phase: phase != "green").history(2).phases()[2] == (30, 70, "red")
    assert with_zeros(lambda t, phase: 30 <= t < 33).history(2).phases()[2] == (30, 33, "unknown")


def test_mistaken_ends_are_kept_and_counted_and_unknown_ones_are_not(read):
    wrong = {20: (mark(35), 36111), 40: (mark(-100), mark(60)), 50: (36001, 36000)}
    body = [(iso(t), p, *wrong.get(t, (mark(a), mark(b)))) for t, g, p, a, b in rows() if g == "2"]
    group = read(text("time,state,minEndTime,maxEndTime", body)).groups["1"]
    told = np.column_stack((group.history.min_end_s, group.history.max_end_s))
    np.testing.assert_equal(
        told[np.isin(group.history.time_s, list(wrong))], [[35, np.nan], [-100, 60], [np.nan] * 2]
    )
    assert (group.promises("green"), group.promises("red")) == ((3, 1, 0), (4, 0, 1))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "empty"),
        (np.random.default_rng(0).bytes(3000), "not text"),
        ("time,speed\n0,1\n1,2\n", "no column of state among 'time', 'speed'"),
        ("time,state\n0,green\n5,purple\n", "'purple' in data row 2"),
        ("time,state\n0,\n5,\n", "'state' is empty"),
        ("time,state\n0,2\n20,1\n23,0\n", "cannot be J2735's numbers"),
        ("time,state\n0,red\n0,green\n9,red\n9,green\n", "column of groups"),
        ("time,state\n0,red\n9000,green\n29000,red\n", "as in time_ms"),
        ("time,state,min_end\n100,red,200\n101,red,260\n102,red,230\n", "may hold"),
        (stamped([(t, g, p, a + 7200, b) for t, g, p, a, b in rows()]), "same time zone"),
    ],
    ids=lambda value: value if len(value) < 30 else "file",
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, said):
    with pytest.raises(InputError, match=f"recording-0: .*{said}"):
        read(content)


def test_damage_anywhere_gives_a_recording_or_a_message(read):
    random, clean, readable = np.random.default_rng(1), stamped(list(rows())[:40]).encode(), 0
    for _ in range(40):
        damaged = bytearray(clean)
        for place in random.integers(0, random.choice([120, len(clean)]), 3):
            damaged[place] = random.choice(list(b'\0\n",;:.-e9 \xff'))
        try:
            groups = read(bytes(damaged)).groups.values()
        except InputError:
            continue
        readable += 1
        assert all((np.diff(group.history.time_s) > 0).all() for group in groups)
    assert readable > 5


def test_groups_are_asked_for_by_text_or_number(read):
    body = [(t, site, g, p) for t, g, p, _, _ in rows() for site in (227, 452) if (site, g) != (452, "4")]
    recording = read(text("time,intersection_id,group,state", body))
    assert recording.history("227:2") is recording.history(2.0, 227)
    assert recording.history(4) is recording.history("4", "227")
    with pytest.raises(InputError, match="may be 227:2, 452:2"):
        recording.history(2)
    with pytest.raises(InputError, match=r"no group 9\. Its groups are 227:2, 227:4, 452:2"):
        recording.history(9)


def test_a_file_is_read_once_until_it_changes(save):
    path = save(stamped())
    assert read_recording(path) is read_recording(path)
    path.write_text("time,state\n0,red\n9,green\n")
    assert list(read_recording(path).groups) == ["1"]
    with pytest.raises(InputError, match="cannot read it"):
        read_recording(path.with_name("absent"))


def test_a_stored_table_reads_back_exactly(tmp_path):
    ends_s = np.array([[0.1 + 0.2, np.nan, 9000.0, 9000.0, -5.0]] * 3) + np.arange(3)[:, None] / 3
    phases = np.array(["green", "unknown", "red", "red", "yellow"])
    histories = {
        "200.0": SignalHistory(np.array([-7.25, 1 / 3, 2.0, 3.0, 5000.0]), phases, *ends_s, 9999.5),
        'west, "left"': SignalHistory(np.zeros(1), phases[:1], *ends_s[:, :1], 0.0),
        "07": SignalHistory(end_s=4.0),
    }
    write_table(tmp_path / "lights.csv.gz", histories)
    recording = read_recording(tmp_path / "lights.csv.gz")
    assert {name: recording.history(name) for name in histories} == histories


def test_cells_that_are_no_time_are_noted(read):
    recording = read("time,state,min_end\n0,red,soon\n,green,\n5,green,\n9,red,\n")
    assert greens(recording) == {"1": [5]}
    assert "data row 2" in recording.notes[0]
    assert "'soon'" in recording.notes[1]
