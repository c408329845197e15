"""A moving car that nobody commands is an emergency, and the screen says only what is known."""

import numpy as np
import pytest

from benchmarks.standins.ioniq5.rig import Rig
from vil.vehicles.ioniq5.engagement import Mode
from vil.vehicles.ioniq5.ipc import Stop


def assert_rang_without_a_break(rig, from_s, until_s):
    assert np.diff([from_s, *rig.alarms_s, until_s]).max() <= 0.55
    assert rig.alarms_s[0] - from_s <= 0.5


@pytest.mark.parametrize("car", ["ioniq5", "gateway"])
@pytest.mark.parametrize("fault", ["cut", "silence"])
def test_a_wire_cut_at_speed_rings_the_alarm_and_no_command_ever_follows(fault, car):
    rig = Rig(f"{fault}@1:6", "distracted@:9", speed=9, car=car).engage()
    while rig.now_s < 20 and not rig.sender.finished(rig.now_s):
        rig.run(0.02)
        assert not (rig.car.active and rig.now_s - rig.car.engaged_s > 1.6)
    assert_rang_without_a_break(rig, 1, 9)
    assert max(time_s for time_s, _ in rig.adapter.taken) - rig.car.engaged_s < 1.5
    assert "Speed: unknown" in rig.text
    assert "Speed: 9." in rig.text  # Once the wire is back.
    assert "held" not in rig.text
    assert "The driver took over" in rig.screen[-1][1] + rig.screen[-2][1]


def test_a_wire_cut_during_the_stop_or_the_hold_rings_the_alarm_too():
    for cut_s in (0.5, 3):
        rig = Rig(f"cut@{cut_s}").engage()
        rig.sender.obey(Stop("Finished."))
        assert 0 < rig.run(4).alarms_s[0] - cut_s <= 0.5


def test_the_loss_of_both_wheel_speeds_and_brake_is_a_car_unheard():
    """One unit sends both frames, and it is the one that carries out the commands."""
    rig = Rig("stale-speed@1", "stale-brake@1.5").engage().run(3)
    assert rig.modes == [Mode.DRIVING, Mode.STOPPING, Mode.ALARM]
    assert 1.5 < rig.alarms_s[0] <= 2


def test_a_short_silence_is_ridden_out():
    assert Rig("cut@1:1.2").engage().run(3).modes == [Mode.DRIVING]


def test_where_the_queue_cannot_be_emptied_little_is_in_it_and_its_last_word_is_the_release():
    rig = Rig("cut@1:3", "distracted", speed=9)
    rig.adapter.echoes, rig.adapter.can_discard = True, False
    rig.engage().run(2.5)
    queued = [rig.layout.command.decode(f.data)["mode"] for f in rig.car.queued if f.arbitration_id == 0x1A0]
    assert queued == [1] * 5 + [0] * 3
    assert "may still hold old commands" in rig.text
    assert not rig.run(1).car.active


@pytest.mark.parametrize("fault", ["cruise-fault", "gear"])
def test_a_car_that_lets_go_by_itself_rings_until_the_driver_brakes(fault):
    rig = Rig(f"{fault}@1", "distracted@:12", speed=9).run()
    assert_rang_without_a_break(rig, 1, 12)
    assert max(rig.alarms_s) < 12.1
    assert max(rig.active_s()) < 1.05
    assert "you have control" not in rig.text


def test_a_key_does_not_silence_the_alarm_while_the_car_is_seen_to_move():
    rig = Rig("cruise-fault@1", "distracted", speed=9)
    rig.key_pressed, rig.attended = True, False
    assert_rang_without_a_break(rig.engage().run(25), 1, 25)


def test_the_alarm_ends_once_the_car_has_been_seen_to_stand():
    rig = Rig("cruise-fault@1", "distracted", speed=0).run()
    assert_rang_without_a_break(rig, 1, 3)
    assert max(rig.alarms_s) < 3.1
    assert "seen to stand" in rig.text


def test_with_the_car_unheard_the_alarm_rings_until_a_key_is_pressed():
    rig = Rig("cut@1", speed=9).engage().run(30)
    assert_rang_without_a_break(rig, 1, 30)
    assert "press any key" in rig.screen[-1][1]
    rig.key_pressed = True
    assert rig.run(0.2).sender.finished(rig.now_s)
    assert "has stopped is unknown" in rig.screen[-1][1]


