"""What is kept of a drive that nobody will look at, as of most cars in a fleet."""

import math
from collections.abc import Mapping
from typing import Any

from vil.core.agent import Observation
from vil.core.cars import OtherCar
from vil.core.decision import Decision
from vil.core.vehicle import VehicleState
from vil.loop.record.figures import Meter, Sample
from vil.loop.record.recorder import Recorder
from vil.loop.record.runs import Run
from vil.loop.record.summary import Ending, Labels
from vil.runfolder.lights import LightRecord


class Tally(Recorder):
    """It keeps no log. So its summary tells the ending, the red crossings and the traffic's figures alone."""

    _meter: Meter | None = None
    _last: VehicleState

    def observed(self, observation: Observation) -> None:
        pass

    def decided(self, time_s: float, decision: Decision) -> None:
        pass

    def record(
        self, state: VehicleState, fix_m: float, command_mps2: float, decision: Decision, lead: OtherCar | None
    ) -> None:
        if self._meter is None:
            self._meter = Meter(self._scenario, LightRecord(self._lights, math.inf), _sample(state))
        elif state.position_m > self._meter.next_line_m:
            self._meter.add(_sample(self._last), _sample(state))
        self._last = state

    def finish(
        self,
        ending: Ending,
        labels: Labels,
        vehicle_details: Mapping[str, Any],
        traffic_figures: Mapping[str, Any],
    ) -> Run:
        reds = 0 if self._meter is None else self._meter.crossings_on["red"]
        return super().finish(ending, labels, vehicle_details, {**traffic_figures, "red_crossings": reds})


def _sample(state: VehicleState) -> Sample:
    return Sample(state.time_s, state.position_m, state.speed_mps, math.nan)
