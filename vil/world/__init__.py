"""The virtual world between the true state and the agent: traffic lights, other cars and GPS error."""

from vil.world.world import World, mission_for

__all__ = ["World", "mission_for"]
