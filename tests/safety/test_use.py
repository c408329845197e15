"""The filter as a lab uses it."""

import copy
import functools
import math
import time

import numpy as np
import pytest

import vil
from ecodrive.cruise import Cruise
from tests.safety.roads import BEHIND, Heedless, filtered, light, phases, red, road


class Talkative(Heedless):
    step_s, fell_back, plan = 0.5, True, ((1.0, 2.0),)

    def step(self, observation):
        self.notes = {"asked_s": observation.time_s}
        return super().step(observation)


def test_the_agent_keeps_its_rate_and_its_notes_and_the_changes_are_counted(tmp_path):
    filtered(road(red(120, 15)), Talkative, out=tmp_path)
    run = vil.load_run(tmp_path)
    summary, log = run.summary, run.log
    assert (summary.agent_step_s, summary.fallback_steps) == (0.1, summary.agent_steps)
    assert set(np.diff(np.unique(log["agent_asked_s"][:-1])).round(3)) == {0.5}
    plans = (tmp_path / "plans.jsonl").read_text()
    assert plans.count('"plan": [[1.0, 2.0]]') == pytest.approx(log["time_s"][-1], abs=1)  # One a second.
    assert 0 < summary.filtered_steps == np.count_nonzero(log["agent_filtered_mps2"][:-1] < 0)
    assert "Filtered steps" in (tmp_path / "report.html").read_text("utf-8")


def test_a_safe_drive_is_left_exactly_as_it_was():
    green = road(light(150, 19), tells="plan", start_mps=5)
    lawful = functools.partial(Heedless, speed_mps=14.5)
    plain, wrapped = vil.run(green, lawful), filtered(green, lawful)
    assert wrapped.summary.filtered_steps == 0
    assert {name: list(column) for name, column in wrapped.log.items() if "gps" not in name} == {
        name: list(column) for name, column in plain.log.items() if "gps" not in name
    }


def test_one_command_at_a_time_it_changes_each_as_little_as_it_can():
    with vil.Episode(road(red(120, 14), gps=BEHIND), step_s=0.2) as episode:
        safety, seen, changed = vil.SafetyFilter(episode.mission, step_s=0.2), episode.reset(), 0
        while not episode.done:
            before, wanted = copy.deepcopy(safety), 0.7 * (15 - seen.speed_mps)
            sent = safety.command(seen, wanted)
            if sent != wanted and seen.speed_mps > 0:
                changed += 1
                assert before.command(seen, sent + 0.03) < sent + 0.03
            seen = episode.step(sent, safety.notes)
    assert phases(episode.result) == ["green"]
    assert 10 < changed <= episode.result.summary.filtered_steps


@pytest.mark.parametrize(
    ("tells", "agent_s", "filter_s"),
    [("plan", 1, 1), ("plan", 0.2, 0.2), ("plan", 2.5, 0.5), ("bounds", 1, 0.1)],
)
def test_it_steps_fast_only_where_a_light_promises_no_plan(tells, agent_s, filter_s):
    agent = type("Paced", (Heedless,), {"step_s": agent_s})
    summary = filtered(road(red(150, 15), tells=tells), agent).summary
    assert (summary.agent_step_s, summary.red_crossings) == (filter_s, 0)


def test_a_controller_predicts_from_what_was_really_sent():
    beliefs = []

    class Reckless(Cruise):
        def decide(self, belief, lights):
            beliefs.append(belief)
            return min(15 - belief.speed_mps, 2)

    run = vil.run(road(red(150, 18), vehicle={"delay_s": 0.9}), Reckless)
    assert run.summary.filtered_steps > 50
    assert [belief.clock_s for belief in beliefs] == list(range(len(beliefs)))
    assert {belief.limits.brake_mps2 for belief in beliefs} == {3}
    for belief in beliefs[:-2]:
        true_mps = np.interp(belief.time_s, run.log["time_s"], run.log["speed_mps"])
        assert belief.speed_mps == pytest.approx(true_mps, abs=0.6)


def test_paper_mpc_is_filtered_only_where_no_plan_is_promised():
    plan, bounds = (vil.run(road(red(70, 15), tells=tells), "paper-mpc") for tells in ("plan", "bounds"))
    assert plan.summary.filtered_steps == 0 < bounds.summary.filtered_steps


@pytest.mark.parametrize("answer", [math.nan, None, "fast"])
def test_an_answer_that_is_no_number_ends_the_run_as_it_would_unfiltered(answer):
    broken = type("Broken", (Heedless,), {"step": lambda self, observation: answer})
    summary = filtered(road(red(100, 15)), broken).summary
    assert summary.status == "aborted"
    assert "must return a finite acceleration" in summary.reason


