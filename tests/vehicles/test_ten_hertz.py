"""An agent's own rate and notes, on the vehicles that have clocks of their own."""

import pytest

import vil
from benchmarks.standins.ioniq5.rehearsal import start_emulator
from tests.carla.conftest import _standins, carla, standin  # noqa: F401
from tests.harness.drivers import TenHertz, assert_stepped_at_ten_hertz

ROAD = {"route": {"speed_limit_mps": 4, "length_m": 6, "usable_length_m": 100}, "start": {"speed_mps": 2}}


@pytest.mark.parametrize("tick_s", [0.05, 0.04])
def test_on_carla(standin, tick_s):  # noqa: F811
    options = {"host": standin.host, "port": standin.port, "step_s": tick_s}
    assert_stepped_at_ten_hertz(vil.run(ROAD, TenHertz, "carla", vehicle_options=options))


def test_on_sumo():
    pytest.importorskip("libsumo", reason="needs the sumo extra")
    assert_stepped_at_ten_hertz(vil.run(ROAD, TenHertz, "sumo"))


@pytest.mark.realtime
def test_on_the_emulated_ioniq_5():
    flags, _, _ = start_emulator(ROAD)
    options = {"can_interface": flags[1], "can_channel": flags[3], "arm": True}
    assert_stepped_at_ten_hertz(vil.run(ROAD, TenHertz, "ioniq5", vehicle_options=options), share=0.7)
