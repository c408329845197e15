"""Against a real Dask scheduler with two workers, all on 127.0.0.1."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import vil
from benchmarks.common.processes import alive, wait_until
from tests.batch.support import AGENTS, STEADY, road, starts
from vil.studies.batch.suite import suite
from vil.studies.batch.workers import cluster as clusters

distributed = pytest.importorskip("distributed", reason="needs the 'cluster' extra")
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address, and the workers' processes."""
    folder, processes = tmp_path_factory.mktemp("dask"), []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOCAL, "--scheduler-file", "scheduler.json"]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        path = folder / "scheduler.json"
        wait_until(lambda: path.exists() and path.read_text().endswith("}"))
        address = json.loads(path.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_are_the_same_for_any_jobs_and_on_dask(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(AGENTS.read_text())
    road(tmp_path, "cursed", length_m=60)
    ways = {"one": {"jobs": 1}, "two": {"jobs": 2}, "dask": {"cluster": cluster[0]}}
    for out, way in ways.items():
        suite(
            ["paper-track", "cursed.yaml"], "eco-mpc,mine.py:Faulty:how=raise", 4, out=out, report=False, **way
        )
    one, two, dask = ((tmp_path / out / "results.csv").read_text() for out in ways)
    assert one == two == dask
    assert (one.count(",completed,"), one.count(",aborted,")) == (12, 4)
    assert len(list((tmp_path / "dask").glob("logs/cursed/*/*/log.csv"))) == 4


def test_a_hunt_runs_on_dask(cluster):
    scenario, agent = {"route": {"speed_limit_mps": 10, "length_m": 60}}, f"{AGENTS}:Faulty:how=raise"
    (failure,) = vil.stress(scenario, agent, 2, cluster=cluster[0]).failures
    assert (failure.kind.partition("-")[0], failure.count, failure.repeats) == ("RuntimeError", 2, True)
    assert vil.run(failure.scenario, agent, seed=failure.seed).summary.status == "aborted"


def test_a_crash_spares_the_dask_workers(cluster, tmp_path):
    address, workers = cluster
    roads = [road(tmp_path, "cursed", length_m=60), road(tmp_path, "fine")]
    result = suite(roads, f"{AGENTS}:Faulty:how=segfault", 1, cluster=address)
    assert [r.summary.status for r in result.results] == ["aborted", "completed"]
    assert [worker.poll() for worker in workers] == [None, None]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")
def test_the_cases_of_a_lost_dask_worker_go_to_the_other(cluster, tmp_path):
    address, workers = cluster
    scenario = road(tmp_path, "a")
    (tmp_path / "shut").touch()
    with ThreadPoolExecutor() as thread:
        running = thread.submit(suite, scenario, f"{AGENTS}:Gated:folder={tmp_path}", 30, cluster=address)
        try:
            wait_until(lambda: len(set(starts(tmp_path)[5:])) == 2)  # Both are held up in a case.
            workers[0].kill()
            wait_until(lambda: not all(map(alive, starts(tmp_path))))
        finally:
            (tmp_path / "shut").unlink()
    expected = [vil.run(scenario, STEADY, seed=seed).summary.energy_kj for seed in range(30)]
    assert [result.summary.energy_kj for result in running.result().results] == expected
    wait_until(lambda: not any(map(alive, starts(tmp_path))), timeout_s=30)


def test_an_address_without_a_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_S", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        for address in f"tcp://127.0.0.1:{unanswered.getsockname()[1]}", "tcp://127.0.0.1:port", "":
            with pytest.raises(vil.InputError, match="dask scheduler"):
                vil.suite("paper-track", STEADY, cluster=address)