def test_misuse_is_told_with_its_remedy():
    with vil.Episode(road(red(100, 15))) as episode:
        mission, first, second = episode.mission, episode.reset(), episode.step(0.0)
    for arguments in ((Heedless(mission),), (mission, Heedless), (mission, "cruise")):
        with pytest.raises(vil.InputError, match=r"Write vil.SafetyFilter\(mission, Mine\(mission\)\)"):
            vil.SafetyFilter(*arguments)
    with pytest.raises(vil.InputError, match="no multiple"):
        vil.SafetyFilter(mission, Talkative(mission), step_s=0.2)
    safety = vil.SafetyFilter(mission)
    with pytest.raises(vil.InputError, match="wraps no agent"):
        safety.step(first)
    safety.command(second, 0.0)
    with pytest.raises(vil.InputError, match="for each drive"):
        safety.command(first, 0.0)


@pytest.mark.parametrize("response", [0.5, 0.87, 1.6])
@pytest.mark.parametrize("step_s", [0.1, 1.0])
def test_the_range_of_the_response_holds_the_truth_and_only_narrows(response, step_s):
    scenario = {"route": {"speed_limit_mps": 20, "length_m": 200}, "start": {"speed_mps": 10}}
    with vil.Episode(scenario | {"vehicle": {"response": response}}, step_s=step_s) as episode:
        model, seen, ranges = vil.ActuatorModel(episode.mission), episode.reset(), []
        while not episode.done:
            model.update(seen)
            ranges.append(model.response_range)
            model.send(command := 0.15 * seen.time_s * math.sin(0.7 * seen.time_s))
            seen = episode.step(command)
    least, most = np.array(ranges).T
    assert (least - 1e-6 <= response).all()
    assert (response <= most + 1e-6).all()
    assert (np.diff(most - least) <= 1e-9).all()
    assert most[-1] - least[-1] < 0.3 * response


class Pondering:
    """Thinks for 4 ms, once a second."""

    def __init__(self, mission, push_mps2: float = 5.0):
        self.push_mps2 = push_mps2

    def step(self, observation):
        time.sleep(0.004)
        return self.push_mps2


@pytest.mark.parametrize(
    "keys",
    [
        {"agent": lambda mission: vil.SafetyFilter(mission, Pondering(mission, 7.0))},
        {"agent": f"{__file__}:Pondering:push_mps2=7", "safety_filter": True},
    ],
    ids=["wrapped", "by the flag"],
)
def test_the_record_holds_the_agents_own_requests_and_times_its_decisions(keys):
    run = vil.run(road(red(30, 8), start_mps=0), **keys)
    assert phases(run) == ["green"]
    assert set(run.log["accel_request_mps2"]) == {7}
    assert run.log["accel_cmd_mps2"].min() < -2
    assert run.summary.step_ms.median >= 4  # No sleep is shorter, and nine of the filter's ten steps are.


def test_the_flag_leaves_an_agent_with_a_filter_as_it_is_and_guards_one_without():
    plain, flagged = (vil.run("actuated-street", "cruise", safety_filter=flag) for flag in (False, True))
    np.testing.assert_array_equal(plain.log["accel_cmd_mps2"], flagged.log["accel_cmd_mps2"])
    agents = ["idm", f"{__file__}:Pondering"]
    result = vil.compare(road(red(30, 8), start_mps=0), agents, 1, safety_filter=True, reference="idm", jobs=1)
    assert [tally.red_crossings for tally in result.by_agent.values()] == [0, 0]
    assert result.reference == "idm:safety_filter=True"


def test_a_wrapped_agent_is_closed():
    closed = []
    closing = type("Closing", (Heedless,), {"close": lambda self: closed.append(True)})
    filtered(road(light(20, 19), start_mps=0), closing)
    assert closed == [True]


def test_a_stop_between_two_readings_does_not_pass_for_another_response():
    car = {"response": 1.5, "lag_s": 0, "delay_s": 0.5}
    with vil.Episode({"route": {"speed_limit_mps": 20, "length_m": 200}, "vehicle": car}) as episode:
        model, seen = vil.ActuatorModel(episode.mission), episode.reset()
        for command_mps2 in [2, -3] * 6:
            model.update(seen)
            model.send(command_mps2)
            seen = episode.step(command_mps2)
            assert model.response_range[0] <= 1.5 <= model.response_range[1]
