"""What cannot be proved safe is refused before anything moves, with the key that accepts the risk."""

import pytest

import vil
from benchmarks import safety as trial
from tests.safety.roads import AT_RISK, BEHIND, Heedless, filtered, light, phases, red, road

SLOW = {"lag_s": 2, "delay_s": 1.5}
BRAKING_HARD_ON_A_DESCENT, A_LONG_DELAY_BEFORE_A_CLIMB, A_SIGN_AT_THE_START = (3134, 3662), 318108, 319717
TOO_CLOSE = {"gap_m": 12, "speed_mps": 15, "brakes": {"time_s": 0.2}}
STEEP = {"speed_limit_mps": 30, "elevation": [[20, 5], [35, 0]]}
UNPROVABLE = {
    "no yellow": (road(light(150, 19, yellow_s=0), start_mps=0), "its yellow of 0 s is less than the 0.9 s"),
    "a told green that is too short": (
        road(
            {"at_m": 100, "green_s": [2, 30], "yellow_s": 0, "red_s": 20},
            start_mps=0,
            tells="bounds",
            feed={"history_s": 600},
        ),
        "no green long enough to cross in",
    ),
    "a late feed": (road(light(150, 19), start_mps=0, feed={"latency_s": 2.5}), "less than the 3.4 s"),
    "a slow car": (road(light(150, 19), start_mps=0, vehicle={"delay_s": 3}), "its yellow of 3 s"),
    "past the line before the brakes act": (
        road(red(42, 20), tells="plan", vehicle={"delay_s": 3}),
        "cannot stop for a light",
    ),
    "a slow ramp": (road(red(55, 20), tells="plan", vehicle={"jerk_mps3": 2}), "needs 58 m to stop"),
    "a yellow of unknown age": (road(light(30, -0.2)), "cannot stop for a light"),
    "a sign": (
        road(light(150, 19), route={"speed_limit_mps": 15, "limits": [[36, 90, 5]]}),
        "cannot slow for a lower limit",
    ),
    "a standing car": (
        road(light(150, 19), traffic={"cars": [{"gap_m": 42, "speed_mps": 0}]}),
        "cannot stop behind the car ahead",
    ),
    "a close car that brakes": (road(light(150, 19), traffic={"cars": [TOO_CLOSE]}), "would hit the car ahead"),
    "brakes too weak for the room": (road(red(60, 20), vehicle={"response": 0.6}), "would cross on red"),
    "brakes under half": (road(red(300, 20), vehicle={"response": 0.4}), "vehicle.response = 0.4"),
    "a descent": (road(light(150, 19), start_mps=0, route=STEEP), "descent of 33%"),
}


@pytest.mark.parametrize("case", UNPROVABLE)
def test_a_drive_that_cannot_be_proved_safe_is_refused_and_loses_no_run(case, tmp_path):
    scenario, cause = UNPROVABLE[case]
    kept = vil.run(road(light(20, 19)), Heedless, out=tmp_path, report=False)
    with pytest.raises(vil.InputError, match=f"{cause}.*--set safety.accept_risk=true"):
        filtered(scenario, out=tmp_path, overwrite=True)
    assert vil.load_run(tmp_path).summary == kept.summary
    assert [finding.subject for finding in vil.check(scenario) if not finding.ok] == ["safety filter"]
    assert filtered(scenario | {"safety": AT_RISK, "timeout_s": 4}).summary.distance_m > 0


def test_only_an_agent_with_a_filter_is_refused():
    no_yellow = UNPROVABLE["no yellow"][0]
    assert vil.run(no_yellow, "idm").summary.passed
    for agent, keys in (("eco-mpc", {}), ("idm", {"safety_filter": True})):
        with pytest.raises(vil.InputError, match="accept_risk"):
            vil.run(no_yellow, agent, **keys)


@pytest.mark.parametrize("gps", [BEHIND, {"noise": "none", "bias_m": 3}])
def test_the_shortest_told_green_that_is_not_refused_is_crossed_at_the_first_try(gps):
    brief = {"at_m": 30, "green_s": [3.5, 3.6], "yellow_s": 0, "red_s": 20, "green_start_s": 15}
    run = filtered(road(brief, start_mps=0, tells="bounds", feed={"history_s": 600}, gps=gps))
    assert 15 < run.summary.crossings[0].time_s < 18.6


def test_with_the_risk_accepted_a_green_that_gives_no_warning_is_driven_through():
    run = filtered(UNPROVABLE["no yellow"][0] | {"safety": AT_RISK})
    assert (phases(run), run.summary.stops) == (["green"], 0)


def test_a_script_is_refused_at_its_first_command():
    with vil.Episode(UNPROVABLE["a slow ramp"][0]) as episode:
        safety, first = vil.SafetyFilter(episode.mission), episode.reset()
        with pytest.raises(vil.InputError, match="accept_risk"):
            safety.command(first, 0.0)


def test_a_start_that_full_braking_saves_is_driven():
    assert phases(filtered(road(red(49, 12), gps=BEHIND))) == ["green"]
    following = road(light(150, 19), traffic={"cars": [{"gap_m": 12, "speed_mps": 15}]})
    assert filtered(following).summary.min_gap_m > 11


@pytest.mark.parametrize("green_until_s", [24, 25.5, 27, 28.5, 30])
def test_a_slow_car_meets_a_yellow_at_any_moment_and_crosses_no_red(green_until_s):
    late = {"at_m": 120, "green_s": 60, "yellow_s": 3.8, "red_s": 10, "green_start_s": green_until_s - 60}
    assert "red" not in phases(filtered(road(late, start_mps=0, gps=BEHIND, vehicle=SLOW)))


def test_any_car_within_the_schema_is_driven_safely_or_refused():
    driven = 0
    for seed in (*range(18), *BRAKING_HARD_ON_A_DESCENT, A_LONG_DELAY_BEFORE_A_CLIMB, A_SIGN_AT_THE_START):
        try:
            summary = trial.drive("hostile", seed, "extreme")
        except vil.InputError:
            continue
        driven += 1
        assert not any(trial.faults(summary).values()), seed
    assert driven >= 15
