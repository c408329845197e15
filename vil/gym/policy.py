"""From a trained policy to an agent."""

from collections.abc import Callable
from typing import Any

from vil.agent.decision import DEFAULT_STEP_S, as_step_s
from vil.agent.interface import Agent, Mission, Observation
from vil.errors import InputError
from vil.gym.features import FEATURES, Encoder, Vector, accel_mps2
from vil.safety.filter import SafetyFilter


def as_agent(
    policy: Any, *, step_s: float = DEFAULT_STEP_S, safety_filter: bool = True, name: str = "policy"
) -> Callable[[Mission], Agent]:
    """Turn a policy that was trained in `vil/Drive-v0` into an agent, for any vehicle.

    Args:
        policy: A function from an observation vector to an action, or a model with Stable-Baselines3's
            `predict`. That is asked for its deterministic action, and a recurrent one keeps its state.
        step_s: The `step_s` of the environment in which it was trained.
        safety_filter: Whether its commands pass the safety filter.
        name: What the record calls it.

    Returns:
        What `vil.run`, `vil.compare` and `--agent file.py:NAME` take as an agent.

    Raises:
        InputError: `policy` is neither, or was trained on other observations, or `step_s` cannot be used.
    """
    if not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            f"A policy is a function of the observation, or a model with a predict method, and this is a "
            f"{type(policy).__name__}. If it names a saved model, load that first."
        )
    shape = getattr(getattr(policy, "observation_space", None), "shape", (len(FEATURES),))
    if shape != (len(FEATURES),):
        raise InputError(
            f"This policy takes observations of shape {shape}, and vil/Drive-v0 gives ({len(FEATURES)},). "
            "Give a function that applies the training's wrappers and then the model."
        )
    step_s = as_step_s(step_s)

    def make(mission: Mission) -> Agent:
        agent = _PolicyAgent(mission, policy, step_s)
        return SafetyFilter(mission, agent) if safety_filter else agent

    make.__name__ = name
    return make


class _PolicyAgent:
    def __init__(self, mission: Mission, policy: Any, step_s: float) -> None:
        self._mission, self._policy, self.step_s = mission, policy, step_s
        self._encoder = Encoder(mission)
        self._memory: Any = None

    def step(self, observation: Observation) -> float:
        return accel_mps2(self._action(self._encoder.encode(observation)), self._mission, observation.time_s)

    def _action(self, vector: Vector) -> Any:
        if not hasattr(self._policy, "predict"):
            return self._policy(vector)
        remembered = {} if self._memory is None else {"state": self._memory}
        action, self._memory = self._policy.predict(vector, deterministic=True, **remembered)
        return action
