"""The Gymnasium environment and the adapter: the same drive as `vil run`, and a reward that cannot be gamed."""

import pickle
import warnings

import cloudpickle
import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.utils.env_checker import check_env

import vil
import vil.gym
from vil.gym import FEATURES, as_agent

LIGHT = {"at_m": 100, "green_s": 20, "yellow_s": 3, "red_s": 37}
GREEN = {"name": "green", "route": {"speed_limit_mps": 12, "length_m": 150}, "lights": [LIGHT]}
RED = GREEN | {"name": "red", "lights": [LIGHT | {"green_start_s": 30}]}
STREET = {
    "route": {
        "speed_limit_mps": 12,
        "length_m": 220,
        "limits": [[150, 200, 6]],
        "elevation": [[0, 0], [50, 2], [250, -4]],
    },
    "lights": [LIGHT | {"green_s": [15, 25], "green_start_s": 5}],
    "traffic": {"cars": [{"gap_m": 30, "speed_mps": 9}]},
    "gps": {"noise": "drift"},
}
PARTS = ("reward_energy", "reward_time", "reward_penalty", "reward_progress")


def make(scenario=GREEN, **keywords):
    return gymnasium.make("vil/Drive-v0", scenario=scenario, **keywords)


def named(observation):
    return dict(zip(FEATURES, observation.tolist(), strict=True))


def steady(speed_mps):
    """The GPS error makes it waver, so that a drive depends on the seed."""
    return lambda seen: np.clip([0.3 * (speed_mps - 10 * seen[0]) + np.sin(900 * seen[3]) / 50], -1, 1)


def drive(env, policy, seed=0, **options):
    """The rewards, and the last step's `terminated`, `truncated` and `info`."""
    (seen, _), rewards = env.reset(seed=seed, options=options), []
    while True:
        seen, reward, terminated, truncated, info = env.step(policy(seen))
        assert seen in env.observation_space
        assert reward == pytest.approx(sum(info[part] for part in PARTS))
        rewards.append(reward)
        if terminated or truncated:
            return np.array(rewards), terminated, truncated, info


def test_gymnasiums_checker_has_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make([GREEN, STREET], safety_filter=True).unwrapped)


@pytest.mark.parametrize(
    ("scenario", "step_s", "filtered"),
    [(GREEN, 1.0, False), (GREEN, 0.1, False), (RED, 2.0, True), (STREET, 1.0, True)],
)
def test_the_same_drive_and_energy_as_vil_run(tmp_path, scenario, step_s, filtered):
    env = make(scenario, step_s=step_s, safety_filter=filtered)
    drive(env, steady(11), seed=1)  # An earlier drive leaves no trace.
    *_, info = drive(env, steady(10), seed=7)
    agent = as_agent(steady(10), step_s=step_s, safety_filter=filtered)
    run = vil.run(scenario, agent, seed=7, out=tmp_path / "run", report=False)
    assert (run.summary.status, run.summary.filtered_steps > 0) == ("completed", filtered)
    assert (info["energy_kj"], info["time_s"]) == pytest.approx(
        (run.summary.energy_kj, run.summary.travel_time_s), rel=1e-9
    )
    np.testing.assert_equal(dict(env.unwrapped.episode.result.log), dict(run.log))
    drive(env, steady(10), seed=7, out=tmp_path / "gym")
    assert (tmp_path / "gym/log.csv").read_bytes() == (tmp_path / "run/log.csv").read_bytes()


def test_an_action_is_a_share_of_the_cars_limits():
    env = make(overrides={"start.speed_mps": 10, "vehicle.accel_min_mps2": -4})
    env.reset(seed=0)
    for action in (1.0, [0.25], np.array([0.0]), np.array([[-0.5]]), -7):
        env.step(action)
    with pytest.raises(vil.RunAbortedError, match="finite"):
        env.step(np.array([np.nan]))
    env.close()
    assert env.unwrapped.episode.result.log["accel_request_mps2"][:50:10].tolist() == [2, 0.5, 0, -2, -4]


@pytest.mark.parametrize(
    ("scenario", "speed_mps", "outcome"),
    [
        (GREEN, 10, "completed"),
        (RED, 10, "red"),
        (RED | {"route": {"speed_limit_mps": 12}}, 10, "red"),
        (GREEN | {"traffic": {"cars": [{"gap_m": 40, "speed_mps": 1}]}}, 10, "collision"),
        (GREEN | {"timeout_s": 30}, -1, "timeout"),
    ],
)
def test_how_an_episode_ends(scenario, speed_mps, outcome):
    env = make(scenario)
    _, terminated, truncated, info = drive(env, steady(speed_mps))
    assert (info["outcome"], info["is_success"]) == (outcome, outcome == "completed")
    assert (terminated, truncated) == (outcome != "timeout", outcome == "timeout")
    summary = env.unwrapped.episode.result.summary
    assert (summary.red_crossings, summary.collisions) == (outcome == "red", outcome == "collision")
    assert info["energy_kj"] == pytest.approx(summary.energy_kj)
    assert summary.distance_m < 115 or outcome == "completed"
    with pytest.raises(vil.InputError, match="reset"):
        env.step([0.0])


