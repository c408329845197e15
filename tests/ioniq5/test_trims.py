"""Cars of the family as they really are: their buttons, their units, and the frames that they must not miss."""

from types import SimpleNamespace

import can
import numpy as np
import pytest

from benchmarks.standins.ioniq5.rig import Rig, layout_of
from vil.vehicles.ioniq5 import health
from vil.vehicles.ioniq5.can_signals import CanSignals
from vil.vehicles.ioniq5.engagement import Mode
from vil.vehicles.ioniq5.ipc import Stop

ALT_BUTTONS = """
extends: ioniq5
signals:
  set_button: {frame: BUTTONS_ALT, signal: cruise_button, equals: 2}
  cancel_button: {frame: BUTTONS_ALT, signal: cruise_button, equals: 4}
"""


def profile(tmp_path, text):
    (tmp_path / "lab.yaml").write_text(text)
    return str(tmp_path / "lab.yaml")


def failed(rig):
    return [finding for finding in health.findings(rig.sender, rig.now_s) if not finding.ok]


@pytest.mark.parametrize("pause_s", [0.5, 1.1])
def test_a_pause_of_the_button_frame_ends_neither_a_run_nor_the_check(pause_s):
    rig = Rig(f"stale-buttons@0.2:{0.2 + pause_s}").engage().run(1.6)
    assert (rig.modes, failed(rig)) == ([Mode.DRIVING], [])


def test_the_brake_works_during_that_pause_and_buttons_that_stay_away_stop_the_car():
    assert Rig("stale-buttons@0.2", "brake@0.8").run().entered_s(Mode.RELEASED) < 0.85
    assert 2 < Rig("stale-buttons@0.2").run(until=Mode.STOPPING).entered_s(Mode.STOPPING) < 2.3


def test_set_released_at_some_time_in_a_pause_does_not_engage():
    rig = Rig()
    rig.wire = lambda frames: [f for f in frames if f.arbitration_id != 0x1CF or not 0.45 < rig.now_s < 1.2]
    assert rig.run(1.3).mode is Mode.WAITING


def test_a_counter_that_wraps_at_15_is_sound_even_with_a_lost_frame():
    rig = Rig()
    rig.wire = lambda frames: [f for f in frames if f.arbitration_id != 0x1CF or not 1.51 < rig.now_s < 1.53]
    assert rig.engage().run(3).modes == [Mode.DRIVING]
    assert health.details(rig.sender, 0)["frames"]["BUTTONS"]["bad_counters"] == 1


def test_a_profile_can_take_the_buttons_from_0x1aa(tmp_path):
    rig = Rig("cancel@1", car=profile(tmp_path, ALT_BUTTONS))
    rig.wire = lambda frames: [frame for frame in frames if frame.arbitration_id != 0x1CF]
    assert rig.run().modes == [Mode.DRIVING, Mode.RELEASED]
    assert "CANCEL" in rig.sender.state.reason


def test_the_check_finds_buttons_that_are_in_0x1aa(tmp_path):
    [finding] = failed(Rig(arm=False, real_car=profile(tmp_path, ALT_BUTTONS)).run(0.5))
    assert "0x1CF" in finding.subject
    assert "BUTTONS_ALT (0x1AA)" in finding.remedy


def test_we_read_0x1aa_as_opendbc_packs_it(tmp_path):
    packer = pytest.importorskip("opendbc.can").CANPacker("hyundai_canfd_generated")
    signals = CanSignals(layout_of(profile(tmp_path, ALT_BUTTONS)))
    for values, roles in [({"CRUISE_BUTTONS": 2}, ["set_button"]), ({"DISTANCE_UNIT": 1}, ["miles"])]:
        frame_id, data, _ = packer.make_can_msg("CRUISE_BUTTONS_ALT", 0, values)
        signals.receive(can.Message(arbitration_id=frame_id, is_extended_id=False, data=data), 0.0)
        assert [role for role, value in signals.values.items() if value] == roles


@pytest.mark.parametrize(
    ("faults", "text", "shown"),
    [
        ([], "", 36),
        (["miles"], "", 22),
        ([], "command: {set_speed_unit: mph}", 36),  # What the car says counts.
        ([], "command: {set_speed_unit: MPH}\nsignals: {miles: null}", 22),
        ([], "command: {set_speed_unit: mph, set_speed_kph: set_speed}\nsignals: {miles: null}", 22),
    ],
)
def test_the_set_speed_is_in_the_clusters_unit(tmp_path, faults, text, shown):
    rig = Rig(*faults, car=profile(tmp_path, f"extends: ioniq5\n{text}")).engage().run(0.1)
    assert rig.layout.command.decode(rig.commands[-1][1].data)["set_speed"] == shown


@pytest.mark.parametrize("car", ["ioniq5", "gateway"])
def test_the_command_frame_has_no_break_from_before_set_until_the_car_stands(car):
    rig = Rig("cancel@1:1.1", "stale-buttons@1.5:1.7", speed=9, car=car).run()
    times_s = [time_s for time_s, _ in rig.commands]
    assert (times_s[0] < 0.15, rig.car.cruise.missed) == (True, "")
    assert np.diff(times_s).max() < 0.021
    assert (rig.car.state.speed_mps < 0.11, times_s[-1]) == (True, rig.now_s)


