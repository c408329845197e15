"""What the sender has seen: as figures for the summary, and as findings for `vil check`."""

import json
import math
import subprocess
from collections.abc import Iterator
from typing import Any

import numpy as np

from vil.core.vehicle import Finding
from vil.vehicles.ioniq5.battery import BatteryReader
from vil.vehicles.ioniq5.output import TESTER_PRESENT_HZ
from vil.vehicles.ioniq5.schema import Bus, Flag
from vil.vehicles.ioniq5.sender import Sender

_LEAST_RATE_SHARE = 0.7
_SAMPLE_POINT_TOLERANCE = 0.02
_MOST_QUEUED_FRAMES = 10


def details(sender: Sender, epoch_s: float) -> dict[str, Any]:
    """`epoch_s` is what the raw log adds to the sender's clock."""
    found: dict[str, Any] = {
        "car": sender.config.car,
        "armed": sender.config.arm,
        "position_source": "gnss" if sender.track else "wheels",
        "commands_sent": len(sender.output.sent_s),
        "second_sender_frames": sum(sender.output.others.values()),
        "emulated": sender.census.emulated,
        "frames_not_taken": sum(bus.refused for bus in sender.output.buses.values()),
        "adapter_echoes": sender.output.buses["main"].echoes > 0,
        "old_commands_may_remain": sender.output.old_commands_may_remain,
        "error_frames": sender.census.error_frames,
        "frames_that_stopped": _frames_that_stopped(sender),
    }
    if len(sender.output.sent_s) > 1:
        periods_ms = np.percentile(np.diff(sender.output.sent_s) * 1e3, [0, 50, 99, 100]).round(2).tolist()
        found["command_period_ms"] = dict(zip(("min", "median", "p99", "max"), periods_ms, strict=True))
    if not math.isnan(sender.zero_s):
        found["can_log_zero_s"] = round(sender.zero_s + epoch_s, 6)
        found["events"] = [
            {"time_s": round(time_s - sender.zero_s, 3), "mode": state.mode.value, "reason": state.reason}
            for time_s, state in sender.history
        ]
        if warning := sender.pack.warning:
            found["energy_warning"] = warning
        if sender.state.alarm_ending:
            ended_s = round(sender.over_s - sender.zero_s, 3)
            found["alarm_ended"] = {"time_s": ended_s, "reason": sender.state.alarm_ending}
    found["frames"] = {
        name: {
            "rate_hz": round(monitor.rate_hz, 1),
            "longest_gap_ms": round(monitor.longest_gap_s * 1e3, 1),
            "bad_checksums": monitor.bad_checksums,
            "missing_checksums": monitor.missing_checksums,
            "bad_counters": monitor.bad_counters,
        }
        for name, monitor in sender.signals.monitors.items()
    }
    if sender.battery:
        found["battery_replies"] = sender.battery.replies
        found["battery_dropped"] = dict(sender.battery.dropped)
    if sender.layout.profile.signals.pack_current:
        used, compared = sender.pack.from_broadcast, sender.pack.comparison.compared
        found["battery_broadcast"] = {"samples_used": used, "replies_compared": compared}
    if sender.track:
        found["gnss_fixes"] = {"used": sender.track.used, "rejected": sender.track.rejected}
    return found


def _frames_that_stopped(sender: Sender) -> list[str]:
    """In a shadow run during which the factory sender is silenced, these are the companions to choose from."""
    reply = ("main", sender.layout.profile.battery.reply_id) if sender.layout.profile.battery else None
    stopped = (place for place in sender.census.stopped() if place != reply)
    return [f"0x{frame_id:03X}{' on the second bus' * (bus == 'second')}" for bus, frame_id in stopped]


def findings(sender: Sender, now_s: float) -> Iterator[Finding]:
    config, profile = sender.config, sender.layout.profile
    if sender.census.emulated:
        yield Finding("car", True, "this is the emulator, so a run's energy is labelled modelled")
    yield _adapter(sender)
    for bus, spec in profile.buses.items():
        if bus not in config.channels:
            yield Finding(
                "second bus", False, "the profile needs one", "Name it with -V second_channel=CHANNEL."
            )
        elif config.can_interface == "socketcan":
            yield socketcan_finding(config.channels[bus], spec)
    for name in sender.signals.monitors:
        yield _frame(sender, name, now_s)
    yield _controls(sender, now_s)
    if profile.command.set_speed:
        yield _set_speed(sender)
    yield _second_sender(sender)
    yield _who_sends_what(sender)
    yield from _battery(sender, now_s)
    if sender.track is None:
        yield Finding("position", True, "wheel odometry; no GNSS fix is used without --gnss")
    elif problem := sender.track.problem(now_s):
        yield Finding("GNSS fix", False, problem, "Check the antenna, the corrections and the centre line.")
    else:
        counts = f"{sender.track.used} used, {sender.track.rejected} rejected"
        yield Finding("GNSS fix", True, f"{sender.track.track_m:.1f} m past the start line; {counts}")


