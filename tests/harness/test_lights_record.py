"""`lights.csv`: what the lights truly showed, and that all who judge a run go by it."""

import random
import shutil
from pathlib import Path

import pytest

import vil
from tests.harness.drivers import Coast, light, road
from vil.loop.record.figures import measure
from vil.runfolder.lights import LightRecord
from vil.show.caveats import verdict

SAMPLE = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"
ROWS = [
    "time_s,at_m,phase",
    "0,100,red",
    "0,190.25,green",
    "8.05,100,green",
    "10,190.25,yellow",
    "15,190.25,red",
]


@pytest.fixture
def folder(tmp_path):
    vil.run(road(light(100, 8.05), light(190.25, -20)), Coast, out=tmp_path, report=False)
    return tmp_path


def test_each_light_has_a_row_at_the_start_and_at_the_instant_of_each_change(folder):
    assert (folder / "lights.csv").read_text().splitlines() == ROWS


def test_a_change_of_plan_that_keeps_the_colour_is_no_change():
    extended = light(100, -25, changes=[{"time_s": 5, "green_s": 40}])
    run = vil.run(road(extended, light(150, yellow_s=0, red_s=0, green_s=3)), Coast)
    assert [(round(t, 6), at_m, phase) for t, at_m, phase in run.lights.changes[2:]] == [
        (15, 100, "yellow"),
        (20, 100, "red"),
    ]


@pytest.mark.parametrize("seed", range(10))
def test_the_record_agrees_with_the_plans_definition(seed):
    rng = random.Random(seed)

    def timing():
        phases = {key: rng.choice([0, 0.03, 4, rng.uniform(0, 9)]) for key in ("yellow_s", "red_s")}
        return phases | {
            "green_s": rng.choice([0.1, 5, rng.uniform(1, 9)]),
            "green_start_s": rng.randint(-9, 9),
        }

    changing = timing() | {"at_m": 500, "changes": [timing() | {"time_s": t} for t in (7, 7.5, 30.2)]}
    scenario = vil.load_scenario({"route": {"speed_limit_mps": 10}, "lights": [changing]})
    history, schedule = LightRecord.planned(scenario, 60), scenario.lights[0].schedule()
    for time_s in [*range(60), *(rng.uniform(0, 60) for _ in range(300))]:
        assert history.phase(500, time_s) == schedule.phase(time_s)


def test_the_figures_go_by_the_record_and_not_by_the_plan(folder):
    assert verdict(vil.load_run(folder)) == "failed"
    (folder / "lights.csv").write_text("\n".join(ROWS[:4]) + "\n")
    run = vil.load_run(folder)
    assert [crossing.phase for crossing in measure(run.scenario, run.log, run.lights).crossings] == [
        "green"
    ] * 2
    assert verdict(run) == "invalid"


def test_a_run_stored_without_the_record_gets_it_on_opening(folder):
    recorded = vil.load_run(folder)
    (folder / "lights.csv").unlink()
    by_hand = vil.Run(recorded.scenario, recorded.log, recorded.summary)
    for run in vil.load_run(folder), by_hand:
        assert [(round(t, 5), *rest) for t, *rest in run.lights.changes] == recorded.lights.changes


def test_the_format_1_sample_opens_with_its_lights_and_is_not_written_to(tmp_path):
    shutil.copytree(SAMPLE, tmp_path / "run")
    run = vil.load_run(tmp_path / "run")
    assert run.summary.crossings
    assert all(run.lights.phase(c.at_m, c.time_s) == c.phase for c in run.summary.crossings)
    assert not (tmp_path / "run" / "lights.csv").exists()


@pytest.mark.parametrize("tail", ["15,19", "15,190.25,", "15,190.25,re"])
def test_a_last_row_cut_short_by_a_kill_is_left_out(folder, tail):
    (folder / "lights.csv").write_text("\n".join([*ROWS[:-1], tail]))
    assert len(vil.load_run(folder).lights.changes) == 4


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([], "columns"),
        ([row.replace(",", ";") for row in ROWS], "columns"),
        ([ROWS[0], *ROWS[2:]], "100 m has no row at 0 s"),
        ([*ROWS, "16,100,blue"], "blue"),
        ([*ROWS, "16,55,red"], "55"),
        ([*ROWS, "nan,100,red"], "no time"),
    ],
)
def test_a_damaged_record_is_refused_with_its_cause(folder, rows, said):
    (folder / "lights.csv").write_text("\n".join(rows) + "\n")
    with pytest.raises(vil.InputError, match=rf"lights\.csv.*{said}"):
        vil.load_run(folder)