@pytest.mark.parametrize("discount", [1.0, 0.99])
@pytest.mark.parametrize("climb_m", [0, 9])
def test_neither_parking_nor_running_the_red_pays(discount, climb_m):
    road = RED | {"route": RED["route"] | {"elevation": [[0, 0], [150, climb_m]]}}

    def worth(speed_mps, safety_filter=False):
        rewards = drive(make(road, safety_filter=safety_filter), steady(speed_mps))[0]
        return rewards @ discount ** np.arange(len(rewards))

    thrifty, hasty, parked, through_red = worth(3.2), worth(12, True), worth(-1), worth(12)
    assert thrifty > hasty > parked > through_red


def test_each_penalty_has_its_price():
    free = dict.fromkeys(("deadline_kj", "yellow_kj", "speeding_kj_per_m"), 0)
    late = {"route": {"speed_limit_mps": 12, "length_m": 150}, "lights": [LIGHT | {"pass_by_s": 15}]}

    def penalty_kj(scenario, speed_mps, **price):
        env = make(scenario, prices=free | price | {"kj_per_reward": 1})
        return drive(make(scenario, prices=free | {"kj_per_reward": 1}), steady(speed_mps))[0].sum() - (
            drive(env, steady(speed_mps))[0].sum()
        )

    assert penalty_kj(late, 6, deadline_kj=7) == pytest.approx(7)
    assert penalty_kj(late, 11, deadline_kj=7, yellow_kj=3, speeding_kj_per_m=1) == 0
    assert penalty_kj(late, 5, yellow_kj=3) == pytest.approx(3)
    flying = {"route": {"speed_limit_mps": 10, "length_m": 150}, "start": {"speed_mps": 15}}
    assert penalty_kj(flying, 15, speeding_kj_per_m=1) == pytest.approx(50, rel=0.02)


def test_the_observation_has_the_car_ahead_the_limit_and_the_slope():
    seen = named(make(STREET, overrides={"gps.bound_m": 0, "sensor.gap_error_m": 0}).reset(seed=0)[0])
    expected = {
        **{"lead_present": 1, "lead_gap": 0.3, "lead_speed": 0.9},
        **{"limit": 1.2, "next_limit": 0.6, "next_limit_distance": 1.5},
        **{"slope": 0.04 / 0.05, "slope_near": 0.04 / 0.05, "slope_far": -0.03 / 0.05},
        **{"light1_distance": 1, "light1_red": 1, "light1_next_green_start": -1, "light2_present": 0},
    }
    assert {name: seen[name] for name in expected} == pytest.approx(expected)
    planned = named(make(RED).reset(seed=0)[0])
    assert [planned[f"light1_next_green_{edge}"] for edge in ("start", "end")] == pytest.approx([0.6, 1.0])


def test_the_observation_holds_nothing_that_the_car_is_not_told():
    def first(scenario, **overrides):
        return make(scenario, overrides=overrides).reset(seed=0)[0]

    assert named(first(GREEN, **{"gps.noise": "none", "gps.bias_m": 3}))["light1_distance"] == pytest.approx(
        0.97
    )
    deaf = {"feed.range_m": 20, "route.arrive_by_s": 90}
    assert first(GREEN, **deaf).tolist() == first(RED, **deaf).tolist()
    far = GREEN | {"traffic": {"cars": [{"gap_m": 130}]}}
    assert named(first(far))["lead_present"] == 0
    blind = named(first(GREEN, **{"gps.dropouts_s": [[0, 5]]}))
    assert (blind["position_error"], np.isfinite(list(blind.values())).all()) == (5, True)


