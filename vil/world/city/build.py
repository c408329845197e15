"""What SUMO is told of the cars that agents drive."""

import math
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement

from vil.core.scenario import Scenario
from vil.kinematics import GRAVITY_MPS2
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.readers.sumo.simulator import STEP_S

OUR_CAR, FLEET_TYPE = "vil", "vil.fleet"
ENTRY_GAP_M = 2.5
_SEEN_AT_REST_M = 3.0
_LAUNCH_MPS2 = 1.5
"""SUMO judges a gap in the traffic for a launch no brisker than this."""
_DEVICES_THAT_ADVISE = ("rerouting", "glosa")
DEVICES_THAT_DRIVE = ("driverstate", "toc", "bluelight", "taxi", "stationfinder")
"""A car cannot shed a device, and with one of these it could be no double."""


class Build(NamedTuple):
    """Others judge the gaps that they leave it by these."""

    length_m: float
    accel_mps2: float
    brake_mps2: float
    """What it can count on anywhere along the route."""
    hardest_mps2: float
    late_s: float
    """From a command until it has its effect."""
    foresight_s: float
    """SUMO's driver picks an acceleration that it could hold for this long, and then still stop in time."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Build":
        car = scenario.vehicle
        downhill_mps2 = GRAVITY_MPS2 * max(-scenario.road.slope_range(0.0, scenario.length_m)[0], 0.0)
        ramp_s = -car.accel_min_mps2 / car.jerk_mps3 / 2 if car.jerk_mps3 else 0.0
        launch_mps2, late_s = (
            min(car.accel_max_mps2 * car.response, _LAUNCH_MPS2),
            car.delay_s + car.lag_s + ramp_s,
        )
        return cls(
            scenario.car_type.length_m,
            launch_mps2,
            max(-car.accel_min_mps2 - downhill_mps2, 0.1) * min(car.response, 1.0),
            -car.accel_min_mps2 * max(car.response, 1.0),
            late_s,
            round(max(1.5 + late_s, math.sqrt(2 * _SEEN_AT_REST_M / launch_mps2)), 1),
        )

    def write_types(self, path: Path) -> Path:
        """SUMO may teleport a fleet's car out of a jam, as it may any other, but never ours."""
        attributes = {
            **{"vClass": VEHICLE_CLASS, "length": self.length_m, "minGap": ENTRY_GAP_M},
            **{"carFollowModel": "Krauss", "sigma": 0, "tau": self.foresight_s, "actionStepLength": STEP_S},
            **{"accel": self.accel_mps2, "decel": self.brake_mps2, "emergencyDecel": self.brake_mps2},
            **{"apparentDecel": self.hardest_mps2, "speedFactor": 1, "speedDev": 0},
            **{"jmTimegapMinor": 1 + self.late_s, "jmStoplineGap": 0.1},
            **{"lcCooperativeSpeed": 0, "lcOpposite": 0, "collisionMinGapFactor": 0},
        }
        root = Element("additional")
        texts = {key: str(value) for key, value in attributes.items()}
        SubElement(root, "vType", texts, id=FLEET_TYPE)
        kind = SubElement(root, "vType", texts, id=OUR_CAR, timeToTeleport="-1")
        for device in (*_DEVICES_THAT_ADVISE, *DEVICES_THAT_DRIVE):
            SubElement(kind, "param", key=f"has.{device}.device", value="false")
        ElementTree(root).write(path, encoding="utf-8")
        return path
