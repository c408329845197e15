"""A Gymnasium environment on `vil.Episode`, and an adapter from a trained policy to an agent.

Importing this registers `vil/Drive-v0`. It needs the `gym` extra.
"""

from vil.system import plugins

plugins.require("gymnasium", "gym").register("vil/Drive-v0", entry_point="vil.gym:DriveEnv")

from vil.studies.gym.env import DriveEnv  # noqa: E402
from vil.studies.gym.features import FEATURES  # noqa: E402
from vil.studies.gym.policy import as_agent  # noqa: E402
from vil.studies.gym.reward import Prices  # noqa: E402

__all__ = ["FEATURES", "DriveEnv", "Prices", "as_agent"]