def test_a_list_of_scenarios_is_drawn_from_by_the_seed():
    def names(env):
        return [env.reset(seed=3)[1], *(env.reset()[1] for _ in range(8))]

    env = make([GREEN, RED])
    drawn = names(env)
    assert drawn == names(make([GREEN, RED]))
    assert {info["scenario"] for info in drawn} == {"green", "red"}
    assert len({info["seed"] for info in drawn}) == 9
    assert [env.reset(options={"scenario": wanted})[1]["scenario"] for wanted in ("red", 0)] == ["red", "green"]


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_drive_and_reset_as_single_ones_do(mode):
    envs = gymnasium.make_vec("vil/Drive-v0", 2, vectorization_mode=mode, scenario=GREEN)
    (seen, _), totals, over = envs.reset(seed=5), np.zeros(2), np.zeros(2, dtype=bool)
    for _ in range(25):
        seen, rewards, terminated, _, _ = envs.step(np.array([steady(10)(row) for row in seen], np.float32))
        totals, over = totals + rewards * ~over, over | terminated
    envs.close()
    assert totals == pytest.approx([drive(make(), steady(10), seed)[0].sum() for seed in (5, 6)], rel=1e-4)


def test_the_picture_shows_the_lights_colour_and_moves_on():
    from vil.show.view.canvas import PHASES

    def pixels(picture, phase):
        return int((picture == PHASES[phase]).all(axis=-1)[:400].sum())

    pictures = {}
    for scenario in (GREEN, RED):
        env = make(scenario, render_mode="rgb_array")
        env.reset(seed=0)
        pictures[scenario["name"]] = env.render()
    assert (pictures["red"].shape, pictures["red"].dtype) == ((720, 1280, 3), np.uint8)
    assert pixels(pictures["red"], "red") > 5 * pixels(pictures["green"], "red") + 100
    env.step([1.0])
    assert (env.render() != pictures["red"]).any()


class Model:
    """As Stable-Baselines3's models do. Its state counts its calls."""

    observation_space = gymnasium.spaces.Box(-5, 5, (len(FEATURES),))

    def predict(self, observation, state=None, deterministic=False):
        assert deterministic
        return np.array([1.0 if (state or 0) < 5 else 0.0], np.float32), (state or 0) + 1


def test_a_reckless_model_is_safe_behind_the_filter_in_any_process():
    agent = pickle.loads(cloudpickle.dumps(as_agent(Model(), name="reckless")))
    summary = vil.run(RED, agent).summary
    assert (summary.agent, summary.red_crossings) == ("reckless", 0)
    assert summary.max_speed_mps == pytest.approx(10, abs=0.1)
    assert vil.run(RED, as_agent(Model(), safety_filter=False)).summary.red_crossings == 1


class Chooses:
    """Index 2 up to 4 m/s, and then index 1."""

    def __init__(self, action_space):
        self.action_space = action_space

    def predict(self, seen, deterministic):
        return np.array(2 if seen[0] < 0.4 else 1), None


@pytest.mark.parametrize(
    ("space", "actions"), [(Discrete(3), [-1, 0, 0.5]), (Discrete(2, start=1), [0, 0.5]), (None, [-1, 0, 0.5])]
)
def test_a_discrete_policys_index_picks_its_action(space, actions):
    log = vil.run(GREEN, as_agent(Chooses(space), actions=actions, safety_filter=False)).log
    assert (log["accel_cmd_mps2"][0], log["accel_cmd_mps2"][-2]) == (1, 0)


@pytest.mark.parametrize(
    ("answer", "actions", "said"),
    [
        (np.argmax([0, 1, 0]), None, "actions=["),
        (2, None, "actions=["),
        (np.array([2]), None, "actions=["),
        (3, [-1, 0, 1], "no index"),
        (0.5, [-1, 0, 1], "no index"),
        (1, None, "Reached the finish"),
    ],
)
def test_an_index_is_never_taken_for_an_action(answer, actions, said):
    assert said in vil.run(GREEN, as_agent(lambda seen: answer, actions=actions)).summary.reason


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: make([]), "empty list"),
        (lambda: make("paper-trak"), "paper-track"),
        (lambda: make(step_s=0.25), "multiple of 0.1"),
        (lambda: make(prices={"time_kv": 1}), "time_kw"),
        (lambda: make(prices={"time_kw": -1}), "0 or more"),
        (lambda: make().reset(options={"scenario": 4}), "no scenario 4"),
        (lambda: as_agent("ppo.zip"), "load that first"),
        (lambda: as_agent(Chooses(Discrete(3))), r"Discrete\(3\).*actions=\["),
        (lambda: as_agent(Chooses(Box(-3, 2))), "wrappers"),
        (lambda: as_agent(Chooses(Discrete(3)), actions=[-1, 1]), "has 2 values"),
        (lambda: as_agent(Chooses(Discrete(3)), actions=[-3, 0, 2]), "not m/s²"),
    ],
)
def test_bad_arguments(call, said):
    with pytest.raises(vil.InputError, match=said):
        call()
