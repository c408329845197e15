"""CARLA's client, which is an extra."""

from typing import Any

from vil.errors import InputError
from vil.system import plugins


def client_module() -> Any:
    module = plugins.require("carla", "carla")
    if not hasattr(module, "Client"):
        raise InputError(
            f"`import carla` finds {module}, which is not CARLA's client. Rename whatever else is called "
            f"carla, and install the client: {plugins.install_command('carla')}"
        )
    return module
