"""Our frames, judged by opendbc in both directions, and profiles as labs write them."""

import shutil
from itertools import pairwise
from pathlib import Path

import can
import pytest
import yaml

from benchmarks.standins.ioniq5.rig import Rig, layout_of
from tests.ioniq5.test_real_bus import buttons_crc
from vil import InputError, load_scenario
from vil.vehicles import ioniq5
from vil.vehicles.ioniq5.can_signals import CanSignals
from vil.vehicles.ioniq5.commands import Commands
from vil.vehicles.ioniq5.engagement import Mode
from vil.vehicles.ioniq5.ipc import Stop
from vil.vehicles.ioniq5.profile import load_layout

CARS = Path(ioniq5.__file__).parent / "cars"
FIXTURES = Path(__file__).parent.parent / "fixtures" / "format-1"
FIRST_CARS = Path(__file__).parent / "first_cars"  # The bundled profiles as version 0.1.0 had them.
DBC = "hyundai_canfd_generated"


@pytest.fixture(scope="module")
def opendbc():
    return pytest.importorskip("opendbc.can", reason="needs opendbc, which has no build for this Python")


def judged(parser, name, frame, index):
    """The parser takes a frame only if its checksum and counter are right."""
    taken = parser.update([(index * 20_000_000, [(frame.arbitration_id, bytes(frame.data), 0)])])
    assert frame.arbitration_id in taken
    assert parser.message_states[frame.arbitration_id].counter_fail == 0 or index == 0
    return dict(parser.vl[name])


def test_a_command_matches_a_published_frame_bit_for_bit():
    frame = Commands(layout_of("ioniq5"), 30 / 3.6).active(0.5, stop_request=False)
    assert frame.data.hex() == "8345000a00306400140000041e0800000914431e320002000000000000000000"
    assert (frame.arbitration_id, frame.is_extended_id, frame.is_fd) == (0x1A0, False, True)


def test_opendbc_accepts_every_command_of_a_run(opendbc):
    rig = Rig(speed=0)
    rig.agent = lambda state: 9 if state.time_s < 2 else -9
    rig.engage().run(3.5).sender.obey(Stop("Finished."))
    parser = opendbc.CANParser(DBC, [("SCC_CONTROL", 50)], 0)
    seen = [judged(parser, "SCC_CONTROL", frame, i) for i, (_, frame) in enumerate(rig.run().commands)]
    active, released = ([v for v in seen if v["ACCMode"] == mode] for mode in (1, 0))
    assert len(active) + len(released) == len(seen)
    assert len(seen) > 256
    assert {(v["ACCMode"], v["MainMode_ACC"], v["VSetDis"]) for v in active} == {(1, 1, 36)}
    assert {(v["ACCMode"], round(v["aReqValue"], 3), round(v["aReqRaw"], 3)) for v in released} == {(0, 0, 0)}
    ramped = [0.0, *(v["aReqValue"] for v in active)]
    assert (min(ramped), max(ramped)) == pytest.approx((-3.5, 2))
    assert max(abs(a - b) for a, b in pairwise(ramped)) == pytest.approx(0.1)
    assert [active[i]["StopReq"] for i in (1, 120, -1)] == [0, 0, 1]


