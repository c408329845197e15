"""What each event does to the car, on a fake clock."""

import math
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.standins.ioniq5.rig import Rig
from vil.core.energy import cumulative_kj
from vil.vehicles.ioniq5 import health
from vil.vehicles.ioniq5.engagement import Mode
from vil.vehicles.ioniq5.ipc import AccelCommand, Stop
from vil.vehicles.ioniq5.output import next_due_s

STOPPED = [Mode.DRIVING, Mode.STOPPING, Mode.HOLDING, Mode.RELEASED]


def assert_stopped_and_held(rig):
    """The car stands under our brakes until the driver's foot comes down, and only then do commands cease."""
    rig.run(until=Mode.HOLDING).run(1.0)
    assert (rig.car.state.speed_mps, rig.car.active, rig.car.braking) == (0, True, False)
    assert rig.sent()[-1][1:] == (True, -2.5)
    rig.run()
    assert (rig.modes, rig.car.braking) == (STOPPED, True)
    assert rig.sent()[-1][1:] == (False, 0)


@pytest.mark.parametrize("car", ["ioniq5", "gateway"])
@pytest.mark.parametrize("fault", ["brake", "accelerator", "cancel"])
def test_one_frame_of_override_releases_control_for_good(fault, car):
    rig = Rig(f"{fault}@0.2:0.22", car=car)
    rig.agent = lambda _state: 1.0
    rig.run()
    assert rig.modes == [Mode.DRIVING, Mode.RELEASED]
    late = [frame[1:] for frame in rig.sent() if frame[0] > 0.25]
    assert set(late) == {(False, 0)}


@pytest.mark.parametrize("car", ["ioniq5", "gateway"])
def test_a_stop_request_ends_with_the_car_held(car):
    rig = Rig(car=car).engage()
    rig.sender.obey(Stop("Finished."))
    assert_stopped_and_held(rig)


@pytest.mark.parametrize("fault", ["stale-speed", "bad-crc", "no-checksum", "bad-counter"])
def test_without_wheel_speeds_it_brakes_long_enough_for_the_last_known_speed(fault):
    rig = Rig(f"{fault}@0.5", speed=6, keys={"vehicle.response": 0.9})
    rig.agent = lambda _state: 2.0
    rig.run(until=Mode.STOPPING)
    assert rig.entered_s(Mode.STOPPING) <= 0.8
    assert "WHEELS" in rig.sender.state.reason
    while rig.car.state.speed_mps > 0:
        assert rig.run(0.1).mode is Mode.STOPPING
    assert rig.run(until=Mode.HOLDING).run().modes == STOPPED


def test_a_frame_that_comes_back_does_not_resume_the_run():
    assert_stopped_and_held(Rig("stale-brake@0.1:0.5", speed=2))


def test_a_few_damaged_frames_are_counted_and_ridden_out():
    rig = Rig("bad-crc@0.105:0.135", "stale-speed@0.5:0.6").engage().run(1)
    assert rig.mode is Mode.DRIVING
    assert health.details(rig.sender, 0)["frames"]["WHEELS"]["bad_checksums"] == 3


def test_one_bad_checksum_in_ten_is_too_many():
    rig = Rig(*(f"bad-crc@0.{n}05:0.{n}15" for n in range(9))).run(1.5, until=Mode.STOPPING)
    assert "checksums" in rig.sender.state.reason


def test_with_the_brake_frame_lost_only_a_key_at_standstill_ends_the_hold():
    rig = Rig("stale-brake@0.1", speed=2).run(until=Mode.STOPPING)
    rig.key_pressed = True
    rig.run(until=Mode.HOLDING)
    rig.key_pressed = False
    rig.run(2.5)
    assert (rig.mode, rig.car.active, rig.car.braking) == (Mode.HOLDING, True, True)
    assert "press any key" in rig.screen[-1][1]
    rig.key_pressed = True
    assert rig.run(0.1).modes == STOPPED


def test_a_command_expires_even_if_copies_of_it_keep_coming():
    rig = Rig(speed=2).engage()
    rig.agent = None
    while rig.mode is Mode.DRIVING and rig.now_s < 5:
        rig.sender.obey(AccelCommand(1.0, 0.0))
        rig.run(0.02)
    assert rig.entered_s(Mode.STOPPING) < 0.5
    assert_stopped_and_held(rig)


