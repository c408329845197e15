"""Other cars, the sensor, and collisions."""

import itertools
import json

import numpy as np
import pytest

import vil
from tests.harness.drivers import Coast, light, road, scripted
from vil.core.vehicle import VehicleState
from vil.readers.scenario.cars import trace_of
from vil.world import World

Stand = scripted(lambda observation: -3.0)


def Follow(mission):
    def accel(observation):
        lead, speed = observation.lead, observation.speed_mps
        room_m = 200 if lead is None else lead.gap_m - 3 + lead.speed_mps**2 / 12
        return 2 * (min(12, max(room_m, 0) ** 0.5 * 1.3) - speed) - 0.3

    agent = scripted(accel)(mission)
    agent.step_s = 0.2
    return agent


def with_cars(*cars, **keys):
    return road(traffic={"cars": list(cars)}, **keys)


def watched(scenario, until_s, seed=0):
    """Every car's rear and speed at each tick, by its id, while ours stands at the start."""
    world, cars = World(vil.load_scenario(scenario), seed), {}
    for tick in range(round(until_s * 10) + 1):
        world.step(VehicleState(tick / 10, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
        ahead = world.traffic.ahead(1000)
        assert all(one.rear_m + one.length_m < other.rear_m for one, other in itertools.pairwise(ahead))
        for car in ahead:
            cars.setdefault(car.id, []).append((tick / 10, car.rear_m, car.speed_mps))
    return [np.array(rows).T for rows in cars.values()]


def test_running_into_a_slower_car_ends_the_run_and_names_the_time_and_the_closing_speed(tmp_path):
    run = vil.run(with_cars({"gap_m": 30, "speed_mps": 4}), Coast, out=tmp_path, report=False)
    summary = run.summary
    assert (summary.status, summary.exit_status, summary.collisions) == ("collision", 1, 1)
    assert "5.0 s" in summary.reason
    assert "closing at 6.0 m/s" in summary.reason
    assert (summary.min_gap_m, summary.min_ttc_s) == (0, 0)
    assert run.log["speed_mps"].min() == 10  # Nobody braked for the agent.
    assert vil.load_run(tmp_path).summary == summary


def test_the_log_has_the_true_gap_and_the_agent_a_noisy_one_within_range():
    seen = []
    agent = scripted(lambda observation: seen.append((observation.time_s, observation.lead)) or 0.0)
    scenario = with_cars(
        {"gap_m": 80, "speed_mps": 8, "leaves_s": 18}, sensor={"range_m": 60, "gap_error_m": 1}
    )
    run = vil.run(scenario, agent)
    time_s, gap_m = run.log["time_s"], run.log["lead_gap_m"]
    assert gap_m[time_s < 17.95] == pytest.approx(80 - 2 * time_s[time_s < 17.95])
    assert np.isnan(gap_m[time_s > 17.95]).all()
    assert [time_s for time_s, lead in seen if lead] == list(range(10, 18))
    errors_m = [lead.gap_m - (80 - 2 * time_s) for time_s, lead in seen if lead]
    assert 0.5 < np.abs(errors_m).max() <= 1
    assert (run.summary.min_gap_m, run.summary.min_ttc_s) == pytest.approx((44.2, 22.1))


def test_a_road_without_traffic_logs_no_car(tmp_path):
    run = vil.run(road(), Coast, out=tmp_path, report=False)
    assert "lead_gap_m" not in run.log
    assert json.loads((tmp_path / "summary.json").read_text())["min_gap_m"] is None


@pytest.mark.parametrize(("least_m", "passed"), [(19, True), (21, False)])
def test_a_least_gap_can_be_expected(least_m, passed):
    scenario = with_cars({"gap_m": 20, "speed_mps": 10}, expect={"min_gap_m": least_m})
    assert vil.run(scenario, Coast).summary.passed is passed


def test_a_car_stops_dead_waits_and_drives_on():
    car = {"gap_m": 60, "speed_mps": 12, "brakes": {"time_s": 5.3, "mps2": 6, "wait_s": 4}}
    ((time_s, rear_m, speed_mps),) = watched(with_cars(car), 25)
    standing = speed_mps < 1e-9
    assert time_s[standing][[0, -1]] == pytest.approx([7.3, 11.3])
    assert rear_m[standing] == pytest.approx(60 + 12 * 5.3 + 12)
    assert speed_mps[-1] > 11


def test_a_car_cuts_in_at_its_gap_wherever_we_are():
    for speed_mps in (5, 10):
        log = vil.run(with_cars({"time_s": 8, "gap_m": 15, "speed_mps": 11}, speed_mps=speed_mps), Coast).log
        first = np.flatnonzero(~np.isnan(log["lead_gap_m"]))[0]
        assert (log["time_s"][first], log["lead_gap_m"][first]) == pytest.approx((8, 15))


def test_a_car_does_not_cut_into_another():
    first, second = watched(
        with_cars({"gap_m": 10, "speed_mps": 2}, {"time_s": 1, "gap_m": 12, "speed_mps": 2}), 9
    )
    assert second[0, 0] == pytest.approx(3.8)
    assert first[2] == pytest.approx(2)


def test_ten_queued_cars_take_about_twenty_seconds_to_cross():
    cars = watched(road(light(150, green_start_s=10, queue=10)), 40)
    assert all(speed_mps[time_s <= 10].max() < 0.01 for time_s, _, speed_mps in cars)
    crossed_s = sorted(np.interp(150, rear_m + 4.5, time_s) for time_s, rear_m, _ in cars)
    assert len(crossed_s) == 10
    assert 10 < crossed_s[0] < 12
    assert 28 < crossed_s[-1] < 34


@pytest.mark.parametrize("seed", range(3))
def test_the_flow_obeys_lights_and_limits_forms_queues_and_brakes_no_harder_than_told(seed):
    scenario = road(
        light(150, 20), light(380, 5), length_m=500, traffic={"flow_per_h": 900, "brake_max_mps2": 5}
    )
    scenario["route"]["limits"] = [[220, 300, 6]]
    cars, lights = watched(scenario, 90, seed), vil.load_scenario(scenario).lights
    assert sum(speed_mps.min() < 0.1 for _, _, speed_mps in cars) >= 3
    for time_s, rear_m, speed_mps in cars:
        front_m = rear_m + 4.5
        assert np.diff(speed_mps).min(initial=0) >= -0.5 - 1e-9
        assert speed_mps[(front_m >= 220) & (front_m < 300)].max(initial=0) <= 6.1
        for one in lights:
            if front_m[0] < one.at_m < front_m[-1]:
                assert one.schedule().phase(time_s[front_m > one.at_m][0]) != "red"


def test_the_flow_has_its_rate():
    scenario = road(length_m=2000, speed_mps=0, traffic={"flow_per_h": 600})
    counts = [sum(200 < rear_m[0] < 1800 for _, rear_m, _ in watched(scenario, 0, seed)) for seed in range(8)]
    assert np.mean(counts) == pytest.approx(600 / 3600 * 1600 / 13.3, rel=0.2)


def test_the_flow_depends_on_the_seed_and_not_on_the_agent():
    scenario = road(light(150, 20), speed_mps=0, traffic={"flow_per_h": 700}, timeout_s=25)
    rears_m = [
        (log := vil.run(scenario, agent, seed=seed).log)["position_m"] + log["lead_gap_m"]
        for agent, seed in ((Stand, 1), (Follow, 1), (Stand, 2))
    ]
    assert rears_m[0] == pytest.approx(rears_m[1])
    assert np.abs(rears_m[0] - rears_m[2]).max() > 1


def test_a_long_queue_is_no_reason_for_a_time_out_but_a_parked_car_is():
    queued = road(light(190, 20, queue=25, green_s=6, yellow_s=3, red_s=51), speed_mps=0)
    summary = vil.run(queued, Follow).summary
    assert (summary.status, summary.travel_time_s > 400) == ("completed", True)
    assert vil.run(with_cars({"gap_m": 80, "speed_mps": 0}), Follow).summary.status == "timeout"


def test_a_trace_is_played_back_and_kept_in_the_runs_folder(tmp_path):
    trace = tmp_path / "lead.csv"
    trace.write_bytes("Zeit;Speed (km/h)\r\n100;36\r\n102,5;54\r\n105;54\r\n110;18\r\n".encode("utf-8-sig"))
    (tmp_path / "road.yaml").write_text(json.dumps(with_cars({"gap_m": 50, "trace": "lead.csv"})))
    log = vil.run(tmp_path / "road.yaml", Coast, out=tmp_path / "run", report=False).log
    played_mps = np.interp(log["time_s"], [0, 2.5, 5, 10], [10, 15, 15, 5])
    assert log["lead_speed_mps"][:101] == pytest.approx(played_mps[:101])
    assert log["lead_speed_mps"][-1] > 12  # Then it drives on like anybody.
    trace.unlink()
    assert vil.run(tmp_path / "run" / "scenario.yaml", Coast).log["lead_gap_m"] == pytest.approx(
        log["lead_gap_m"]
    )


@pytest.mark.parametrize(
    ("name", "length_m"), [("TSDC_tripno_42648_cycle.csv", 3414.8), ("chicago_city_801s.csv", 4944.4)]
)
def test_the_recorded_leads_go_as_far_as_they_did(shared_data, name, length_m):
    trace = shared_data / "leads" / name
    until_s = len(trace.read_text().split()) - 2
    ((_, rear_m, _),) = watched(with_cars({"gap_m": 20, "trace": str(trace)}, length_m=5000), until_s)
    assert rear_m[-1] - 20 == pytest.approx(length_m, abs=0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,speed\n0,1\n1,2\n", "names no unit"),
        ("time_s,grade\n0,1\n1,2\n", "no column of speed"),
        ("time_s,speed_mps\n0,1\n2,2\n1,2\n", "goes back"),
        ("time_s,speed_mps\n0,90\n1,90\n", "Check the unit"),
        ("time_s,speed_mps\n0,9\n1,0\n", "brakes at 9.0 m/s²"),
        ("t,ego_speed_mps,Lead car speed (km/h)\n0,1,9\n1,1,9\n", "Name one with speed_column"),
        ("time_s,speed_mps\n,1\n1,2\n2,2\n", "'time_s' holds no time in data row 1"),
        ("time_s,speed_mps\n0,9\n", "fewer than two rows"),
    ],
)
def test_a_trace_that_cannot_be_played_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "lead.csv").write_text(text)
    with pytest.raises(vil.InputError, match=rf"cars\[0\].trace: .*lead.csv: .*{cause}"):
        vil.load_scenario(with_cars({"gap_m": 20, "trace": str(tmp_path / "lead.csv")}))


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (with_cars({"gap_m": 0}), "would start inside this one"),
        (with_cars({"gap_m": 20}, {"gap_m": 23}), r"cars\[0\] starts inside traffic.cars\[1\]"),
        (with_cars({"gap_m": 20}, {"gap_m": 30, "speed_mps": 0}), "could not stop behind it"),
        (road(light(30, queue=5)), "start inside it. There is room for 4"),
        (road(light(90, queue=5), traffic={"cars": [{"gap_m": 70}]}), r"lights\[0\].queue starts inside"),
        (with_cars({"gap_m": 9, "time_s": 5, "leaves_s": 4}), "leaves before it appears"),
        (
            road(traffic={"brake_max_mps2": 4, "cars": [{"gap_m": 9, "brakes": {"time_s": 1, "mps2": 6}}]}),
            "Raise",
        ),
    ],
)
def test_cars_that_do_not_fit_are_refused(scenario, cause):
    with pytest.raises(vil.InputError, match=cause):
        vil.load_scenario(scenario)


