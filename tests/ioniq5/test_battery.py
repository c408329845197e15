"""The battery's replies, as the sender reads them."""

import json

import can
import numpy as np
import pytest

from benchmarks.standins.ioniq5.rig import Rig, layout_of
from vil.vehicles.ioniq5.battery import BatteryReader
from vil.vehicles.ioniq5.emulator.ecus import BatteryUnit

SPEC = layout_of("ioniq5").profile.battery


def frame(frame_id, text):
    return can.Message(arbitration_id=frame_id, is_extended_id=False, data=bytes.fromhex(text))


def reply(voltage_v=700.0, current_a=-12.3):
    unit, asked = BatteryUnit(SPEC), (frame(0x7E4, "03220101"), frame(0x7E4, "300000"))
    unit.tick(voltage_v, current_a)
    return [part.data.hex() for ask in asked for part in unit.answer(ask)]


def exchange(reader, parts, at_s=0.0, after_s=0.01):
    reader.poll(at_s)
    for part in parts:
        reader.receive(frame(0x7EC, part), at_s + after_s)
    return reader.latest.at(at_s + after_s)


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


def test_response_pending_extends_the_deadline():
    rig = Rig("battery-pending").engage().run(3)
    assert (rig.sender.battery.replies >= 7, rig.sender.battery.dropped) == (True, {})
    assert not np.isnan([state.battery_current_a for state in rig.states]).any()
    assert "unknown" not in rig.text


def test_a_reply_that_stays_pending_is_given_up_after_five_seconds():
    sent = []
    reader = BatteryReader(SPEC, sent.append)
    exchange(reader, ["037f2278aaaaaaaa"])
    reader.poll(4.9)
    assert len(sent) == 1
    assert (exchange(reader, GOOD, 5.1), reader.dropped) == ((700, -12.3), {"late": 1})


def test_the_emulator_can_give_replies_that_are_a_minute_old():
    unit, asked = BatteryUnit(SPEC), (frame(0x7E4, "03220101"), frame(0x7E4, "300000"))
    for tick in range(7001):
        unit.tick(700, tick / 100)
    parts = [part.data.hex() for ask in asked for part in unit.answer(ask, ["battery-stale"])]
    assert exchange(BatteryReader(SPEC, lambda _frame: None), parts) == (700, 10)
