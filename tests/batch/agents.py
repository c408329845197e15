"""Agents and vehicles that the batch tests name by path."""

import ctypes
import os
import re
import signal
import time
from pathlib import Path

from vil.vehicles.sim import Sim


class Steady:
    """Lets the GPS error into its speed, so that every seed gives another energy."""

    def __init__(self, mission, speed_mps=5.0, surge_mps2=0.0):
        self.speed_mps, self.surge_mps2 = speed_mps, surge_mps2

    def step(self, observation):
        jitter = 0.02 * ((observation.position_m or 0.0) % 1 - 0.5)
        surge = self.surge_mps2 * (-1) ** round(observation.time_s)
        return 0.5 * (self.speed_mps - observation.speed_mps) + jitter + surge


class Faulty(Steady):
    """Goes wrong 3 s into a run on the 60 m road, and drives well on any other."""

    def __init__(self, mission, how):
        super().__init__(mission)
        self.how = how if mission.length_m == 60 else None
        if self.how == "exit-at-start":
            os._exit(9)

    def step(self, observation):
        if observation.time_s >= 3:
            match self.how:
                case "raise":
                    raise RuntimeError("lost <b>my</b> way \x00\x1b \ud800")
                case "exit":
                    os._exit(0)
                case "segfault":
                    ctypes.string_at(0)
                case "hold-the-lock":
                    re.match(r"(a+)+$", "a" * 80 + "b")
                case "deaf":
                    signal.signal(signal.SIGTERM, signal.SIG_IGN)
                    time.sleep(1e4)
                case "chatter":
                    print("hello")
                    os.write(1, b"\x80garbage")
        return super().step(observation)


class Slow(Steady):
    def __init__(self, mission, start_s=0.0, pause_s=0.0):
        super().__init__(mission)
        time.sleep(start_s)
        self.pause_s = pause_s

    def step(self, observation):
        if observation.time_s == 3:
            time.sleep(self.pause_s)
        return super().step(observation)


class Brisk(Steady):
    """Steps at 10 Hz, and has every optional attribute."""

    step_s = 0.1

    def step(self, observation):
        self.notes = {"error_mps": self.speed_mps - observation.speed_mps}
        self.fell_back = 1 <= observation.time_s < 2
        self.plan = [(observation.time_s + 1, observation.position_m + 5)]
        return super().step(observation)


class Gated(Steady):
    """Notes each run that it starts, with its process. From the sixth on it waits while `shut` exists."""

    def __init__(self, mission, folder):
        super().__init__(mission)
        starts = Path(folder, "starts")
        with starts.open("a") as file:
            file.write(f"{os.getpid()}\n")
        while len(starts.read_text().split()) > 5 and Path(folder, "shut").exists():
            time.sleep(0.02)


class Tuned(Steady):
    def __init__(self, mission, model=None):
        super().__init__(mission, float(Path(model).read_text()) if model else 5.0)


class Retuning(Tuned):
    """Stands for a user who trains a new model into the same file while a batch runs."""

    def __init__(self, mission, model=None):
        super().__init__(mission, model)
        Path(model).write_text("7.5")


class Real(Sim):
    realtime = True


class Server(Sim):
    """Takes one client at a time, and says who they were."""

    exclusive = True

    def __init__(self, scenario, clients=""):
        super().__init__(scenario)
        self.clients = Path(clients)

    def connect(self):
        with self.clients.open("a") as file:
            file.write(f"{os.getpid()}\n")


class Wasteful(Steady):
    """Surges between 100 and 150 m, and nowhere else."""

    def step(self, observation):
        surge = (-1) ** round(observation.time_s) * (100 < observation.position_m < 150)
        return super().step(observation) + 0.6 * surge


class Staged(Steady):
    """Drives each 50 m at the next of its speeds."""

    def __init__(self, mission, speeds_mps=(5.0,)):
        if min(speeds_mps) <= 0:
            raise ValueError("a speed must be above 0")
        super().__init__(mission)
        self.speeds_mps = speeds_mps

    def step(self, observation):
        stage = int(max(observation.position_m, 0) // 50)
        self.speed_mps = self.speeds_mps[min(stage, len(self.speeds_mps) - 1)]
        return super().step(observation)
