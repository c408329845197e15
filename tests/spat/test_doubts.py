"""Recordings whose senders freeze, disagree or tell more than the present, and whose clocks are awkward."""

import datetime
import functools
import struct

import numpy as np
import pytest

from tests.spat import junction as j
from vil import InputError

TIMES_S = range(j.LENGTH_S + 1)
HEADER = "time,group,state,minEndTime,maxEndTime"
frame = functools.cache(j.frame)


def logged(message, times_s=TIMES_S):
    return "\n".join(f"{j.iso(t)} {message(t).hex()}" for t in times_s)


def tabled(rows):
    return j.text(HEADER, [(j.iso(t), g, p, j.mark(a), j.mark(b)) for t, g, p, a, b in rows])


def frozen(time_s):
    """The time of what a sender says that stands still from 80 to 149 s, in a green that ends at 90 s."""
    return 80 if 80 <= time_s < 150 else time_s


@pytest.mark.parametrize(
    ("message", "unknown_s"),
    [
        (frame, 82),
        (j.ntcip, 82),
        (lambda t: j.changed(frame(t), timeStamp=None), 97),
        (lambda t: j.changed(frame(t), moy=None, timeStamp=None), 97),
    ],
    ids=["J2735", "NTCIP", "only a minute", "no clock"],
)
def test_a_frozen_sender_is_unknown_and_a_running_one_is_not(read, message, unknown_s):
    assert not read(logged(message)).groups["2"].gaps()
    recording = read(logged(lambda t: message(frozen(t))))
    assert recording.groups["2"].gaps() == [(unknown_s, 150)]
    assert "frozen" in recording.notes[0]


def test_a_clock_that_never_ran_is_no_clock(read):
    recording = read(logged(lambda t: j.changed(frame(t), moy=0, timeStamp=0)))
    assert recording.history(2).phases()[3:6] == [(10, 30, "green"), (30, 33, "yellow"), (33, 70, "red")]


def test_a_frozen_sender_in_a_table(read):
    said = {(t, g): rest for t, g, *rest in j.rows()}
    rows = [(t, g, *said[frozen(t), g]) for t, g in said]
    assert read(tabled(rows)).groups["2"].gaps() == [(97, 150)]
    with_clock = j.text("time,message_time,group,state", [(t, frozen(t), g, p) for t, g, p, _, _ in rows])
    assert read(with_clock).groups["2"].gaps() == [(82, 150)]


def test_rows_of_the_next_event_are_left_out(read):
    rows = []
    for t, g, p, a, b in j.rows():
        then, end_s = j.shows(g, a)
        rows += [(t, g, p, a, b), (t, g, then, end_s, end_s + 5)]
    j.assert_is_the_junction(read(tabled(rows)))
    for unclear in (tabled(rows[::-1]), j.text("time,group,state", [row[:3] for row in rows])):
        with pytest.raises(InputError, match="which is the present event"):
            read(unclear)


def test_a_change_within_a_coarse_stamp_is_no_list_of_events(read):
    rows = [(int(t + 0.5), g, p, a, b) for t, g, p, a, b in j.rows(0.5)]
    j.assert_is_the_junction(read(tabled(rows)))


def test_one_number_in_two_regions_is_two_junctions(read):
    later = {"1": 0, "2": 30}

    def message(t, region):
        return j.changed(frame(t + later[region]), id={"region": int(region), "id": 7})

    lines = "\n".join(logged(functools.partial(message, region=region)) for region in later)
    rows = [(t, r, 7, 2, j.shows("2", t + later[r])[0]) for t in TIMES_S for r in later]
    for content in (lines, j.text("time,region,intersection,group,state", rows)):
        greens = j.greens(read(content))
        assert (greens["1/7:2"], greens["2/7:2"]) == (j.GREENS_S["2"], j.GREENS_S["4"])


@pytest.mark.parametrize("apart_s", [0.0, 0.3])
def test_senders_that_cannot_be_told_apart_give_no_green_that_one_denies(read, apart_s):
    recording = read(logged(j.ntcip) + "\n" + logged(lambda t: j.ntcip(t + 30), np.add(TIMES_S, apart_s)))
    assert {phase for _, _, phase in recording.history(2).phases()} == {"red", "unknown"}
    assert "two senders disagree" in recording.notes[0]


def test_ntcip_controllers_on_one_computer_go_by_their_ports(read):
    def packet(time_s, port):
        data = j.ip(j.ntcip(time_s))
        return data[:20] + struct.pack(">H", port) + data[22:]

    packets = [(t, packet(t + later_s, port)) for t in TIMES_S for port, later_s in ((1, 0), (2, 30))]
    greens = j.greens(read(j.capture(packets, link_type=101)))
    assert (greens["127.0.0.1:1:2"], greens["127.0.0.1:2:2"]) == (j.GREENS_S["2"], j.GREENS_S["4"])


def test_a_status_of_failure_is_read_with_a_note(read):
    recording = read(logged(lambda t: j.changed(frame(t), status=(0x2000, 16))))
    j.assert_is_the_junction(recording)
    assert "871 says failureFlash in 201 message(s)" in recording.notes[0]


