"""The virtual world: the lights and traffic that all cars share, and what each car senses of them."""

from vil.world.mission import mission_for
from vil.world.sensors import Sensors
from vil.world.world import World

__all__ = ["Sensors", "World", "mission_for"]
