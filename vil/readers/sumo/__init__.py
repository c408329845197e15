"""A street from SUMO, as its files describe it. `vil.world.street` runs it."""