def _adapter(sender: Sender) -> Finding:
    main, errors = sender.output.buses["main"], sender.census.error_frames
    remedy = "Check its cable, its bit rates and sample points, and the bus's termination."
    if sender.output.fault:
        return Finding("adapter", False, sender.output.fault, remedy)
    if errors or main.refused > main.taken:
        return Finding("adapter", False, f"{errors} error frames; {main.refused} frames were not taken", remedy)
    if main.echoes:
        return Finding("adapter", True, "it echoes what it has sent, so a stuck queue rings the alarm in 0.5 s")
    if (battery := sender.layout.profile.battery) and battery.watchdog:
        return Finding("adapter", True, "it echoed no frame, so the battery's replies watch for a stuck queue")
    detail = "it echoed no frame, so a stuck queue may show only in what the car does"
    return Finding("adapter", True, detail, "Use one that echoes, or set battery.watchdog in the profile.")


def socketcan_finding(channel: str, spec: Bus) -> Finding:
    """SocketCAN is set up outside any program, so the profile's values are only compared with its own."""
    subject, wanted = f"SocketCAN {channel}", {"bitrate": float(spec.bitrate)}
    if spec.data_bitrate is not None:
        wanted["sample-point"] = spec.sample_point
        wanted |= {"dbitrate": spec.data_bitrate, "dsample-point": spec.data_sample_point}
    wanted["restart-ms"] = 0
    try:
        found = _socketcan_settings(channel)
    except (OSError, subprocess.SubprocessError, ValueError, LookupError):
        return Finding(subject, True, "its settings are unknown, since `ip link` does not show them")
    wrong = [k for k, value in wanted.items() if abs(found.get(k, value) - value) > _SAMPLE_POINT_TOLERANCE]
    wrong += ["txqueuelen"] * (found["txqueuelen"] > _MOST_QUEUED_FRAMES)
    detail = ", ".join(f"{key} {found[key]:.10g}" for key in wrong or found)
    settings = " ".join(f"{key} {value:.10g}" for key, value in wanted.items())
    remedy = (
        f"Take it down, and run: ip link set {channel} up txqueuelen {_MOST_QUEUED_FRAMES} type can {settings}"
        + " fd on" * (spec.data_bitrate is not None)
    )
    return Finding(subject, not wrong, detail, remedy if wrong else "")


def _socketcan_settings(channel: str) -> dict[str, float]:
    """By the words of `ip link set`."""
    command = ["ip", "-details", "-json", "link", "show", "dev", channel]
    link = json.loads(subprocess.run(command, capture_output=True, timeout=2, check=True).stdout)[0]
    settings = link["linkinfo"]["info_data"]
    found = {"txqueuelen": link["txqlen"], "restart-ms": settings["restart_ms"]}
    for prefix, timing in (("", settings.get("bittiming")), ("d", settings.get("data_bittiming"))):
        if timing:
            found |= {f"{prefix}bitrate": timing["bitrate"], f"{prefix}sample-point": timing["sample_point"]}
    return {key: float(value) for key, value in found.items()}


def _frame(sender: Sender, name: str, now_s: float) -> Finding:
    monitor, roles = sender.signals.monitors[name], sender.signals.roles(name)
    subject, wanted_hz = f"{monitor.codec.label}, for {', '.join(roles)}", monitor.codec.spec.rate_hz
    if not (monitor.frames or monitor.bad_checksums or monitor.missing_checksums):
        if not monitor.required:
            return Finding(subject, True, "not heard; it is optional")
        remedy = _stand_in(sender, roles[0]) or "Switch the car on, and check the wiring and --car."
        return Finding(subject, False, "not heard", remedy)
    detail = (
        f"{monitor.rate_hz:.0f} Hz of {wanted_hz:g}, longest gap {monitor.longest_gap_s * 1e3:.0f} ms, "
        f"{monitor.bad_checksums} bad checksums, {monitor.bad_counters} bad counters"
    )
    if monitor.missing_checksums:
        detail += f", {monitor.missing_checksums} dropped for having no checksum"
    for role, source in sender.layout.profile.sources.items():
        if isinstance(source, Flag) and source.frame == name and _reads_unused(sender, name, source.signal):
            unused = f"'{source.signal}' reads {monitor.latest[source.signal]:g}, so this car does not use it"
            return Finding(subject, False, unused, f"Name another frame under signals.{role} in --car.")
    sound = not monitor.problem(now_s) and monitor.longest_gap_s <= monitor.stale_s
    if not monitor.required or (sound and monitor.rate_hz >= _LEAST_RATE_SHARE * wanted_hz):
        return Finding(subject, True, detail)
    return Finding(subject, False, detail, "Check the wiring, and that the profile (--car) fits this car.")


def _reads_unused(sender: Sender, frame: str, signal: str) -> bool:
    monitor = sender.signals.monitors.get(frame)
    return monitor is not None and (signal, monitor.latest.get(signal)) in monitor.codec.spec.unused.items()


