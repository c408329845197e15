"""Train a policy with Stable-Baselines3's PPO, and set it beside idm and eco-mpc on new drives.

pip install ".[gym]" stable-baselines3
python examples/learn.py                # trains, writes runs/ppo.zip, and prints the comparison
vil run --agent examples/learn.py:trained --model runs/ppo.zip
"""

import argparse
import functools
import random
import statistics
import time
from pathlib import Path

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import vil
import vil.gym

STEPS = 800_000
HELD_OUT = range(1000, 1040)
"""Seeds of roads and of drives that training never meets."""

torch.set_num_threads(1)  # A network this small is slower on several.


def corridor(seed: int) -> vil.Scenario:
    """Three fixed-time lights, 150 to 350 m apart."""
    draw, at_m, lights = random.Random(seed), 0, []
    for _ in range(3):
        at_m += draw.randint(150, 350)
        cycle_s = draw.choice((60, 75, 90))
        timing = {"cycle_s": cycle_s, "offset_s": draw.randrange(cycle_s), "yellow_s": 4}
        lights.append({"at_m": at_m, "green_s": round(cycle_s * draw.uniform(0.35, 0.55)), **timing})
    route = {"speed_limit_mps": 15, "length_m": at_m + 50}
    return vil.load_scenario({"name": f"corridor-{seed}", "route": route, "lights": lights})


def train(steps: int, out: Path) -> None:
    roads = [*map(corridor, range(200)), *[vil.load_scenario("paper-track")] * 50]
    make = functools.partial(gymnasium.make, "vil/Drive-v0", scenario=roads, safety_filter=True)
    # Only rewards are normalised. Observations come scaled, so the saved policy needs nothing beside it.
    envs = VecNormalize(DummyVecEnv([make] * 16), norm_obs=False, gamma=0.99)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda share_left: 1e-3 * share_left,
        n_steps=256,
        batch_size=512,
        n_epochs=8,
        gamma=0.99,
        policy_kwargs={"log_std_init": -1.5},  # Jerky exploration wastes more energy than there is to save.
        seed=0,
        device="cpu",
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    model.learn(steps).save(out)
    envs.close()


@functools.cache
def _loaded(path: Path) -> PPO:
    return PPO.load(path, device="cpu")


def trained(mission: vil.Mission, model: Path = Path("runs/ppo.zip")) -> vil.Agent:
    """The saved policy, behind the safety filter."""
    return vil.gym.as_agent(_loaded(model))(mission)


def report(model: Path) -> None:
    agents = {"ppo": functools.partial(trained, model=model), "idm": "idm", "eco-mpc": "eco-mpc"}
    for title, road in (("paper-track", lambda _: "paper-track"), ("New corridors", corridor)):
        print(f"{title}, {len(HELD_OUT)} drives (energy is modelled)")
        for name, agent in agents.items():
            runs = [vil.run(road(seed), agent, seed=seed).summary for seed in HELD_OUT]
            energy_kj = statistics.mean(run.energy_kj for run in runs)
            time_s = statistics.mean(run.travel_time_s for run in runs)
            print(
                f"  {name:8} {energy_kj:6.1f} kJ {time_s:6.1f} s, {sum(run.passed for run in runs)} passed, "
                f"{sum(run.red_crossings for run in runs)} on red, "
                f"{sum(run.yellow_crossings for run in runs)} on yellow, "
                f"{sum(run.late_crossings for run in runs)} late, {sum(run.stops for run in runs)} stops, "
                f"{max(run.max_speed_mps for run in runs):.1f} m/s at most"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=STEPS, help="0 reports on the model that is there.")
    parser.add_argument("--model", type=Path, default=Path("runs/ppo.zip"))
    arguments = parser.parse_args()
    if arguments.steps:
        began_s = time.process_time()
        train(arguments.steps, arguments.model)
        print(f"Trained for {arguments.steps:,} steps in {time.process_time() - began_s:.0f} s of CPU time.")
    report(arguments.model)


if __name__ == "__main__":
    main()
