"""The virtual world: the lights and traffic on a car's road, and what the car senses of them."""

from vil.world.mission import mission_for
from vil.world.sensors import Sensors
from vil.world.world import World

__all__ = ["Sensors", "World", "mission_for"]