def _stand_in(sender: Sender, role: str) -> str:
    """Names a frame of the DBC that is on the bus, and has the signal that a missing frame should have."""
    source = sender.layout.profile.sources[role]
    if not isinstance(source, Flag):
        return ""
    for message in sender.layout.messages.values():
        heard = sender.census.counts["main", (message.frame_id, message.is_extended_frame)]
        has_it = source.signal in (signal.name for signal in message.signals)
        if heard and has_it and not _reads_unused(sender, message.name, source.signal):
            label = f"{message.name} (0x{message.frame_id:03X})"
            return f"{label} is heard, and has '{source.signal}' too. Name that frame under 'signals' in --car."
    return ""


def _set_speed(sender: Sender) -> Finding:
    unit = "mph" if sender.commands.in_miles else "km/h"
    if sender.layout.profile.signals.miles and sender.signals.monitor("miles").frames:
        return Finding("set speed", True, f"sent in {unit}, which the car says that its cluster shows")
    return Finding("set speed", True, f"sent in {unit}, by the profile; the cluster's unit is unknown")


def _second_sender(sender: Sender) -> Finding:
    others, command = sender.output.others, sender.layout.profile.command
    if not others:
        return Finding("second sender", True, "none heard")
    heard = ", ".join(f"{count} of {sender.layout.codecs[name].label}" for name, count in others.items())
    if command.handover and command.frame in others:
        return Finding("second sender", True, f"heard {heard}; silence it once the armed run says Waiting")
    remedy = (
        "Silence or cut off the factory sender, which disables the car's emergency braking. If you do that "
        "only once a run waits, say so with command.handover in the profile."
    )
    return Finding("second sender", False, f"frames came from another sender: {heard}", remedy)


def _who_sends_what(sender: Sender) -> Finding:
    profile, codecs = sender.layout.profile, sender.layout.codecs
    sent = [
        f"{codecs[name].label} at {codecs[name].spec.rate_hz:g} Hz{' on the second bus' * (bus == 'second')}"
        for name, bus in profile.sent_frames.items()
    ]
    for unit in profile.command.tester_present:
        sent.append(f"tester-present to 0x{unit:03X} at {TESTER_PRESENT_HZ:g} Hz")
    when = "while it waits and drives" if profile.command.send_while_waiting else "from SET to the release"
    yours = "you silence the factory sender, and send anything else that the car misses"
    return Finding("who sends what", True, f"{when}, an armed run sends {', '.join(sent)}; {yours}")


def _controls(sender: Sender, now_s: float) -> Finding:
    def shown(role: str, off: str, on: str) -> str:
        value = sender.signals.value(role, now_s)
        return "unknown" if math.isnan(value) else on if value else off

    speed_mps = sender.signals.value("speed", now_s)
    detail = (
        f"speed {'unknown' if math.isnan(speed_mps) else f'{speed_mps:.1f} m/s'}, "
        f"gear {shown('in_drive', 'not D', 'D')}, brake {shown('brake', 'up', 'pressed')}, "
        f"accelerator {shown('accelerator', 'up', 'pressed')}, "
        f"cruise {shown('cruise_fault', 'ready', 'faulted')}"
    )
    if sender.signals.value("cruise_fault", now_s) == 1:
        remedy = "Restart the car. A break in the command frame may be the cause: see command.handover."
        return Finding("controls", False, detail, remedy)
    if sender.signals.value("limiter", now_s) == 1:
        return Finding("controls", False, f"{detail}, speed limiter on", "Switch the speed limiter off.")
    return Finding("controls", True, detail)


def _battery(sender: Sender, now_s: float) -> Iterator[Finding]:
    broadcast, comparison = sender.pack.broadcast(now_s), sender.pack.comparison
    if sender.battery:
        yield _replies(sender.battery, now_s, broadcast_heard=broadcast is not None)
    elif broadcast is None:
        detail = "no broadcast is heard and nothing is asked, so no energy is measured"
        yield Finding("battery", False, detail, "Add 'battery' to the profile.")
    if broadcast is None:
        return
    subject, reading = "battery broadcast", f"{broadcast.voltage_v:.1f} V, {broadcast.current_a:.1f} A"
    if comparison.disagreement:
        remedy = "Find the wrong one with a meter. Correct its scale in the profile, or set it to null there."
        yield Finding(subject, False, f"{reading}. {comparison.disagreement}", remedy)
    elif comparison.conclusive:
        yield Finding(subject, True, f"{reading}; it agrees with {comparison.compared} replies")
    else:
        yield Finding(subject, True, f"{reading}; there are no replies to check its scale against")


def _replies(battery: BatteryReader, now_s: float, *, broadcast_heard: bool) -> Finding:
    voltage_v, current_a = battery.latest.at(now_s)
    dropped = ", ".join(f"{count} {why}" for why, count in battery.dropped.items()) or "none"
    counts = f"{battery.replies} replies; dropped: {dropped}"
    if not math.isnan(voltage_v):
        return Finding("battery", True, f"{voltage_v:.1f} V, {current_a:.1f} A; {counts}")
    remedy = "Check that diagnostics reach this bus."
    if broadcast_heard:
        remedy += " To go by the broadcast alone, put `battery: null` in the profile."
    return Finding("battery", False, f"no reading; {counts}", remedy)
