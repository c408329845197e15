"""A baseline that moves, a case that is worse, and failures that are known."""

import dataclasses
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import vil
from tests.batch.support import AGENTS, STEADY, road, rows
from vil.studies.batch.inputs.known import KnownFailure, load_known_failures
from vil.studies.batch.results.baseline import baseline_of, load_baseline, write_baseline
from vil.studies.batch.results.changes import Tolerances, changes_from
from vil.studies.batch.results.junit import junit_xml
from vil.studies.batch.results.ratchet import ratcheted
from vil.studies.batch.results.suite import to_compare

WASTEFUL = f"{AGENTS}:Wasteful"


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roads")
    road(folder, "long", length_m=300)
    road(folder, "short", length_m=60)
    return vil.suite(folder, STEADY, 4, jobs=1)


def version(batch, seeds=range(4), scenarios=("long", "short"), **figures):
    """The suite as another version of the agent would have driven it."""
    results = tuple(
        dataclasses.replace(result, summary=dataclasses.replace(result.summary, **figures))
        for result in batch.results
        if result.summary.seed in seeds and result.summary.scenario in scenarios
    )
    return dataclasses.replace(batch, results=results)


def step(baseline, batch):
    """The baseline after a suite, and whether that was worse."""
    changes = changes_from(baseline, batch, Tolerances(1, 2))
    return ratcheted(baseline, batch, changes), any(change.faults for change in changes)


@pytest.mark.parametrize("figure", ["energy_kj", "travel_time_s"])
def test_small_losses_cannot_add_up_even_while_the_other_figure_gains(first, figure):
    (other,) = {"energy_kj", "travel_time_s"} - {figure}
    baseline, verdicts = baseline_of(version(first, energy_kj=100, travel_time_s=100)), []
    for n in range(1, 5):
        baseline, worse = step(baseline, version(first, **{figure: 100 + 0.7 * n, other: 100 - n}))
        verdicts.append(worse)
    passes = 1 if figure == "energy_kj" else 2
    assert verdicts == [False] * passes + [True] * (4 - passes)
    assert getattr(baseline.series[0], figure) == (100,) * 4
    assert getattr(baseline.series[0], other) == (100 - passes,) * 4


def test_a_stop_that_has_gone_may_not_come_back(first):
    baseline, _ = step(baseline_of(version(first, stops=1)), first)
    assert step(baseline, version(first, stops=1))[1]


def test_new_seeds_come_in_only_from_a_version_that_is_no_worse(first):
    baseline = baseline_of(version(first, seeds=(0, 1), energy_kj=100))
    assert step(baseline, version(first, seeds=(1, 2), energy_kj=100.9))[0] == baseline
    (series, _) = step(baseline, version(first, seeds=(1, 2), energy_kj=99))[0].series
    assert (series.energy_kj, list(series.drives)) == ((100, 99, 99), [0, 1, 2])


def test_what_was_not_run_stays_and_what_failed_sets_no_record(first):
    baseline = baseline_of(version(first, energy_kj=100))
    moved, _ = step(baseline, version(first, scenarios=["short"], energy_kj=90))
    assert [series.energy_kj[0] for series in moved.series] == [100, 90]
    assert step(baseline, version(first, energy_kj=50, passed=False))[0] == baseline


def test_a_baseline_without_drives_gains_them_from_an_unchanged_agent(first, tmp_path):
    whole = baseline_of(first)
    bare = dataclasses.replace(whole, series=tuple(dataclasses.replace(s, drives={}) for s in whole.series))
    write_baseline(tmp_path / "b.json", step(bare, first)[0])
    assert load_baseline(tmp_path / "b.json") == whole


