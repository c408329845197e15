"""What a real car's bus is known to do: its buttons, its missing checksums and its battery's broadcast."""

import binascii
import struct
from pathlib import Path

import can
import numpy as np
import pytest

import vil
from benchmarks.standins.ioniq5.rig import Rig
from benchmarks.standins.ioniq5.simulated import SimulatedIoniq5
from tests.ioniq5.test_recording import RECORDING, candump, decoded
from tests.ioniq5.test_trims import ALT_BUTTONS, failed, profile
from vil.core.energy import cumulative_kj
from vil.vehicles.ioniq5 import health
from vil.vehicles.ioniq5.engagement import Mode
from vil.vehicles.ioniq5.profile import load_layout


def buttons_crc(data):
    """By long division."""
    bits = int.from_bytes(data[1:], "big") << 8
    while bits.bit_length() > 8:
        bits ^= 0x11D << bits.bit_length() - 9
    return bits ^ 0x97


def heard(rig, for_s):
    """(time_s, frame, True) for all that the car sends."""
    rows = []
    rig.wire = lambda frames: rows.extend((rig.now_s, frame, True) for frame in frames) or frames
    rig.run(for_s)
    return rows


def misscaled(tmp_path, role="pack_current", scale=1.0):
    frame, signal = role.upper(), role.removeprefix("pack_")
    source = f"{{frame: {frame}, signals: [{signal}], scale: {scale}}}"
    return profile(tmp_path, f"extends: ioniq5\nsignals: {{{role}: {source}}}")


def stop_and_go(*faults, **keywords):
    rig = Rig(*faults, speed=8, keys={"route.speed_limit_mps": 15}, **keywords)
    rig.agent = lambda state: 2.0 if state.time_s % 2.5 < 1.5 else -3.0
    return rig


def test_the_emulators_frames_are_those_of_the_real_car():
    rig, by_id = Rig(), {}
    for _, frame, _ in heard(rig, 5.1):
        by_id.setdefault(frame.arbitration_id, []).append(frame.data)
    assert {data[1] >> 4 for data in by_id[0x1CF]} == set(range(15))
    assert all(data[0] == buttons_crc(data) for data in by_id[0x1CF])
    assert {data[4] >> 4 & 7 for data in by_id[0x1AA]} == {7}
    assert sum(data[:2] == b"\xff\xff" for data in by_id[0x04A]) == 1
    volts, amps = struct.unpack_from("<H", by_id[0x235][-1], 13), struct.unpack_from("<h", by_id[0x2FA][-1], 8)
    assert np.ravel([volts, amps]) / 10 == pytest.approx(rig.car.state[5:7], abs=0.06)
    assert (rig.modes, failed(rig)) == ([Mode.DRIVING], [])


@pytest.mark.parametrize("checksum", [0x00, 0xFF, 0x5A])
def test_a_button_frame_with_a_wrong_crc_presses_nothing(checksum):
    def pressed(frame):
        frame.data[0], frame.data[2] = checksum, 2
        return frame

    rig = Rig()
    rig.wire = lambda frames: [pressed(f) if f.arbitration_id == 0x1CF and f.data[2] else f for f in frames]
    assert rig.run(1.2).active_s() == []


def test_a_frame_without_a_checksum_is_not_believed_and_a_few_end_no_run():
    def gone_wild(frame):
        frame.data[:2], frame.data[8:16] = b"\xff\xff", b"\xff\x3f" * 4
        return frame

    rig = Rig().engage()
    rig.wire = lambda new: [
        gone_wild(f) if f.arbitration_id == 0xA0 and f.data[2] % 50 == 1 else f for f in new
    ]
    wheels = health.details(rig.run(2).sender, 0)["frames"]["WHEELS"]
    assert (wheels["missing_checksums"], wheels["bad_checksums"], wheels["bad_counters"]) == (4, 0, 0)
    assert (rig.modes, failed(rig)) == ([Mode.DRIVING], [])
    assert max(state.speed_mps for state in rig.states) < 4.01


def test_the_check_does_not_take_the_constant_in_0x1aa_for_buttons(tmp_path):
    [finding] = failed(Rig(arm=False, car=profile(tmp_path, ALT_BUTTONS), real_car="ioniq5").run(0.5))
    assert "reads 7" in finding.detail
    [finding] = failed(Rig("stale-buttons", arm=False).run(0.5))
    assert "0x1AA" not in finding.remedy


