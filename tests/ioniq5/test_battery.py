"""The battery's replies, live and from a recording."""

import json
from pathlib import Path

import can
import numpy as np
import pytest

from tests.ioniq5.rig import Rig, layout_of
from vil import InputError
from vil.vehicles.ioniq5.battery import BatteryReader
from vil.vehicles.ioniq5.emulator.ecus import BatteryUnit
from vil.vehicles.ioniq5.recording import decode_recording, write_decoded

SPEC = layout_of("ioniq5").profile.battery
RECORDING = Path(__file__).parent.parent / "fixtures" / "format-1" / "can.log"


def frame(frame_id, text):
    return can.Message(arbitration_id=frame_id, is_extended_id=False, data=bytes.fromhex(text))


def reply(voltage_v=700.0, current_a=-12.3):
    unit, asked = BatteryUnit(SPEC), (frame(0x7E4, "03220101"), frame(0x7E4, "300000"))
    return [part.data.hex() for ask in asked for part in unit.answer(ask, voltage_v, current_a, False)]


def exchange(reader, parts, at_s=0.0, after_s=0.01):
    reader.poll(at_s)
    for part in parts:
        reader.receive(frame(0x7EC, part), at_s + after_s)
    return reader.present(at_s + after_s)


def test_real_replies_decode_to_their_known_values(shared_data):
    records = json.loads((shared_data / "wire" / "ioniq5_uds_220101.json").read_text())
    reader = BatteryReader(SPEC, lambda _frame: None)
    read = [exchange(reader, record["frames"], at_s) for at_s, record in enumerate(records)]
    assert read == [(record["voltage_v"], record["current_a"]) for record in records]
    assert len(read) > 20


def test_it_asks_at_most_ten_times_a_second_in_padded_classic_frames():
    sent = []
    reader = BatteryReader(SPEC, sent.append)
    for tick in range(50):
        assert exchange(reader, reply(), tick / 50) == (700, -12.3)
    assert [part.data.hex() for part in sent] == ["0322010100000000", "3000000000000000"] * 10
    assert {(part.arbitration_id, part.is_fd, part.is_extended_id) for part in sent} == {(0x7E4, False, False)}


GOOD = reply()


@pytest.mark.parametrize(
    ("parts", "after_s", "why"),
    [
        (GOOD[:2] + GOOD[3:], 0.01, "garbled"),
        (GOOD[:3] + GOOD[2:], 0.01, "garbled"),
        (GOOD[1:], 0.01, "garbled"),
        (["037f2231aaaaaaaa"], 0.01, "garbled"),
        (["103e620105000000", *GOOD[1:]], 0.01, "garbled"),
        (["ff"], 0.01, "garbled"),
        (GOOD[:5], 0.01, "short"),
        ([GOOD[0], GOOD[1][:10], *GOOD[2:]], 0.01, "short"),
        (["1014620101000000", *GOOD[1:3]], 0.01, "short"),
        (GOOD, 0.3, "late"),
        ([], 0.01, "late"),
        (reply(0, 0), 0.01, "impossible"),
        (reply(6553.5, 0), 0.01, "impossible"),
        (reply(700, 3276.7), 0.01, "impossible"),
    ],
)
def test_a_bad_reply_is_dropped_and_counted_and_the_next_is_read(parts, after_s, why):
    reader = BatteryReader(SPEC, lambda _frame: None)
    assert np.isnan(exchange(reader, parts, 0, after_s)).all()
    assert exchange(reader, reply(650, 300), 0.4) == (650, 300)
    assert (reader.dropped, reader.replies) == ({why: 1}, 1)


def test_a_battery_that_asks_for_patience_is_waited_for():
    assert exchange(BatteryReader(SPEC, lambda _frame: None), ["037f2278aaaaaaaa", *GOOD]) == (700, -12.3)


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
    write_decoded(tmp_path / "out.csv", decoded)
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert np.count_nonzero(table["speed_mps"] > 2.9) == len(decoded["speed_mps"][0]) > 10


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.log", None, "cannot read it"),
        ("a.log", "hello\nthere\n", "cannot read frame 1"),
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
