import pytest

import vil
from vil import VehicleError
from vil.studies.contract import check_contract
from vil.vehicles.sim import Sim


def broken_clauses(make):
    return {finding.subject for finding in check_contract(make) if not finding.ok}


def misreporting(field, change):
    class Misreporting(Sim):
        def start(self, folder):
            return self._told(super().start(folder))

        def step(self, accel_mps2):
            return self._told(super().step(accel_mps2))

        def _told(self, state):
            return state._replace(**{field: change(getattr(state, field))})

    return Misreporting


def disobeying(change):
    class Disobeying(Sim):
        def step(self, accel_mps2):
            return super().step(change(accel_mps2))

    return Disobeying


def limited(honest, **limits):
    """A car with limits of its own, which it keeps to whether or not it tells of them."""

    class Limited(Sim):
        ramp_mps2 = 0.0

        def __init__(self, scenario):
            super().__init__(
                scenario.model_copy(update={"vehicle": scenario.vehicle.model_copy(update=limits)})
            )

        def capability(self):
            return vil.Capability(**limits) if honest else vil.Capability()

        def step(self, accel_mps2):
            car = self.scenario.vehicle
            change_mps2 = min(max(accel_mps2, car.accel_min_mps2), car.accel_max_mps2) - self.ramp_mps2
            most_mps2 = 0.1 * (car.jerk_mps3 or 1000)
            self.ramp_mps2 += min(max(change_mps2, -most_mps2), most_mps2)
            return super().step(self.ramp_mps2)

    return Limited


class Reverses(Sim):
    back_m = 0.0

    def step(self, accel_mps2):
        state = super().step(accel_mps2)
        self.back_m += 0.02 * (state.speed_mps == 0 and accel_mps2 < 0)
        return state._replace(position_m=state.position_m - self.back_m)


class StaysStopped(Sim):
    braked = False

    def step(self, accel_mps2):
        self.braked |= accel_mps2 < -2
        return super().step(-2.5 if self.braked else accel_mps2)


class KeepsItsDistance(Sim):
    def follow_traffic(self, cars_ahead):
        self.cars_ahead = cars_ahead

    def step(self, accel_mps2):
        return super().step(min(accel_mps2, 0.5) if self.cars_ahead() else accel_mps2)


class SlowTicks(Sim):
    def step(self, accel_mps2):
        super().step(accel_mps2)
        return super().step(accel_mps2)


class RollsOn(Sim):
    realtime = True


class ClosesOnce(Sim):
    def close(self):
        del self._physics


class AlwaysFromRest(Sim):
    def __init__(self, scenario):
        super().__init__(scenario.model_copy(update={"start": type(scenario.start)()}))


class Fails(Sim):
    def step(self, accel_mps2):
        raise VehicleError("The motor fell out.")


def test_the_built_in_car_keeps_the_contract():
    findings = check_contract(Sim)
    assert [finding for finding in findings if not finding.ok] == []
    assert len(findings) == 18


@pytest.mark.parametrize(
    ("make", "clause"),
    [
        (misreporting("speed_mps", lambda speed: speed * 3.6), "position"),
        (misreporting("position_m", lambda position: position + 2.4), "origin"),
        (misreporting("odometer_m", lambda distance: distance * 1.02), "odometer"),
        (misreporting("accel_mps2", lambda accel: accel / 9.81), "acceleration"),
        (misreporting("accel_mps2", lambda accel: float("nan")), "states"),
        (misreporting("battery_current_a", lambda current: -current), "battery"),
        (misreporting("battery_current_a", lambda current: float("nan")), "battery"),
        (misreporting("extra", lambda extra: (1.0,)), "states"),
        (misreporting("time_s", lambda time: min(time, 1.0)), "clock"),
        (disobeying(lambda accel: accel / 2), "accelerating"),
        (disobeying(lambda accel: max(accel, -1.0)), "braking"),
        (disobeying(lambda accel: accel or -0.4), "holding speed"),
        (KeepsItsDistance, "accelerating"),
        (Reverses, "standing"),
        (StaysStopped, "moving off"),
        (SlowTicks, "clock"),
        (RollsOn, "stopping"),
        (ClosesOnce, "closing"),
        (AlwaysFromRest, "flying start"),
        (Fails, "drive"),
    ],
)
def test_a_broken_vehicle_is_rejected_by_the_clause_that_it_breaks(make, clause):
    assert clause in broken_clauses(make)


LIMITS = [
    ({"accel_min_mps2": -2.4}, "braking"),
    ({"accel_min_mps2": -0.8}, "standing car"),
    ({"accel_max_mps2": 0.4}, "accelerating"),
    ({"jerk_mps3": 5}, "reaction"),
    ({"jerk_mps3": 1}, "reaction"),
    ({"delay_s": 0.5}, "reaction"),
    ({"lag_s": 0.8}, "reaction"),
    ({"delay_s": 1.5, "lag_s": 1}, "standing car"),
]


@pytest.mark.parametrize(("limits", "clause"), LIMITS, ids=str)
def test_a_limited_vehicle_passes_only_if_it_says_so(limits, clause):
    assert broken_clauses(limited(True, **limits)) == set()
    assert clause in broken_clauses(limited(False, **limits))


def test_a_vehicle_whose_brakes_fail_at_their_second_use_runs_the_red():
    class Fades(Sim):
        def step(self, accel_mps2):
            state = self._physics.state()
            return super().step(
                max(accel_mps2, -0.3) if self.scenario.lights and state.position_m > 10 else accel_mps2
            )

    assert broken_clauses(Fades) == {"red light"}


def test_a_real_car_is_not_driven_further_than_the_track_that_is_asked_for():
    class Real(limited(True, accel_max_mps2=0.2, delay_s=3)):
        realtime = True

    (finding,) = (finding for finding in check_contract(Real) if finding.subject == "drive")
    assert not finding.ok
    assert finding.detail.startswith("not begun")


def test_a_vehicle_that_fails_is_still_stopped_and_closed():
    calls = []

    class Watched(Fails):
        def stop(self):
            calls.append("stop")
            return iter(())

        def close(self):
            calls.append("close")

    check_contract(Watched)
    assert calls[-2:] == ["stop", "close"]
