"""Agents that go wrong in the one car whose route is short."""

import ctypes

from ecodrive.idm import Idm


class Faulty(Idm):
    def __init__(self, mission, how):
        super().__init__(mission)
        self.how = how if not mission.stop_lines else None

    def step(self, seen):
        if self.how and seen.time_s >= 2:
            if self.how == "segfault":
                ctypes.string_at(0)
            raise RuntimeError("lost <b>my</b> way")
        return super().step(seen)
