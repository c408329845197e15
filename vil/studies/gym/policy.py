"""From a trained policy to an agent."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from vil.core.agent import Agent, Mission, Observation
from vil.core.decision import DEFAULT_STEP_S, as_step_s
from vil.errors import AgentError, InputError
from vil.safety.filter import SafetyFilter
from vil.studies.gym.features import FEATURES, Encoder, Vector, accel_mps2

_GIVE_ACTIONS = "Tell as_agent which action each index stands for, as in actions=[-1, 0, 1]."
_GIVE_FUNCTION = "Give a function that applies the training's wrappers and the model."


def as_agent(
    policy: Any,
    *,
    actions: Sequence[float] | None = None,
    step_s: float = DEFAULT_STEP_S,
    safety_filter: bool = True,
    name: str = "policy",
) -> Callable[[Mission], Agent]:
    """Turn a policy that was trained in `vil/Drive-v0` into an agent, for any vehicle.

    Args:
        policy: A function from an observation vector to an action, or a model with Stable-Baselines3's
            `predict`. That is asked for its deterministic action, and a recurrent one keeps its state.
        actions: For a discrete policy, the action from −1 to 1 that each index stands for.
        step_s: The `step_s` of the environment in which it was trained.
        safety_filter: Whether its commands pass the safety filter.
        name: What the record calls it.

    Returns:
        What `vil.run`, `vil.compare` and `--agent file.py:NAME` take as an agent.

    Raises:
        InputError: `policy` is neither, or was trained on other observations or actions, or `step_s` is bad.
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
            f"{_GIVE_FUNCTION}"
        )
    space = getattr(policy, "action_space", None)
    if actions is None and space is not None and not _is_our_space(space):
        raise InputError(
            f"This policy's actions are {space}, and vil/Drive-v0 takes one number from -1 to 1. "
            f"{_GIVE_FUNCTION if isinstance(space, Box) else _GIVE_ACTIONS}"
        )
    choices = None if actions is None else _choices(actions, space)
    step_s = as_step_s(step_s)

    def make(mission: Mission) -> Agent:
        agent = _PolicyAgent(mission, policy, choices, step_s)
        return SafetyFilter(mission, agent) if safety_filter else agent

    make.__name__ = name
    return make


def _is_our_space(space: Any) -> bool:
    """Gymnasium's `ClipAction` takes the bounds away, and keeps the meaning."""
    if not isinstance(space, Box) or space.low.size != 1:
        return False
    return (space.low.item(), space.high.item()) in ((-1, 1), (-np.inf, np.inf))


def _choices(actions: Sequence[float], space: Any) -> dict[int, float]:
    """A discrete policy's action for each index. `space` is the policy's own, if it tells one."""
    try:
        shares = [float(action) for action in np.ravel(actions)]
    except (TypeError, ValueError):
        shares = []
    if not shares or not all(-1 <= share <= 1 for share in shares):
        raise InputError(
            f"actions = {actions!r}: list numbers from -1 to 1. They are shares of the car's limits, not m/s²."
        )
    if space is not None and getattr(space, "n", None) != len(shares):
        raise InputError(f"actions has {len(shares)} values, but this policy's are {space}. Make them match.")
    return dict(enumerate(shares, int(getattr(space, "start", 0))))


def _is_index(answer: Any) -> bool:
    """What `argmax` returns, or an integer too large for an action. A plain 0 or 1 can be either."""
    if not isinstance(answer, int | np.integer | np.ndarray) or np.asarray(answer).dtype.kind not in "iu":
        return False
    like_argmax = not isinstance(answer, int) and answer.ndim == 0
    return bool(np.any(answer >= (0 if like_argmax else 2)))


class _PolicyAgent:
    def __init__(self, mission: Mission, policy: Any, choices: dict[int, float] | None, step_s: float) -> None:
        self._mission, self._policy, self._choices, self.step_s = mission, policy, choices, step_s
        self._encoder = Encoder(mission)
        self._memory: Any = None

    def step(self, observation: Observation) -> float:
        answer, time_s = self._answer(self._encoder.encode(observation)), observation.time_s
        return accel_mps2(self._action(answer, time_s), self._mission, time_s)

    def _action(self, answer: Any, time_s: float) -> Any:
        if self._choices is None:
            if _is_index(answer):
                raise AgentError(
                    f"At {time_s:.1f} s the policy returned {answer}, which looks like a discrete policy's "
                    f"index. {_GIVE_ACTIONS} If it is the action itself, return a float."
                )
            return answer
        values = np.ravel(answer).tolist()
        if len(values) != 1 or values[0] not in self._choices:
            raise AgentError(
                f"At {time_s:.1f} s the policy returned {answer!r}, which is no index into its "
                f"{len(self._choices)} actions."
            )
        return self._choices[values[0]]

    def _answer(self, vector: Vector) -> Any:
        if not hasattr(self._policy, "predict"):
            return self._policy(vector)
        remembered = {} if self._memory is None else {"state": self._memory}
        action, self._memory = self._policy.predict(vector, deterministic=True, **remembered)
        return action
