"""Against a real Dask scheduler with two workers, all on 127.0.0.1."""

import json
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import vil
from benchmarks.common.processes import alive, wait_until
from benchmarks.foreign_agents import built_agents
from tests.batch.support import AGENTS, STEADY, road, rows, starts
from tests.foreign.conftest import need_a_compiler
from tests.street import streets
from vil.studies.batch.suite import suite
from vil.system.files import bundled

distributed = pytest.importorskip("distributed", reason="needs the 'cluster' extra")
clusters = pytest.importorskip("vil.studies.batch.workers.cluster")
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
NEEDS_ITS_FILES = """
from pathlib import Path
import tools

class Mine:
    def __init__(self, mission, table, fails=False):
        self.gain, self.fails = float(Path(__file__).with_name("gain.txt").read_text()), fails
        self.speed_mps = float(Path(table).read_text())
    def step(self, observation):
        assert not self.fails
        return tools.hold(self.gain, self.speed_mps - observation.speed_mps)
"""


@pytest.fixture(scope="module")
def hidden(tmp_path_factory):
    """A folder, and what starts a command to which it looks empty. That is nothing, if it cannot be done."""
    folder = tmp_path_factory.mktemp("hidden")
    blind = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs none "$0" && exec "$@"',
        folder,
    ]
    works = shutil.which("unshare") and subprocess.run([*blind, "true"], capture_output=True).returncode == 0
    return folder, blind if works else []


@pytest.fixture
def laptop(hidden, cluster, request, monkeypatch):
    """The working folder, which no worker can see."""
    if not hidden[1]:
        pytest.skip("needs Linux's mount namespaces, to hide a folder from the workers")
    (folder := hidden[0] / request.node.name[-20:] / "my lab").mkdir(parents=True)
    monkeypatch.chdir(folder)
    with distributed.Client(cluster[0], set_as_default=False) as client:
        assert set(client.run(folder.exists).values()) == {False}
    return folder


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, hidden):
    """The address, and the workers' processes."""
    folder, processes = tmp_path_factory.mktemp("dask"), []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOCAL, "--scheduler-file", "scheduler.json"]
        processes.append(subprocess.Popen([*hidden[1], *command], cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder / "local")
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


def same_on_dask(address, scenarios, agents, **options):
    """Drives a suite here and there, and gives the rows. Each run's folder must name the user's own files."""
    for out, way in {"here": {"jobs": 1}, "dask": {"cluster": address}}.items():
        suite(scenarios, agents, 1, out=out, report=False, keep_logs=True, **way, **options)
    assert rows("dask") == rows("here")
    stored = [path.relative_to("here") for path in Path("here").glob("logs/**/scenario.yaml")]
    assert len(stored) == len(rows("here"))
    assert [("dask" / path).read_text() for path in stored] == [("here" / path).read_text() for path in stored]
    return rows("dask")


def test_agents_and_recordings_travel_to_workers_that_cannot_see_them(cluster, laptop):
    (laptop / "code" / "tools").mkdir(parents=True)
    (laptop / "code" / "tools" / "__init__.py").write_text("def hold(gain, error): return gain * error")
    (laptop / "code" / "mine.py").write_text(NEEDS_ITS_FILES)
    (laptop / "code" / "gain.txt").write_text("0.5")
    (laptop / "speed.txt").write_text("6")
    (laptop / "lead.csv").write_text("time_s,speed_mps\n0,8\n60,9\n")
    (laptop / "run.sh").write_text("#!/bin/sh\nread -r a; while read -r a; do cat code/gain.txt; echo; done")
    (laptop / "run.sh").chmod(0o755)
    for name in "tram-crossing.yaml", "tram-crossing.csv.gz":
        shutil.copy(bundled("scenarios") / name, laptop)
    roads = ["tram-crossing.yaml", road(laptop, "led", traffic={"cars": [{"gap_m": 30, "trace": "lead.csv"}]})]
    mine = f"{laptop}/code/mine.py:Mine:table={laptop}/speed.txt"
    agents = [mine, "code/mine.py:Mine:table=speed.txt:fails=true", "./run.sh"]
    found = same_on_dask(cluster[0], roads, agents, safety_filter=True)
    assert [row["status"] for row in found] == ["completed", "aborted", "completed"] * 2
    assert f"({laptop}/code/mine.py, line" in found[1]["reason"]
    assert vil.stress(roads[1], mine, 2, cluster=cluster[0], safety_filter=True).refused == 0
    with distributed.Client(cluster[0], set_as_default=False) as client:
        left = client.run(lambda dask_worker: list(Path(dask_worker.local_directory).glob("vil-*")))
    assert list(left.values()) == [[], []]


def test_fmus_and_a_city_travel_too(cluster, laptop):
    pytest.importorskip("libsumo", reason="needs the 'sumo' extra")
    need_a_compiler()
    built_agents(laptop.parent)
    street = vil.load_scenario("sumo-street").street
    shutil.copytree(Path(street.sumo).parent, laptop.parent / "city")
    config = laptop.parent / "city" / Path(street.sumo).name
    config.write_text(config.read_text().replace('net-file value="', f'net-file value="{config.parent}/'))
    assert str(config.parent) in config.read_text()
    scenario = {"street": {"sumo": str(config), "edges": street.edges[:1]}}
    Path("city.yaml").write_text(json.dumps(scenario))
    (row,) = same_on_dask(cluster[0], "city.yaml", "../agent.fmu", vehicle="../vehicle.fmu", safety_filter=True)
    assert row["status"] == "completed"


def test_a_fleet_runs_there_as_it_does_here(cluster, laptop):
    pytest.importorskip("libsumo", reason="needs the 'sumo' extra")
    city = streets.config(laptop, streets.car("first", "main1"))
    for out, way in ("here", {"jobs": 1}), ("dask", {"cluster": cluster[0]}):
        result = vil.fleet(city, "idm", 1, 1, span_s=5, keep="first", out=out, report=False, **way)
    assert Path("dask/trips.csv").read_text() == Path("here/trips.csv").read_text()
    assert result.load(result.results[0]).scenario.street.sumo == str(city)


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
