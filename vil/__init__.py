"""A vehicle-in-the-loop harness for eco-driving controllers.

The names here are the public API. Everything in the submodules may change.
"""

from vil.agent.interface import Agent, Mission, Observation, Signal, StopLine
from vil.api import check, installed, run
from vil.errors import InputError, VehicleError, VilError
from vil.record.folder import Run, load_run
from vil.record.summary import Summary
from vil.scenario import Scenario, load_scenario
from vil.scenario.timing import Timing
from vil.vehicles.interface import Finding, Vehicle, VehicleState

__all__ = [
    "Agent",
    "Finding",
    "InputError",
    "Mission",
    "Observation",
    "Run",
    "Scenario",
    "Signal",
    "StopLine",
    "Summary",
    "Timing",
    "Vehicle",
    "VehicleError",
    "VehicleState",
    "VilError",
    "check",
    "installed",
    "load_run",
    "load_scenario",
    "run",
]
