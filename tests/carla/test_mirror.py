import time

import numpy as np
import pytest

import vil
from benchmarks.standins.carla.physics import NOSE_M
from tests.carla.driving import assert_left_in_order, on_oval, options, own_port, road, steady

SCENARIO = road(200, [{"at_m": 200, "red_s": 500}], map="oval")


def mirrored(port, agent):
    return vil.run(SCENARIO, agent, mirror=f"127.0.0.1:{port}")


def assert_undisturbed(run):
    alone = vil.run(SCENARIO, steady(12))
    assert run.summary.status == "completed"
    for name, column in alone.log.items():
        np.testing.assert_array_equal(run.log[name], column)


def test_the_twin_and_its_lights_follow_the_built_in_car(standin):
    seen = {}

    class Waits(steady(12)):
        """Holds the drive now and then, until the twin has come to rest."""

        def step(self, observation):
            if observation.time_s in (4, 7, 17):
                seen[observation.time_s] = settled_frame(standin, observation.time_s - 0.1)
            return super().step(observation)

    def settled_frame(standin, time_s):
        wanted_m = np.interp(time_s, expected["time_s"], expected["position_m"])
        until_s = time.monotonic() + 20
        while True:
            time.sleep(0.05)
            *_, (_, x_m, y_m, _, _, _) = standin.ask("inspect")["trace"]
            along_m, offset_m = on_oval(np.array([x_m]), np.array([y_m]))
            off_m = np.hypot(along_m[0] + NOSE_M - 10 - wanted_m, offset_m[0])
            if off_m < 0.05 or time.monotonic() > until_s:
                time.sleep(0.05)
                return off_m < 0.05, list(standin.ask("inspect")["trace"][-1][-1].values())

    expected = vil.run(SCENARIO, steady(12)).log
    assert_undisturbed(mirrored(standin.port, Waits))
    assert seen == {4: (True, [2]), 7: (True, [1]), 17: (True, [0])}
    assert "tick_cue" not in standin.ask("inspect")["calls"]
    assert_left_in_order(standin)


def test_a_mirror_that_stops_answering_does_not_hold_up_the_drive(standin):
    class Silences(steady(12)):
        """The server answers again only when the drive is all but over, which it must reach without it."""

        def step(self, observation):
            if observation.time_s in (2, 19):
                standin.ask("change", {"silent": observation.time_s == 2})
            return super().step(observation)

    assert_undisturbed(mirrored(standin.port, Silences))
    assert not standin.ask("inspect")["spawned"]  # Had the drive waited, the twin would have timed out first.


def test_a_mirror_that_is_absent_is_a_warning(carla, caplog):
    with own_port(listening=False) as port:
        assert_undisturbed(mirrored(port, steady(12)))
    assert f"goes on without its mirror at 127.0.0.1:{port}. No CARLA server" in caplog.text


def test_a_mirror_that_dies_on_the_way_is_a_warning(standin, caplog):
    class Kills(steady(12)):
        def step(self, observation):
            if observation.time_s == 2:
                standin.close()
            return super().step(observation)

    assert_undisturbed(mirrored(standin.port, Kills))
    assert "mirror at" in caplog.text


@pytest.mark.parametrize("text", ["", "localhost", ":1", "localhost:x", "localhost:0", "localhost:99999"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(vil.InputError, match=r"HOST:PORT|no address"):
        vil.run(SCENARIO, steady(12), mirror=text)


def test_a_server_cannot_mirror_its_own_car(standin):
    with pytest.raises(vil.InputError, match="itself drives on that server"):
        vil.run(
            SCENARIO, steady(12), "carla", vehicle_options=options(standin), mirror=f"localhost:{standin.port}"
        )
    assert_left_in_order(standin)
