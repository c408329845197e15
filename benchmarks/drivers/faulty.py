"""Agents that misbehave in each way, from one second into a run."""

import ctypes
import math
import os
import time

import vil


class Steady:
    def __init__(self, mission):
        pass

    def step(self, observation):
        return self.later() if observation.time_s >= 1 else 0.2

    def later(self):
        return 0.2


class Raises(Steady):
    def later(self):
        raise RuntimeError("the solver broke")


class NotANumber(Steady):
    def later(self):
        return math.nan


class Hangs(Steady):
    def later(self):
        while True:
            try:
                time.sleep(60)
            except Exception:
                continue


class HoldsTheLock(Steady):
    def later(self):
        ctypes.PyDLL(None).sleep(600)  # A PyDLL keeps the interpreter's lock through the call.


class Crashes(Steady):
    def later(self):
        os._exit(1)


class ThinksLong:
    """Flat out, and 0.7 s late with each answer."""

    def __init__(self, mission):
        pass

    def step(self, observation):
        time.sleep(0.7 * (observation.time_s > 0))
        return 10.0


def filtered(mission):
    return vil.SafetyFilter(mission, ThinksLong(mission))


class Speeds(Steady):
    def later(self):
        return 2.0


class Solves(Steady):
    def later(self):
        until_s = time.monotonic() + 0.9
        while time.monotonic() < until_s:
            sum(range(100_000))
        return 0.2
