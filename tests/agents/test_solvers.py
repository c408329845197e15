import math
import random

import daqp
import numpy as np
import pytest

import vil
from ecodrive.dynamics import Limits, N
from ecodrive.learning.cost_to_go import noise_samples_m, stage_cost_kj, value_kj
from ecodrive.paper.problem import (
    BEHIND,
    LATE_KJ_PER_M,
    PAST,
    SAMPLES,
    LineBound,
    Problem,
    SetBound,
    Solution,
)
from ecodrive.paper_mpc import make_solver
from ecodrive.store import model_for
from tests.agents.roads import faults
from vil.world import mission_for

LIMITS = Limits(15.0, 2.0, 3.0)


@pytest.fixture(scope="module")
def model():
    return model_for(mission_for(vil.load_scenario("paper-track")))


def random_problem(model, rng):
    speed, (staying, passing) = rng.uniform(0, 15), model.sets(LIMITS)
    problem = Problem(speed, LIMITS, model.time_free, 10 * rng.uniform(0.5, 1.4) * speed + 5)
    room_m = speed**2 / 6 + rng.uniform(1, 40)
    if rng.random() < 0.5:
        problem.terminals.append(SetBound(BEHIND, rng.random(), room_m, staying.at(rng.randint(1, 9))[0]))
    else:
        problem.lines.append(LineBound(BEHIND, rng.uniform(1, 5), room_m))
    problem.terminals.append(
        SetBound(PAST, rng.random(), rng.uniform(20, 140), passing.at(rng.randint(1, 9))[0])
    )
    return problem


def cost_kj(model, problem, solution):
    u = np.array(solution.accels_mps2)
    speeds = problem.speed_mps + np.concatenate(([0], np.cumsum(u)))
    gaps = problem.waypoint_m - (speeds[:-1] + u / 2).sum() - noise_samples_m(3.0, N, SAMPLES)
    terminal = value_kj(problem.planes, gaps, np.full(SAMPLES, speeds[-1])).mean()
    stages = stage_cost_kj(model.energy.matrix, np.column_stack((speeds[:-1], u))).sum()
    return stages + terminal + LATE_KJ_PER_M * solution.short_m


def test_cutting_planes_reach_the_optimum_of_the_whole_problem(model):
    fast, plain = (make_solver(name, model.energy.matrix, 3.0) for name in ("daqp", "clarabel"))
    rng, bound = random.Random(0), 0
    for _ in range(25):
        problem = random_problem(model, rng)
        ours, theirs = problem.solve(fast), problem.solve(plain)
        assert ours.accels_mps2 == pytest.approx(theirs.accels_mps2, abs=0.01)
        assert cost_kj(model, problem, ours) == pytest.approx(
            cost_kj(model, problem, theirs), rel=1e-4, abs=0.01
        )
        free = fast(Problem(problem.speed_mps, LIMITS, problem.planes, problem.waypoint_m, problem.lines))
        bound += not problem.is_met_by(free)
    assert bound > 5  # The sets did bind.


@pytest.mark.parametrize("agent", ["eco-mpc", "route-mpc", "paper-mpc"])
def test_both_solvers_drive_alike(agent):
    fast, plain = (
        vil.run("paper-single-light", f"{agent}:solver={name}").summary for name in ("daqp", "clarabel")
    )
    assert (plain.late_crossings, plain.fallback_steps) == (0, 0)
    assert plain.energy_kj == pytest.approx(fast.energy_kj, rel=0.003)


@pytest.mark.parametrize(
    "accels", [[2.5, 0, 0, 0, 0], [2, 2, 2, -3, -3], [-3, -3, -3, -3, 0], [0.5, 0, 0, 0, 0], [math.nan] * 5]
)
def test_an_answer_that_breaks_a_constraint_is_refused(model, accels):
    problem = Problem(10.0, LIMITS, model.time_free, 100.0, [LineBound(BEHIND, 4.5, 45.0)])
    assert problem.is_met_by(Solution([0.0] * 5, 0.0))
    assert not problem.is_met_by(Solution(accels, 0.0))


@pytest.mark.parametrize("agent", ["eco-mpc", "route-mpc", "paper-mpc"])
@pytest.mark.parametrize("rubbish", [50.0, math.nan])
def test_a_solver_that_claims_success_with_rubbish_hands_over_to_the_fallback(monkeypatch, agent, rubbish):
    monkeypatch.setattr(daqp, "solve", lambda H, f, *rest: (np.full(len(f), rubbish), 0.0, 1, {}))
    run = vil.run("paper-track", agent)
    assert run.summary.fallback_steps == run.summary.agent_steps
    assert set(faults(run)) <= {"leaned on the fallback", "late"}


def test_mosek_without_a_licence_is_a_message_before_anything_moves(monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    with pytest.raises(vil.InputError, match=r"no usable licence.*--solver clarabel|'mosek' extra"):
        vil.run(agent="eco-mpc:solver=mosek", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
