"""`vil run` in its own process, against the emulator in this one, on the wall clock."""

import contextlib
import csv
import json
import os
import queue
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path

import can
import numpy as np

from benchmarks.common.processes import alive, wait_until
from benchmarks.drivers import faulty
from vil import emulate_ioniq5

_COMMAND_ID = 0x1A0
AGENTS = Path(faulty.__file__)
# The first terminal that a session's leader opens becomes its own.
AT_TERMINAL = "import runpy, sys; t = open(sys.argv.pop(1), 'rb+', 0); runpy.run_module('vil', {}, '__main__')"
ROAD = {"route": {"speed_limit_mps": 4, "length_m": 100, "usable_length_m": 200}, "start": {"speed_mps": 2}}


def start_emulator(scenario, **options):
    """Returns the flags that reach it, its thread, and a queue of what else it says."""
    said = queue.SimpleQueue()
    options |= {"once": True, "say": said.put}
    thread = threading.Thread(target=emulate_ioniq5, args=(scenario,), kwargs=options, daemon=True)
    thread.start()
    return said.get(timeout=30).split(), thread, said


class Rehearsal:
    def __init__(self, folder, *faults, agent="Steady", road=ROAD, flags=("--arm",), terminal=None, **emulator):
        """With a pseudo-terminal, that is the run's own, and all its standard streams lead elsewhere."""
        self.folder, self.out, self.text = folder, folder / "run", ""
        (folder / "road.yaml").write_text(json.dumps(road))
        reach, self._emulator, self.said = start_emulator(
            road, faults=faults, log=folder / "car.csv", **emulator
        )
        agent = f"{AGENTS}:{agent}" if agent[0].isupper() else agent
        command = ["run", "road.yaml", "--vehicle", "ioniq5", "--agent", agent, "--out", "run", "--no-report"]
        launch = ["-c", AT_TERMINAL, os.ttyname(terminal)] if terminal else ["-m", "vil"]
        self.process = subprocess.Popen(
            [sys.executable, *launch, *command, *reach, *flags],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,  # Away from the terminal of whoever runs the tests.
        )
        self.children = []

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        self.process.kill()
        if self._emulator.is_alive():  # A test has failed, perhaps with the sender holding the car.
            for pid in filter(alive, self.children):
                subprocess.run(["kill", "-KILL", str(pid)], check=False)

    def hear(self, words):
        while words not in self.text:
            line = self.process.stdout.readline()
            assert line, self.text
            self.text += line
        return self

    def answer(self):
        """Press a key at the alarm's prompt, again and again as a person would, until it is taken."""
        while "The alarm is over" not in self.text:
            self.text += (line := self.process.stdout.readline())
            assert line, self.text
            if "press any key" in line:
                with contextlib.suppress(BrokenPipeError):
                    os.write(self.process.stdin.fileno(), b"\n")
        return self

    def under_way(self, rows=25):
        """Returns the wall-clock time once that many rows are logged."""
        self.hear("vil is driving")
        pid = self.process.pid
        self.children = [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
        wait_until(lambda: (self.out / "log.csv").read_text().count("\n") > rows, 60)
        return time.time()

    @property
    def sender(self):
        return self.children[-1]

    def fill_disk(self):
        """No file of the run may grow any more, as on a full disk."""
        for pid in (self.process.pid, self.sender):
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, 1))

    def finish(self, limit_s=60):
        """Returns the exit status, once the sender too has let go of the output."""
        self.text += self.process.communicate(timeout=limit_s)[0]
        self._emulator.join(10)
        assert "Traceback" not in self.text, self.text
        with (self.folder / "car.csv").open() as file:
            rows = list(csv.DictReader(file))
        self.car = [
            {key: text if key == "faults" else float(text) for key, text in row.items()} for row in rows
        ]
        wait_until(lambda: not any(map(alive, self.children)), 5)
        return self.process.returncode

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def command_periods_ms(self):
        frames = can.LogReader(self.out / "can.log")
        return 1e3 * np.diff([frame.timestamp for frame in frames if frame.arbitration_id == _COMMAND_ID])

    def first_s(self, condition, after_s=0.0):
        return next(row["clock_s"] for row in self.car if row["clock_s"] >= after_s and condition(row))

    @property
    def fault_s(self):
        return self.first_s(lambda row: row["faults"])

    @property
    def braking_s(self):
        return self.first_s(lambda row: row["active"] and row["command_mps2"] < 0)

    @property
    def released_s(self):
        return self.first_s(lambda row: not row["active"], self.first_s(lambda row: row["active"]))

    def held_until_the_driver_braked(self):
        """Stopped by our commands alone, which went on unbroken until the driver's brake and no longer."""
        engaged_s, pressed_s = self.first_s(lambda row: row["active"]), self.first_s(lambda row: row["braking"])
        ours = [row for row in self.car if engaged_s <= row["clock_s"] < pressed_s]
        held = all(row["active"] for row in ours) and all(row["speed_mps"] == 0 for row in ours[-150:])
        return held and not self.car[-1]["active"] and "Press the brake to take control" in self.text
