"""What the car can do by its profile: the one source for agents, the controlled stop and the emulator."""

from vil.core.scenario import Car, Scenario
from vil.core.vehicle import Capability
from vil.vehicles.choice import weaker_figures
from vil.vehicles.ioniq5.commands import ramp_step_mps2
from vil.vehicles.ioniq5.profile import BusLayout


def capability(layout: BusLayout, stated: Car) -> Capability:
    """The profile does not split `response_s`, so all of it that the scenario's lag leaves counts as delay.

    So does one period of the command frame: the answer to a state goes out with the next frame.
    """
    limits, codec, signal = layout.profile.limits, layout.command, layout.profile.command.accel
    delay_s = round(max(limits.response_s - stated.lag_s, 0.0) + 1 / codec.spec.rate_hz, 6)
    return Capability(
        accel_min_mps2=max(limits.accel_min_mps2, codec.rounded(signal, limits.accel_min_mps2)),
        accel_max_mps2=min(limits.accel_max_mps2, codec.rounded(signal, limits.accel_max_mps2)),
        jerk_mps3=round(ramp_step_mps2(layout) * codec.spec.rate_hz, 6),
        delay_s=delay_s if delay_s > stated.delay_s else None,
        car_type=stated.car_type,
    )


def behind_the_bus(layout: BusLayout, scenario: Scenario) -> Scenario:
    """The scenario with the car that agents are told of, but with its delay counted from the command frame."""
    weaker = weaker_figures(scenario.vehicle, capability(layout, scenario.vehicle))
    weaker["delay_s"] = max(round(weaker["delay_s"] - 1 / layout.command.spec.rate_hz, 6), 0.0)
    return scenario.model_copy(update={"vehicle": scenario.vehicle.model_copy(update=weaker)})
