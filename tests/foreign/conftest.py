import functools
import shutil
import sys

import pytest

from benchmarks.foreign_agents import built_agents

collect_ignore_glob = [] if sys.platform == "linux" else ["test_*.py"]


def need_a_compiler():
    if not (shutil.which("cc") and shutil.which("make")):
        pytest.skip("needs a C compiler and make")
    pytest.importorskip("fmpy", reason="needs the 'fmu' extra")


@pytest.fixture(scope="session")
def examples(tmp_path_factory):
    """The one law by language, and the plant."""
    need_a_compiler()
    folder = tmp_path_factory.mktemp("examples")
    return built_agents(folder) | {"vehicle": str(folder / "vehicle.fmu")}


@pytest.fixture(scope="session")
def binary(tmp_path_factory):
    need_a_compiler()
    from tests.foreign.units import compiled

    return compiled(tmp_path_factory.mktemp("unit"))


@pytest.fixture
def unit(binary, tmp_path):
    """Makes an FMU, at a path with spaces."""
    from tests.foreign.units import pack

    return functools.partial(pack, tmp_path / "my unit é.fmu", binary)


@pytest.fixture
def script(tmp_path):
    """Makes a program of a shell script that has read the mission, at a path with spaces."""

    def make(body, first="#!/bin/sh\nread -r mission\n"):
        path = tmp_path / "my lab" / "my program"
        path.parent.mkdir(exist_ok=True)
        path.write_text(first + body + "\n", newline="")
        path.chmod(0o755)
        return str(path)

    return make
