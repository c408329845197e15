"""The car ahead, followed from one step to the next."""

from typing import NamedTuple

from ecodrive.estimation import Belief
from vil import Lead, Mission

_SAME_CAR_M = 3.0  # Besides the sensor's error, a car is this near to where it was expected.
_REMEMBERED_S = 10.0


class SeenLead(NamedTuple):
    """At the belief's time, which is a little ahead of the clock."""

    gap_m: float
    speed_mps: float
    accel_mps2: float
    jerk_mps3: float = 0.0


class LeadTracker:
    def __init__(self, mission: Mission) -> None:
        self._range_m, self._same_m = mission.sensor_range_m, _SAME_CAR_M + 2 * mission.gap_error_m
        self._late_s = mission.delay_s + mission.lag_s
        self._last: Lead | None = None
        self._time_s = self._seen_s = self._our_mps = self._accel_mps2 = 0.0

    def update(self, belief: Belief, lead: Lead | None, our_mps: float) -> SeenLead | None:
        """A car that has drawn out of the sensor's range is taken to go on for a while as it did."""
        last, span_s = self._last, belief.clock_s - self._time_s
        accel_mps2 = jerk_mps3 = 0.0
        if lead is not None:
            self._seen_s = belief.clock_s
        if last is not None and span_s > 0:
            lead_mps = (last.speed_mps + (lead or last).speed_mps) / 2
            expected_m = last.gap_m + (lead_mps - (self._our_mps + our_mps) / 2) * span_s
            remembered = belief.clock_s < self._seen_s + _REMEMBERED_S
            if lead is not None and abs(lead.gap_m - expected_m) < self._same_m:
                accel_mps2 = (lead.speed_mps - last.speed_mps) / span_s
                jerk_mps3 = (accel_mps2 - self._accel_mps2) / span_s
            elif lead is None and remembered and expected_m > self._range_m - self._same_m:
                lead = Lead(max(expected_m, self._range_m), last.speed_mps)
        self._last, self._time_s, self._our_mps = lead, belief.clock_s, our_mps
        self._accel_mps2 = accel_mps2
        if lead is None:
            return None
        then_mps = max(lead.speed_mps + accel_mps2 * self._late_s, 0.0)
        opening_mps = (lead.speed_mps + then_mps - our_mps - belief.speed_mps) / 2
        return SeenLead(lead.gap_m + opening_mps * self._late_s, then_mps, accel_mps2, jerk_mps3)