def test_the_columns_of_a_trace_can_be_chosen(tmp_path):
    (tmp_path / "two.csv").write_text(
        "t,Clock (ms),Speed (m/s),Leader (km/h),pack_v\n0,0,3,36,700\n9,2000,3,54,700\n"
    )
    car = {"gap_m": 50, "trace": str(tmp_path / "two.csv")}
    assert trace_of(vil.load_scenario(with_cars(car)).traffic.cars[0]) == ((0, 9), (3, 3))
    chosen = car | {"speed_column": "leader (km/h)", "time_column": "Clock (ms)"}
    vil.run(with_cars(chosen), Coast, out=tmp_path / "run", report=False)
    again = vil.run(tmp_path / "run" / "scenario.yaml", Coast)
    assert again.log["lead_speed_mps"][:21:10] == pytest.approx([10, 12.5, 15])
    with pytest.raises(vil.InputError, match=r"speed_column 'Leder \(km/h\)'.*Did you mean"):
        vil.load_scenario(with_cars(car | {"speed_column": "Leder (km/h)"}))


def test_a_trace_keeps_its_clock_where_speeds_are_missing(tmp_path):
    (tmp_path / "lead.csv").write_text("time_s,speed_mps\n0,\n1,4\n2,n/a\n3,6\n")
    ((_, _, speed_mps),) = watched(with_cars({"gap_m": 20, "trace": str(tmp_path / "lead.csv")}), 3)
    assert speed_mps[::10] == pytest.approx([4, 4, 5, 6])


