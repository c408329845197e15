"""Steps a second of `vil/Drive-v0`, beside libsumo driving one car down the same road.

Both take the same accelerations down paper-track, on one core and in turns, and are timed by the processor's
clock over whole episodes, resets included. Ours is the environment as `gymnasium.make` gives it. SUMO has
no environment round it: each step sets the car's speed, moves on, and reads its position, speed, energy, next
light and leader, which is the least that one would need. Its input is written beforehand.

vil's physics always ticks at 0.1 s. So a step of 1 s is set beside both SUMO's ten ticks and its single one.
"""

import functools
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import gymnasium
import libsumo
import numpy as np

import vil
import vil.gym
from benchmarks.common.options import Count, Rounds
from benchmarks.common.timing import in_turns, keep_to_one_core, times
from benchmarks.drivers.sumo import SumoDriver, input_for
from vil.readers.sumo.simulator import command_line
from vil.vehicles.sumo.network import CAR, write_input

STEADY_MPS = 5.0
"""It passes every light of the track on green."""
CASES = ((0.1, 0.1), (1.0, 0.1), (1.0, 1.0))
"""The step of the actions, and SUMO's own."""


def accel_mps2(speed_mps: float) -> float:
    return min(0.5 * (STEADY_MPS - speed_mps), 2.0)


def actions_for(env: gymnasium.Env) -> list[np.ndarray]:
    actions, (observation, _), over = [], env.reset(seed=0), False
    while not over:
        wanted_mps2 = accel_mps2(10 * observation[0])
        actions.append(np.array([wanted_mps2 / (2 if wanted_mps2 > 0 else 3)], dtype=np.float32))
        observation, _, terminated, truncated, info = env.step(actions[-1])
        over = terminated or truncated
    assert info["outcome"] == "completed"
    return actions


def our_episode(env: gymnasium.Env, actions: list[np.ndarray]) -> int:
    env.reset()
    for action in actions:
        env.step(action)
    return len(actions)


def sumo_episode(arguments: list[str], finish_m: float, step_s: float, ticks: int) -> int:
    car, steps, at_m, speed_mps = libsumo.vehicle, 0, 0.0, 0.0
    libsumo.start(arguments)
    libsumo.simulationStep()
    while at_m <= finish_m:
        car.setSpeed(CAR, speed_mps + accel_mps2(speed_mps) * step_s)
        for _ in range(ticks):
            libsumo.simulationStep()
            car.getElectricityConsumption(CAR)
        at_m, speed_mps = car.getDistance(CAR), car.getSpeed(CAR)
        car.getNextTLS(CAR)
        car.getLeader(CAR, 120)
        steps += 1
    libsumo.close()
    return steps


def steps_per_s(episode: Callable[[], int], episodes: int, _round: int) -> float:
    began_s = time.process_time()
    return sum(episode() for _ in range(episodes)) / (time.process_time() - began_s)


def compare(
    scenario: vil.Scenario, step_s: float, tick_s: float, folder: Path, episodes: int, rounds: int
) -> str:
    env = gymnasium.make("vil/Drive-v0", scenario=scenario, step_s=step_s)
    actions = actions_for(env)
    arguments = command_line({**write_input(input_for(scenario, SumoDriver()), folder), "step-length": tick_s})
    sides = (
        lambda: our_episode(env, actions),
        lambda: sumo_episode(arguments, scenario.length_m, step_s, round(step_s / tick_s)),
    )
    for episode in sides:  # Pays for the imports.
        episode()
    ours, theirs = in_turns(rounds, *(functools.partial(steps_per_s, side, episodes) for side in sides))
    return (
        f"Steps of {step_s:g} s, SUMO ticking at {tick_s:g} s: {statistics.median(ours):,.0f} a second "
        f"against {statistics.median(theirs):,.0f}, {times(ours, theirs)}"
    )


def main(episodes: Count = 8, rounds: Rounds = 7) -> None:
    keep_to_one_core()
    scenario = vil.load_scenario("paper-track")
    with tempfile.TemporaryDirectory() as folder:
        for step_s, tick_s in CASES:
            print(compare(scenario, step_s, tick_s, Path(folder), episodes, rounds))
