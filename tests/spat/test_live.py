"""Live lights: the source on a clock that the test turns, and whole runs against `vil emulate spat`."""

import contextlib
import json
import pickle
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import yaml

import vil
from tests.spat import junction as j
from vil.readers.scenario.load import load_scenario
from vil.readers.spat import receiver
from vil.readers.spat.messages import SenderClock, decode
from vil.readers.spat.wrappers import unwrap
from vil.world.lights import LightChanges
from vil.world.live import datagram_counts, live_sources


def road(*lives, **keys):
    """At 10 m/s, a light each second."""
    lights = [{"at_m": 10 * i, "yellow_s": 3, "live": live} for i, live in enumerate(lives, 1)]
    route = {"length_m": 10 * len(lives) + 5, "speed_limit_mps": 15}
    return {"name": "live", "route": route, "start": {"speed_mps": 10}, "lights": lights, **keys}


class Roadside:
    """Sends to live lights, and steps them. Their clock is 1000 s ahead of the run's."""

    def __init__(self, port, lives):
        self.port, self.time_s = port, 0.0
        self.out, self.rival = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
        for sender in (self.out, self.rival):
            sender.bind(("127.0.0.1", 0))
        self.sources = {}
        self.scenario = load_scenario(road(*({"port": port, **live} for live in lives)))

    def tick(self, *datagrams, step_s=0.1, rival=None):
        """What each light then tells. `rival` is a datagram from a second sender."""
        self.time_s = round(self.time_s + step_s, 3)
        for datagram in datagrams:
            self.out.sendto(datagram, ("127.0.0.1", self.port))
        if rival:
            self.rival.sendto(rival, ("127.0.0.1", self.port))
        for source in self.sources.values():
            source.step(self.time_s)
        return [source.tells(self.time_s)[0] for source in self.sources.values()]

    @property
    def counts(self):
        return datagram_counts(self.sources.values())


@pytest.fixture
def listen(port, monkeypatch):
    with contextlib.ExitStack() as cleanup:

        def start(*lives, budget_s=10.0):
            side = Roadside(port, lives)
            monkeypatch.setattr(receiver.SpatReceiver, "clock", staticmethod(lambda: 1000 + side.time_s))
            monkeypatch.setattr(receiver, "_BUDGET_RANGE_S", (budget_s, budget_s))
            side.sources = live_sources(side.scenario)
            for thing in (side.out, side.rival, *side.sources.values()):
                cleanup.callback(thing.close)
            return side

        yield start


def test_lights_share_a_port_and_ends_come_from_the_messages_own_clock(listen):
    side = listen(
        {"group": 2, "intersection": 871}, {"group": 4, "intersection": 871}, {"group": 2, "intersection": 5}
    )
    first, second, third = side.tick(j.frame(95), j.spatem(j.frame(15, intersection=5)))
    assert (first.phase, first.min_end_s, first.likely_end_s, first.max_end_s) == ("red", 35.1, None, 40.1)
    assert (second.phase, second.min_end_s) == ("red", 5.1)  # Just as the hour wraps.
    assert (third.phase, third.min_end_s) == ("green", 15.1)


def test_ntcip_counts_down_from_its_arrival(listen):
    (told,) = listen({"group": 2, "intersection": 871}).tick(j.ntcip(15))
    assert (told.phase, told.min_end_s, told.max_end_s) == ("green", 15.1, 20.1)


def test_a_silent_feed_is_down_and_garbage_does_not_keep_it_up(listen):
    side = listen({"group": 2})
    changes = LightChanges(side.sources)
    assert changes.until(0.0) == [(0.0, 10, "unknown")]
    side.tick(j.frame(15))
    told = [side.tick(b"", b"\x00\x13\x20" + bytes([255] * 32), bytes(9000))[0] for _ in range(12)]
    assert (told[4].phase, told[4].age_s) == ("green", 0.5)
    assert told[-1] == vil.Signal(10, None, None, None)
    side.tick(j.frame(31))
    assert changes.until(side.time_s) == [(0.1, 10, "green"), (1.2, 10, "unknown"), (1.4, 10, "yellow")]
    assert side.counts == {"messages": 2, "garbage": 36, "skipped": 0}


