"""SUMO as an outside judge: a vehicle, an energy model for any recorded run, and drivers of its own."""

from vil.vehicles.sumo.score import Score, score_run
from vil.vehicles.sumo.vehicle import Sumo

__all__ = ["Score", "Sumo", "score_run"]
