"""Every event of the track-day page's table, in real time against the Ioniq 5's emulator."""

import os
import signal
import tempfile
from pathlib import Path

from benchmarks.common.options import Jobs, Parts, choose
from benchmarks.common.pool import in_parallel
from benchmarks.standins.ioniq5.rehearsal import ROAD, Rehearsal

RELEASES = ("brake", "accelerator", "cancel")
STOPS = ("stale-speed", "bad-crc", "bad-counter")
BLIND_ALARMS = ("cut", "silence", "unplug")
ALARMS = (*BLIND_ALARMS, "block", "refuse", "queue", "second-sender", "ignore", "cruise-fault", "gear")
RIDDEN_OUT = {"stale-buttons": "@1:2", "short-counter": "", "battery-pending": ""}
AGENTS = ("Raises", "NotANumber", "Hangs", "HoldsTheLock", "Crashes", "Speeds")
SIGNALS = ("SIGINT", "SIGTERM", "SIGKILL")
EVENTS = (*STOPS, *AGENTS, *SIGNALS, "disk full", "track's end", "finish", *ALARMS, *RELEASES, *RIDDEN_OUT)
ROUTES = {
    **{event: {"length_m": 7} for event in RIDDEN_OUT},
    "finish": {"length_m": 4},
    "track's end": {"length_m": 14, "usable_length_m": 22, "speed_limit_mps": 4},
}


def trial(event: str) -> tuple[bool, str]:
    faults = [f"{event}@1"] if event in RELEASES + STOPS + ALARMS else []
    borne = [event + RIDDEN_OUT[event]] if event in RIDDEN_OUT else []
    agent = event if event in AGENTS else "Speeds" if event in ("ignore", "track's end") else "Steady"
    road = ROAD | {"route": ROAD["route"] | ROUTES.get(event, {})}
    with (
        tempfile.TemporaryDirectory() as folder,
        Rehearsal(Path(folder), *faults, *borne, agent=agent, road=road) as rehearsal,
    ):
        event_s = rehearsal.under_way()
        if event in SIGNALS:
            os.kill(rehearsal.process.pid, signal.Signals[event])
        elif event == "disk full":
            rehearsal.fill_disk()
        elif event in BLIND_ALARMS:
            rehearsal.answer()
        status = rehearsal.finish()
        good = (
            status == (0 if borne else {"finish": 0, "SIGKILL": -9}.get(event, 3))
            and (rehearsal.out / "log.csv").stat().st_size > 0
        )
        if faults:
            event_s = rehearsal.fault_s
        elif event in AGENTS or event in ROUTES:
            event_s = rehearsal.first_s(lambda row: row["active"]) + (event in AGENTS)
        if event in RELEASES:
            good, seen = good and rehearsal.released_s - event_s < 0.15, ("released", rehearsal.released_s)
        elif event in ALARMS:
            details = rehearsal.summary["vehicle_details"]
            good = good and "TAKE OVER" in rehearsal.text
            seen = ("alarm", details["can_log_zero_s"] + details["events"][-1]["time_s"])
        else:
            good, seen = good and rehearsal.held_until_the_driver_braked(), ("braking", rehearsal.braking_s)
        why = rehearsal.summary["reason"] if (rehearsal.out / "summary.json").exists() else ""
        return good, f"{event:14} exit {status:2}, {seen[0]:8} after {seen[1] - event_s:5.2f} s  {why[:70]}"


def main(events: Parts = None, jobs: Jobs = 2) -> int:
    chosen = choose(events, EVENTS, "event")
    print("Times are as the car saw them. For a run that ends by its position they count from engagement.")
    failed = False
    for good, line in in_parallel(trial, chosen, jobs):
        print("ok  " if good else "FAIL", line, flush=True)
        failed |= not good
    return int(failed)
