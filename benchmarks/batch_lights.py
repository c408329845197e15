"""What a run of `eco-mpc` costs with ten times the lights, on a road ten times as long."""

import functools
import statistics
from typing import Annotated

from typer import Argument

import vil
from benchmarks.common.options import Rounds
from benchmarks.common.timing import cpu_s, in_turns
from benchmarks.roads.corridors import long_corridor

SIZES = (4, 10, 100)


def run_s(lights: int, roads: int, number: int) -> float:
    """The mean over several roads, which are new in each round."""
    seeds = range(number * roads, (number + 1) * roads)
    return statistics.fmean(cpu_s(_pass, vil.load_scenario(long_corridor(lights, seed))) for seed in seeds)


def _pass(road: vil.Scenario) -> None:
    assert vil.run(road).summary.passed, road.name


def main(
    lights: Annotated[list[int] | None, Argument(min=1, help=f"On the short roads. Default: {SIZES}.")] = None,
    rounds: Rounds = 10,
) -> None:
    run_s(2, 1, 0)  # Pays for the imports.
    for few in lights or SIZES:
        sides = functools.partial(run_s, few, 10), functools.partial(run_s, 10 * few, 1)
        few_s, many_s = map(statistics.fmean, in_turns(rounds, *sides))
        print(
            f"{few} lights: {1e3 * few_s:.0f} ms; {10 * few} lights: {1e3 * many_s:.0f} ms; "
            f"{many_s / few_s:.1f} times as long (at most 12)"
        )
