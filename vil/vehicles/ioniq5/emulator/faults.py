"""What can be made to go wrong, and when."""

import math
import re
from typing import NamedTuple

from vil.errors import InputError, suggest

FAULTS = {
    "brake": "the driver brakes",
    "accelerator": "the driver accelerates",
    "cancel": "the driver presses CANCEL",
    "gear": "the gear leaves D",
    "cruise-fault": "the car reports a cruise fault",
    "limiter": "the speed limiter is on",
    "stale-speed": "the wheel-speed frame stops",
    "stale-brake": "the brake frame stops",
    "silence": "every frame stops",
    "bad-crc": "the wheel-speed frame has wrong checksums",
    "bad-counter": "the wheel-speed frame's counter sticks",
    "second-sender": "the factory unit sends the command frame too",
    "ignore": "the car ignores commands",
    "unplug": "the adapter disappears",
    "block": "the adapter stops taking frames",
    "refuse": "the adapter refuses every frame",
    "battery-silent": "the battery does not answer",
    "battery-garbled": "every other reply of the battery is damaged",
    "gnss-lost": "the receiver loses its fix",
}


class Fault(NamedTuple):
    """Times count from engagement."""

    name: str
    from_s: float
    until_s: float


def parse_fault(text: str) -> Fault:
    """`NAME@5` from 5 s on, `NAME@5:7` for two seconds, `NAME@:2` until 2 s, and `NAME` throughout."""
    name, _, times = text.strip().partition("@")
    if name not in FAULTS:
        raise InputError(f"--fault {text}: unknown fault. {suggest(name, FAULTS)}")
    if match := re.fullmatch(r"(\d+\.?\d*)?(?::(\d+\.?\d*))?", times):
        fault = Fault(name, float(match[1] or -math.inf), float(match[2] or math.inf))
        if fault.from_s < fault.until_s:
            return fault
    raise InputError(
        f"--fault {text}: write {name}@5 to begin 5 s after engagement, or {name}@5:7 to end at 7 s."
    )
