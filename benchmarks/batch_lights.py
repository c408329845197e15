"""Ten times the lights, on a road ten times as long: what a Monte Carlo run of eco-mpc then costs."""

import statistics
import time

import vil
from benchmarks.roads.corridors import long_corridor

SIZES = (4, 40), (10, 100), (100, 1000)
ROUNDS = 3


def run_s(lights: int, seeds: range) -> float:
    """The mean over several roads."""
    roads = [vil.load_scenario(long_corridor(lights, seed)) for seed in seeds]
    began_s = time.process_time()
    assert all(vil.run(road).summary.passed for road in roads)
    return (time.process_time() - began_s) / len(roads)


def main() -> None:
    run_s(2, range(1))  # Pays for the imports.
    for few, many in SIZES:
        # Each long road is timed between ten short ones, so that both meet the machine in the same state.
        pairs = []
        for seed in range(max(ROUNDS, 1000 // many)):
            before_s = run_s(few, range(10 * seed, 10 * seed + 5))
            long_s = run_s(many, range(seed, seed + 1))
            pairs.append(((before_s + run_s(few, range(10 * seed + 5, 10 * seed + 10))) / 2, long_s))
        few_s, many_s = map(statistics.fmean, zip(*pairs, strict=True))
        print(
            f"{few} lights: {1e3 * few_s:.0f} ms; {many} lights: {1e3 * many_s:.0f} ms; "
            f"{many_s / few_s:.1f} times as long (at most 12)"
        )


if __name__ == "__main__":
    main()