def test_a_worse_case_keeps_its_worst_log_shows_where_and_can_be_accepted(first, tmp_path):
    path, scenario = tmp_path / "b.json", first.scenarios["long"].source
    write_baseline(path, baseline_of(first))
    options = {"jobs": 1, "baseline": path, "out": tmp_path / "out"}
    result = vil.suite(scenario, WASTEFUL, 4, save_baseline=path, **options)
    assert (result.exit_status, load_baseline(path)) == (1, baseline_of(first))
    losses = [
        now.summary.energy_kj - then.summary.energy_kj
        for now, then in zip(result.results, first.results[:4], strict=True)
    ]
    (kept,) = [run for run in result.results if run.logs]
    assert kept.summary.seed == np.argmax(losses)
    assert result.load(kept).summary.energy_kj == kept.summary.energy_kj
    assert rows(result.folder)[kept.summary.seed]["logs"] == kept.logs
    page = (result.folder / "report.html").read_text()
    total_kj, from_m, to_m = re.search(
        r"takes (\S+) kJ more. It loses most from (\d+) to (\d+) m", page
    ).groups()
    assert float(total_kj) == pytest.approx(max(losses), abs=0.1)
    assert (int(from_m), int(to_m)) == pytest.approx((95, 155), abs=13)
    assert "Over the baseline (kJ)" in page

    again = vil.suite(scenario, WASTEFUL, 4, accept=True, report=False, **options)
    assert (again.exit_status, again.resumed, again.results) == (0, 4, result.results)
    long, short = load_baseline(path).series
    assert (long, short.energy_kj) == (baseline_of(result).series[0], baseline_of(first).series[1].energy_kj)


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    road(folder / "roads", "slow", expect={"max_travel_time_s": 12, "max_energy_kj": 1})
    road(folder / "roads", "mended")
    (folder / "known.yaml").write_text(
        "- {scenario: slow, reason: Too <b>timid</b>}\n- {scenario: mended, reason: Was shy}\n"
        "- {scenario: gone, reason: Old}\n"
    )
    return vil.suite(
        folder / "roads", STEADY, 2, jobs=1, known_failures=folder / "known.yaml", out=folder / "out"
    )


def test_a_known_failure_keeps_ci_green_and_one_that_passes_is_told(marked):
    assert (marked.exit_status, marked.failed, len(marked.failed_as_known)) == (0, (), 2)
    junit = ElementTree.parse(marked.folder / "junit.xml").getroot()
    assert (junit.get("failures"), junit.find("testsuite").get("skipped")) == ("0", "2")
    assert junit.find(".//skipped").get("message") == "Known failure: Too <b>timid</b>"
    assert junit.find(".//system-out").text.startswith("NOW PASSES mended. Remove it")
    page = (marked.folder / "report.html").read_text()
    assert all(text in page for text in ("Too &lt;b&gt;timid", "NOW PASSES mended", "were not run: gone"))
    assert [row["known_failure"] for row in rows(marked.folder)] == ["", "", *["Too <b>timid</b>"] * 2]


@pytest.mark.parametrize(
    ("keys", "failed"),
    [
        ({"seeds": [1]}, 1),
        ({"agent": "eco-mpc"}, 2),
        ({"agent": STEADY}, 0),
        ({"criteria": "energy"}, 2),
        ({"criteria": ["Energy", "travel_time"]}, 0),
    ],
)
def test_a_mark_covers_only_what_it_names(marked, keys, failed):
    result = dataclasses.replace(marked, known_failures=(KnownFailure(scenario="slow", reason="r", **keys),))
    assert (len(result.failed), junit_xml(result).count("<failure"), result.now_passing) == (failed, failed, ())


def test_a_mark_covers_being_worse_only_if_it_allows_that_and_one_seed_hides_no_other(first):
    def passes(batch, **keys):
        marks = (KnownFailure(scenario="long", reason="r", **keys),)
        changes = changes_from(baseline_of(first), to_compare(batch, marks), Tolerances(1, 2))
        return dataclasses.replace(batch, changes=changes, known_failures=marks).passed

    thirsty = version(first, scenarios=["long"], energy_kj=1000)
    assert [passes(thirsty), passes(thirsty, criteria="baseline")] == [True, True]
    assert not passes(thirsty, criteria="stops")
    red = version(first, [0], ["long"], red_crossings=1, energy_kj=5000, passed=False).results
    assert passes(dataclasses.replace(first, results=red + first.results[1:]), seeds=[0])
    assert not passes(dataclasses.replace(first, results=red + thirsty.results[1:]), seeds=[0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("- {scenario: a}", "entry 1: reason is missing"),
        ("- {scenario: a, reason: b, seed: 3}", "Did you mean 'seeds'"),
        ("a: b", "no list of known failures"),
    ],
)
def test_a_bad_file_of_known_failures_is_refused(text, words, tmp_path):
    (tmp_path / "known.yaml").write_text(text)
    with pytest.raises(vil.InputError, match=words):
        load_known_failures(tmp_path / "known.yaml")
