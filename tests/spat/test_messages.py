"""Messages, as lines of hex and in packet captures."""

import functools
import gzip
import sys

import dpkt
import numpy as np
import pytest

from tests.spat import junction as j
from vil import InputError
from vil.readers.spat.messages import SenderClock, decode
from vil.readers.spat.wrappers import unwrap

TIMES_S = range(j.LENGTH_S + 1)
frame = functools.cache(j.frame)
OTHER = b"\x00\x14\x25" + bytes(8) + b"\x00\x13\x09" + bytes(26)  # A car's message, with SPaT's id by chance.

LINES = {
    "bare": lambda t: frame(t).hex(),
    "stamp": lambda t: f"{j.iso(t)} {j.unsigned(frame(t)).hex().upper()}",
    "csv": lambda t: f'{t},{round((j.UNIX_S + t) * 1000)},"0x{j.wsmp(j.signed(frame(t))).hex()}",-71',
    "numbered": lambda t: f"{7 * t}: {j.spatem(frame(t)).hex(' ')}",
    "clock": lambda t: f"[{j.at(t):%H:%M:%S}] rx {j.changed(frame(t), moy=None).hex(':')}",
    "no seconds": lambda t: f"{j.UNIX_S + t:.3f}\t{j.changed(frame(t), timeStamp=None).hex()}",
    "payload": lambda t: f"Version=0.7\r\nType=SPAT\r\nPSID=0x8002\r\nPayload={frame(t).hex()}\r",
}
PACKETS = {
    "udp": lambda t: j.ethernet(0x0800, j.ip(frame(t))),
    "udp text": lambda t: j.ethernet(0x0800, j.ip(LINES["payload"](t).encode())),
    "udp spatem": lambda t: j.ethernet(0x0800, j.ip(j.spatem(frame(t)))),
    "ntcip": lambda t: j.ethernet(0x0800, j.ip(j.ntcip(t))),
    "wsmp": lambda t: j.ethernet(0x88DC, j.wsmp(j.unsigned(frame(t)))) + bytes(4),
    "geonetworking": lambda t: j.ethernet(0x8947, j.geonetworking(j.spatem(frame(t)))),
}


def lines(form="bare"):
    return "\n".join(map(LINES[form], TIMES_S)) + "\n"


@pytest.mark.parametrize("form", LINES)
def test_lines_of_hex(read, form):
    j.assert_is_the_junction(read("# Main Street\n" + lines(form)))


@pytest.mark.parametrize("form", PACKETS)
def test_captures(read, form):
    j.assert_is_the_junction(read(j.capture((t, PACKETS[form](t)) for t in TIMES_S)))


def test_a_gzipped_pcapng_of_any_interface(read):
    packets = ((t, bytes(16) + j.ip(j.spatem(frame(t)))) for t in TIMES_S)
    j.assert_is_the_junction(read(gzip.compress(j.capture(packets, dpkt.pcapng.Writer, link_type=113))))


def test_a_wrong_clock_and_delays_in_the_logger_move_no_end(read):
    delays_s = np.random.default_rng(0).uniform(0, 0.3, len(TIMES_S)) * (np.array(TIMES_S) % 3 > 0)
    history = read(j.capture((t + 1234 + delays_s[t], PACKETS["udp"](t)) for t in TIMES_S)).history(2)
    assert sorted(set(history.min_end_s))[:4] == [10, 30, 33, 70]


def test_messages_that_tell_no_minute_give_colours_without_ends(read):
    recording = read("\n".join(j.changed(frame(t), moy=None).hex() for t in TIMES_S))
    j.assert_is_the_junction(recording, told=False)
    assert np.isnan(recording.history(2).min_end_s).all()


def test_other_messages_damage_and_a_cut_end_are_counted(read):
    strays = [
        (5, j.ethernet(0x88DC, j.wsmp(j.unsigned(OTHER)))),
        (6, j.ethernet(0x0800, j.ip(b"\x00\x13\x20" + b"\xff" * 32))),
    ]
    recording = read(j.capture([*((t, PACKETS["wsmp"](t)) for t in TIMES_S), *strays]) + bytes(7))
    j.assert_is_the_junction(recording)
    assert "cut short" in recording.notes[0]
    assert "1 message(s) that are not SPaT, and 1 damaged" in recording.notes[1]


def test_an_intersection_that_goes_out_of_range(read):
    both = [frame(t).hex() + (f"\n{j.frame(t, 464).hex()}" if 20 <= t <= 90 else "") for t in TIMES_S]
    recording = read("\n".join(both))
    assert recording.groups["871:2"].gaps() == []
    assert recording.history(2, 464).phases()[0] == (0, 20, "unknown")
    assert recording.groups["464:2"].gaps() == [(91, 200)]


def test_two_ntcip_controllers_of_which_one_flashes(read):
    packets = [
        (t, j.ip(j.ntcip(t, 0b10 * (sender == 2 and 50 <= t < 60)), sender))
        for t in TIMES_S
        for sender in (1, 2)
    ]
    groups = read(j.capture(packets, link_type=101)).groups
    assert {name: group.gaps() for name, group in groups.items() if group.gaps()} == {"127.0.0.2:2": [(50, 60)]}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (j.capture([(0, j.ethernet(0x88DC, OTHER))]), "no SPaT in it: 1 other"),
        (j.capture([])[:10], "damaged packet capture"),
        (f"{j.ntcip(0).hex()}\n" * 5, "Put a stamp before each line"),
    ],
    ids=["no SPaT", "damaged", "no time"],
)
def test_what_cannot_be_read(read, content, said):
    with pytest.raises(InputError, match=said):
        read(content)


def test_a_capture_names_the_extra_that_it_needs(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "dpkt", None)
    with pytest.raises(InputError, match=r"vil\[spat\]"):
        read(j.capture([]))


@pytest.mark.parametrize(
    ("mark", "left_s"),
    [(35950, 5.0), (100, 20.0), (35898, -0.2), (34400, -150.0), (36000, np.nan), (36111, np.nan)],
)
def test_marks_ten_seconds_before_the_hour(mark, left_s):
    event = {"eventState": "stop-And-Remain", "timing": {"minEndTime": mark}}
    (message,) = decode(unwrap(j.changed(frame(90), states=[{"signalGroup": 1, "state-time-speed": [event]}])))
    assert SenderClock().place(message, 0.0, None)["1"].ends_s[0] == pytest.approx(left_s, nan_ok=True)


def test_damaged_messages_never_raise():
    random, decoded = np.random.default_rng(0), 0
    for clean in [frame(3), j.spatem(frame(3)), j.ntcip(3)] * 200:
        damaged = bytearray(clean)
        damaged[random.integers(len(clean))] = random.integers(256)
        for message in decode(body) if (body := unwrap(bytes(damaged))) else ():
            decoded += bool(SenderClock().place(message, 0.0, j.UNIX_S))
    assert 100 < decoded < 600