def test_a_command_that_is_no_number_stops_the_car():
    rig = Rig()
    rig.agent = lambda _state: math.nan
    assert "not a number" in rig.run(1, until=Mode.STOPPING).sender.state.reason


def test_one_metre_a_second_over_the_limit_stops_the_car():
    rig = Rig(speed=4, keys={"route.speed_limit_mps": 4})
    rig.agent = lambda _state: 0.8
    rig.run(until=Mode.STOPPING)
    assert rig.car.state.speed_mps == pytest.approx(5, abs=0.03)
    assert_stopped_and_held(rig)


@pytest.mark.parametrize(("accel_mps2", "response"), [(0.0, 1.0), (2.0, 1.0), (0.0, 0.85)])
def test_the_car_stops_before_the_end_of_the_track(accel_mps2, response):
    keys = {"route.length_m": 5, "route.usable_length_m": 40, "vehicle.response": response}
    rig = Rig(speed=8 - accel_mps2 * 2, keys=keys)
    rig.agent = lambda _state: accel_mps2
    rig.run(until=Mode.HOLDING)
    assert "track's end" in rig.sender.state.reason
    assert 30 < rig.car.driven_m < 40


def test_a_failed_send_raises_the_alarm_and_nothing_follows_it():
    rig = Rig().engage().run(0.2)
    rig.adapter.unplugged, before = True, len(rig.commands)
    rig.run(0.02)
    rig.adapter.unplugged = False
    assert rig.run().modes == [Mode.DRIVING, Mode.ALARM]
    assert len(rig.commands) == before


@pytest.mark.parametrize(
    ("fault", "accel_mps2", "within_s"),
    [("second-sender", 0, 0.05), ("ignore", 1, 3), ("ignore", -2.5, 2.5), ("ignore", -1, 4)],
)
def test_a_second_sender_or_a_deaf_car_raises_the_alarm(fault, accel_mps2, within_s):
    rig = Rig(f"{fault}@0")
    rig.agent = lambda _state: accel_mps2
    alarm_s = rig.run(until=Mode.ALARM).run(0.5).entered_s(Mode.ALARM)
    assert alarm_s <= within_s
    later = [frame[1:] for frame in rig.sent() if frame[0] >= alarm_s]
    assert later == [(False, 0)] * (3 if fault == "second-sender" else 26)


def test_a_car_that_runs_away_raises_the_alarm():
    rig = Rig("accelerator@0", speed=2)
    pedal_up = rig.layout.codecs["POWERTRAIN"].encode
    rig.wire = lambda frames: [
        pedal_up({"gear": 5}, f.data[2]) if f.arbitration_id == 0x35 else f for f in frames
    ]
    assert rig.run(until=Mode.ALARM).entered_s(Mode.ALARM) < 1.5


@pytest.mark.parametrize("vehicle", [{"response": 0.6}, {"response": 1.3}, {"delay_s": 0.6, "lag_s": 0.6}])
def test_a_sluggish_or_eager_car_raises_no_false_alarm_and_commands_keep_their_limits(vehicle):
    rig = Rig(speed=0, car="gateway", keys={"vehicle": vehicle})
    rig.agent = lambda state: [9, 9, 9, -9, 9, -9, -9, -9, 0.3, 9][int(state.time_s)]
    rig.engage().run(9.9)
    sent = [accel for _, _, accel in rig.sent()]
    assert (rig.mode, min(sent), max(sent)) == (Mode.DRIVING, -3, 1.5)
    assert np.abs(np.diff(sent)).max() == pytest.approx(4 / 50)


def test_an_echo_of_our_own_frames_is_no_second_sender():
    rig = Rig()
    rig.wire = lambda frames: frames + [frame for _, frame in rig.commands[-1:]]
    assert rig.engage().run(0.5).mode is Mode.DRIVING


@pytest.mark.parametrize("fault", ["brake", "accelerator", "gear", "second-sender", "limiter", "stale-brake"])
def test_set_does_not_engage_an_unready_car(fault):
    rig = Rig(fault, speed=8).run(1.2)
    assert (rig.mode, rig.active_s()) == (Mode.WAITING, [])
    assert bool(rig.commands) == (fault not in ("second-sender", "stale-brake"))


def test_set_must_be_released():
    rig = Rig()
    buttons = rig.layout.codecs["BUTTONS"]
    rig.wire = lambda frames: [
        buttons.encode({"cruise_button": 2}, f.data[1] >> 4) if f.arbitration_id == 0x1CF else f for f in frames
    ]
    assert rig.run(1.1).active_s() == []
    rig.wire = lambda frames: frames
    assert rig.run(0.04).mode is Mode.DRIVING


