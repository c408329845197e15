"""The same drive, as loggers and spreadsheets save it, gives the same figures."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.energy.drives import (
    AMPS,
    HEADER,
    SPEED,
    TIME,
    VOLTS,
    clock,
    notes,
    rows,
    sheet_rows,
    table,
    used,
    write_workbook,
)

GERMAN = ("Zeit [s]", "Geschwindigkeit [m/s]", "Batteriespannung [V]", "Batteriestrom [A]")
FRENCH = ("Temps (s)", "Vitesse du véhicule (m/s)", "Tension batterie (V)", "Intensité batterie (A)")
RUSSIAN = ("Время [s]", "Скорость [m/s]", "Напряжение [V]", "Ток [A]")
CHINESE = ("时间(s)", "车速(m/s)", "电池电压(V)", "电池电流(A)")
JAPANESE = ("時間(s)", "車速(m/s)", "電池電圧(V)", "電池電流(A)")
BARE = ("Time", "Speed", "Voltage", "Current")
PLAIN = table()


def each_cell(change, column):
    return [[change(cell) if i == column else cell for i, cell in enumerate(row)] for row in rows()]


FORMS = {
    "semicolons": table(separator=";"),
    "tabs": table(separator="\t"),
    "bars": table(separator="|"),
    "aligned with spaces": table(separator="   "),
    "a space after each comma": table(separator=", "),
    "every cell quoted": '"' + table(separator='","').replace("\n", '"\n"')[:-1],
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN[:-1],
    "a trailing separator": PLAIN.replace("\n", ",\n"),
    "a trailing separator in the data alone": table(body=[[*row, ""] for row in rows()]),
    "empty rows": "\n\n" + PLAIN.replace("\n", "\n\n,,,\n \n", 30),
    "a title": 'Time, speed, voltage and current of car 7\nMass;2000\n"Date",2024-01-31 10:00\n\n' + PLAIN,
    "a title with a stray quote": '"Run on 19 inch wheels\n' + PLAIN,
    "a title that names units": "Speed in km/h; voltage in V; current in A\n" + table(separator=";"),
    "Excel's separator line": "sep=;\n" + table(separator=";"),
    "a commented header": "# logger 2.1\n# " + PLAIN,
    "group names above the header": ",Car,Battery,\n" + PLAIN,
    "a units row": table(BARE, [["s", "m/s", "V", "A"], *rows()]),
    "a bracketed units row after an empty one": table(BARE, [[], ["[s]", "[m/s]", "[V]", "[A]"], *rows()]),
    "a units row below foreign names": table(
        ("Aika", "Nopeus", "Jännite", "Virta"), [["s", "m/s", "V", "A"], *rows()]
    ),
    "capitals": PLAIN.upper(),
    "columns reversed": table(HEADER[::-1], [row[::-1] for row in rows()]),
    "an index column": table(("", *HEADER), [[str(i), *row] for i, row in enumerate(rows())]),
    "decimal commas": table(GERMAN, separator=";").replace(".", ","),
    "quoted decimal commas": table(body=[[f'"{cell.replace(".", ",")}"' for cell in row] for row in rows()]),
    "decimal commas in one column": table(body=each_cell(lambda c: c.replace(".", ","), 2), separator=";"),
    "three decimals after every comma": table(
        body=rows(*([f"{v:.3f}" for v in c] for c in (TIME, SPEED, VOLTS)), AMPS), separator=";"
    ).replace(".", ","),
    "exponents": table(body=each_cell(lambda cell: f"{float(cell):.8E}", 3)),
    "typographic minus": PLAIN.replace("-", "−"),
    "units beside the numbers": table(("time_s", "speed", *HEADER[2:]), each_cell(lambda c: f"{c} m/s", 1)),
    "UTF-8 with a mark": table(FRENCH).encode("utf-8-sig"),
    "UTF-16": table(FRENCH, separator="\t").encode("utf-16"),
    "UTF-16 without a mark": table(FRENCH).encode("utf-16-be"),
    "UTF-32": table(FRENCH).encode("utf-32"),
    "Windows-1252": table(FRENCH, separator=";").replace(".", ",").encode("cp1252"),
    "Windows-1251": table(RUSSIAN).encode("cp1251"),
    "GBK": table(CHINESE).encode("gbk"),
    "Shift-JIS": table(JAPANESE).encode("cp932"),
    "Windows-1251, quoted, with Russian units": table(
        ("Время [s]", "Скорость [m/s]", "Напряжение [В]", "Ток [А]"),  # noqa: RUF001
        [[f'"{cell}"' for cell in row] for row in rows()],
    ).encode("cp1251"),
    "UTF-16 big-endian, cut short": ("\ufeff" + PLAIN + "120.2,1").encode("utf-16-be"),
    "a title that begins like an MP3 file": ("ID3 in Köln\n" + PLAIN).encode("cp1252"),
    "a memory card's padding": PLAIN.encode() + bytes(4096),
    "a memory card's rubbish": PLAIN.encode() + b"\xf8\xff\3\0\4\0\5\0" * 64,
}


@pytest.mark.parametrize("form", FORMS)
def test_form(logs, form):
    logs.right(FORMS[form], within=1e-4)


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Höhe [m]", "cp1252"), ("Élévation (m)", "cp1252"), ("海拔(m)", "gbk"), ("標高(m)", "cp932")],
)
def test_one_foreign_word_among_many_numbers(logs, label, encoding):
    text = table((*HEADER, label), rows(TIME, SPEED, VOLTS, AMPS, np.full(601, 80.0)))
    assert logs.right(text.encode(encoding)).climb_m == 0


@pytest.mark.parametrize(
    ("group", "decimal", "separator"),
    [(".", ",", ";"), ("\u00a0", ",", ";"), (",", ".", "\t"), ("'", ".", ";")],
)
def test_grouped_thousands(logs, group, decimal, separator):
    body = [[f"{value:,.10g}" for value in row] for row in zip(TIME * 1000, SPEED, VOLTS * AMPS, strict=True)]
    text = table(("time_ms", "speed_mps", "power_w"), body, "|")
    logs.right(text.translate(str.maketrans({",": group, ".": decimal, "|": separator})))


def test_a_comma_that_may_group_thousands_is_asked_about(logs):
    body = [[str(round(t * 1000)), "10", f"{5 + t / 1000:.3f}".replace(".", ",")] for t in TIME]
    text = table(("time_ms", "speed_mps", "power_kw"), body, ";")
    assert "--decimal" in logs.refusal(text)
    assert logs.read(text, decimal="comma").battery_kj == pytest.approx(5.06 * 120, rel=1e-4)


def test_a_point_that_may_group_thousands_is_asked_about(logs):
    body = [[f"{round(t * 1000):,}".replace(",", "."), "10", "5000"] for t in TIME]
    assert "holds 1.000" in logs.refusal(table(("time_ms", "speed_mps", "power_w"), body, ";"))
    assert logs.read(decimal="comma").battery_kj == pytest.approx(5 * 120)


def test_commas_for_both_decimals_and_columns_are_refused(logs):
    assert "names 4 columns, but rows have" in logs.refusal(PLAIN.replace(".", ","))


def test_a_unit_column_beside_each_value(logs):
    slow = TIME < 60
    speed, unit = np.where(slow, SPEED, SPEED * 3.6), ["m/s" if first else "km/h" for first in slow]
    header = ("time_s", "speed", "speed_unit", "voltage", "unit", "current", "unit")
    logs.right(table(header, rows(TIME, speed, unit, VOLTS, ["V"] * 601, AMPS, ["A"] * 601)))


def signal_rows(start_s=0.0):
    """Speed at 5 Hz, current at 2.5 Hz and voltage at 1 Hz, among others."""
    signals = (
        ("Vehicle speed", SPEED * 3.6, "km/h", 1),
        ("Speed (GPS)", SPEED * 3.55, "km/h", 5),
        ("Average speed", SPEED * 0 + 20, "km/h", 5),
        ("[BMS] Battery current", AMPS, "A", 2),
        ("[BMS] Battery voltage", VOLTS, "V", 5),
        ("[BMS] Max cell voltage", VOLTS / 96, "V", 5),
        ("OBD Module Voltage", VOLTS * 0 + 14.2, "V", 5),
        ("Gear", ["D"] * 601, "", 5),
    )
    return rows(
        *zip(
            *(
                ((t + start_s) % 86400, name, values[i], unit)
                for i, t in enumerate(TIME)
                for name, values, unit, every in signals
                if i % every == 0
            ),
            strict=True,
        )
    )


@pytest.mark.parametrize("start_s", [0, 86400 - 50])
def test_one_row_per_signal_at_different_rates(logs, start_s):
    body = [[f'"{cell}"' for cell in row] + [""] for row in signal_rows(start_s)]
    result = logs.right(table(('"SECONDS"', '"PID"', '"VALUE"', '"UNITS"', ""), body, ";"), within=0.004)
    assert used(result)[1:] == ["Vehicle speed", "[BMS] Battery voltage", "[BMS] Battery current"]
    assert [column.interval_s for column in result.reading.columns[1:]] == [0.2, 1.0, 0.4]


def test_a_signals_name_with_stray_spaces_is_the_same_signal(logs):
    body = signal_rows()
    body[0][1] = "Vehicle  speed "
    assert used(logs.right(table(("time_s", "PID", "Value", "Unit"), body), within=0.004))[1] == "Vehicle speed"


def test_signals_that_follow_each_other_in_blocks(logs):
    body = sorted(signal_rows(), key=lambda row: row[1])
    logs.right(table(("Zeit [s]", "Kanal", "Wert", "Einheit"), body, ";").replace(".", ","), within=0.004)


def test_one_row_per_signal_with_units_in_the_names(logs):
    body = [[row[0], name, cell] for row in rows() for name, cell in zip(HEADER[1:], row[1:], strict=True)]
    logs.right(table(("time_s", "what", "value"), body))


def test_one_row_per_signal_without_units_is_asked_about(logs):
    text = table(("time_s", "signal", "value"), [row[:3] for row in signal_rows()])
    assert "'Vehicle speed' names no unit" in logs.refusal(text)
    logs.right(text, within=0.004, speed_unit="km/h", voltage_unit="V", current_unit="A")


def test_one_value_in_each_row_of_a_wide_table(logs):
    body = [
        [f"{t + k * 0.001:.3f}", *[""] * k, row[k + 1], *[""] * (2 - k)]
        for t, row in zip(TIME, rows(), strict=True)
        for k in range(3)
    ]
    assert not logs.right(table(body=body), within=0.002).reading.gaps


def test_each_signal_with_its_own_time_column(logs):
    def slower(values, every):
        return [f"{value:g}" for value in values[::every]] + [""] * (600 - 600 // every)

    header = ("t [s]", "Speed [m/s]", "t [s]", "Voltage [V]", "t [s]", "Current [A]")
    columns = TIME, SPEED, slower(TIME, 5), slower(VOLTS, 5), slower(TIME, 2), slower(AMPS, 2)
    logs.right(table(header, rows(*columns)), within=0.004)


def test_a_header_written_again_is_passed_over(logs):
    body = rows()
    assert "1 row(s) have no time" in notes(logs.right(table(body=[*body[:300], HEADER, *body[300:]])))


def test_a_second_header_that_moves_the_columns_is_refused(logs):
    moved = [[t, v, i, u] for t, v, u, i in [HEADER, *rows()[300:]]]
    assert "second header in data row 301" in logs.refusal(table(body=rows()[:300] + moved))


def test_half_a_last_row_is_left_out(logs):
    assert "cut short" in notes(logs.right(PLAIN + "120.2,1"))


def test_a_workbook_with_notes_a_title_and_a_margin(logs):
    cells = [["Messfahrt 3"], [], *([None, *row] for row in [BARE, ["s", "m/s", "V", "A"], *sheet_rows()])]
    write_workbook(logs.path, Notes=[["Exported from", "logger 7"], ["Mass", 2000]], Data=cells)
    assert "sheet 'Data'" in logs.right().reading.form


@pytest.mark.parametrize("kind", ["datetime", "time", "timedelta"])
def test_a_workbooks_own_times_across_midnight(logs, kind):
    start = datetime.datetime(2024, 1, 31, 23, 59)
    moments = [start + datetime.timedelta(seconds=t) for t in TIME]
    times = {
        "datetime": moments,
        "time": [m.time() for m in moments],
        "timedelta": [m - start for m in moments],
    }
    write_workbook(logs.path, Data=[("Time", *HEADER[1:]), *sheet_rows(times[kind])])
    logs.right(within=1e-4)


def test_a_workbook_whose_cells_are_text(logs):
    cells = [[cell.replace(".", ",") for cell in row] for row in rows(clock(0), SPEED, VOLTS, AMPS)]
    write_workbook(logs.path, Data=[("Uhrzeit", *GERMAN[1:]), *cells])
    logs.right()


def test_two_drives_in_a_workbook_are_asked_about(logs):
    write_workbook(logs.path, Monday=[HEADER, *sheet_rows()[:50]], Tuesday=[HEADER, *sheet_rows()])
    assert "'Monday', 'Tuesday'. Choose with --sheet" in logs.refusal()
    assert "Did you mean 'Tuesday'" in logs.refusal(sheet="Tusday")
    logs.right(sheet="tuesday")


def test_a_damaged_workbook_and_a_plain_archive(logs):
    write_workbook(logs.path, Data=[HEADER, *sheet_rows()[:50]])
    assert "damaged workbook" in logs.refusal(logs.path.read_bytes()[:2000])
    with zipfile.ZipFile(logs.path, "w") as archive:
        archive.writestr("drive.csv", PLAIN)
    assert "Unpack it" in logs.refusal()


def test_gzip_and_parquet(logs):
    logs.right(gzip.compress(PLAIN.encode()))
    columns = pd.read_csv(io.StringIO(PLAIN))
    for time in (TIME, pd.to_timedelta(TIME, "s"), pd.to_datetime(1.7e9 + TIME, unit="s", utc=True)):
        frame = columns.assign(**{HEADER[0]: time, "blob": b"\xff", "list": [[1]] * len(TIME)})
        assert logs.right(frame.to_parquet()).reading.form.startswith("Parquet")