def test_a_feed_of_one_message_a_second_stays_up(listen):
    side = listen({"group": 2})
    phases = [side.tick(*[j.frame(10 + tick / 10)] * (tick % 11 == 0))[0].phase for tick in range(60)]
    assert set(phases[11:]) == {"green"}


def test_flashing_is_unknown(listen):
    (told,) = listen({"group": 2}).tick(j.ntcip(15, flashing=0b10))
    assert (told.phase, told.min_end_s) == (None, None)


def test_a_green_that_was_overtaken_or_lay_waiting_is_not_believed(listen):
    side = listen({"group": 2})
    side.tick(j.frame(30))
    assert side.tick(j.frame(29.9))[0].phase == "yellow"
    assert (
        side.tick(j.frame(70), step_s=20)[0].phase is None
    )  # Nobody listened, as before the driver presses SET.
    assert side.counts["skipped"] == 1


def test_a_group_that_two_intersections_have_is_unknown(listen, caplog):
    side = listen({"group": 2})
    assert side.tick(j.frame(15), j.frame(40, intersection=5))[0].phase is None
    assert "Give live.intersection" in caplog.text


SENDERS = {
    "J2735": j.frame,
    "J2735 with whole seconds": lambda t: j.frame(int(t)),
    "J2735 with no minute": lambda t: j.changed(j.frame(t), moy=None),
    "NTCIP by its countdowns": j.ntcip,
    "NTCIP at rest, by its clock": lambda t: j.ntcip(15)[:236] + int(t).to_bytes(3, "big") + bytes(2),
}


@pytest.mark.parametrize("sender", SENDERS)
def test_a_frozen_sender_is_unknown_until_it_runs_again(listen, caplog, sender):
    side, send = listen({"group": 2}), SENDERS[sender]
    assert {side.tick(send(12 + tick / 10))[0].phase for tick in range(31)} == {"green"}
    frozen = [side.tick(send(15))[0] for _ in range(30)]
    assert frozen[9].age_s == 1.0
    assert frozen[9].min_end_s == frozen[0].min_end_s
    assert {told.phase for told in frozen[15:]} == {None}
    assert caplog.text.count("frozen") == 1
    assert side.tick(send(18))[0].phase == "green"


def test_a_sender_with_no_clock_is_believed_until_its_told_end(listen, monkeypatch):
    side, message = listen({"group": 2}), j.changed(j.frame(15), moy=None, timeStamp=None)
    monkeypatch.setattr(time, "time", lambda: j.UNIX_S + 15 + side.time_s)
    phases = [side.tick(message, step_s=0.4)[0].phase for _ in range(60)]
    assert (set(phases[:50]), set(phases[55:])) == ({"green"}, {None})


@pytest.mark.parametrize("relayed", [False, True])
@pytest.mark.parametrize("send", [j.ntcip, j.frame])
def test_two_senders_that_disagree_are_unknown_even_after_one_has_gone(listen, caplog, send, relayed):
    side, phases = listen({"group": 2}), []
    for tick in range(60):
        red, green = send(45 + tick / 10), send(72 + tick / 10)
        phases += [told.phase for told in (side.tick(red, green) if relayed else side.tick(red, rival=green))]
    phases += [side.tick(send(78 + tick / 10))[0].phase for tick in range(30)]
    assert set(phases[relayed:]) == {None}
    assert "disagree. Give live.sender" in caplog.text


def test_a_second_sender_whose_clock_is_slow_is_not_taken_for_late_messages(listen):
    side = listen({"group": 2})
    pairs = [(j.frame(15 + tick / 10), j.telling(14.7 + tick / 10, j.event(3))) for tick in range(10)]
    assert [side.tick(*pair)[0].phase for pair in pairs][2:] == [None] * 8


def test_a_light_can_name_its_sender(listen):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        side = listen({"group": 2, "sender": f"127.0.0.1:{ours.getsockname()[1]}"})
        side.out = ours
        assert side.tick(j.ntcip(45), rival=j.ntcip(15))[0].phase == "red"