def test_we_read_what_opendbc_packs(opendbc):
    packer, signals = opendbc.CANPacker(DBC), CanSignals(layout_of("ioniq5"))

    def hear(name, **values):
        frame_id, data, _ = packer.make_can_msg(name, 0, values)
        if name == "CRUISE_BUTTONS":  # opendbc leaves this CRC out.
            data = bytes([buttons_crc(data)]) + data[1:]
        signals.receive(can.Message(arbitration_id=frame_id, is_extended_id=False, data=data), 0.0)
        return {role: value for role, value in signals.values.items() if value}

    def wheels(*speeds_kph):
        return {f"WHL_Spd{w}Val": v for w, v in zip(("FL", "FR", "RL", "RR"), speeds_kph, strict=True)}

    assert hear("WHEEL_SPEEDS", **wheels(34, 35, 37, 38)) == {"speed": pytest.approx(10)}
    for counts, standing in ((13, False), (12, True), (0, True)):
        hear("WHEEL_SPEEDS", **wheels(0, 0, 0, counts / 32))
        assert signals.standstill == standing
    for name, values, role in [
        ("ACCELERATOR", {"ACCELERATOR_PEDAL": 1, "GEAR": 7}, "accelerator"),
        ("ACCELERATOR", {"GEAR": 5}, "in_drive"),
        ("TCS", {"DriverBraking": 1}, "brake"),
        ("TCS", {"ACCEnable": 1}, "cruise_fault"),
        ("TCS", {"ACCEnable": 2}, "cruise_fault"),
        ("CRUISE_BUTTONS", {"CRUISE_BUTTONS": 2}, "set_button"),
        ("CRUISE_BUTTONS", {"CRUISE_BUTTONS": 4}, "cancel_button"),
        ("MANUAL_SPEED_LIMIT_ASSIST", {"MSLA_ENABLED": 1}, "limiter"),
    ]:
        assert hear(name, **values) == {role: True}
        assert hear(name) == {}
    assert hear("CRUISE_BUTTONS", CRUISE_BUTTONS=1) == {}
    assert not any(monitor.bad_checksums or monitor.bad_counters for monitor in signals.monitors.values())


def test_opendbc_reads_the_emulator(opendbc):
    rig, frames = Rig("brake", speed=10), []
    rig.wire = lambda new: frames.extend(new) or new
    rig.run(0.1)
    for name, frame_id, signal, value in [
        ("WHEEL_SPEEDS", 0x0A0, "WHL_SpdRRVal", 36),
        ("ACCELERATOR", 0x035, "GEAR", 5),
        ("TCS", 0x175, "DriverBraking", 1),
        ("CRUISE_BUTTONS", 0x1CF, "CRUISE_BUTTONS", 0),
    ]:
        parser, own = (
            opendbc.CANParser(DBC, [(name, 50)], 0),
            [f for f in frames if f.arbitration_id == frame_id],
        )
        assert {judged(parser, name, frame, i)[signal] for i, frame in enumerate(own)} == {value}


def test_the_second_profile_sends_classic_frames_with_the_j1850_crc():
    def j1850(data):
        bits = (int.from_bytes(data, "big") ^ 0xFF << 8 * (len(data) - 1)) << 8
        while bits.bit_length() > 8:
            bits ^= 0x11D << bits.bit_length() - 9
        return bits ^ 0xFF

    assert j1850(b"123456789") == 0x4B  # The standard's check value.
    frame = Commands(layout_of("gateway"), 10).active(-1, stop_request=False)
    assert (frame.arbitration_id, frame.is_fd, frame.data[:7].hex()) == (0x500, False, "b0ff0100000000")
    assert frame.data[7] == j1850(frame.data[:7])


def test_a_format_1_profile_still_loads_and_drives():
    rig = Rig(car=str(FIXTURES / "car-profile.yaml"))
    rig.agent = lambda _state: 2.0
    sent = rig.engage().run(0.5).sent()
    assert max(accel for _, _, accel in sent) == 0.5
    assert sent[0][1:] == (False, 0)  # It asks for idle frames before SET.


def edited(tmp_path, key, value, car="gateway"):
    shutil.copy(CARS / f"{car}.dbc", tmp_path)
    data = section = yaml.safe_load((CARS / f"{car}.yaml").read_text())
    *parents, last = key.split(".")
    for parent in parents:
        section = section[parent]
    section[last] = value
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump(data))
    return str(tmp_path / "lab.yaml")


@pytest.mark.parametrize(("kind", "byte"), [("sum8", 0xB0), ("xor8", 0x4E)])
def test_a_lab_changes_the_checksum_without_code(tmp_path, kind, byte):
    car = edited(tmp_path, "frames.GW_COMMAND.checksum.kind", kind)
    assert Commands(load_layout(car), 10).active(-1, stop_request=False).data[7] == byte
    assert Rig(car=car).engage().run(0.1).mode is Mode.DRIVING


