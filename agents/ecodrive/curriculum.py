"""The paper's training: cruise runs, then iterations on a single light, then randomised legs.

Every pair and every energy comes from a closed-loop run through the harness. The runs use the built-in
car without lag or delay, which is the car that the estimator shows to the controller.
"""

import functools
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import vil
from ecodrive.cruise import Cruise
from ecodrive.learning.cost_to_go import learn_time_free
from ecodrive.learning.model import EnergyModel, Scope, TrainedModel
from ecodrive.learning.sets import cells, thinned
from ecodrive.mpc.controller import Mpc
from ecodrive.planning.cost import RouteCost
from ecodrive.tuning import Tuning
from vil import EnergySteps
from vil.kinematics import Array, clipped, stopping_distance_m

STAGES = ("cruise", *["single light"] * 3, *["random legs"] * 3)
_RUNS_ON_SINGLE_LIGHT = 4
_RANDOM_LEGS = 20


def learn(
    scope: Scope,
    energy: EnergyModel | None = None,
    recorded: Sequence[EnergySteps] = (),
    seed: int = 0,
    whole_rounds: bool = False,
) -> Iterator[tuple[TrainedModel, int]]:
    """Yield the model after each of `STAGES`, with the number of steps that it has seen.

    Only the last has the paper's time-free V, unless `whole_rounds`. Without `energy`, that is fitted too.
    """
    rng = random.Random(f"training {seed}")
    simulated: list[EnergySteps] = []
    model = None
    for number, stage in enumerate(STAGES, 1):
        runs = _cruise_runs(scope, rng) if model is None else _mpc_runs(model, stage, rng)
        simulated += map(EnergySteps.of_run, runs)
        steps = _pooled(EnergySteps.joined(simulated), recorded, scope)
        pairs = thinned(_within(_pairs(steps), scope), scope.speed_mps)
        fitted = energy or _fit_energy(steps)
        whole = whole_rounds or number == len(STAGES)
        time_free = learn_time_free(pairs, fitted.matrix, scope.gps_bound_m) if whole else np.zeros((1, 3))
        model = TrainedModel(scope, pairs, fitted, time_free)
        yield model, len(steps.speed_mps)


def single_light(scope: Scope, lag_s: float = 0.0, delay_s: float = 0.0) -> vil.Scenario:
    """The paper's first case, on the scope's car."""
    car = _car(scope) | {"lag_s": lag_s, "delay_s": delay_s}
    return vil.load_scenario("paper-single-light", {"vehicle": car, "gps.bound_m": scope.gps_bound_m})


def _car(scope: Scope) -> dict[str, Any]:
    limits = {"accel_min_mps2": scope.accel_min_mps2, "accel_max_mps2": scope.accel_max_mps2}
    car = {"type": scope.car_type, "mass_kg": scope.mass_kg, "aux_w": scope.aux_w}
    return {**car, "lag_s": 0.0, "delay_s": 0.0, **limits}


def _leg(scope: Scope, start_mps: float, length_m: float, light: dict[str, float]) -> dict[str, Any]:
    return {
        "route": {"speed_limit_mps": scope.speed_mps, "length_m": length_m},
        "lights": [{"green_s": 30, "yellow_s": 5, "red_s": 25, **light}],
        "start": {"speed_mps": start_mps},
        "gps": {"bound_m": scope.gps_bound_m},
        "vehicle": _car(scope),
        "safety": {"accept_risk": True},  # Some start at the last moment for a stop, to record the hardest.
    }


