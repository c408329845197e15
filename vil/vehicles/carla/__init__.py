"""A car in CARLA. The `carla` package is imported only once a server or a map is needed."""

from vil.vehicles.carla.vehicle import Carla, map_server

__all__ = ["Carla", "map_server"]
