"""A vehicle-in-the-loop harness for eco-driving controllers.

The names here are the public API. Everything in the submodules may change.
"""

from vil.agent.interface import Agent, Lead, Mission, Observation, Signal, StopLine
from vil.api import check, installed, run, write_report
from vil.batch.compare import compare
from vil.batch.results.comparison import Comparison
from vil.batch.results.suite import SuiteResult
from vil.batch.results.sweep import Sweep
from vil.batch.suite import suite
from vil.best.plan import BestPlan, best_plan
from vil.contract import check_contract
from vil.energy.fit import fit_energy
from vil.energy.fitfile import EnergyFit, FitResult
from vil.energy.logs.options import LogOptions
from vil.energy.measure import DriveEnergy, measure_energy
from vil.energy.model import EnergySteps
from vil.energy.score import score_run
from vil.errors import InputError, RunAbortedError, VehicleError, VilError
from vil.files import cached_text
from vil.hunt.results import StressResult
from vil.hunt.stress import stress
from vil.loop.episode import Episode
from vil.record.folder import Run, load_run
from vil.record.summary import Summary
from vil.recordings import emulate_spat, signals
from vil.road import Road
from vil.road.history import SignalHistory
from vil.road.timing import Phase, Timing
from vil.safety.actuator import ActuatorModel
from vil.safety.filter import SafetyFilter
from vil.safety.position import PositionInterval
from vil.scenario import Scenario, load_scenario
from vil.spat import Recording
from vil.track_day import decode_recording, emulate_ioniq5, survey
from vil.training import CurvePoint, Lesson, Training, train
from vil.vehicles.interface import Camera, Capability, Finding, Vehicle, VehicleState
from vil.view.playback import replay

__all__ = [
    "ActuatorModel",
    "Agent",
    "BestPlan",
    "Camera",
    "Capability",
    "Comparison",
    "CurvePoint",
    "DriveEnergy",
    "EnergyFit",
    "EnergySteps",
    "Episode",
    "Finding",
    "FitResult",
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
    "cached_text",
    "check",
    "check_contract",
    "compare",
    "decode_recording",
    "emulate_ioniq5",
    "emulate_spat",
    "fit_energy",
    "installed",
    "load_run",
    "load_scenario",
    "measure_energy",
    "replay",
    "run",
    "score_run",
    "signals",
    "stress",
    "suite",
    "survey",
    "train",
    "write_report",
]
