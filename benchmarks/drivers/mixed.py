"""Town driving at many speeds, from which an energy model can be fitted."""

from pathlib import Path

import numpy as np

import vil

LENGTH_M = 4000
LIMIT_MPS = 15.0


class MixedDriver:
    """Town driving: heads for one speed after another, gently or firmly, and now and then stops."""

    def __init__(self, mission: vil.Mission, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._until_s = 0.0
        self._target_mps = self._firmness_mps2 = 0.0

    def step(self, observation: vil.Observation) -> float:
        if observation.time_s >= self._until_s:
            stopping = self._target_mps > 0 and self._random.random() < 0.25
            self._target_mps = 0.0 if stopping else self._random.uniform(3, LIMIT_MPS - 0.5)
            self._firmness_mps2 = self._random.uniform(0.4, 2.0)
            self._until_s = observation.time_s + self._random.uniform(12, 30)
        wanted = 0.6 * (self._target_mps - observation.speed_mps) - 0.2 * (self._target_mps == 0)
        return float(np.clip(wanted, -self._firmness_mps2, self._firmness_mps2))


def mixed_drive(seed: int, out: Path | None = None) -> vil.Run:
    road = {
        "name": "mixed-driving",
        "route": {"speed_limit_mps": LIMIT_MPS, "length_m": LENGTH_M, "arrive_by_s": 1500},
    }
    return vil.run(road, MixedDriver, out=out, report=False, agent_options={"seed": seed})
