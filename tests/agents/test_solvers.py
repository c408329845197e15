import math

import daqp
import numpy as np
import pytest

import vil
from ecodrive.dynamics import Limits, N
from ecodrive.estimation import Belief
from ecodrive.learning.cost_to_go import noise_samples_m, stage_cost_kj, value_kj
from ecodrive.paper_problem import SAMPLES, Problem
from ecodrive.qp import solve_qp
from ecodrive.store import model_for
from tests.agents.roads import faults
from vil.world import mission_for

LIMITS = Limits(15.0, 2.0, 3.0)


@pytest.fixture(scope="module")
def model():
    return model_for(mission_for(vil.load_scenario("paper-track")))


def test_the_papers_problem_is_solved_to_its_optimum_within_its_sets(model):
    """No change of the inputs that keeps the car able to stop is cheaper, and both solvers find the same."""
    rng, noise_m, P, bound = np.random.default_rng(0), noise_samples_m(3.0, N, SAMPLES), model.energy.matrix, 0
    staying = model.sets(LIMITS)[0]

    def cost_kj(speed, room_m, u):
        speeds = speed + np.append(0, np.cumsum(u))
        gone_m = (speeds[:-1] + u / 2).sum()
        if (
            gone_m + staying.at(7)[0].gap_m(speeds[-1]) > room_m + 2e-3
            or speeds.min() < -1e-3
            or u.min() < -3.001
        ):
            return math.inf
        terminal_kj = value_kj(model.time_free, 150 - gone_m - noise_m, np.full(SAMPLES, speeds[-1])).mean()
        return stage_cost_kj(P, np.column_stack((speeds[:-1], u))).sum() + terminal_kj

    for speed in rng.uniform(2, 14, 8):
        problem, room_m = Problem(Belief(0, 0, 0, speed, 0, 0, LIMITS, 0, 0)), speed**2 / 6 + rng.uniform(3, 60)
        free = problem.solve(P, model.time_free, 150, noise_m, "daqp")
        assert problem.stay_behind(staying, 12, room_m)
        ours, theirs = (problem.solve(P, model.time_free, 150, noise_m, name) for name in ("daqp", "clarabel"))
        assert ours == pytest.approx(theirs, abs=0.03)
        others_kj = [cost_kj(speed, room_m, ours + change) for change in rng.normal(0, 0.1, (50, N))]
        assert cost_kj(speed, room_m, ours) < min(others_kj) + 0.01 < math.inf
        bound += cost_kj(speed, room_m, free) == math.inf
    assert bound > 2  # The sets did bind.


@pytest.mark.parametrize("agent", ["eco-mpc", "route-mpc", "paper-mpc"])
def test_both_solvers_drive_alike(agent):
    fast, plain = (
        vil.run("paper-single-light", f"{agent}:solver={name}").summary for name in ("daqp", "clarabel")
    )
    assert (plain.late_crossings, plain.fallback_steps) == (0, 0)
    assert plain.energy_kj == pytest.approx(fast.energy_kj, rel=0.003)


@pytest.mark.parametrize(
    ("answer", "kept"), [([1, 1], True), ([2.5, 0], False), ([2, 2], False), ([math.nan, 0], False)]
)
def test_an_answer_that_breaks_a_constraint_is_refused(monkeypatch, answer, kept):
    monkeypatch.setattr(daqp, "solve", lambda *problem: (np.array(answer, float), 0.0, 1, {}))
    found = solve_qp(np.eye(2), np.zeros(2), np.ones((1, 2)), np.zeros(3), np.array([2.0, 2.0, 3.0]), "daqp")
    assert (found is not None) == kept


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
