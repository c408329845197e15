"""Recorded buses, in the forms and with the flaws that loggers give them."""

import gzip
import tracemalloc
from pathlib import Path

import can
import numpy as np
import pytest

import vil
from benchmarks.standins.ioniq5.rig import Rig
from tests.ioniq5.test_commands import typed
from vil import InputError, decode_recording

RECORDING = Path(__file__).parent.parent / "fixtures" / "format-1" / "can.log"


@pytest.fixture(scope="module")
def bus():
    """(time_s, frame, whether it was received) for a second of a car that speeds up."""
    rig, heard = Rig(speed=7), []
    rig.agent = lambda _state: 1.0
    rig.engage().wire = lambda frames: heard.extend((rig.now_s, frame, True) for frame in frames) or frames
    rig.run(1)
    sent = [(time_s + 0.001, frame, False) for time_s, frame in rig.adapter.taken if time_s >= heard[0][0]]
    return sorted(heard + sent, key=lambda row: row[0])


def candump(bus, stamp=lambda time_s, _rx: time_s, marks="TR"):
    return "".join(
        f"({1.7e9 + stamp(t, rx):.6f}) can0 {f.arbitration_id:0{8 if f.is_extended_id else 3}X}#"
        f"{'#1' * f.is_fd}{f.data.hex()} {marks[rx]}\n"
        for t, f, rx in bus
    )


def panda(bus):
    """Bus 128 + n has what was sent, and 192 + n what was refused. A relay copies frames to bus 2."""
    rows = [(number, t, f) for t, f, rx in bus for number in ((0, 130, 2) if rx else (128, 192))]
    lines = (f"{n},{f.arbitration_id:#x},0x{f.data.hex()},{len(f.data)},{t}\n" for n, t, f in rows)
    return "Bus,MessageID,Message,MessageLength,Time\n" + "".join(lines)


def savvycan(bus, most_bytes=64):
    return "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n" + "".join(
        f"{round(t * 1e6)},{f.arbitration_id:08X},{str(f.is_extended_id).lower()},{'TR'[rx]}x,0,{len(f.data)},"
        f"{f.data[:most_bytes].hex(',').upper()},\n"
        for t, f, rx in bus
    )


def decoded(tmp_path, text, name="bus.csv", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding)
    return decode_recording(tmp_path / name)


def assert_same(found, expected, within_s=1e-5):
    assert len(expected["battery_current_a"][0]) >= 9
    for name, (times_s, values) in expected.items():
        assert found[name][0] == pytest.approx(times_s, abs=within_s), name
        assert found[name][1] == pytest.approx(values), name


@pytest.mark.parametrize("form", [panda, savvycan, candump])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_panda_and_savvycan_give_what_candump_gives(tmp_path, bus, form, encoding, caplog):
    assert_same(decoded(tmp_path, form(bus), encoding=encoding), decoded(tmp_path, candump(bus), "bus.log"))
    assert caplog.text == ""


@pytest.mark.parametrize("form", [panda, savvycan])
def test_a_csv_file_that_a_spreadsheet_has_saved_again(tmp_path, bus, form):
    text = "Track day\n\n" + form(bus).replace(",", ";").replace(".", ",").replace("false", "FALSE") + ";;;;\n"
    assert_same(decoded(tmp_path, text), decoded(tmp_path, candump(bus), "bus.log"))


def test_a_packed_log_and_vil_energy_read_the_same(tmp_path, bus):
    (tmp_path / "bus.log.gz").write_bytes(gzip.compress(candump(bus).encode()))
    assert_same(decode_recording(tmp_path / "bus.log.gz"), decoded(tmp_path, panda(bus)))
    assert "raw CAN" in vil.measure_energy(tmp_path / "bus.csv", mass_kg=2000).reading.form


def test_savvycan_keeps_eight_bytes_of_a_frame_so_the_wheel_speeds_are_lost_and_it_says_so(
    tmp_path, bus, caplog
):
    found = decoded(tmp_path, savvycan(bus, most_bytes=8))
    assert (len(found["speed_mps"][0]), len(found["battery_current_a"][0])) == (0, 10)
    assert "only the first 8 bytes" in caplog.text
    assert "WHEELS" in caplog.text


@pytest.mark.parametrize("marks", ["TR", "RR"])
@pytest.mark.parametrize("off_s", [3600, -3600, 2])
def test_two_clocks_are_brought_together_and_named(tmp_path, bus, caplog, off_s, marks):
    text = candump(bus, lambda time_s, rx: time_s + off_s * rx, marks)
    assert_same(decoded(tmp_path, text, "off.log"), decoded(tmp_path, candump(bus), "bus.log"), within_s=0.02)
    assert f"two clocks, {abs(off_s)} s apart" in caplog.text


