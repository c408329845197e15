"""A street from SUMO while it runs: its traffic and its lights, with our car among them."""

from vil.world.street.city import City

__all__ = ["City"]