@pytest.mark.parametrize(
    ("car", "key", "value", "words"),
    [
        ("gateway", "format", 2, "format 2.*Upgrade"),
        ("gateway", "limit", {}, "Did you mean 'limits'"),
        ("gateway", "dbc", "none.dbc", "none.dbc: cannot read"),
        ("gateway", "dbc", "lab.yaml", "Name a DBC"),
        ("gateway", "extends", "lab.yaml", "leads back"),
        ("gateway", "signals.brake", None, "signals.brake is missing"),
        ("gateway", "signals.brake.signal", "brakes", "Did you mean 'brake'"),
        ("gateway", "signals.brake.equals", 2, "can never be 2"),
        ("gateway", "signals.brake.above", 0, "either"),
        ("gateway", "command.frame", "GW_CMD", "no such message"),
        ("gateway", "command.inactive", {"enable": 1}, "different values"),
        ("gateway", "command.accel", "hold", "two jobs"),
        ("gateway", "command.active", {"enable": 2}, "does not fit"),
        ("gateway", "frames.GW_MOTION.stale_s", 5, "1 s"),
        ("gateway", "frames.GW_MOTION.checksum.kind", "hyundai", "16 bits"),
        ("gateway", "limits.stop_mps2", 4, "harder"),
        ("gateway", "frames.GW_MOTION.counter_max", 16, "cannot reach"),
        ("ioniq5", "frames.BUTTONS_ALT.unused", {"cruise_button": 8}, "does not fit"),
        ("ioniq5", "frames.BUTTONS_ALT.unused", {"cruise_buttons": 7}, "Did you mean 'cruise_button'"),
        ("ioniq5", "signals.pack_current.scale", 0, "always read 0"),
        ("ioniq5", "bus.data_bitrate", None, "need CAN FD"),
        ("ioniq5", "command.target", None, "would mean -10.23"),
    ],
)
def test_a_bad_profile_is_refused_with_the_remedy(tmp_path, car, key, value, words):
    with pytest.raises(InputError, match=f"(?s)lab.yaml.*{words}"):
        load_layout(edited(tmp_path, key, value, car))


def with_dbc(tmp_path, old, new, car="ioniq5"):
    text = (CARS / f"{car}.dbc").read_text()
    assert old in text
    (tmp_path / "lab.dbc").write_text(text.replace(old, new))
    (tmp_path / "lab.yaml").write_text(f"extends: {car}\ndbc: lab.dbc")
    return str(tmp_path / "lab.yaml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("accel_target : 140|11", "accel_target : 138|11", "'accel_ramped' and 'accel_target' overlap"),
        (" SG_ mode :", ' SG_ spare : 130|4@1+ (1,0) [0|0] "" CAR\n SG_ mode :', "overlap"),
        (" SG_ mode :", ' SG_ spare : 135|4@0+ (1,0) [0|0] "" CAR\n SG_ mode :', "overlap"),
        ("rear_left : 96|14", "rear_left : 90|14", "WHEELS.*overlap"),
        ("gear : 192|3", "gear : 255|3", "'gear' reaches beyond"),
        ("jerk_upper : 152|7@1+ (0.1,0)", "jerk_upper : 152|7@1+ (0,0)", "scale of 0"),
        ("SG_ constant_44 :", 'SG_ mode : 200|3@1+ (1,0) [0|7] "" CAR\n SG_ constant_44 :', "two signals"),
        ("BO_ 416 ", "BO_ 373 ", "same id"),
        ("BO_ 416 ", "BO_ 2020 ", "same id"),
    ],
)
def test_a_dbc_that_would_garble_a_frame_is_refused(tmp_path, old, new, words):
    with pytest.raises(InputError, match=f"lab.yaml.*{words}"):
        load_layout(with_dbc(tmp_path, old, new))