def test_time_starts_when_a_held_brake_is_released():
    rig = Rig("brake@:1", speed=0)
    rig.agent = lambda _state: 1.0
    rig.engage().run(1)
    assert rig.modes == [Mode.PRIMED, Mode.DRIVING]
    assert rig.entered_s(Mode.DRIVING) == pytest.approx(1, abs=0.05)
    assert rig.states[0][:2] == (0, 0)
    assert {accel for time_s, _, accel in rig.sent() if time_s < 1} == {0}


@pytest.mark.parametrize(("wanted_mps2", "sent_mps2"), [(-3.0, -3.0), (-2.5, -2.49)])
def test_a_car_that_waits_keeps_its_braking_and_its_driver_does_not_take_over(wanted_mps2, sent_mps2):
    rig = Rig(speed=1)
    rig.agent = lambda _state: wanted_mps2
    rig.engage().run(4)
    assert (rig.mode, rig.car.state.speed_mps, rig.sent()[-1][2]) == (Mode.DRIVING, 0, sent_mps2)


def test_a_shadow_follows_the_driver_and_sends_no_command():
    rig = Rig("second-sender", arm=False, driver_mps=6)
    rig.agent = lambda _state: 1.0
    rig.run(1.5).sender.obey(Stop("Finished."))
    assert (rig.run().modes, rig.commands) == ([Mode.SHADOW, Mode.ENDED], [])
    assert rig.states[-1].speed_mps == pytest.approx(rig.car.state.speed_mps, abs=0.01)


def test_distance_and_energy_are_the_cars_own_despite_garbled_replies():
    rig = Rig("battery-garbled@1:3", speed=0)
    rig.agent = lambda state: 1.5 if state.time_s < 3 else 0.0
    rig.engage().run(5)
    time_s, position_m, _, accel, _, voltage_v, current_a = np.array([state[:7] for state in rig.states]).T
    assert position_m[-1] == pytest.approx(rig.car.driven_m, abs=0.03)
    assert accel.max() == pytest.approx(1.5, abs=0.05)
    assert cumulative_kj(time_s, voltage_v * current_a)[-1] == pytest.approx(rig.car.pack_kj, rel=0.02)
    assert rig.sender.battery.dropped == {"garbled": 10}


def test_a_silent_battery_leaves_a_gap_and_does_not_end_the_run():
    rig = Rig("battery-silent@0:2", "broadcast-silent").engage().run(2.5)
    blind_s = [state.time_s for state in rig.states if math.isnan(state.battery_current_a)]
    assert rig.mode is Mode.DRIVING
    assert (blind_s[0], blind_s[-1]) == pytest.approx((1, 2.1), abs=0.15)


def test_a_stall_is_not_followed_by_a_burst():
    due_s, sent_s = 0.0, []
    for tick in range(30):
        sent_s.append(due_s + {10: 0.2, 20: 0.015}.get(tick, 0.001))
        due_s = next_due_s(due_s, sent_s[-1], 0.02)
    assert min(later - earlier for earlier, later in pairwise(sent_s)) >= 0.015
    assert sent_s[9] == pytest.approx(0.181)


@pytest.mark.parametrize(
    ("fault", "failing"),
    [
        ("gnss-lost", []),
        ("second-sender", ["second sender"]),
        ("battery-silent", ["battery"]),
        ("bad-counter", ["WHEELS"]),
        ("stale-brake", ["BRAKES"]),
        ("cruise-fault", ["controls"]),
    ],
)
def test_the_check_names_what_is_wrong(fault, failing):
    rig = Rig(fault, arm=False).run(0.2)
    failed = [finding for finding in health.findings(rig.sender, rig.now_s) if not finding.ok]
    assert [finding.subject.partition(" (")[0] for finding in failed] == failing
    assert all(finding.remedy for finding in failed)


def test_only_the_emulators_whole_mark_makes_a_car_a_model():
    assert Rig().run(0.3).sender.census.emulated
    for field, value in (("arbitration_id", 0x1F76696D), ("data", bytearray(8))):
        rig = Rig()

        def nearly(frames, field=field, value=value):
            for frame in filter(lambda frame: frame.is_extended_id, frames):
                setattr(frame, field, value)
            return frames

        rig.wire = nearly
        assert not rig.engage().sender.census.emulated
