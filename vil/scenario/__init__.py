"""What is to be driven: the road, its lights, the GPS error, the car and what is expected of the run."""

from vil.scenario.load import bundled_scenarios, dump_scenario, load_scenario, read_scenario
from vil.scenario.schema import Scenario

__all__ = ["Scenario", "bundled_scenarios", "dump_scenario", "load_scenario", "read_scenario"]
