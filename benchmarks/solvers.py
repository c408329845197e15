"""`eco-mpc`'s median step with DAQP against CVXPY and Clarabel, and the default run's memory.

The step is the agent's whole step. The solvers take turns on the same seeds.
"""

import functools
import statistics
import tempfile
import time

import vil
from benchmarks.common.options import Count
from benchmarks.common.timing import python
from ecodrive.eco_mpc import EcoMpc

DEFAULT_RUN = """
import sys
from vil.cli import main
try:
    main()
finally:
    print("cvxpy" in sys.modules)
"""


class Timed(EcoMpc):
    """Adds the time of each step to a list."""

    def __init__(self, mission, solver, steps_ms):
        super().__init__(mission, solver=solver)
        self._steps_ms = steps_ms

    def step(self, observation):
        began_s = time.perf_counter()
        accel_mps2 = super().step(observation)
        self._steps_ms.append(1e3 * (time.perf_counter() - began_s))
        return accel_mps2


def main(seeds: Count = 5) -> None:
    with tempfile.TemporaryDirectory() as folder:
        output, _, peak_mb = python("-uc", DEFAULT_RUN, "run", cwd=folder)
    print(f"vil run: peak memory {peak_mb:.0f} MB (at most 300); imports CVXPY: {output.split()[-1]}")

    steps_ms = {"daqp": [], "clarabel": []}
    agents = {s: functools.partial(Timed, solver=s, steps_ms=steps_ms[s]) for s in steps_ms}
    runs = [
        {s: vil.run(agent=agent, seed=seed).summary for s, agent in agents.items()} for seed in range(seeds)
    ]
    step_ms = {s: statistics.median(times_ms) for s, times_ms in steps_ms.items()}
    apart = max(abs(run["daqp"].energy_kj / run["clarabel"].energy_kj - 1) for run in runs)
    fallbacks = sum(summary.fallback_steps for run in runs for summary in run.values())
    print(f"Median step: DAQP {step_ms['daqp']:.3f} ms, Clarabel {step_ms['clarabel']:.2f} ms")
    print(f"DAQP is {step_ms['clarabel'] / step_ms['daqp']:.0f} times faster (at least 25; the aim is 100)")
    print(f"Energies differ by at most {apart:.4%} (at most 0.3%), with {fallbacks} fallback steps")
