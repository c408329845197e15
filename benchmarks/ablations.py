"""What `eco-mpc` loses when each of its stages is taken out, for docs/results.md.

Each figure is the change in energy and in time against the whole controller, on the same generated corridors.
The constants were tuned on seeds below 1000.
"""

import random
from typing import Annotated

import numpy as np
from typer import Option

import vil
from benchmarks.common.tables import change, print_table
from benchmarks.roads.corridors import random_corridor, unsure_corridor

FIRST_SEED = 1000
PROMISED, ACTUATED, TRAFFIC = KINDS = "Promised plans", "Actuated", "Traffic"
STAGES = {
    "The MPC's long horizon": ("sure_horizon_s=3", (PROMISED,)),
    "The cost-to-go's slopes, for a waypoint": ("trust_kj=1000", KINDS),
    "The lights beyond the next few": ("lights=1", KINDS),
    "The lights' histories": ("analogues=0", (ACTUATED, TRAFFIC)),
    "The car ahead, from the cost-to-go": ("led_m=0", (TRAFFIC,)),
    "Regard for other cars": ("crawl_kw=0:queue_kw=0:launch_mps2=0:followers_share=0", (TRAFFIC,)),
}


def busy_corridor(seed: int) -> vil.Scenario:
    """Two to six lights with a flow of cars. They are actuated on odd seeds."""
    rng, at_m, lights = random.Random(f"busy {seed}"), 0, []
    cycle_s = rng.choice([60, 75, 90, 90])
    for _ in range(rng.randint(2, 6)):
        at_m += rng.randint(90, 420)
        green_s = round(cycle_s * rng.uniform(0.35, 0.6))
        red_s = cycle_s - green_s - 3
        fixed = {"green_s": green_s, "red_s": red_s, "green_start_s": rng.randrange(cycle_s)}
        actuated = {"green_s": [0.6 * green_s, 1.3 * green_s], "red_s": [0.6 * red_s, 1.3 * red_s]}
        lights.append({"at_m": at_m, "yellow_s": 3} | (actuated if seed % 2 else fixed))
    route = {"speed_limit_mps": rng.choice([11.1, 13.9, 13.9]), "length_m": at_m + rng.randint(40, 200)}
    traffic = {"flow_per_h": rng.choice([100, 250, 400, 500])}
    return vil.load_scenario({"route": route, "lights": lights, "traffic": traffic})


def figures(roads: list[vil.Scenario], agent: str) -> np.ndarray:
    """Rows of energies, times and failures."""
    summaries = (vil.run(road, agent, seed=seed).summary for seed, road in enumerate(roads, FIRST_SEED))
    return np.array([(s.energy_kj, s.travel_time_s, not s.passed) for s in summaries]).T


def main(corridors: Annotated[int, Option(min=8, help="A quarter as many have promised plans.")] = 80) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + corridors)
    roads = {
        PROMISED: [random_corridor(seed) for seed in seeds[: corridors // 4]],
        ACTUATED: [unsure_corridor(seed) for seed in seeds],
        TRAFFIC: [busy_corridor(seed) for seed in seeds],
    }
    whole = {kind: figures(roads[kind], "eco-mpc") for kind in KINDS}

    def lost(kind: str, options: str) -> str:
        ours = figures(roads[kind], f"eco-mpc:{options}")
        (energy, half), (time, _) = (change(ours[row], whole[kind][row]) for row in (0, 1))
        failed = int(ours[2].sum() - whole[kind][2].sum())
        return f"{energy:+.1f} ± {half:.1f}; {time:+.1f}" + (f"; {failed} fail" if failed else "")

    rows = (
        (stage, *(lost(kind, options) if kind in kinds else "" for kind in KINDS))
        for stage, (options, kinds) in STAGES.items()
    )
    print_table(("Without (energy; time, %)", *KINDS), rows)