def test_a_key_that_was_already_coming_down_does_not_silence_it():
    rig = Rig("cut@1", speed=9)
    rig.key_pressed = True
    assert len(rig.run().alarms_s) >= 2


def test_with_no_terminal_to_answer_from_a_blind_alarm_ends_in_the_end():
    rig = Rig("cut@1", speed=9)
    rig.attended = False
    assert_rang_without_a_break(rig.run(30), 1, 21)
    assert "has stopped is unknown" in rig.screen[-1][1]


def test_a_stop_without_wheel_speeds_is_not_called_a_standstill():
    rig = Rig("stale-speed@0.5").run(until=Mode.HOLDING).run(0.5)
    assert "Stopped" not in rig.text
    assert "speed is unknown" in rig.screen[-1][1]


def test_a_held_car_that_rolls_is_not_called_stopped():
    rig = Rig("stale-speed@0.5:6", "ignore@0.5").run(until=Mode.HOLDING).run(4)
    assert "Stopped" not in rig.text
    assert rig.alarms_s


@pytest.mark.parametrize(("full_s", "mode"), [(0.02, Mode.DRIVING), (0.36, Mode.DRIVING), (0.46, Mode.ALARM)])
def test_a_full_transmit_buffer_is_borne_with_for_as_long_as_the_alarm_may_wait(full_s, mode):
    rig = Rig(speed=2)
    rig.agent = lambda state: 2.0 if state.time_s > 0.1 else 0.0
    rig.engage().run(0.2).adapter.full = True
    assert rig.run(full_s).mode is mode
    rig.adapter.full = False
    assert rig.run(1).mode is mode
    seen = [rig.layout.command.decode(frame.data) for _, frame in rig.commands]
    assert set(np.diff([values["counter"] for values in seen])) == {1}
    assert np.diff([values["accel_ramped"] for values in seen]).max() == pytest.approx(0.1)


@pytest.mark.parametrize("faults", [["queue@1"], ["queue@1", "silence@1"]])
def test_an_adapter_that_queues_frames_is_found_out_by_its_missing_echoes(faults):
    rig = Rig(*faults, "distracted")
    rig.adapter.echoes = True
    assert 1 < rig.engage().run(2).alarms_s[0] <= 1.5
    assert rig.car.queued == []


def test_without_echoes_the_driver_is_warned_of_a_queue_and_the_cars_fault_rings_the_alarm():
    rig = Rig("queue@1").engage().run(2)
    warned_s = next(time_s for time_s, text in rig.screen if "commands reach the car is unknown" in text)
    assert warned_s - rig.car.engaged_s <= 1.5
    assert 1 < rig.alarms_s[0] <= 1.6


@pytest.mark.parametrize(
    ("fault", "echoes", "rings"),
    [("queue@1", False, True), ("battery-pending", False, False), ("battery-silent@1", True, False)],
)
def test_the_battery_can_stand_in_for_echoes_on_a_car_that_does_not_fault(tmp_path, fault, echoes, rings):
    (tmp_path / "lab.yaml").write_text(
        "extends: ioniq5\nbattery: {watchdog: true}\nsignals: {cruise_fault: null}"
    )
    rig = Rig(fault, car=str(tmp_path / "lab.yaml"))
    rig.adapter.echoes = echoes
    assert [1 < time_s <= 1.5 for time_s in rig.engage().run(2).alarms_s[:1]] == [True] * rings


def test_a_lost_echo_is_no_fault():
    rig = Rig()
    rig.adapter.echoes = True
    rig.wire = lambda frames: [f for f in frames if f.arbitration_id != 0x1A0 or f.data[2] % 7]
    assert rig.engage().run(3).modes == [Mode.DRIVING]


def test_commands_do_not_start_again_after_the_computer_has_stalled():
    rig = Rig(speed=9).engage().run(0.2)
    for _ in range(45):
        rig.adapter.inbox += rig.car.tick()
    assert rig.run(0.02).alarms_s
    assert "stalled" in rig.sender.state.reason
    assert max(rig.run().active_s()) < 0.25