def test_a_labs_dbc_keeps_what_it_defines_of_the_bundled_profile(tmp_path):
    bundled = load_layout().profile
    assert (
        load_layout(profile(tmp_path, f"extends: ioniq5\ndbc: {bundled.dbc}")).profile.frames == bundled.frames
    )
    first = load_layout(
        profile(tmp_path, f"extends: ioniq5\ndbc: {Path(__file__).parent}/first_cars/ioniq5.dbc")
    )
    assert (first.profile.frames["BUTTONS"].checksum, first.profile.signals.pack_current) == (None, None)
    assert first.profile.frames["WHEELS"] == bundled.frames["WHEELS"]


def test_a_stored_rehearsal_keeps_its_buttons_but_a_real_log_loses_a_frame_without_its_crc(tmp_path, caplog):
    assert len(vil.decode_recording(RECORDING)["set_button"][0]) == RECORDING.read_text().count(" 1CF#")
    assert "unverified" in caplog.text
    rows = [row for row in heard(Rig(), 0.2) if row[1].arbitration_id == 0x1CF]
    rows[3][1].data[0] = 0
    assert len(decoded(tmp_path, candump(rows), "bus.log")["set_button"][0]) == len(rows) - 1


@pytest.mark.parametrize(("faults", "text"), [(["battery-silent@1:3"], ""), ([], "battery: null")])
def test_the_broadcast_gives_the_energy_where_no_reply_does(tmp_path, faults, text):
    rig = stop_and_go(*faults, car=profile(tmp_path, f"extends: ioniq5\n{text}")).engage().run(4.3)
    time_s, *_, voltage_v, current_a = np.array([state[:7] for state in rig.states]).T
    assert cumulative_kj(time_s, voltage_v * current_a)[-1] == pytest.approx(rig.car.pack_kj, rel=0.1)
    assert not np.isnan(current_a).any()
    assert ("no replies to check" in rig.sender.pack.warning, failed(rig)) == (bool(text), [])


@pytest.mark.parametrize(
    ("role", "scale", "agrees"),
    [
        ("pack_current", 0.98, True),
        ("pack_current", -1, False),
        ("pack_current", 0.5, False),
        ("pack_voltage", 1.03, False),
    ],
)
def test_the_two_sources_are_compared_however_fast_the_current_changes(tmp_path, role, scale, agrees):
    rig = stop_and_go("battery-silent@3", car=misscaled(tmp_path, role, scale), real_car="ioniq5").engage()
    assert [finding.subject for finding in failed(rig.run(3))] == ["battery broadcast"] * (not agrees)
    assert np.isnan(rig.run(1.2).states[-1].battery_current_a) != agrees


def test_a_run_warns_of_replies_that_are_old(caplog):
    road = {"route": {"speed_limit_mps": 5, "length_m": 8, "usable_length_m": 60}}
    run = vil.run(road, "cruise", SimulatedIoniq5, vehicle_options={"faults": "battery-stale"})
    assert "disagree" in run.summary.vehicle_details["energy_warning"]
    assert caplog.text.count("disagree") == 1


def test_a_log_takes_the_replies_and_warns_of_a_broadcast_that_differs(tmp_path, caplog):
    rows = heard(stop_and_go(real_car=misscaled(tmp_path, scale=0.5)), 2)
    found = decoded(tmp_path, candump(rows), "bus.log")
    replies_a, broadcast_a = found["battery_current_a"][1], found["broadcast_current_a"][1]
    assert (len(replies_a), broadcast_a[0]) == (20, pytest.approx(2 * replies_a[0], abs=0.2))
    assert "disagree" in caplog.text


def test_a_log_of_a_bus_on_which_nobody_asked_gives_the_energy(tmp_path, caplog):
    def frame(frame_id, layout, *values):
        body = struct.pack(layout, *values)
        crc = binascii.crc_hqx(body + struct.pack("<H", frame_id), 0) ^ {22: 0x819D, 30: 0x9F5B}[len(body)]
        data = struct.pack("<H", crc) + body
        return can.Message(arbitration_id=frame_id, is_extended_id=False, is_fd=True, data=data)

    rows = []
    for tick in range(101):
        amps = 0x7FFF if tick == 50 else 200  # Not available.
        frames = frame(0xA0, "<B5x4H8x", tick, *[1152] * 4), frame(0x235, "<11xH17x", 7000)
        rows += [(tick / 10, each, True) for each in (*frames, frame(0x2FA, "<6xh22x", amps))]
    assert decoded(tmp_path, candump(rows), "bus.log")["battery_current_a"][1].tolist() == [20] * 100
    assert vil.measure_energy(tmp_path / "bus.log", mass_kg=2000).battery_kj == pytest.approx(140)
    assert "no replies to check its scale" in caplog.text
