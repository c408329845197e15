"""Hills, lower limits and virtual cars, on a fake clock."""

from types import SimpleNamespace

import pytest

import vil
from benchmarks.standins.ioniq5.rig import Rig, layout_of
from vil.core.cars import OtherCar
from vil.vehicles.ioniq5 import Ioniq5
from vil.vehicles.ioniq5.engagement import Mode, State
from vil.vehicles.ioniq5.ipc import FinalReport, Report, Stop
from vil.vehicles.ioniq5.stopping import StoppingModel

BUS = {"can_interface": "slcan", "can_channel": "never opened"}


def needed_m(**route):
    scenario = vil.load_scenario({"route": {"speed_limit_mps": 15, "length_m": 300} | route})
    return StoppingModel(layout_of("ioniq5").profile.limits, scenario).track_needed_m


def test_the_emulated_car_climbs_the_hill_from_where_set_was_pressed():
    rig = Rig(speed=8, keys={"route.elevation": [[8, 0], [108, 6]]}).engage().run(2)
    level, climbing = (rig.states[i] for i in (45, -1))  # At 7 and 16 m.
    assert level.position_m < 8 < climbing.position_m
    level_w, climbing_w = (state.battery_voltage_v * state.battery_current_a for state in (level, climbing))
    assert climbing_w - level_w == pytest.approx(2041 * 9.81 * 0.06 * 8, rel=0.1)
    assert (level.extra[2], climbing.extra[2]) == pytest.approx((0, 0.59), abs=0.02)


def test_downhill_the_car_still_stops_before_the_end_of_the_track():
    keys = {"route.length_m": 1, "route.usable_length_m": 60, "route.elevation": [[0, 15], [100, 0]]}
    rig = Rig(speed=8, keys=keys | {"vehicle.accel_min_mps2": -2.5})
    rig.run(until=Mode.HOLDING)
    assert "track's end" in rig.sender.state.reason
    assert 45 < rig.car.driven_m < 60


def test_without_wheel_speeds_it_brakes_for_longer_downhill():
    keys = {"route.elevation": [[0, 30], [200, 0]], "vehicle.accel_min_mps2": -2.5}
    rig = Rig("stale-speed@0.2", "distracted", speed=5, keys=keys).run(until=Mode.HOLDING)
    assert rig.car.state.speed_mps == 0


def test_a_car_that_a_climb_holds_back_is_not_taken_for_deaf_but_a_deaf_one_is():
    for faults, mode in (((), Mode.DRIVING), (("ignore@0.1",), Mode.ALARM)):
        rig = Rig(*faults, keys={"route.elevation": [[0, 0], [200, 26]]})
        rig.agent = lambda _state: 2.0
        assert rig.engage().run(4.5).mode is mode


def test_a_lower_limit_shows_on_the_cluster_and_stops_a_car_that_ignores_it():
    rig = Rig(speed=8, keys={"route.limits": [[10, 100, 5]]}).run(until=Mode.STOPPING)
    assert "over the speed limit" in rig.sender.state.reason
    assert rig.car.driven_m == pytest.approx(10, abs=0.4)
    shown = [rig.layout.command.decode(rig.commands[i][1].data)["set_speed"] for i in (0, -1)]
    assert shown == [36, 18]


def test_the_track_needed_follows_the_limits_and_a_descent_in_the_run_out():
    level_m = needed_m()
    assert needed_m(limits=[[200, 300, 5]]) == pytest.approx(needed_m(speed_limit_mps=5), abs=0.01)
    assert needed_m(limits=[[299, 300, 5]]) > needed_m(speed_limit_mps=5) + 10  # A stop from before its sign.
    assert needed_m(elevation=[[0, 0], [400, 32]]) == level_m
    braking_m = 1.25 * 15**2 / 2 * (1 / (2.5 - 0.08 * 9.81) - 1 / 2.5)
    assert needed_m(elevation=[[330, 8], [430, 0]]) == pytest.approx(level_m + braking_m)


def test_a_descent_that_a_stop_might_not_hold_is_refused():
    route = {"speed_limit_mps": 5, "length_m": 50, "elevation": [[50, 24], [150, 0]]}
    with pytest.raises(vil.InputError, match=r"route\.elevation falls by 24%"):
        Ioniq5(vil.load_scenario({"route": route}), **BUS)


@pytest.mark.parametrize(
    ("cars_ahead", "told"),
    [
        (lambda: [OtherCar(0, 19.9, 0.0)], "Controlled stop. Collision with a virtual car"),
        (lambda: [OtherCar(0, 20.1, 0.0)], "Controlled stop. The run is over."),
        (lambda: 1 / 0, "Controlled stop. The run is over."),
    ],
    ids=["a collision", "a near miss", "traffic that has broken down"],
)
def test_the_driver_is_told_why_the_car_stops(cars_ahead, told):
    car, sent = Ioniq5(vil.load_scenario({"route": {"speed_limit_mps": 5, "length_m": 50}}), **BUS), []
    car.follow_traffic(cars_ahead)
    car._report = Report(State(Mode.DRIVING), "", vil.VehicleState(5, 20, 4, 0, 20, 700, 5))
    car._client = SimpleNamespace(
        closed=False, send=sent.append, receive=lambda _: FinalReport({}, []), close=lambda patiently: None
    )
    list(car.stop())
    (request,) = sent
    assert isinstance(request, Stop)
    rig = Rig(speed=1).engage()
    rig.sender.obey(request)
    assert told in rig.run(0.1).text
