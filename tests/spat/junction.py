"""A junction of our own, and the files that loggers would write of it. Its run passes the hour, at midnight."""

import datetime
import io
import struct

import dpkt
import numpy as np

from vil.readers.spat import messages, states
from vil.readers.spat.messages import Movement

START = datetime.datetime(2024, 3, 9, 23, 58, 20, tzinfo=datetime.timezone.utc)
UNIX_S = START.timestamp()
LENGTH_S = 200
GREENS_S = {"2": [10.0, 70.0, 130.0], "4": [40.0, 100.0, 160.0]}
NUMBERS = {"green": 6, "yellow": 8, "red": 3}


def shows(group, time_s):
    """The colour and when it ends: 20 s of green, 3 s of yellow and 37 s of red."""
    start_s = time_s - (time_s - GREENS_S[group][0]) % 60
    ends = (("green", 20), ("yellow", 23), ("red", 60))
    return next((phase, start_s + end_s) for phase, end_s in ends if time_s < start_s + end_s - 1e-6)


def rows(step_s=1.0):
    """(time, group, colour, earliest end, latest end), with the latest end 5 s after the true one."""
    for time_s in np.arange(0, LENGTH_S + step_s / 2, step_s).round(3).tolist():
        for group in GREENS_S:
            phase, end_s = shows(group, time_s)
            yield time_s, group, phase, end_s, end_s + 5


def at(time_s):
    return START + datetime.timedelta(seconds=time_s)


def iso(time_s):
    return at(time_s).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def mark(time_s):
    return round((UNIX_S + time_s) % 3600 * 10)


def text(header, body, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in body)]) + "\n"


def greens(recording):
    return {name: group.green_start_s for name, group in recording.groups.items()}


def assert_is_the_junction(recording, told=True):
    assert greens(recording) == GREENS_S
    history = recording.history(2)
    assert history.phases()[1:4] == [(10, 30, "green"), (30, 33, "yellow"), (33, 70, "red")]
    if told:
        ends_s = np.array([shows("2", time_s)[1] for time_s in history.time_s])
        np.testing.assert_allclose([history.min_end_s, history.max_end_s], [ends_s, ends_s + 5], atol=0.002)


def frame(time_s, intersection=871, unix_s=UNIX_S):
    shown = {group: shows(group, time_s) for group in GREENS_S}
    movements = {
        group: Movement(NUMBERS[phase], (unix_s + end_s, np.nan, unix_s + end_s + 5))
        for group, (phase, end_s) in shown.items()
    }
    return messages.encode(intersection, unix_s + time_s, movements)


def changed(message_frame, **fields):
    """The frame with other fields in its intersection. `None` removes one."""
    spat = messages.codec()
    spat.from_uper(message_frame[3:])
    state = spat.get_val()["intersections"][0] | fields
    body = spat.to_uper({"intersections": [{key: value for key, value in state.items() if value is not None}]})
    return b"\x00\x13" + bytes([len(body)]) + body


def event(state, min_s=None, max_s=None, likely_s=None):
    ends_s = {"minEndTime": min_s, "maxEndTime": max_s, "likelyTime": likely_s}
    timing = {name: mark(end_s) for name, end_s in ends_s.items() if end_s is not None}
    return {"eventState": states.J2735_NAMES[state]} | ({"timing": timing} if timing else {})


def telling(time_s, *events):
    """A frame in which group 2 has these events."""
    return changed(frame(time_s), states=[{"signalGroup": 2, "state-time-speed": list(events)}])


def with_red_amber(time_s):
    """Group 2's present and later (state, end), when its red ends with 2 s of red and amber."""
    phase, end_s = shows("2", time_s)
    if phase != "red":
        return [(NUMBERS[phase], end_s)]
    return [event for event in ((3, end_s - 2), (4, end_s), (6, end_s + 20)) if event[1] > time_s + 1e-6]


def unsigned(data):
    return b"\x03\x80" + bytes([len(data)]) + data


def signed(data):
    return b"\x03\x81\x00\x40" + unsigned(data) + b"\x40\x01\x82" + bytes(range(80))


def wsmp(data):
    return b"\x03\x00\x80\x02" + struct.pack(">H", 0x8000 | len(data)) + data


def spatem(message_frame):
    return b"\x02\x04\x00\x00\x30\x16" + message_frame[3:]


def geonetworking(data):
    common = b"\x20\x50\x00\x00" + struct.pack(">H", len(data) + 4) + b"\x01\x00"
    return b"\x11\x00\x1a\x01" + common + bytes(28) + b"\x07\xd4\x00\x00" + data


def ntcip(time_s, flashing=0):
    blocks, masks = b"", {"red": 0xFFF5, "yellow": 0, "green": 0}
    for number in range(1, 17):
        left = [0, 0]
        if str(number) in GREENS_S:
            phase, end_s = shows(str(number), time_s)
            masks[phase] |= 1 << (number - 1)
            left = [round((end_s - time_s) * 10), round((end_s + 5 - time_s) * 10)]
        blocks += struct.pack(">BHH8x", number, *left)
    return b"\xcd\x10" + blocks + struct.pack(">3H12xH11x", *masks.values(), flashing)


def ethernet(kind, data):
    return bytes(12) + struct.pack(">H", kind) + data


def ip(data, sender=1):
    udp = dpkt.udp.UDP(sport=1, dport=1516, ulen=8 + len(data), data=data)
    return bytes(dpkt.ip.IP(src=bytes([127, 0, 0, sender]), dst=bytes([127, 0, 0, 1]), p=17, data=udp))


def capture(packets, writer=dpkt.pcap.Writer, link_type=1):
    file = io.BytesIO()
    out = writer(file, linktype=link_type)
    for time_s, packet in packets:
        out.writepkt(packet, UNIX_S + time_s)
    return file.getvalue()
