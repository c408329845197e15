"""`dp-track`: the paper's second baseline, after Bae et al. A planner on top, a tracker beneath."""

from ecodrive.controller import Controller
from ecodrive.estimation.belief import Belief
from ecodrive.guard import guarded
from ecodrive.learning.store import ModelSource, model_for
from ecodrive.planning.dp import Profile, plan_by_dp
from ecodrive.planning.lights import Light
from vil import Mission

_POSITION_GAIN = 0.05
_SPEED_GAIN = 0.5
_LOST_M = 15.0


class DpTrack(Controller):
    """Plans the whole route by dynamic programming, as if the position were exact, and tracks that plan."""

    def __init__(self, mission: Mission, model: ModelSource = None) -> None:
        super().__init__(mission)
        self._cost = model_for(mission, model).energy.route
        self._profile: Profile | None = None
        self._timings: dict[float, object] = {}

    @property
    def plan(self) -> list[tuple[float, float]]:
        profile = self._profile
        return [] if profile is None else list(zip(profile.times_s[::3], profile.positions_m[::3], strict=True))

    def decide(self, belief: Belief, lights: tuple[Light, ...]) -> float:
        now_s, profile = belief.time_s, self._profile
        if (
            profile is None
            or abs(profile.position_m(now_s) - belief.position_m) > _LOST_M + belief.most_m - belief.least_m
            or any(light.timing != self._timings[light.at_m] for light in lights)
        ):
            self._timings = {light.at_m: light.timing for light in lights}
            finish = self.mission.length_m, self.mission.aim_s
            self._profile = profile = plan_by_dp(belief, lights, finish, self._cost)
        wanted = (
            profile.speed_mps(now_s + 1)
            - profile.speed_mps(now_s)
            + _SPEED_GAIN * (profile.speed_mps(now_s) - belief.speed_mps)
            + _POSITION_GAIN * (profile.position_m(now_s) - belief.position_m)
        )

        def travel_s(distance_m: float) -> tuple[float, float]:
            planned_s = profile.time_s(belief.position_m + distance_m) - now_s
            steady_s = max(distance_m, 0.0) / max(belief.speed_mps, 0.1)
            return min(planned_s, steady_s), max(planned_s, min(steady_s, planned_s + 2.0))

        return guarded(belief, lights, wanted, travel_s)