def test_two_relays_of_one_junction_are_believed_and_promise_the_less(listen, caplog):
    side = listen({"group": 2})
    told = [side.tick(j.ntcip(28 + tick / 10), rival=j.ntcip(27.96 + tick / 10))[0] for tick in range(49)]
    assert (told[0].phase, told[-1].phase, told[-1].min_end_s) == ("green", "yellow", 5.1)


def test_a_sender_that_takes_a_new_port_for_each_datagram_is_one_sender(listen):
    side, phases = listen({"group": 2}), []
    with contextlib.ExitStack() as sockets:
        for tick in range(8):
            side.out = sockets.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            side.out.bind(("127.0.0.1", 0))
            phases.append(side.tick(j.frame(29.7 + tick / 10))[0].phase)
    assert phases == ["green"] * 3 + [None] + ["yellow"] * 4


def test_one_number_in_two_regions_needs_the_region(listen, caplog):
    side = listen(
        {"group": 2, "intersection": 7}, *({"group": 2, "intersection": 7, "region": r} for r in (1, 2))
    )
    both = [j.changed(j.frame(t), id={"region": region, "id": 7}) for region, t in ((1, 15), (2, 45))]
    assert [told.phase for told in side.tick(*both)] == [None, "green", "red"]
    assert "1/7 and 2/7 both have it. Give live.region" in caplog.text


def test_an_ntcip_controller_does_not_stand_in_for_a_junction_that_has_fallen_silent(listen):
    side = listen({"group": 2, "intersection": 871})
    side.tick(j.frame(45))
    assert "green" not in {side.tick(rival=j.ntcip(12 + tick / 10))[0].phase for tick in range(20)}


def test_one_ntcip_controller_is_not_two_junctions(listen, caplog):
    side = listen({"group": 2, "intersection": 871}, {"group": 2, "intersection": 5})
    assert [told.phase for told in side.tick(j.ntcip(15))] == [None, None]
    assert "fits several. Give live.sender" in caplog.text


@pytest.mark.parametrize(
    ("bit", "name"),
    [(2, "failureFlash"), (8, "failureMode"), (9, "off"), (13, "noValidSPATisAvailableAtThisTime")],
)
def test_a_status_that_disowns_the_message_is_unknown_unless_overridden(listen, caplog, bit, name):
    side = listen({"group": 2}, {"group": 2, **yaml.safe_load(f"ignore_status: [{name}]")})
    fixed_time = 0x8000 >> 5
    faulty = j.changed(j.frame(15), status=(0x8000 >> bit | fixed_time, 16))
    assert [told.phase for told in side.tick(faulty)] == [None, "green"]
    assert f"live.ignore_status: [{name}]" in caplog.text
    assert side.tick(j.changed(j.frame(15.1), status=(fixed_time, 16)))[0].phase == "green"


def test_red_and_amber_is_added_to_a_reds_ends_once_it_has_been_seen(listen):
    side, told = listen({"group": 2}), {}
    for time_s in np.arange(6, 40, 0.4).round(1).tolist():
        state, end_s = j.with_red_amber(time_s)[0]
        (told[time_s],) = side.tick(j.telling(time_s, j.event(state, end_s, end_s)), step_s=0.4)
    assert (told[38.0].phase, told[38.0].max_end_s) == ("red", 70 - 5.6)


def test_in_a_flood_the_newest_message_is_read_and_the_rest_skipped(listen):
    side = listen({"group": 2}, budget_s=0.0)
    assert side.tick(*[j.frame(29)] * 50, j.frame(30))[0].phase == "yellow"
    assert side.counts == {"messages": 1, "garbage": 0, "skipped": 50}


