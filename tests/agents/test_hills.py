"""The planners on roads with slopes and lower limits, where every light tells its plan."""

import numpy as np
import pytest

import vil
from ecodrive.store import model_for
from vil.physics.powertrain import Powertrain
from vil.world import mission_for

COST = model_for(mission_for(vil.load_scenario("paper-track"))).energy.route


@pytest.mark.parametrize("slope", [-0.08, -0.03, -0.01, 0.0, 0.03, 0.08])
def test_the_route_cost_of_a_slope_is_the_power_trains_less_the_potential_energy(slope):
    speeds = np.array([5.0, 10.0, 15.0, 20.0])
    true_kw = Powertrain(2041, 900).power_w(speeds, 9.81 * slope / 1.015) / 1e3 - 2.041 * 9.81 * slope * speeds
    assert COST.step_kj(speeds, 0 * speeds, slope) == pytest.approx(
        true_kw, rel=0.12
    )  # It is fitted on the level.
    assert COST.step_kj(0 * speeds, 0 * speeds, slope) == pytest.approx(COST.steady_kw(0.0))
    assert (COST.coast_mps2(10.0, slope) < 0) == (slope < -0.009)