def test_two_clocks_in_a_log_that_begins_with_a_sent_frame(tmp_path, bus):
    rows = bus[next(index for index, row in enumerate(bus) if not row[2]) :]
    found = decoded(tmp_path, candump(rows, lambda time_s, rx: time_s + 3600 * rx), "off.log")
    assert_same(found, decoded(tmp_path, candump(rows), "bus.log"), within_s=0.02)


def test_two_clocks_in_a_log_that_was_sorted_by_time_lose_no_reply(tmp_path, bus):
    rows = sorted(((t + 3600 * rx, frame, rx) for t, frame, rx in bus), key=lambda row: row[0])
    assert len(decoded(tmp_path, candump(rows), "bus.log")["battery_current_a"][0]) == 10


def test_replies_that_are_all_dropped_and_a_clock_that_is_set_back_are_told(tmp_path, bus, caplog):
    rows = [(t - 9 * (t > 1), frame, rx) for t, frame, rx in bus if frame.data[0] != 0x23]
    decoded(tmp_path, candump(rows), "bus.log")
    assert "battery requests gave no sample" in caplog.text
    assert "go back by 9" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Bus,MessageID,Message,MessageLength\n0,0xa0,0x00,1\n", "no Time column"),
        ("Bus,MessageID,Message,MessageLength,Time\n0,0xa0,0xZZ,1,0\n0,0xa0,0x00,1,0\n", "line 2"),
        ("Bus,MessageID,Message,MessageLength,Time\n0,0xa0,0x00,1,nan\n0,0xa0,0x00,1,0\n", "line 2"),
        ("time,speed\n0,1\n", "panda or SavvyCAN"),
    ],
)
def test_a_csv_file_that_cannot_be_used_is_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        decoded(tmp_path, text)


def test_vil_decode_needs_no_more_memory_for_a_longer_log(tmp_path, bus):
    peaks, wheels = [], [row for row in bus if row[1].arbitration_id == 0xA0]
    for seconds in (1, 10, 50):
        text = "".join(candump(wheels, lambda time_s, _rx, lap=lap: time_s + lap) for lap in range(seconds))
        (tmp_path / "bus.log").write_text(text)
        if seconds > 1:  # The first run only does the imports, which tracing would make very slow.
            tracemalloc.start()
        typed("decode", tmp_path / "bus.log", "--out", tmp_path / "out.csv", "--overwrite")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (tmp_path / "out.csv").read_text().count("\n") == 1 + 50 * 100
    assert peaks[2] < peaks[1] + 300_000


def test_a_log_that_breaks_half_way_leaves_the_old_output_alone(tmp_path, bus):
    (tmp_path / "bus.log").write_text(candump(bus) + "oops\n" + candump(bus))
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(InputError, match=f"line {len(bus) + 1}"):
        typed("decode", tmp_path / "bus.log", "--out", tmp_path / "out.csv", "--overwrite")
    assert {path.name: path.stat().st_size for path in tmp_path.glob("*[vp]")} == {"out.csv": 3}


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf"])
def test_a_recorded_bus_replays_to_what_the_car_did(tmp_path, suffix):
    rig = Rig(speed=7)
    with can.Logger(tmp_path / f"bus{suffix}") as logger:

        def record(frames):
            for heard in frames:
                heard.timestamp = 1.7e9 + rig.now_s
                logger(heard)
            return frames

        rig.wire = record
        rig.run(0.3)
    decoded = decode_recording(tmp_path / f"bus{suffix}")
    assert decoded["speed_mps"][0] == pytest.approx(np.arange(30) / 100, abs=1e-4)
    assert decoded["speed_mps"][1] == pytest.approx(7, abs=0.01)
    assert decoded["battery_current_a"][1] == pytest.approx([rig.car.state.battery_current_a] * 3, abs=0.05)


def test_a_stored_recording_opens_even_with_its_last_line_cut_short(tmp_path):
    (tmp_path / "can.log").write_bytes(RECORDING.read_bytes() + b"(1797857057.8) can0 0A")
    decoded = decode_recording(tmp_path)
    assert decoded["speed_mps"][1] == pytest.approx(3, abs=0.01)
    assert decoded["battery_voltage_v"][1] == pytest.approx(738, abs=1)
    assert decoded["command_active"][1].all()
    typed("decode", tmp_path, "--out", tmp_path / "out.csv")
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert np.count_nonzero(table["speed_mps"] > 2.9) == len(decoded["speed_mps"][0]) > 10
    assert (np.diff(table["time_s"]) > 0).all()


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.log", None, "cannot read it"),
        ("a.log", "hello\nthere\n", "line 1"),
        ("a.blf", "hello", "cannot read frame 1"),
        ("a.txt", "hello", "Give a .log"),
        ("a.log", "(0.1) can0 123#00\n", "no frame that the car profile 'ioniq5' knows"),
    ],
)
def test_a_file_that_is_no_recording_is_refused(tmp_path, name, text, words):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        decode_recording(tmp_path / name)
