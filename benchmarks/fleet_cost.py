"""What a fleet costs on one core: its speed against real time, its memory, and ten times the equipped cars.

Each figure is of one run, as a batch's worker makes it, with SUMO's processes. The time is the processor's. It
includes the last trips' ending, though only the span counts as time driven. The memory is the largest sum of
all their resident sets, so pages that they share count more than once.
"""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import psutil
from typer import Argument

from benchmarks.common.options import Agent
from benchmarks.common.tables import print_table
from benchmarks.common.timing import keep_to_one_core
from vil.loop.agent_spec import AgentSpec
from vil.loop.fleet import FleetRun, drive_fleet, load_city

SHARES = 0.0, 0.1, 1.0
_SAMPLE_S = 0.5
_FIRST_SPAN_S = 10.0


class Cost(NamedTuple):
    equipped: int
    cpu_s: float
    peak_mb: float


def _processes() -> Iterator[tuple[float, float]]:
    """The processor time of each, with that of its children that have ended, and its memory in MB."""
    for process in psutil.Process(), *psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            yield sum(process.cpu_times()[:4]), process.memory_info().rss / 1e6


def cost_of(run: FleetRun) -> Cost:
    over, samples_mb = threading.Event(), [0.0]

    def sample() -> None:
        while not over.wait(_SAMPLE_S):
            samples_mb.append(sum(mb for _, mb in _processes()))

    began_s = sum(cpu_s for cpu_s, _ in _processes())
    threading.Thread(target=sample, daemon=True).start()
    trips = drive_fleet(run).trips
    over.set()
    cpu_s, last_mb = map(sum, zip(*_processes(), strict=True))
    if failures := [trip.failure for trip in trips if trip.failure]:
        raise SystemExit(f"The agent failed in {len(failures)} cars, so its time means nothing: {failures[0]}")
    return Cost(sum(trip.equipped for trip in trips), cpu_s - began_s, max(*samples_mb, last_mb))


def main(
    config: Annotated[Path, Argument(help="A .sumocfg.")],
    agent: Agent = "eco-mpc",
    span_s: float = 1800.0,
    seed: int = 0,
) -> None:
    keep_to_one_core()
    city, spec = load_city(config, span_s=span_s), AgentSpec.of(agent)
    drive_fleet(FleetRun(city, spec, 1.0, seed, _FIRST_SPAN_S))  # Pays for imports and for what is cached.
    costs = alone, tenth, full = [cost_of(FleetRun(city, spec, share, seed, span_s)) for share in SHARES]
    print_table(
        ["Share", f"Cars of {agent}", "Processor (s)", "Times real time", "Memory (MB)"],
        (
            (f"{share:.0%}", c.equipped, f"{c.cpu_s:.1f}", f"{span_s / c.cpu_s:.1f}", f"{c.peak_mb:.0f}")
            for share, c in zip(SHARES, costs, strict=True)
        ),
    )
    if tenth.equipped and tenth.cpu_s > alone.cpu_s:
        beyond = (full.cpu_s - alone.cpu_s) / (tenth.cpu_s - alone.cpu_s)
        print(
            f"\n{full.equipped / tenth.equipped:.1f} times the equipped cars cost "
            f"{full.cpu_s / tenth.cpu_s:.1f} times as much, or {beyond:.1f} times without the city's own cost."
        )
