import numpy as np
import pytest

import vil
from tests.harness.drivers import Coast, road
from tests.report.test_report import Page, points
from vil.runfolder.leaders import leader_spans
from vil.show.report import traces
from vil.show.report.figure import INK
from vil.show.report.road import diagram, elevation_chart, speed_along_chart
from vil.show.report.traces import Trace

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
HILLY = {"route.limits": [[50, 120, 8]], "route.elevation": [[0, 10], [100, 16], [200, 4]]}
# One car keeps 40 m ahead. Another cuts in for 3 s, and a third, which stands, is hit at 15 s.
CARS = [
    {"gap_m": 40, "speed_mps": 10},
    {"time_s": 4, "gap_m": 10, "speed_mps": 10, "leaves_s": 7},
    {"time_s": 13, "gap_m": 19.5, "speed_mps": 0},
]


def pieces(points):
    """The unbroken parts of a line."""
    parts = np.split(points, np.flatnonzero(np.isnan(points[:, 1])))
    return [kept for part in parts if len(kept := part[~np.isnan(part[:, 1])])]


def test_the_car_ahead_is_drawn_with_a_break_at_each_new_leader_and_a_mark_at_the_collision():
    run = vil.run(road(traffic={"cars": CARS}), Coast)
    trace = Trace.of(run, "", "#0000ff")
    along, gap = diagram(run.scenario, [trace]), traces.gap_chart([trace], run.scenario)
    starts = [piece[0] for piece in pieces(points(along, "car ahead"))]
    assert np.array(starts) == pytest.approx(np.array([[0, 40], [4, 50], [7, 110], [13, 149.5]]), abs=1.1)
    assert [piece[0, 1] for piece in pieces(points(gap, colour="#0000ff"))] == pytest.approx(
        [40, 10, 40, 19.5], abs=1.1
    )
    assert points(along, "collision") == pytest.approx(np.array([[15, 150]]))
    assert points(gap, "collision") == pytest.approx(np.array([[15, 0]]))


def test_a_leader_that_brakes_hard_or_a_late_row_makes_no_break_and_an_hour_keeps_its_breaks():
    time_s = np.append(np.arange(18_000), np.arange(18_010, 36_000)) / 10  # One row comes a second late.
    speed_mps = np.clip(20 - 9 * (time_s - 1799.5), 5, 20)
    rear_m = np.append(0, np.cumsum((speed_mps[1:] + speed_mps[:-1]) / 2 * np.diff(time_s)))
    gap_m = np.where((time_s > 10) & (time_s < 20), np.nan, np.where(time_s < 3000, 30.0, 28.0))
    log = {"time_s": time_s, "position_m": rear_m - 30, "lead_gap_m": gap_m, "lead_speed_mps": speed_mps}
    assert [time_s[rows][0] for rows in leader_spans(log)] == [0, 20, 3000]
    drawn = points(traces.gap_chart([Trace("", log, "#0000ff")], None))
    assert [piece[0, 0] for piece in pieces(drawn)] == [0, 20, 3000]


def test_a_give_way_line_is_not_drawn_as_a_car():
    run = vil.run(road(traffic={"cars": [{"gap_m": 100, "speed_mps": 0, "leaves_s": 5}, CARS[2]]}), Coast)
    log = dict(run.log) | {"lead_is_line": 1.0 * (run.log["time_s"] < 5)}
    drawn = diagram(run.scenario, [Trace("", log, "#0000ff", run=run)])
    (line,), (car,) = (pieces(points(drawn, name)) for name in ("give-way line", "car ahead"))
    assert line[[0, -1]] == pytest.approx(np.array([[0, 100], [4.9, 100]]))
    assert car[0, 0] == pytest.approx(13)


def test_the_speed_chart_has_the_limit_of_where_the_car_was_and_the_profile_has_the_heights():
    run = vil.run(road(), Coast, overrides=HILLY)
    drives, hills = [Trace.of(run, "", "#0000ff")], run.scenario.road
    by_time = points(traces.speed_chart(drives), "speed limit")
    by_place = points(speed_along_chart(drives, hills), "speed limit")
    assert np.interp([4.8, 5.2, 11.8, 12.2], *by_time.T).tolist() == [15, 8, 8, 15]
    assert by_place.tolist() == [[0, 15], [50, 15], [50, 8], [120, 8], [120, 15], [200, 15]]
    assert points(elevation_chart(hills), colour=INK).tolist() == HILLY["route.elevation"]


def test_the_pages_of_a_road_with_traffic_and_hills_come_from_its_folder_alone(tmp_path):
    keys = {"traffic": {"cars": [{"gap_m": 150, "speed_mps": 0}]}, "expect": {"min_gap_m": 2}}
    vil.run(road(**keys), Coast, overrides=HILLY, out=tmp_path / "hit", report=False)
    text = Page(vil.write_report(tmp_path / "hit")).text
    for said in (
        "Collision. Hit the car ahead",
        "least gap at least 2 m 0 m FAILED",
        "Height along",
        "Gap to the",
    ):
        assert said in text
    assert "lead_gap_m" not in text
    alone = vil.run(road(traffic={}), Coast, overrides=HILLY)
    text = Page(vil.write_report([tmp_path / "hit", alone], tmp_path / "both.html")).text
    assert "Collisions Least gap (m) Over limit (m/s) Climb (m)" in text
    assert "met different traffic" in text
