"""`vil fleet` in a small city, from end to end."""

import csv
import shlex
import shutil
import statistics
from pathlib import Path

import pytest

import vil
from tests.batch.support import rows
from tests.street import streets
from tests.street.streets import car, config, flow
from vil.studies.fleet.study import stored_fleets

FAULTY = f"{Path(__file__).with_name('agents.py')}:Faulty"
ODD = "=1+1_$x%"
"""A car's id that a spreadsheet or LaTeX would act on."""
SLOW = "<i>slow_50%"
AGENTS = {SLOW: "idm:speed_factor=0.6"}
DEMAND = (
    car(ODD, "main1 main2")
    + flow("east", "main1", "main2", 3, until_s=15)
    + '<vType id="bus" vClass="bus"/>'
    + car("bus", "-main1", 1, type="bus")
    + car("late", "-main1", 25)
)


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def again(city, out, **changes):
    keywords = {"share": "1,0.5", "runs": 2, "span_s": 20, "keep": ODD, "jobs": 1, "report": False} | changes
    return vil.fleet(city, AGENTS, out=out, **keywords)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    pytest.importorskip("libsumo", reason="needs the 'sumo' extra")
    return config(tmp_path_factory.mktemp("city"), DEMAND)


@pytest.fixture(scope="module")
def batch(city):
    return again(city, city.parent / "out", export=True, report=True)


def test_each_row_has_the_means_of_all_trips_that_were_due_in_the_span(batch):
    trips, results = table(batch.folder / "trips.csv"), rows(batch.folder)
    keys = [(row["agent"], row["share"], row["seed"]) for row in results]
    assert keys == [(a, share, seed) for a in ("idm", SLOW) for share in ("0.5", "1.0") for seed in "01"]
    for key, row in zip(keys, results, strict=True):
        its = [trip for trip in trips if (trip["agent"], trip["share"], trip["seed"]) == key]
        others = [trip for trip in its if trip["equipped"] == "False"]
        assert int(row["trips"]) == len(its) == 7
        assert "bus" in [trip["name"] for trip in others]
        for column, group in (("energy_kj", its), ("travel_time_s", its), ("others_travel_time_s", others)):
            mean = statistics.fmean(float(trip[column.removeprefix("others_")]) for trip in group)
            assert float(row[column]) == pytest.approx(mean)
        assert (row["red_crossings"], row["collisions"], row["passed"]) == ("0", "0", "True")
    assert batch.exit_status == 0


def test_a_slow_driver_loses_time_against_idm_in_the_same_cars_and_only_where_it_drives(batch):
    def equipped(agent, share, seed):
        return {trip.name for trip in batch.at(agent, share).runs[seed].trips if trip.equipped}

    assert set() < equipped(SLOW, 0.5, 0) == equipped("idm", 0.5, 0) < equipped("idm", 1, 0)
    slow, idm = batch.at(SLOW, 1), batch.at("idm", 1)
    extra = slow.extra_time_percent()
    assert extra.value == pytest.approx(
        100 * (slow.mean("travel_time_s").value / idm.mean("travel_time_s").value - 1)
    )
    assert extra.value > 20
    assert slow.extra_time_percent("others").value == pytest.approx(0, abs=1)  # The bus goes the other way.
    lost_s = {change.edge: change.lost_s for change in slow.edges}
    assert lost_s["main1"] > 20
    assert lost_s["-main1"] == pytest.approx(0, abs=1)
    assert sum(lost_s.values()) == pytest.approx(
        7 * idm.mean("travel_time_s").value * extra.value / 100, rel=0.02
    )


def test_the_kept_drive_is_that_trip_as_a_run(batch):
    result = batch.groups["share 1", SLOW][0]
    run, trip = batch.load(result), next(trip for trip in result.city.trips if trip.name == ODD)
    assert (run.summary.scenario, run.summary.agent, run.summary.passed) == (ODD, SLOW, True)
    assert run.summary.energy_kj == pytest.approx(trip.energy_kj, rel=0.03)
    with pytest.raises(vil.InputError, match=r"a batch's.*Name a run in it, such as .*seed-"):
        vil.load_run(batch.folder)


