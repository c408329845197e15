"""Ten times the lights, on a road ten times as long: what a Monte Carlo run of eco-mpc then costs."""

import random
import statistics

from vil.batch.suite import suite

SIZES = (4, 40), (10, 100), (100, 1000)
LIGHTS_OF_EACH_SIZE = 500


def corridor(lights: int, seed: int) -> dict[str, object]:
    """Links of 150 to 450 m, and offsets at random, so that no one speed meets every green."""
    rng, at_m, signals = random.Random(seed), 0, []
    for _ in range(lights):
        at_m += rng.randint(150, 450)
        timing = {"green_s": 30, "yellow_s": 4, "red_s": 26, "green_start_s": rng.randrange(60)}
        signals.append({"at_m": at_m} | timing)
    return {"name": f"{lights} lights, road {seed}", "route": {"speed_limit_mps": 15}, "lights": signals}


def run_s(lights: int) -> float:
    """The mean over several roads, each driven once, so that no plan is reused."""
    roads = [corridor(lights, seed) for seed in range(max(1, min(20, LIGHTS_OF_EACH_SIZE // lights)))]
    warm_up = corridor(2, 0)
    result = suite([warm_up, *roads], "eco-mpc", 1, jobs=1)
    assert result.passed, result.failed[0].faults
    return statistics.mean(run.wall_s for run in result.results[1:])


def main() -> None:
    times_s = {lights: run_s(lights) for lights in sorted({n for pair in SIZES for n in pair})}
    for few, many in SIZES:
        print(
            f"{few} lights: {1e3 * times_s[few]:.0f} ms; {many} lights: {1e3 * times_s[many]:.0f} ms; "
            f"{times_s[many] / times_s[few]:.1f} times as long (at most 12)"
        )


if __name__ == "__main__":
    main()
