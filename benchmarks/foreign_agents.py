"""A whole run at 10 Hz with one control law as an FMU and as a C program, against the same in Python.

The law is that of examples/compiled/, and costs next to nothing, so this is the worst case. Each is timed in
three ways, on one core and in turns: as the command, as `vil.run` in this process, and in a
batch. Times are the processor's, with those of all child processes. It needs a C compiler and make.
"""

import functools
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import vil
from benchmarks.common.options import Count, Rounds
from benchmarks.common.timing import cpu_s, in_turns, keep_to_one_core, times

EXAMPLES = Path(__file__).parents[1] / "examples" / "compiled"
MOST_TIMES = 2.0


def built_agents(folder: Path) -> dict[str, str]:
    """Builds the examples in a folder."""
    make = ["make", "--silent", "-C", str(EXAMPLES), f"OUT={folder}", f"PYTHON={sys.executable}"]
    subprocess.run(make, check=True)
    return {
        "Python": f"{EXAMPLES}/law.py:Law",
        "FMU": f"{folder}/agent.fmu",
        "program": f"{folder}/program:step_s=0.1",
    }


def command_s(scenario: str, folder: str, agent: str, seed: int) -> float:
    flags = "--agent", agent, "--seed", str(seed), "--out", f"{folder}/run", "--overwrite", "--no-report"
    return cpu_s(subprocess.run, [sys.executable, "-m", "vil", "run", scenario, *flags], capture_output=True)


def script_s(scenario: vil.Scenario, runs: int, agent: str, _round: int) -> float:
    return statistics.fmean(cpu_s(vil.run, scenario, agent, seed=seed) for seed in range(runs))


def batch_s(scenario: vil.Scenario, runs: int, agent: str, _round: int) -> float:
    return cpu_s(vil.suite, scenario, agent, runs, jobs=1) / runs


def main(scenario: str = "paper-track", runs: Count = 20, rounds: Rounds = 5) -> int:
    keep_to_one_core()
    loaded, worst = vil.load_scenario(scenario), 0.0
    with tempfile.TemporaryDirectory() as folder:
        agents = built_agents(Path(folder))
        python, *others = (vil.run(loaded, agent) for agent in agents.values())
        for other in others:
            if not np.array_equal(other.log["position_m"], python.log["position_m"]):
                sys.exit(f"{other.summary.agent} drives differently, so its time means nothing.")
        print(f"All drive alike: {python.summary.agent_steps} steps, {python.summary.energy_kj:.3f} kJ")
        ways: dict[str, Callable[[str, int], float]] = {
            "vil run": functools.partial(command_s, scenario, folder),
            "vil.run": functools.partial(script_s, loaded, runs),
            f"a batch of {2 * runs}": functools.partial(batch_s, loaded, 2 * runs),
        }
        for way, timed in ways.items():
            python_s, *others_s = in_turns(rounds, *(functools.partial(timed, a) for a in agents.values()))
            print(f"{way}: Python takes {1e3 * statistics.median(python_s):.0f} ms a run")
            for name, other_s in zip(list(agents)[1:], others_s, strict=True):
                print(f"  the {name}: {times(other_s, python_s)}")
                worst = max(worst, statistics.median(np.divide(other_s, python_s)))
    return int(worst > MOST_TIMES)
