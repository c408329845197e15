"""A recording of the emulated car's bus, of any length."""

from pathlib import Path

import can

from benchmarks.standins.ioniq5.rig import Rig

LAP_S = 5.12  # After this, every counter is back where it was.


def write_log(path: Path, minutes: float) -> None:
    rig, lap = Rig(arm=False), []
    rig.wire = lambda frames: lap.extend((rig.now_s, frame) for frame in frames) or frames
    rig.run(LAP_S)
    with can.CanutilsLogWriter(path) as writer:
        for number in range(round(minutes * 60 / LAP_S)):
            for time_s, frame in lap:
                frame.timestamp = 1.7e9 + number * LAP_S + time_s
                writer.on_message_received(frame)