def _cruise_runs(scope: Scope, rng: random.Random) -> Iterator[vil.Run]:
    """Up to a set speed and down to a red, from gently to as hard as the car allows."""
    top, accel, brake = scope.limits
    for share in (0.2, 0.4, 0.6, 0.8, 1.0):
        for comfort_mps2 in (0.5, 1.2, max(accel, brake)):
            speed = share * top
            at_m = speed * (speed / min(comfort_mps2, accel, brake) + 6) + 2 * scope.gps_bound_m + 10
            red_s = at_m / speed + speed / min(comfort_mps2, accel, brake) + 5
            light = {"at_m": at_m, "green_s": 600, "red_s": red_s + 1, "green_start_s": red_s}
            agent = functools.partial(Cruise, speed_mps=speed, comfort_mps2=comfort_mps2)
            yield vil.run(_leg(scope, 0.0, at_m + 20, light), agent, seed=rng.randrange(10**6, 10**9))
    for speed in (top, top - brake / 3, top - brake * 2 / 3, brake * 2):  # A red at the last moment.
        at_m = stopping_distance_m(speed, brake) + 0.5
        light = {"at_m": at_m, "red_s": 90, "green_start_s": speed / brake + 3}
        agent = functools.partial(Cruise, speed_mps=speed, comfort_mps2=accel)
        leg = _leg(scope, min(speed, top), at_m + speed**2 / accel, light)
        yield vil.run(leg | {"gps": {"bound_m": 0}}, agent)


def _mpc_runs(model: TrainedModel, stage: str, rng: random.Random) -> list[vil.Run]:
    scope, agent = model.scope, functools.partial(Mpc, cost=model.energy.route, tuning=Tuning())
    legs = _random_legs(scope, rng) if stage == "random legs" else [single_light(scope)] * _RUNS_ON_SINGLE_LIGHT
    return [vil.run(leg, agent, seed=rng.randrange(10**6, 10**9)) for leg in legs]


def _random_legs(scope: Scope, rng: random.Random) -> list[vil.Scenario]:
    top, accel, brake = scope.limits
    legs = []
    for _ in range(_RANDOM_LEGS):
        pace_mps = rng.uniform(0.08, 0.95) * top
        start_mps = clipped(pace_mps + rng.gauss(0, top / 5), 0.0, top)
        at_m = pace_mps * rng.uniform(12, 35) + start_mps**2 / brake + 2 * scope.gps_bound_m
        due_s = max(at_m / pace_mps, at_m / top + (top - start_mps) ** 2 / (2 * accel * top) + 1)
        light = {
            "at_m": at_m,
            "red_s": due_s + 30,
            "green_start_s": due_s - rng.uniform(3, 8),
            "pass_by_s": due_s,
        }
        legs.append(vil.load_scenario(_leg(scope, start_mps, at_m, light)))
    return legs


def _pairs(steps: EnergySteps) -> Array:
    return np.column_stack((steps.speed_mps, steps.accel_mps2))


def _within(pairs: Array, scope: Scope) -> Array:
    top, accel, brake = scope.limits
    speed, change = np.round(pairs, 3).T
    allowed = (np.maximum(speed, speed + change) <= top + 1e-9) & (np.minimum(speed, speed + change) >= -1e-9)
    return np.asarray(pairs[allowed & (-brake <= change) & (change <= accel)])


def _pooled(simulated: EnergySteps, recorded: Sequence[EnergySteps], scope: Scope) -> EnergySteps:
    """Recorded steps replace the simulated ones wherever they cover the same speed and acceleration."""
    if not recorded:
        return simulated
    real = EnergySteps.joined(recorded)
    covered = set(map(tuple, np.round(cells(_pairs(real), scope.speed_mps) / 3).tolist()))
    own = np.round(cells(_pairs(simulated), scope.speed_mps) / 3).tolist()
    return EnergySteps.joined([simulated[np.array([tuple(cell) not in covered for cell in own])], real])


def _fit_energy(steps: EnergySteps) -> EnergyModel:
    # The sets need the hardest stops, but their friction would swamp the fit of a quadratic.
    P = steps[steps.accel_mps2 > -1.3].fit()
    # Rounded to a precision that every machine agrees on, and still semidefinite.
    return EnergyModel.of(np.round(P, 7) + 2e-7 * np.eye(3), RouteCost.fitted(steps))