def test_a_profile_can_ask_for_no_idle_frames(tmp_path):
    rig = Rig("brake@1", car=profile(tmp_path, "extends: ioniq5\ncommand: {send_while_waiting: false}")).run()
    active = [active for _, active, _ in rig.sent()]
    assert active == [True] * (len(active) - 3) + [False] * 3


@pytest.mark.parametrize("car", ["ioniq5-hda1", "ioniq5-hda2"])
def test_vil_takes_over_from_the_factory_sender_within_four_periods_and_counts_on(car):
    rig, factory = Rig(car=car), []
    rig.wire = lambda new: factory.extend((rig.now_s, f) for f in new if f.arbitration_id == 0x1A0) or new
    rig.engage().run(8)
    (last_s, last), (first_s, first) = factory[-1], rig.commands[0]
    assert 0 < first_s - last_s <= 0.08
    assert first.data[2] == last.data[2] + 1
    assert (rig.modes, rig.car.cruise.missed, rig.car.active) == ([Mode.DRIVING], "", True)


def test_each_companion_keeps_its_rate_and_its_bus():
    rig = Rig(car="ioniq5-hda2").engage()
    from_s = rig.now_s
    rig.run(2)
    ids = {b: [f.arbitration_id for t, f in port.taken if t > from_s] for b, port in rig.adapters.items()}
    rates_hz = {(bus, each): sent.count(each) / 2 for bus, sent in ids.items() for each in sent}
    main = {0x1A0: 50, 0x12A: 100, 0x160: 50, 0x1E0: 20, 0x1EA: 20, 0x200: 20, 0x345: 5, 0x1DA: 1, 0x730: 1}
    assert rates_hz == {("main", each): hz for each, hz in (main | {0x7E4: 20}).items()} | {
        ("second", 0x51): 100
    }


def test_the_companions_are_opendbcs_bit_for_bit():
    packer = pytest.importorskip("opendbc.can").CANPacker("hyundai_canfd_generated")
    from opendbc.car import make_tester_present_msg
    from opendbc.car.hyundai import hyundaicanfd as theirs

    buses = SimpleNamespace(ECAN="main", ACAN="second")
    expected = [
        *theirs.create_adrv_messages(packer, buses, 0),
        *theirs.create_steering_messages(packer, SimpleNamespace(flags=0), buses, False, False, 0),
        theirs.create_lfahda_cluster(packer, buses, False),
        make_tester_present_msg(0x730, "main", suppress_response=True),
    ]
    rig = Rig(car="ioniq5-hda2").run(4.2)
    sent = {(f.arbitration_id, bytes(f.data), bus) for bus, port in rig.adapters.items() for _, f in port.taken}
    assert {tuple(frame) for frame in expected} <= sent


@pytest.mark.parametrize("name", ["ADAS_160", "ADAS_051"])
def test_the_emulator_faults_without_a_companion(tmp_path, name):
    car = profile(tmp_path, f"extends: ioniq5-hda2\ncompanions: {{{name}: null}}")
    rig = Rig(car=car, real_car="ioniq5-hda2").run(7)
    assert (rig.car.cruise.missed, rig.modes) == (name, [])
    assert "cruise fault" in rig.screen[-1][1]


def test_without_tester_present_the_factory_sender_comes_back(tmp_path):
    rig = Rig(
        car=profile(tmp_path, "extends: ioniq5-hda2\ncommand: {tester_present: []}"), real_car="ioniq5-hda2"
    )
    assert "second sender" in rig.run(until=Mode.ALARM).sender.state.reason


def test_another_sender_of_a_companion_keeps_set_from_engaging():
    rig = Rig(car="ioniq5-hda1")
    theirs = rig.layout.codecs["ASSIST_ICONS"].encode({}, 200)
    rig.wire = lambda frames: [*frames, theirs]
    assert "second sender is sending ASSIST_ICONS" in rig.run(7).sender.state.reason
    assert (rig.modes, rig.car.cruise.command_s) == ([], rig.now_s)


def test_after_a_run_the_factory_sender_gets_the_bus_back_without_a_break():
    rig = Rig(car="ioniq5-hda2").engage()
    rig.sender.obey(Stop("Finished."))
    assert rig.run().sender.finished(rig.now_s)
    sent = [frame for _ in range(200) for frame in rig.car.tick() if frame.arbitration_id == 0x1A0]
    assert (rig.car.cruise.missed, len(sent), rig.alarms_s) == ("", 100, [])


def test_an_unarmed_sender_sends_nothing_but_the_batterys_request_and_says_who_sends_what():
    rig = Rig(car="ioniq5-hda2", arm=False).run(2)
    assert {frame.arbitration_id for port in rig.adapters.values() for _, frame in port.taken} == {0x7E4}
    # A live factory sender is no fault, since this profile expects one.
    assert [finding.subject for finding in failed(rig)] == ["second bus"]
    [plan] = [f.detail for f in health.findings(rig.sender, rig.now_s) if f.subject == "who sends what"]
    assert all(words in plan for words in ("0x1A0", "0x730", "0x051) at 100 Hz on the second bus", "you"))


def test_a_shadow_run_lists_the_frames_that_stopped_with_the_factory_sender():
    rig, unknown = Rig(car="ioniq5-hda1", arm=False), can.Message(arbitration_id=0x161, is_extended_id=False)
    rig.wire = lambda frames: frames + [unknown] * (rig.now_s < 4)
    assert health.details(rig.run(8).sender, 0)["frames_that_stopped"] == ["0x161", "0x1A0"]
