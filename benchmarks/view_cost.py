"""What the live window costs the loop: the same drive unwatched, watched, and watched by a frozen window."""

import os
import signal
import time

import vil
from vil.loop.run import run_once
from vil.show.view.live import LiveWindow

os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
SCENARIO = vil.load_scenario({"route": {"speed_limit_mps": 15, "length_m": 20_000}})


class Steady:
    def __init__(self, mission):
        pass

    def step(self, observation):
        return 0.5 * (10 - observation.speed_mps)


def tick_us(watch=()):
    began = time.perf_counter()
    ticks = len(run_once(SCENARIO, Steady, watch=watch).log["time_s"])
    return (time.perf_counter() - began) / ticks * 1e6


def watched_us(frozen):
    with LiveWindow(SCENARIO, "Steady") as window:
        if frozen:
            os.kill(window._child.pid, signal.SIGSTOP)
        return tick_us([window.attach])


rounds = [(tick_us(), watched_us(False), watched_us(True)) for _ in range(5)]
best_us = [min(column) for column in zip(*rounds, strict=True)]
for name, each_us in zip(("no window", "window", "frozen window"), best_us, strict=True):
    print(f"{name:14} {each_us:5.1f} µs a tick, {each_us / best_us[0]:.2f} times")
