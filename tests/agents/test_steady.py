"""When the MPC's last solution serves for another step."""

import pytest

from ecodrive.estimation import Belief
from ecodrive.mpc.problem import Solution
from ecodrive.mpc.steady import SteadyInputs

STEADY = Solution([0.08, 0.06, 0.04], 0.0)


def belief(time_s, position_m, speed_mps):
    return Belief(time_s, time_s, position_m, speed_mps, position_m - 3, position_m + 3, None, 0, 0)


def kept(solution):
    inputs = SteadyInputs()
    inputs.keep(belief(0, 0, 10), solution)
    return inputs


def test_a_car_that_goes_as_solved_is_given_the_rest_of_the_inputs_and_no_more():
    inputs, states = kept(STEADY), [(1, 10.04, 10.08), (2, 20.15, 10.14), (3, 30.31, 10.18)]
    assert [inputs.next_mps2(belief(*state)) for state in states] == [0.06, 0.04, None]


@pytest.mark.parametrize("state", [(1, 11, 10.08), (1, 10.04, 10.0), (2, 10.04, 10.08)])
def test_another_place_speed_or_time_calls_for_a_new_solution(state):
    assert kept(STEADY).next_mps2(belief(*state)) is None


@pytest.mark.parametrize("solution", [None, STEADY._replace(short_m=0.2), Solution([0.08, 0.06, -0.5], 0.0)])
def test_nothing_is_kept_of_a_failure_a_late_drive_or_a_braking(solution):
    assert kept(solution).next_mps2(belief(1, 10.04, 10.08)) is None
