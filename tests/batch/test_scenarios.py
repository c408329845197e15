"""The bundled scenarios set up what they say they do, and fail the drivers that they are there to catch.

That `eco-mpc` passes them all is checked by `vil suite` itself.
"""

import numpy as np
import pytest

import vil
from vil.core.scenario import Expect
from vil.readers.scenario.load import bundled_scenarios
from vil.studies.batch.suite import suite


class Trusting:
    """Keeps to the limit, and stops where the timing that it first heard says that it would meet no green."""

    def __init__(self, mission):
        self.limit_mps, self.timings = mission.speed_limit_mps, {}

    def step(self, seen):
        for light in seen.lights[:1]:
            timing = self.timings.setdefault(light.at_m, light.timing)
            gap_m = light.at_m - seen.position_m
            arrival_s = seen.time_s + max(gap_m, 0) / (self.limit_mps if seen.speed_mps > 1 else 1e9)
            if timing.phase(arrival_s) != "green" and gap_m < 10 + 3 * seen.speed_mps:
                return -3.0
        return 0.7 * (self.limit_mps - seen.speed_mps)


class Jumpy:
    """Brakes hard for any light that is not known to be green."""

    def __init__(self, mission):
        self.limit_mps = mission.speed_limit_mps

    def step(self, seen):
        alarmed = seen.lights and seen.lights[0].phase != "green"
        return -3.0 if alarmed else 0.5 * (self.limit_mps - seen.speed_mps)


class Forgetful(Jumpy):
    """Takes a light that it cannot hear for no light."""

    def step(self, seen):
        stop = seen.lights and seen.lights[0].phase in ("yellow", "red")
        return -3.0 if stop else 0.5 * (self.limit_mps - seen.speed_mps)


class Creeping(Jumpy):
    """Edges forward at a red whenever a fix shows room."""

    def step(self, seen):
        if not seen.lights or seen.lights[0].phase == "green":
            return super().step(seen)
        return 0.5 if seen.speed_mps < 0.1 and seen.lights[0].at_m - seen.position_m > 7 else -3.0


class LastMoment(Jumpy):
    """Holds its speed up to a red, and then brakes."""

    def step(self, seen):
        if seen.lights and seen.lights[0].phase == "red":
            return -3.0 if seen.lights[0].at_m - seen.position_m < 35 else 0.0
        return super().step(seen)


def test_there_are_at_least_25_each_with_a_comment_and_an_expect():
    assert len(bundled_scenarios()) >= 25
    for name, path in bundled_scenarios().items():
        scenario = vil.load_scenario(name)
        assert (scenario.name, path.read_text()[0]) == (name, "#")
        assert scenario.expect != Expect(), name


@pytest.mark.parametrize(
    ("scenario", "driver", "criterion"),
    [
        ("green-cut-short", Trusting, "red crossings"),
        ("red-ends-early", Trusting, "time to move off"),
        ("feed-drops-at-red", Forgetful, "red crossings"),
        ("feed-drops-on-approach", Trusting, "red crossings"),
        ("feed-drops-too-late-to-stop", Jumpy, "hardest braking"),
        ("waiting-at-red", Creeping, "creep at red"),
        ("arrival-at-green", LastMoment, "hardest braking"),
        ("yellow-at-the-line", Jumpy, "hardest braking"),
        ("weak-car", Forgetful, "red crossings"),
    ],
)
def test_each_reported_fault_is_caught(scenario, driver, criterion):
    summary = vil.run(scenario, driver).summary
    assert criterion in [c.name for c in summary.criteria if c.required and not c.met]


@pytest.mark.parametrize(
    ("scenario", "time_s", "gap_m", "speed_mps"),
    [
        ("green-cut-short", 4, (57, 63), (9, 10)),
        ("red-ends-early", 30, (3, 4), (0, 0)),
        ("red-ends-late", 17, (45, 70), (5, 9)),
        ("feed-drops-at-red", 12, (3, 4), (0, 0)),
        ("feed-drops-on-approach", 5, (95, 105), (10, 12)),
        ("feed-drops-too-late-to-stop", 4, (13, 17), (12, 13)),
        ("waiting-at-red", 20, (0, 8), (0, 0)),
        ("arrival-at-green", 20, (0, 10), (8, 12)),
        ("yellow-at-the-line", 1, (0.7, 1.3), (1, 2)),
        ("tram-crossing", 35, (0, 10), (0, 2)),
        ("gps-dropout", 15, (100, 200), (2, 8)),
    ],
)
def test_the_situation_arises_when_eco_mpc_drives(scenario, time_s, gap_m, speed_mps):
    run = vil.run(scenario)
    position_m, speed = (
        np.interp(time_s, run.log["time_s"], run.log[key]) for key in ("position_m", "speed_mps")
    )
    assert gap_m[0] <= run.scenario.lights[0].at_m - position_m <= gap_m[1]
    assert speed_mps[0] <= speed <= speed_mps[1]


def test_the_weak_cars_log_shows_its_true_motion():
    log = vil.run("weak-car", Jumpy).log
    assert (log["accel_cmd_mps2"][50], log["accel_mps2"][50]) == pytest.approx((2.0, 1.0), abs=1e-3)
    assert log["speed_mps"][50] == pytest.approx(4.5, abs=0.01)  # 5 s, less the lag and the delay.


def test_eco_mpc_without_its_margins_fails_the_suite():
    result = suite(["gps-behind", "gps-drift"], "eco-mpc:margins=false", 1, jobs=1)
    behind, drifting = (r.summary for r in result.results)
    assert (result.exit_status, behind.red_crossings) == (1, 1)
    assert drifting.yellow_crossings + drifting.late_crossings > 0