def test_a_port_in_use_is_bad_input_and_frees_the_others(port, cli, tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        scenario = road({"port": port, "group": 1}, {"port": holder.getsockname()[1], "group": 1})
        with pytest.raises(vil.InputError, match="Cannot listen") as refusal:
            vil.Episode(scenario)
        vil.Episode(road({"port": port, "group": 1})).close()
        (tmp_path / "live.yaml").write_text(yaml.safe_dump(scenario))
        done = cli("run", "live.yaml", "--agent", "cruise")
    assert done.returncode == 2
    assert str(refusal.value) in done.stderr


def test_a_batch_refuses_live_lights(port):
    with pytest.raises(vil.InputError, match="a batch cannot drive it"):
        vil.compare(road({"port": port, "group": 1}), ["cruise"], runs=1)


class Coast:
    step_s = 0.1

    def __init__(self, mission):
        pass

    def step(self, observation):
        return 0.0


@pytest.mark.realtime
def test_a_run_against_the_command_that_plays_a_recording(save, port, tmp_path):
    recording = save(j.text("time_s,group,state,min_end_s,max_end_s", j.rows()))
    command = [
        sys.executable,
        "-m",
        "vil",
        "emulate",
        "spat",
        recording,
        "--port",
        str(port),
        "--start-s",
        "12",
    ]
    with subprocess.Popen([*command, "--duration-s", "60"], stdout=subprocess.PIPE, text=True) as emulator:
        try:
            assert f"live: {{port: {port}, intersection: 1, group: 2}}" in emulator.stdout.readline()
            began_s = time.monotonic()
            run = vil.run(
                road({"port": port, "group": 2}, {"port": port, "group": 4}), Coast, out=tmp_path / "run"
            )
            took_s = time.monotonic() - began_s
        finally:
            emulator.terminate()
    assert took_s > run.summary.travel_time_s > 2
    assert run.summary.red_crossings == 1
    for record in (vil.load_run(tmp_path / "run"), pickle.loads(pickle.dumps(run))):
        assert record.lights.changes == [(0, 10, "green"), (0, 20, "red")]
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["live_spat"]["messages"] > 15


@pytest.mark.realtime
def test_a_scenarios_lights_are_heard_until_their_feed_falls_silent(port, caplog):
    lights = [{"at_m": 50, "green_s": 30, "yellow_s": 3, "red_s": 30, "green_start_s": 0}]
    heard = []
    scenario = road({"port": port, "group": 7}, {"port": port, "group": 1, "intersection": 9})
    options = {"intersection": 9, "duration_s": 0.4, "say": lambda _line: None}
    played = {"name": "played", "route": {"length_m": 60, "speed_limit_mps": 15}, "lights": lights}
    emulator = threading.Thread(target=vil.emulate_spat, args=(played, port), kwargs=options)
    with vil.Episode(scenario, step_s=0.1) as episode:
        threading.Timer(0.9, emulator.start).start()  # While the run still waits for group 7.
        heard.append(episode.reset().lights[-1])
        while not episode.done:
            heard += episode.step(0.0).lights[-1:]
    emulator.join()
    green = next(signal for signal in heard if signal.phase)
    assert (green.phase, green.timing, green.min_end_s) == ("green", None, pytest.approx(30, abs=0.5))
    assert heard[-1].phase is None
    assert (episode.result.summary.unknown_crossings, episode.result.summary.red_crossings) == (2, 0)
    assert "Group 7 was never heard" in caplog.text
    assert "which brought 9:1" in caplog.text


@pytest.mark.realtime
def test_the_emulator_sends_a_recordings_ends_and_is_silent_in_its_gaps(save, port):
    heard = [row for row in j.rows(0.1) if not 12.3 <= row[0] < 100]
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", port))
        listener.setblocking(False)
        path = save(j.text("time_s,group,state,min_end_s,max_end_s", heard))
        vil.emulate_spat(path, port, start_s=12, duration_s=0.8, say=lambda _line: None)
        messages = []
        with contextlib.suppress(BlockingIOError):
            while True:
                messages += decode(unwrap(listener.recv(4096)))
    assert 1 <= len(messages) <= 3
    state, ends_s = SenderClock().place(messages[0], 12.0, None)["2"]
    assert state == 6
    np.testing.assert_allclose(ends_s, [30, np.nan, 35], atol=0.051)


def test_what_the_emulator_refuses(save, port):
    recording = save("time,state\n0,red\n9,green\n")
    for file, options, said in (
        (recording, {"port": 0}, "--port 0"),
        (recording, {"port": port, "start_s": 10}, "ends after 9 s"),
        (road({"port": port, "group": 1}), {"port": port}, "0 lights that are not live"),
    ):
        with pytest.raises(vil.InputError, match=said):
            vil.emulate_spat(file, **options)