@pytest.mark.parametrize("events", [1, 3], ids=["the present state alone", "with forecasts"])
@pytest.mark.parametrize("form", ["messages", "table"])
def test_a_red_ends_after_its_red_and_amber(read, form, events):
    told = {t: j.with_red_amber(t)[:events] for t in TIMES_S}
    if form == "table":
        content = tabled((t, 2, state, end_s, end_s) for t in told for state, end_s in told[t])
    else:
        content = logged(lambda t: j.telling(t, *(j.event(state, end_s, end_s) for state, end_s in told[t])))
    group = read(content).groups["2"]
    assert group.promises("red") == (4, 0, 0)
    assert set(group.history.max_end_s[group.history.phase == "red"]) == {10, 70, 130, 190}


def test_a_forecast_from_the_likely_end_keeps_the_reds_spread(read):
    history = read(j.telling(0, j.event(3, 10, 30, 20), j.event(4, 20, 21, 21)).hex()).history(2)
    assert (history.min_end_s[0], history.likely_end_s[0], history.max_end_s[0]) == (11, 21, 31)


def test_a_green_in_two_states_breaks_no_promise(read):
    rows = [(t, g, p, a, a) for t, g, p, a, _ in j.rows()]
    rows = [
        (t, g, 5, a - 8, a - 8) if p == "green" and t < a - 8 else (t, g, p, a, b) for t, g, p, a, b in rows
    ]
    assert read(tabled(rows)).groups["2"].promises("green") == (3, 0, 0)


@pytest.mark.parametrize(
    ("now_s", "state", "ends_s", "read_s"),
    [
        (200, 6, (2400, 3300), (2400, 3300)),
        (0, 3, (20, -311), (20, -311)),
        (200, 3, (-140, 2400), (-140, 2400)),
        (0, 3, (2400, 2900), (2400, 2900)),  # In the next hour.
        (0, 6, (-1200, 2900), (np.nan, 2900)),  # This green may have rested for 20 minutes.
        (200, 3, (-1200, 60), (np.nan, 60)),
    ],
)
def test_ends_over_half_an_hour_away(read, now_s, state, ends_s, read_s):
    told_s, times_s = np.add(now_s, ends_s), range(now_s, now_s + 5)
    lines = logged(lambda t: j.telling(t, j.event(state, *told_s)), times_s)
    for content in (lines, tabled((t, 2, state, *told_s) for t in times_s)):
        history = read(content).history(2)
        np.testing.assert_equal((history.min_end_s[0], history.max_end_s[0]), read_s)


@pytest.mark.parametrize(
    ("zone", "hours"), [("Z", 0), (" UTC", 0), ("+05:30", 5.5), ("-0330", -3.5), ("-07", -7), (" +0530", 5.5)]
)
def test_stamps_keep_their_fraction_and_their_zone(read, zone, hours):
    """The messages have no clock, so their ends are right only if the stamp's minute is."""

    def line(time_s):
        stamp = (j.at(time_s) + datetime.timedelta(hours=hours)).isoformat(timespec="milliseconds")[:-6]
        return f"{stamp}{zone} {j.changed(frame(time_s), moy=None, timeStamp=None).hex()}"

    history = read("\n".join(map(line, (9.0, 9.5, 10.2, 10.9)))).history(2)
    assert (history.time_s.tolist(), history.min_end_s.tolist()) == ([0, 1.2], [1, 21])


def test_the_night_when_summer_time_ends(read):
    def table(summer, winter):
        stamps = [f"02:59:{second}{summer}" for second in (40, 50)] + [f"02:00:00{winter}", f"02:00:03{winter}"]
        phases = ("red", "green", "yellow", "red")
        return j.text("time,state", [(f"2024-10-27T{s}", p) for s, p in zip(stamps, phases, strict=True)])

    assert read(table("+02:00", "+01:00")).history(1).phases()[1] == (10, 20, "green")
    with pytest.raises(InputError, match="go back an hour, to 02:00"):
        read(table("", ""))


def pcapng_section(order, interfaces, packets):
    """An interface is (link type, resolution byte, ticks a second, offset); a packet is (interface, time)."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(f"{order}II{len(body)}sI", kind, len(body) + 12, body, len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link_type, resolution, _, offset_s in interfaces:
        options = struct.pack(f"{order}HHB3xHHq4x", 9, 1, resolution, 14, 8, offset_s)
        blocks.append(block(1, struct.pack(f"{order}HHI", link_type, 0, 0) + options))
    for number, time_s in packets:
        link_type, _, ticks_per_s, offset_s = interfaces[number]
        data = j.ip(j.ntcip(time_s)) if link_type == 101 else j.ethernet(0x0800, j.ip(j.ntcip(time_s)))
        ticks = divmod((int(j.UNIX_S) + time_s - offset_s) * ticks_per_s, 1 << 32)
        blocks.append(block(6, struct.pack(f"{order}5I", number, *ticks, len(data), len(data)) + data))
    return b"".join(blocks)


def test_each_interface_of_a_pcapng_has_its_own_clock_and_link(read):
    interfaces = [(1, 6, 10**6, 0), (101, 9, 10**9, 0), (1, 0x80 | 10, 2**10, int(j.UNIX_S) - 77)]
    first = pcapng_section("<", interfaces, [(t % 3, t) for t in TIMES_S[:100]])
    second = pcapng_section(">", interfaces[::-1], [(t % 3, t) for t in TIMES_S[100:]])
    j.assert_is_the_junction(read(first + second))
    assert "cut short" in read(first + second[:-9]).notes[0]
