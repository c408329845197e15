"""A street from SUMO while it runs: its traffic and its lights, with our car among them."""

from vil.world.city.city import City

__all__ = ["City"]
