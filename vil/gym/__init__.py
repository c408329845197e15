"""A Gymnasium environment on `vil.Episode`, and an adapter from a trained policy to an agent.

Importing this registers `vil/Drive-v0`. It needs the `gym` extra.
"""

from vil import plugins

plugins.require("gymnasium", "gym").register("vil/Drive-v0", entry_point="vil.gym:DriveEnv")

from vil.gym.env import DriveEnv  # noqa: E402
from vil.gym.features import FEATURES  # noqa: E402
from vil.gym.policy import as_agent  # noqa: E402
from vil.gym.reward import Prices  # noqa: E402

__all__ = ["FEATURES", "DriveEnv", "Prices", "as_agent"]
