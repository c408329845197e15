"""`server` is the stand-in, or a real server if VIL_CARLA_SERVER=HOST:PORT names one.

Tests that break the server, or look inside it, take `standin` instead.
"""

import os
from importlib import metadata
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def carla():
    return pytest.importorskip("carla", reason="needs the carla extra, which has no wheel for some platforms")


@pytest.fixture(scope="session")
def _standins(carla):
    from benchmarks.standins.carla import StandIn

    started = []

    def living():
        if not started or started[-1].process.poll() is not None:
            started.append(StandIn(metadata.version("carla")))
        return started[-1]

    yield living
    for standin in started:
        standin.close()


@pytest.fixture
def standin(_standins):
    standin = _standins()
    standin.ask("reset", {})
    return standin


@pytest.fixture
def server(request, carla):
    if not (named := os.environ.get("VIL_CARLA_SERVER")):
        return request.getfixturevalue("standin")
    host, _, port = named.rpartition(":")
    return SimpleNamespace(host=host, port=int(port))
