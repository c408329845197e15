import random
from types import SimpleNamespace

import numpy as np
import pytest

import vil
from ecodrive.estimation import DRIFT, GAIN, Estimator
from vil.core.scenario import ODOMETER_ERROR

ROAD = {"route": {"speed_limit_mps": 20, "length_m": 900}}


def believed(scenario):
    """A jerky drive, with what the estimator believed at each step."""
    beliefs, rng = [], random.Random(1)

    class Jerky:
        def __init__(self, mission):
            self.model = vil.ActuatorModel(mission)
            self.estimator = Estimator(mission, "interval", vil.PositionInterval(mission), self.model)

        def step(self, observation):
            beliefs.append(belief := self.estimator.update(observation))
            accel = min(max(rng.uniform(3, 15) - belief.speed_mps, -3), 2)
            self.model.send(command := self.estimator.actuator.command(accel, belief.speed_mps))
            return command

    return vil.run(scenario, Jerky).log, beliefs


@pytest.mark.parametrize(("lag_s", "delay_s"), [(0, 0), (0.3, 0.2), (1.0, 0.55), (0.5, 1.7)])
@pytest.mark.parametrize(
    "gps", [{"noise": "uniform"}, {"noise": "none", "bias_m": 3}, {"noise": "drift", "dropouts_s": [[20, 60]]}]
)
def test_the_true_car_turns_out_to_be_inside_the_margins(lag_s, delay_s, gps):
    car = {"lag_s": lag_s, "delay_s": delay_s, "odometer_error": 0.005}
    log, beliefs = believed(ROAD | {"gps": gps, "vehicle": car})
    for belief in beliefs[:-4]:
        true_m = np.interp(belief.time_s, log["time_s"], log["position_m"])
        assert belief.least_m - belief.past_margin_m <= true_m <= belief.most_m + belief.behind_margin_m


def test_scattered_fixes_narrow_the_interval_and_a_held_error_does_not():
    scattered = believed(ROAD)[1][-1]
    held = believed(ROAD | {"gps": {"noise": "none", "bias_m": -3}})[1][-1]
    assert scattered.most_m - scattered.least_m < 2.5
    assert held.most_m - held.least_m == pytest.approx(6)


@pytest.mark.parametrize("response", [0.5, 1.0, 1.5])
def test_a_car_that_under_or_over_delivers_is_found_out(response):
    belief = believed(ROAD | {"vehicle": {"response": response}})[1][5]
    assert belief.limits.brake_mps2 == pytest.approx(3 * min(response, 1))


def filtered(*readings):
    """The filter after each (time_s, fix_m, fix_age_s, odometer_m)."""
    position = vil.PositionInterval(SimpleNamespace(gps_bound_m=3.0, accel_min_mps2=-3.0, accel_max_mps2=2.0))
    for time_s, fix_m, age_s, odometer_m in readings:
        position.update(vil.Observation(time_s, fix_m, 0.0, odometer_m, (), fix_age_s=age_s))
    return position


def test_the_observer_has_the_papers_gain():
    assert GAIN == 1 / 20
    assert filtered((0, 10.0, 0, 500.0), (1, 17.0, 0, 505.0)).position_m == pytest.approx(15.1)


def test_a_fix_that_contradicts_the_earlier_ones_restarts_the_interval():
    position = filtered((0, 10.0, 0, 0.0), (1, 30.0, 0, 0.0))
    assert (position.least_m, position.most_m) == (27.0, 33.0)


def test_a_fix_counts_once_and_moves_on_with_the_car():
    first, late = (0, 10.0, 0, 0.0), (1, 18.0, 0.4, 10.0)
    assert filtered(first, late).position_m == pytest.approx(20.1)
    assert filtered(first, late, (2, 18.0, 1.4, 20.0)).position_m == pytest.approx(30.1)


@pytest.mark.parametrize("rate_hz", [0.1, 0.37, 0.9, 1.3, 10])
@pytest.mark.parametrize("response", [1, 2])
@pytest.mark.parametrize(
    "gps", [{"noise": "none", "bias_m": 3}, {"noise": "none", "bias_m": -3}, {"dropouts_s": [[20.5, 33.2]]}]
)
def test_old_and_repeated_fixes_leave_the_truth_inside_the_interval(rate_hz, response, gps):
    intervals, rng = [], random.Random(2)

    class Jerky:
        def __init__(self, mission):
            self.position = vil.PositionInterval(mission)

        def step(self, observation):
            self.position.update(observation)
            intervals.append((observation.time_s, self.position.least_m, self.position.most_m))
            return rng.uniform(3, 18) - observation.speed_mps

    car = {"odometer_error": -0.005, "response": response, "lag_s": 0, "delay_s": 0}
    log = vil.run(ROAD | {"gps": gps | {"rate_hz": rate_hz}, "vehicle": car}, Jerky).log
    time_s, least_m, most_m = np.array(intervals).T
    true_m = np.interp(time_s, log["time_s"], log["position_m"])
    assert (least_m - 1e-3 <= true_m).all()
    assert (true_m <= most_m + 1e-3).all()
    assert (most_m - least_m).max() < 9.5  # Twice the bound, and the odometer's error between fixes.


@pytest.mark.parametrize("agent", ["eco-mpc", "route-mpc", "paper-mpc", "dp-track", "cruise"])
@pytest.mark.parametrize("rate_hz", [0.1, 0.7])
def test_every_agent_crosses_on_green_with_a_slow_gps(agent, rate_hz):
    summary = vil.run("paper-track", agent, overrides={"gps.rate_hz": rate_hz}).summary
    assert (summary.status, {crossing.phase for crossing in summary.crossings}) == ("completed", {"green"})


def test_the_agents_allow_for_as_much_odometer_error_as_a_scenario_may_have():
    assert pytest.approx(ODOMETER_ERROR / (1 - ODOMETER_ERROR)) == DRIFT