def test_agents_are_told_of_the_hardest_braking_that_is_stated():
    episode = vil.Episode(with_cars({"gap_m": 40, "brakes": {"time_s": 1, "mps2": 8}}))
    assert (episode.mission.has_traffic, episode.mission.brake_max_mps2) == (True, 8)


def test_a_trace_in_tenths_of_a_second_is_played_at_its_own_pace(tmp_path):
    (trace := tmp_path / "lead.csv").write_text("time_tenths,speed_mps\n0,10\n50,12\n100,12\n")
    road = {"route": {"speed_limit_mps": 15, "length_m": 200}}
    scenario = vil.load_scenario(road, {"traffic.cars": [{"gap_m": 30, "trace": str(trace)}]})
    assert trace_of(scenario.traffic.cars[0]).time_s == (0, 5, 10)


@pytest.mark.parametrize(
    ("header", "top_mps"),
    [
        ("Date,Time,Speed (m/s)", 12),
        ("Date,Temps (s),Vitesse (m/s)", 12),
        ("wind (m/s),t,lead_speed_mps", 12),
        ("x,t,Speed [0.1 m/s]", 1.2),
    ],
)
def test_a_traces_columns_may_be_named_as_a_logs(tmp_path, header, top_mps):
    (trace := tmp_path / "lead.csv").write_text(f"{header}\n1,0,10\n1,5,12\n")
    scenario = vil.load_scenario(with_cars({"gap_m": 30, "trace": str(trace)}))
    assert trace_of(scenario.traffic.cars[0]).at(4) == pytest.approx(top_mps * 11.6 / 12)