def test_users_text_stays_text_and_the_page_stands_alone(batch):
    page, export = (batch.folder / "report.html").read_text("utf-8"), batch.folder / "export"
    assert "<i>" not in page
    assert "&lt;i&gt;slow_50%" in page
    assert "src=" not in page
    assert "modelled" in page
    assert f"'{ODD}" in {trip["name"] for trip in table(batch.folder / "trips.csv")}
    assert r"\textless{}i\textgreater{}slow\_50\%" in (export / "table-main.tex").read_text("utf-8")
    assert {path.stem for path in export.glob("*.pdf")} == {"figure-savings", "figure-map", "figure-means"}


def test_a_folder_is_reported_on_by_itself_and_resumes(batch, city, tmp_path):
    out = shutil.copytree(batch.folder, tmp_path / "out")
    *finished, _ = (out / "journal.jsonl").read_text().splitlines(keepends=True)
    (out / "journal.jsonl").write_text("".join(finished))
    assert "unfinished: 1 of its runs" in vil.write_report(out).read_text("utf-8")
    with pytest.raises(vil.InputError, match="the city has changed since, in its span"):
        again(city, out, span_s=21)
    assert again(city, out).resumed == 7
    for name in "results.csv", "trips.csv", "edges.csv":
        assert (out / name).read_text() == (batch.folder / name).read_text()


def test_a_stored_batch_in_format_1_opens():
    fleets = stored_fleets(Path(__file__).with_name("format-1"))
    assert (fleets.agents, fleets.shares, len(fleets.results[1].city.trips)) == (("idm", "slow"), [1.0], 2)
    assert fleets.at("slow", 1).extra_time_percent().value > 20


def test_a_failed_agent_or_a_red_names_its_car_and_fails_the_run(cli, tmp_path):
    config(tmp_path, car("runner", "main1 main2", 25) + car("-short", "-main1", 26))
    agents = f"raises={FAULTY}:how=raise,dies={FAULTY}:how=segfault,blind={streets.__file__}:Blind"
    flags = "--share", 1, "--runs", 1, "--span-s", 5, "--jobs", 1, "--no-report", "--out", "out"
    done = cli("fleet", "city.sumocfg", "--agents", agents, *flags)
    idm, raises, dies, blind = rows(tmp_path / "out")
    assert done.returncode == 1
    assert [row["passed"] for row in (idm, raises, dies, blind)] == ["True", "False", "False", "False"]
    assert (raises["agent_failures"], dies["agent_failures"], blind["red_crossings"]) == ("1", "1", "1")
    assert "In -short: At 2.0 s the agent raised RuntimeError" in done.stdout
    assert "In -short: At 2.0 s the agent crashed its process (SIGSEGV)" in dies["reason"]
    assert "Crossed on red: car runner." in done.stdout
    assert float(blind["travel_time_s"]) < float(idm["travel_time_s"]) - 10
    assert float(blind["extra_time_percent"]) > -10  # What it gained at the red does not count.
    assert shlex.split(raises["rerun"])[-1] == "--keep=-short"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(({"share": text}, r"from 0 to 1.*0\.3 for 30%") for text in ("30%", "10,30", -0.1, "nan", "0,3")),
        ({"share": [0.3, "0.30"]}, "twice"),
        ({"share": ""}, "no share"),
        ({"span_s": 0}, "from 1 to"),
        ({"span_s": 1e9}, "from 1 to"),
        ({"begin_s": 5000}, "no car departs"),
        ({"runs": 10**6}, "up to 5,000 runs"),
        ({"runs": 0}, "--runs 0"),
        ({"car_type": "hovercraft"}, "no such bundled type"),
        ({"overrides": {"route.length_m": 5}}, "the city gives the rest"),
        ({"agents": "idm=cruise"}, "the reference's"),
        ({"agents": "eco-mcp"}, "Did you mean 'eco-mpc'"),
        ({"config": "paper-track"}, "has no street"),
        ({"config": "nowhere.sumocfg"}, "nowhere.sumocfg"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(keywords, message, city, tmp_path):
    with pytest.raises(vil.InputError, match=message):
        vil.fleet(**{"config": city, "out": tmp_path / "out", "jobs": 1} | keywords)
    assert not (tmp_path / "out").exists()


def test_a_users_own_table_of_trips_is_not_replaced(city, tmp_path):
    (tmp_path / "trips.csv").write_text("mine")
    with pytest.raises(vil.InputError, match=r"already holds a trips\.csv"):
        again(city, tmp_path)
    assert (tmp_path / "trips.csv").read_text() == "mine"
