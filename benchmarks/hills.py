"""How near the MPCs come to the best plan on roads with hills and limits, under 3 m of GPS error.

The planners were tuned on low seeds, so the default starts at 1000.

A descent can bring a drive's energy near zero or below. So the excess is a share of the energy that the best
plan *loses*: its energy less the potential energy gained, which is the same for every drive. The plain
percentage, of the plan's whole energy, is given too, where that is at least half of what the plan loses.
"""

import statistics
from typing import Annotated, NamedTuple

import numpy as np
from typer import Argument

import vil
from benchmarks.roads.hills import hilly_road
from vil.world import pace

_LATE_S = 0.5


class Drive(NamedTuple):
    plan: vil.BestPlan
    summary: vil.Summary
    aim_s: float
    filtered_mps: float
    """All the speed that the safety filter took off or added."""

    @property
    def excess_kj(self) -> float:
        return self.summary.energy_kj - self.plan.energy_kj

    @property
    def lost_kj(self) -> float:
        return self.plan.energy_kj - self.plan.potential_kj


def drive(seed: int, agent: str) -> Drive:
    scenario = hilly_road(seed)
    run = vil.run(scenario, agent, seed=seed)
    filtered_mps = np.nansum(np.abs(run.log.get("agent_filtered_mps2", 0.0))) * np.diff(run.log["time_s"][:2])
    return Drive(vil.best_plan(scenario), run.summary, pace.aim_s(scenario), filtered_mps.item())


def spread(shares: list[float]) -> str:
    if len(shares) < 2:
        return "too few roads to say"
    mean, error = statistics.fmean(shares), statistics.stdev(shares) / len(shares) ** 0.5
    return (
        f"{mean:.2%} ± {error:.2%} (mean), {statistics.median(shares):.2%} (median), {max(shares):.2%} (most)"
    )


def report(agent: str, drives: list[Drive]) -> None:
    summaries = [one.summary for one in drives]
    # A drive that takes longer than the plan was allowed may save energy by it, so it is counted apart.
    timely = [one for one in drives if one.summary.travel_time_s <= one.aim_s + _LATE_S]
    plain = [one for one in timely if one.plan.energy_kj >= one.lost_kj / 2]
    print(f"{agent}: {len(drives)} roads, {len(drives) - len(timely)} of them finished after the aim")
    print(f"  Excess, of the energy lost, all: {spread([one.excess_kj / one.lost_kj for one in drives])}")
    print(f"  The same, those in time: {spread([one.excess_kj / one.lost_kj for one in timely])}")
    print(f"  Plain, {len(plain)} of those: {spread([one.excess_kj / one.plan.energy_kj for one in plain])}")
    off_green = sum(crossing.phase != "green" for s in summaries for crossing in s.crossings)
    print(
        f"  Failed runs: {sum(not s.passed for s in summaries)}. Crossings off green: {off_green}. "
        f"Most over a limit: {max(s.speeding_mps for s in summaries):.3f} m/s. "
        f"Fallback steps: {sum(s.fallback_steps for s in summaries)}"
    )
    changed = sum(s.filtered_steps for s in summaries) / sum(s.agent_steps for s in summaries)
    filtered_mps = statistics.fmean(one.filtered_mps for one in drives)
    print(f"  The filter changed {changed:.2%} of the steps, by {filtered_mps:.3f} m/s a drive in all")
    p99_ms = [s.step_ms.p99 for s in summaries]
    print(f"  A step's p99: {statistics.median(p99_ms):.1f} ms (median run), {max(p99_ms):.1f} ms (worst)")


def main(
    roads: Annotated[int, Argument(min=1)] = 60,
    first_seed: Annotated[int, Argument(min=0)] = 1000,
    agents: Annotated[str, Argument(help="Parted by commas.")] = "eco-mpc,route-mpc",
) -> None:
    for agent in agents.split(","):
        report(agent, [drive(seed, agent) for seed in range(first_seed, first_seed + roads)])
