"""The chase camera."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vil.vehicles.carla.car import Actor
from vil.vehicles.carla.server import Server


class ChaseCamera:
    """A `Camera`. Only a picture that is asked for is converted, and in the thread that asks."""

    def __init__(self, server: Server, car: Actor, width: int, height: int) -> None:
        self._newest: Any = None
        blueprint = server.blueprint("sensor.camera.rgb")
        for name, value in (("image_size_x", width), ("image_size_y", height)):
            if blueprint.has_attribute(name):
                blueprint.set_attribute(name, str(value))
        server.spawn(blueprint, car.chase_view(), car.handle).listen(self._keep)

    def __call__(self) -> NDArray[np.uint8] | None:
        if (image := self._newest) is None:
            return None
        bgra = np.frombuffer(image.raw_data, dtype=np.uint8).reshape(image.height, image.width, 4)
        return bgra[:, :, 2::-1].copy()

    def _keep(self, image: Any) -> None:
        self._newest = image
