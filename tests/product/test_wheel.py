"""The wheel, installed read-only with no extras in an environment of its own, and run outside the checkout."""

import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import vil

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="links the dependencies in")


def build(project, folder):
    builders = pytest.importorskip("hatchling.builders.wheel", reason="needs hatchling, from the dev extra")
    (wheel,) = builders.WheelBuilder(str(project)).build(directory=str(folder), versions=["standard"])
    return wheel


def needed(requirements):
    """The distributions that these requirements bring in when no extra is asked for."""
    found, waiting = {}, list(requirements)
    while waiting:
        requirement = Requirement(waiting.pop())
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            distribution = metadata.distribution(requirement.name)
            if distribution.name not in found:
                found[distribution.name] = distribution
                waiting += distribution.requires or ()
    return found.values()


def listing(folders):
    return {path: path.stat().st_mtime_ns for folder in folders for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs Python there. Links to the declared dependencies stand in for downloading them."""
    home = tmp_path_factory.mktemp("wheel")
    venv.create(home / "env", symlinks=True)
    site = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": home / "env"}))
    for project in (ROOT, ROOT / "examples" / "my-lab"):
        with zipfile.ZipFile(build(project, home)) as wheel:
            wheel.extractall(site)
    ours = list(site.iterdir())
    for distribution in needed(metadata.Distribution.at(next(site.glob("vil-*"))).requires):
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(distribution.locate_file(top))
    python = home / "env" / "bin" / "python"
    subprocess.run([python, "-m", "compileall", "-q", *ours], check=True)
    before = listing(ours)
    for path in (*ours, *before):
        path.chmod(0o555)

    def run(*args, cwd):
        env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        done = subprocess.run([python, *args], cwd=cwd, env=env, capture_output=True, text=True, timeout=300)
        assert "Traceback" not in done.stderr, done.stderr
        assert listing(ours) == before  # Permissions do not bind root.
        return done

    yield run
    for path in (*ours, *before):
        path.chmod(0o755)


def test_the_default_run_passes_with_its_report_and_without_the_heavy_libraries(installed, tmp_path):
    done = installed("-X", "importtime", "-m", "vil", "run", "--out", "run", cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    assert "PASSED" in (tmp_path / "run" / "report.html").read_text("utf-8")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert imported & {"plotly", "matplotlib", "cvxpy", "pandas", "rosbags"} == {"plotly"}


def test_the_suite_passes(installed, tmp_path):
    arguments = (
        "suite",
        "paper-single-light",
        "tram-crossing",
        "--runs",
        "1",
        "--jobs",
        "1",
        "--junit",
        "junit.xml",
    )
    done = installed("-m", "vil", *arguments, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert 'failures="0"' in (tmp_path / "junit.xml").read_text("utf-8")


def test_each_missing_extra_names_the_command_that_installs_it(installed, tmp_path):
    script = """
import vil
for options in (
    dict(vehicle="carla"), dict(vehicle="ioniq5"), dict(vehicle="sumo"), dict(view=True),
    dict(agent="eco-mpc:solver=mosek"),
):
    try:
        vil.run(**options)
    except vil.InputError as error:
        print(error)
"""
    said = installed("-c", script, cwd=tmp_path).stdout.splitlines()
    for line, extra in zip(said, ("carla", "ioniq5", "sumo", "view", "mosek"), strict=True):
        assert f'pip install "vil[{extra}]"' in line


def test_a_labs_package_adds_its_agent_and_its_vehicle(installed, tmp_path):
    listed = installed("-m", "vil", "list", cwd=tmp_path).stdout
    assert "A delivery van" in listed
    assert 'Missing: pip install "vil[view]"' in listed
    choices = ("--agent", "careful:speed_mps=12", "--vehicle", "van", "-V", "drag_area_m2=1.8")
    done = installed("-m", "vil", "run", "long-red", *choices, "--out", "run", "--no-report", cwd=tmp_path)
    run = vil.load_run(tmp_path / "run")
    assert (done.returncode, run.summary.stops, run.summary.crossings[0].phase) == (0, 1, "green"), done.stdout
    assert run.log["wheel_force_n"].max() > 4000
