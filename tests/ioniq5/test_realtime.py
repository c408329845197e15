"""The whole product against the emulator in another process. benchmarks/ioniq5_faults.py times every fault."""

import os
import select
import signal
import sys
import time
from pathlib import Path

import can
import numpy as np
import pytest

import vil
from benchmarks.standins.ioniq5.rehearsal import AGENTS, ROAD, Rehearsal, start_emulator
from vil.runfolder.log import read_log
from vil.vehicles.ioniq5 import Ioniq5
from vil.vehicles.ioniq5.recording import decode_recording

pytestmark = [pytest.mark.realtime, pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")]
SHORT = {"route": {"speed_limit_mps": 4, "length_m": 4, "usable_length_m": 100}, "start": {"speed_mps": 2}}
CENTRE_LINE = Path(__file__).parent.parent / "fixtures" / "format-1" / "centre-line.json"


def options(flags):
    return {"can_interface": flags[1], "can_channel": flags[3]}


def test_it_keeps_the_vehicle_contract():
    class OnAnEmulator(Ioniq5):
        def __init__(self, scenario):
            super().__init__(scenario, arm=True, **options(start_emulator(scenario)[0]))

    findings = vil.check_contract(OnAnEmulator)
    assert [finding for finding in findings if not finding.ok] == []


def test_the_filter_stops_the_car_for_a_red_while_its_agent_thinks(tmp_path):
    red = {"at_m": 9, "green_s": 20, "yellow_s": 3, "red_s": 30, "green_start_s": 5}
    road = {"route": {"speed_limit_mps": 8, "usable_length_m": 100}, "lights": [red], "gps": {"bound_m": 0}}
    with Rehearsal(
        tmp_path, road=road | {"feed": {"tells": "colour"}}, agent=f"{AGENTS}:filtered"
    ) as rehearsal:
        assert rehearsal.finish() == 0, rehearsal.text
    assert [crossing["phase"] for crossing in rehearsal.summary["crossings"]] == ["green"]
    assert rehearsal.summary["step_ms"]["median"] == pytest.approx(700, abs=100)


def test_the_finish_line_ends_in_a_held_car_and_a_full_record(tmp_path):
    with Rehearsal(
        tmp_path, road=SHORT, gnss=True, flags=("--arm", "-V", f"centre_line={CENTRE_LINE}")
    ) as rehearsal:
        assert rehearsal.finish() == 0, rehearsal.text
    assert rehearsal.held_until_the_driver_braked()
    run = vil.load_run(rehearsal.out)
    details = run.summary.vehicle_details
    assert (run.summary.energy_source, details["position_source"]) == ("modelled", "gnss")
    assert run.log["position_m"][-1] == pytest.approx(rehearsal.car[-1]["driven_m"], abs=0.3)
    assert details["command_period_ms"]["median"] == pytest.approx(20, abs=1)
    sent = [frame for frame in can.LogReader(rehearsal.out / "can.log") if frame.arbitration_id == 0x1A0]
    assert len(sent) == details["commands_sent"]
    assert all(frame.is_fd and not frame.is_rx for frame in sent)
    assert decode_recording(rehearsal.out)["speed_mps"][1].max() == pytest.approx(
        run.log["speed_mps"].max(), abs=0.02
    )


def test_the_brake_releases_control_at_once(tmp_path):
    with Rehearsal(tmp_path, "brake@0.5", car="gateway", flags=("--arm", "--car", "gateway")) as rehearsal:
        assert rehearsal.finish() == 3
    assert rehearsal.released_s - rehearsal.fault_s < 0.15
    assert "brake" in rehearsal.summary["reason"]


def test_an_agent_that_holds_the_lock_for_good_stalls_neither_the_log_nor_the_stop(tmp_path):
    with Rehearsal(tmp_path, agent="HoldsTheLock") as rehearsal:
        rehearsal.under_way()
        assert rehearsal.finish() == 3
    assert rehearsal.held_until_the_driver_braked()
    assert "hung" in rehearsal.summary["reason"]
    assert rehearsal.summary["vehicle_details"]["events"][1]["time_s"] < 3
    time_s = read_log(rehearsal.out / "log.csv")["time_s"]
    assert np.count_nonzero((time_s > 1) & (time_s < 2.5)) > 50


def test_ctrl_c_stops_the_car_and_a_second_signal_does_not_cut_that_short(tmp_path):
    with Rehearsal(tmp_path) as rehearsal:
        rehearsal.under_way()
        rehearsal.process.send_signal(signal.SIGINT)
        rehearsal.hear("Controlled stop").process.terminate()
        assert rehearsal.finish() == 3
    assert rehearsal.held_until_the_driver_braked()
    assert rehearsal.summary["interrupted"]


def test_a_full_disk_stops_the_car(tmp_path):
    with Rehearsal(tmp_path) as rehearsal:
        rehearsal.under_way()
        rehearsal.fill_disk()
        assert rehearsal.finish() == 3
    assert rehearsal.held_until_the_driver_braked()
    assert len(read_log(rehearsal.out / "log.csv")["time_s"]) >= 25


def test_the_car_stops_when_the_main_process_is_killed_and_nothing_remains(tmp_path):
    with Rehearsal(tmp_path, agent="HoldsTheLock") as rehearsal:
        killed_s = rehearsal.under_way(rows=60)
        rehearsal.process.kill()
        rehearsal.finish()
    assert len(rehearsal.children) == 2
    assert rehearsal.braking_s - killed_s < 0.5
    assert rehearsal.held_until_the_driver_braked()
    logged_s = read_log(rehearsal.out / "log.csv")["time_s"][-1]
    assert killed_s - rehearsal.first_s(lambda row: row["active"]) - logged_s < 1


def test_with_the_brake_frame_lost_a_fresh_key_press_ends_the_hold(tmp_path):
    with Rehearsal(tmp_path, "stale-brake@0.6") as rehearsal:
        rehearsal.under_way()
        print(file=rehearsal.process.stdin, flush=True)
        rehearsal.hear("press any key")
        time.sleep(0.5)
        pressed_s = time.time()
        print(file=rehearsal.process.stdin, flush=True)
        assert rehearsal.finish() == 3
    assert rehearsal.released_s > pressed_s


def test_an_unplugged_adapter_raises_the_alarm(tmp_path):
    with Rehearsal(tmp_path, "unplug@0.5") as rehearsal:
        assert rehearsal.answer().finish() == 3
    assert rehearsal.text.count("\a!!! ALARM: TAKE OVER NOW") > 2
    assert "adapter" in rehearsal.summary["reason"]


def test_a_sender_that_freezes_raises_the_alarm_and_never_wakes(tmp_path):
    with Rehearsal(tmp_path) as rehearsal:
        rehearsal.under_way()
        os.kill(rehearsal.sender, signal.SIGSTOP)
        assert rehearsal.answer().finish() == 3
    assert rehearsal.text.count("TAKE OVER") > 2
    assert "has stopped is unknown" in rehearsal.summary["reason"]


def test_a_cut_wire_rings_on_the_terminal_whatever_is_redirected_and_nothing_claims_a_stop(
    tmp_path, monkeypatch
):
    ours, theirs = os.openpty()
    with Rehearsal(tmp_path, "cut@0.5", terminal=theirs) as rehearsal, os.fdopen(ours, "rb+", 0) as keyboard:
        shown = b""
        while b"The alarm is over" not in shown:
            assert select.select([keyboard], [], [], 60)[0], shown
            shown += keyboard.read(4096)
            if b"press any key" in shown:
                keyboard.write(b" ")
        assert rehearsal.finish() == 3
    os.close(theirs)
    assert shown.count(b"\a!!! ALARM") == rehearsal.text.count("\a!!! ALARM") > 2
    assert "held" not in rehearsal.text
    reason = rehearsal.summary["reason"]
    assert reason.startswith("The car is not heard, so its speed is unknown.")
    assert "stopping" not in reason
    assert reason.endswith("Whether the car has stopped is unknown.")
    drawn = last_picture(vil.load_run(rehearsal.out), monkeypatch)
    assert "speed unknown" in drawn
    assert reason in drawn


def last_picture(run, monkeypatch):
    """The words in the window when the run has ended."""
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    pytest.importorskip("pygame").font.init()
    from vil.show.view.canvas import Canvas
    from vil.show.view.dashboard import Dashboard
    from vil.show.view.timeline import Timeline

    words, draw = [], Canvas.text
    monkeypatch.setattr(
        Canvas, "text", lambda c, text, *how, **more: words.append(text) or draw(c, text, *how, **more)
    )
    Dashboard(timeline := Timeline.of(run)).draw(timeline.end_s)
    return " ".join(words)


def test_a_car_with_companions_on_two_buses_is_taken_over_and_driven(tmp_path):
    (tmp_path / "lab.yaml").write_text("extends: ioniq5-hda2\ncommand: {handover: false, tester_present: []}")
    car = str(tmp_path / "lab.yaml")
    with Rehearsal(tmp_path, "brake@1", car=car, flags=("--arm", "--car", car)) as rehearsal:
        assert rehearsal.finish() == 3
    assert "pressed the brake" in rehearsal.summary["reason"]
    sent = {(f.channel, f.arbitration_id) for f in can.LogReader(rehearsal.out / "can.log") if not f.is_rx}
    assert {("can0", 0x1A0), ("can0", 0x1DA), ("can1", 0x51)} <= sent


def test_a_shadow_run_logs_what_it_would_command_and_sends_none_of_it(tmp_path):
    with Rehearsal(tmp_path, road=SHORT, flags=(), driver_mps=3) as rehearsal:
        assert rehearsal.finish() == 0, rehearsal.text
    assert read_log(rehearsal.out / "log.csv")["accel_cmd_mps2"].tolist().count(0.2) > 40
    assert 0x1A0 not in {frame.arbitration_id for frame in can.LogReader(rehearsal.out / "can.log")}


def test_a_silent_bus_is_refused_with_nothing_commanded(tmp_path):
    with Rehearsal(tmp_path, "silence") as rehearsal:
        assert rehearsal.finish() == 2
    assert "No car is heard" in rehearsal.text
    assert not any(row["command_mps2"] for row in rehearsal.car)


def test_the_check_passes_a_sound_car_and_fails_when_it_has_gone():
    flags, emulator, _ = start_emulator(ROAD)
    findings = vil.check(ROAD, "ioniq5", vehicle_options=options(flags))
    assert all(finding.ok for finding in findings), findings
    assert {"battery", "second sender", "controls"} < {finding.subject for finding in findings}
    emulator.join(5)
    assert "Cannot open the CAN bus" in vil.check(ROAD, "ioniq5", vehicle_options=options(flags))[-1].detail
