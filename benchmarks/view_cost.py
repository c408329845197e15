"""What the live window costs the loop: a drive unwatched, watched, and watched by a frozen window."""

import os
import signal
import time

import vil
from benchmarks.common.options import Count, Rounds
from benchmarks.common.timing import in_turns
from vil.loop.run import run_once
from vil.show.view.live import LiveWindow


class Steady:
    def __init__(self, mission):
        pass

    def step(self, observation):
        return 0.5 * (10 - observation.speed_mps)


def tick_us(scenario, watch=()):
    began_s = time.perf_counter()
    ticks = len(run_once(scenario, Steady, watch=watch).log["time_s"])
    return (time.perf_counter() - began_s) / ticks * 1e6


def watched_us(scenario, frozen):
    with LiveWindow(scenario, "Steady") as window:
        if frozen:
            os.kill(window._child.pid, signal.SIGSTOP)
        return tick_us(scenario, [window.attach])


def main(length_m: Count = 20_000, rounds: Rounds = 5) -> None:
    os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
    scenario = vil.load_scenario({"route": {"speed_limit_mps": 15, "length_m": length_m}})
    sides = {
        "no window": lambda _: tick_us(scenario),
        "window": lambda _: watched_us(scenario, frozen=False),
        "frozen window": lambda _: watched_us(scenario, frozen=True),
    }
    best_us = [min(side) for side in in_turns(rounds, *sides.values())]
    for name, each_us in zip(sides, best_us, strict=True):
        print(f"{name:14} {each_us:5.1f} µs a tick, {each_us / best_us[0]:.2f} times")