def test_a_harmless_overlap_as_in_opendbcs_own_file_still_drives(tmp_path):
    spare = ' SG_ zeros : 111|2@0+ (1,0) [0|3] "" CAR\n SG_ status : 108|3@1+ (1,0) [0|7] "" CAR\n'
    assert Rig(car=with_dbc(tmp_path, " SG_ mode :", spare + " SG_ mode :")).engage().run(0.2).car.active


def test_a_frame_that_does_not_read_back_as_meant_never_leaves(monkeypatch):
    rig = Rig().engage().run(0.2)
    message, before = rig.layout.command.message, len(rig.commands)
    encode = message.encode
    monkeypatch.setattr(message, "encode", lambda raw, **how: encode(raw | {"accel_ramped": 3}, **how))
    assert "accel_ramped" in rig.run(0.1).sender.state.reason
    assert (rig.mode, len(rig.commands)) == (Mode.ALARM, before)


@pytest.mark.parametrize("car", ["ioniq5", "gateway", "extends"])
def test_copies_of_the_first_bundled_profiles_still_load_and_drive(tmp_path, car):
    (tmp_path / "extends.yaml").write_text(f"extends: ioniq5\ndbc: {FIRST_CARS / 'ioniq5.dbc'}")
    path, real_car = (tmp_path, "ioniq5") if car == "extends" else (FIRST_CARS, car)
    rig = Rig(
        "stale-buttons@1:2" if real_car == "ioniq5" else "miles",
        car=str(path / f"{car}.yaml"),
        real_car=real_car,
    )
    rig.agent = lambda _state: 1.0
    assert rig.engage().run(3).modes == [Mode.DRIVING]
    assert rig.car.state.speed_mps == pytest.approx(6.6, abs=0.3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("command: {target: accel_ramped}", "'accel_ramped' is given two jobs"),
        ("command: {always: {counter: 1}}", "'counter' is given two jobs"),
        ("companions: {LANE_ASSIST: {}}", "'steering_torque' would mean -1024"),
        ("companions: {ADAS_345: {values: {constant_24: 256}}}", "does not fit"),
        ("companions: {ADAS_345: {values: {constant: 1}}}", "Did you mean 'constant_24'"),
        ("companions: {WHEELS: {}}", "a frame of its own"),
        ("companions: {SCC_CONTROL: {}}", "a frame of its own"),
        ("frames: {ADAS_345: {rate_hz: 500}}", "at most 100 Hz"),
        ("command: {send_while_waiting: false}", "send_while_waiting"),
        ("command: {tester_present: [0x1A0]}", "same id"),
        ("second_bus: {bitrate: 500000}", "second_bus.data_bitrate"),
    ],
)
def test_a_profile_that_would_send_a_wrong_frame_is_refused(tmp_path, text, words):
    (tmp_path / "lab.yaml").write_text(f"extends: ioniq5-hda2\n{text}")
    with pytest.raises(InputError, match=f"lab.yaml.*{words}"):
        load_layout(tmp_path / "lab.yaml")


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({"route.usable_length_m": 600}, {}, "usable_length_m = 600.*need 62\\d m"),
        ({"start.speed_mps": 16}, {}, "Start slower"),
        ({}, {"can_channel": None}, "needs --can-interface and --can-channel"),
        ({}, {"car": "ioniq5-hda2", "arm": True}, "second_channel"),
        ({}, {"car": "ionic5"}, "Did you mean 'ioniq5'"),
        ({}, {"gnss": "loop://"}, "vil survey"),
        ({}, {"gnss": "loop://", "centre_line": FIXTURES / "centre-line.json"}, "before the finish"),
    ],
)
def test_a_run_that_cannot_be_safe_is_refused_before_the_bus_is_opened(keys, options, words):
    with pytest.raises(InputError, match=words):
        ioniq5.Ioniq5(
            load_scenario("paper-track", keys), **{"can_interface": "x", "can_channel": "x"} | options
        )
