"""A vehicle-in-the-loop harness for eco-driving controllers.

The names here are the public API. Everything in the submodules may change.
"""

from vil import kinematics
from vil.core.agent import Agent, GiveWayLine, Lead, Mission, Observation, Signal, StopLine
from vil.core.car_types import CAR_TYPES
from vil.core.history import SignalHistory
from vil.core.powertrain import CarType
from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.core.timing import Phase, Timing
from vil.core.vehicle import Camera, Capability, Finding, Vehicle, VehicleState
from vil.errors import InputError, RunAbortedError, VehicleError, VilError
from vil.loop.episode import Episode
from vil.loop.record.runs import Run, load_run
from vil.loop.record.summary import Summary
from vil.readers.scenario.load import load_scenario
from vil.readers.spat import Recording
from vil.safety.actuator import ActuatorModel
from vil.safety.filter import SafetyFilter
from vil.safety.position import PositionInterval
from vil.show.export.bag import export
from vil.show.view.playback import replay
from vil.studies.batch.compare import compare
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.suite import SuiteResult
from vil.studies.batch.results.sweep import Sweep
from vil.studies.batch.suite import suite
from vil.studies.best.hindsight import Hindsight, hindsight
from vil.studies.best.plan import BestPlan, best_plan
from vil.studies.contract import check_contract
from vil.studies.energy.fit import fit_energy
from vil.studies.energy.fitfile import EnergyFit, FitResult
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.measure import DriveEnergy, measure_energy
from vil.studies.energy.model import EnergySteps
from vil.studies.energy.score import score_run
from vil.studies.fleet.result import Fleets
from vil.studies.fleet.study import fleet
from vil.studies.hunt.results import StressResult
from vil.studies.hunt.stress import stress
from vil.studies.recordings import emulate_spat, signals
from vil.studies.single import check, installed, run, write_report
from vil.studies.street.drawn import DrawnRoute, draw_routes
from vil.studies.street.make import Streets, street
from vil.studies.track_day import decode_recording, emulate_ioniq5, survey
from vil.studies.training import CurvePoint, Lesson, Training, train
from vil.system.files import cache_folder, cached_text

__all__ = [
    "CAR_TYPES",
    "ActuatorModel",
    "Agent",
    "BestPlan",
    "Camera",
    "Capability",
    "CarType",
    "Comparison",
    "CurvePoint",
    "DrawnRoute",
    "DriveEnergy",
    "EnergyFit",
    "EnergySteps",
    "Episode",
    "Finding",
    "FitResult",
    "Fleets",
    "GiveWayLine",
    "Hindsight",
    "InputError",
    "Lead",
    "Lesson",
    "LogOptions",
    "Mission",
    "Observation",
    "Phase",
    "PositionInterval",
    "Recording",
    "Road",
    "Run",
    "RunAbortedError",
    "SafetyFilter",
    "Scenario",
    "Signal",
    "SignalHistory",
    "StopLine",
    "Streets",
    "StressResult",
    "SuiteResult",
    "Summary",
    "Sweep",
    "Timing",
    "Training",
    "Vehicle",
    "VehicleError",
    "VehicleState",
    "VilError",
    "best_plan",
    "cache_folder",
    "cached_text",
    "check",
    "check_contract",
    "compare",
    "decode_recording",
    "draw_routes",
    "emulate_ioniq5",
    "emulate_spat",
    "export",
    "fit_energy",
    "fleet",
    "hindsight",
    "installed",
    "kinematics",
    "load_run",
    "load_scenario",
    "measure_energy",
    "replay",
    "run",
    "score_run",
    "signals",
    "street",
    "stress",
    "suite",
    "survey",
    "train",
    "write_report",
]
