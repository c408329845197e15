"""An FMU as the vehicle: a lab's own plant, with its variables matched by name."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vil.core.powertrain import Pack
from vil.core.scenario import Scenario
from vil.core.vehicle import Capability, Finding, Vehicle, VehicleState
from vil.errors import InputError, VehicleError, suggest
from vil.system import plugins
from vil.system.child import CrashError
from vil.system.fmu import Instance, InstanceProcess, Unit, Value
from vil.system.watchdog import Limits

_TICK_S = 0.1
_REVERSING_MPS = -0.1
_COMMANDS = ("accel_cmd_mps2", "accel_mps2")
_VARYING = (*_COMMANDS, "time_s", "slope")
_START_SPEED = "start_speed_mps"
_FROM_THE_CAR = ("mass_kg", "aux_w")
_PACK = ("battery_voltage_v", "battery_current_a")
_READ = ("position_m", "speed_mps", "accel_mps2", "odometer_m", *_PACK, "battery_power_w")
_CAPABILITY = tuple(field.name for field in dataclasses.fields(Capability) if "float" in str(field.type))


class FmuVehicle(Vehicle):
    """It must tell its speed. The rest of its motion follows from that, and its power from the scenario's car.

    With `limits_s`, the unit has a supervised process of its own, so that its crash or hang leaves a record.
    """

    def __init__(self, unit: Unit, limits_s: Limits | None, scenario: Scenario, /, **options: Any) -> None:
        super().__init__(scenario)
        self._unit, self._limits_s, self._options = unit, limits_s, options
        self._tick_s = _tick_s(unit)
        self._extras = [name for name, output in unit.outputs.items() if output.is_number and name not in _READ]
        self.extra_columns = tuple(f"vehicle_{name}" for name in self._extras)  # type: ignore[misc]
        mass_kg = self._stated().get("mass_kg", scenario.vehicle.mass_kg)
        self._road, self._car_type = scenario.road, scenario.vehicle.car_type.loaded_to(mass_kg)
        self._pack = Pack(self._car_type)
        self._tells_power = "battery_power_w" in unit.outputs or _PACK[0] in unit.outputs
        self._cleanup, self._ticks = contextlib.ExitStack(), 0

    def capability(self) -> Capability:
        """A unit that tells its own power is of no known type, unless the scenario names one."""
        is_known = self.scenario.vehicle.type is not None or not self._tells_power
        return Capability(**self._stated(), car_type=self._car_type if is_known else None)

    def connect(self) -> None:
        unit, car, start_mps = self._unit, self.scenario.vehicle, self.scenario.start.speed_mps
        settings = {name: getattr(car, name) for name in _FROM_THE_CAR if name in unit.inputs}
        settings |= {_START_SPEED: start_mps} | self._options
        unit.warn_of_unset(name for name in _unmatched(unit) if name not in settings)
        arguments = unit, unit.step_within(self._tick_s), settings, [n for n in _VARYING if n in unit.inputs]
        self._instance = (
            Instance(*arguments) if self._limits_s is None else InstanceProcess(self._limits_s, *arguments)
        )
        self._cleanup.callback(self._instance.close)
        try:
            self._first = first = self._advance(0.0, 0.0, 0.0)
        except CrashError as error:
            raise InputError(f"{unit.path}: while starting, it {error}") from None
        if not abs(first["speed_mps"] - start_mps) < 0.01:
            raise InputError(
                f"{unit.path}: it starts at {first['speed_mps']:g} m/s, and the scenario at {start_mps:g} m/s. "
                f"Give it a parameter or an input {_START_SPEED}, and start its speed from that."
            )

    def start(self, folder: Path | None) -> VehicleState:
        self._state = self._state_of(self._first, 0.0, 0.0, 0.0)
        return self._state

    def step(self, accel_mps2: float) -> VehicleState:
        before, self._ticks = self._state, self._ticks + 1
        time_s = round(self._ticks * self._tick_s, 9)
        try:
            outputs = self._advance(accel_mps2, before.position_m, time_s)
        except CrashError as error:
            raise VehicleError(f"After {before.time_s:.1f} s the vehicle {error}") from None
        if (speed_mps := outputs["speed_mps"]) < _REVERSING_MPS:
            raise VehicleError(
                f"At {time_s:.1f} s the vehicle reversed, at {-speed_mps:.2f} m/s. A negative command must "
                "stop it and hold it, so limit the integrator of its speed to 0 and above."
            )
        speed_mps = max(speed_mps, 0.0)
        position_m = before.position_m + (before.speed_mps + speed_mps) / 2 * self._tick_s
        self._state = self._state_of(outputs, time_s, position_m, (speed_mps - before.speed_mps) / self._tick_s)
        return self._state

    def close(self) -> None:
        self._cleanup.close()

    def check(self) -> Iterator[Finding]:
        unit, unmatched = self._unit, _unmatched(self._unit)
        yield Finding("vehicle", True, f"{unit}, in ticks of {self._tick_s:g} s")
        options = [name for name in unit.parameters if name != _START_SPEED]
        lists = {
            "inputs": [name for name in unit.settable if name not in (*options, *unmatched)],
            "unmatched inputs": unit.with_values(unmatched, self._options),
            "outputs": [name for name in unit.outputs if name in _READ],
            "logged outputs": self._extras,
            "options": unit.with_values(options, self._options),
        }
        yield from (
            Finding(f"vehicle's {what}", True, ", ".join(names)) for what, names in lists.items() if names
        )
        yield Finding("energy", True, self.details()["power_from"])
        if unstated := [name for name in ("lag_s", "delay_s") if name not in self._stated()]:
            yield Finding(
                "response", True, f"no {' or '.join(unstated)} is stated, so it must have the scenario's"
            )
        self.connect()
        self.start(None)
        self.step(0.0)
        yield Finding("connection", True, "ready")

    def details(self) -> Mapping[str, Any]:
        modelled = f"the type {self._car_type.name}, on the unit's motion"
        return {"power_from": "the unit's battery" if self._tells_power else modelled}

    def _stated(self) -> dict[str, float]:
        stated: dict[str, Any] = {name: one.start for name, one in self._unit.parameters.items()}
        stated |= self._options
        return {name: float(stated[name]) for name in _CAPABILITY if stated.get(name) is not None}

    def _advance(self, command_mps2: float, from_m: float, until_s: float) -> Mapping[str, Any]:
        inputs: dict[str, Value] = dict.fromkeys(_COMMANDS, command_mps2)
        inputs |= {"time_s": max(until_s - self._tick_s, 0.0), "slope": self._road.slope(from_m)}
        return self._instance.advance(inputs, until_s)

    def _state_of(
        self, outputs: Mapping[str, Any], time_s: float, position_m: float, accel_mps2: float
    ) -> VehicleState:
        """The position and the acceleration count only if the unit does not tell its own."""
        speed_mps, accel_mps2 = max(outputs["speed_mps"], 0.0), outputs.get("accel_mps2", accel_mps2)
        if "position_m" in outputs:
            position_m = outputs["position_m"] - self._first["position_m"]
        odometer_m = (
            outputs["odometer_m"] - self._first["odometer_m"] if "odometer_m" in outputs else position_m
        )
        if _PACK[0] in outputs:
            volts, amps = (outputs[name] for name in _PACK)
        else:
            modelled_w = self._car_type.power_w(speed_mps, accel_mps2, self._road.slope(position_m))
            volts, amps = self._pack.draw(outputs.get("battery_power_w", modelled_w), self._tick_s)
        extra = tuple(float(outputs[name]) for name in self._extras)
        return VehicleState(time_s, position_m, speed_mps, accel_mps2, odometer_m, volts, amps, extra)


def fmu_vehicle(name: str, unit: Unit, limits_s: Limits | None = None) -> plugins.Maker:
    """Its options are its parameters, the inputs that nothing feeds, and the figures of a `Capability`."""
    unit.require_output("speed_mps", "the car's speed, in m/s")
    if any(output in unit.outputs for output in _PACK):
        for output in _PACK:
            unit.require_output(output, "the other half of the battery's reading")
    if not any(command in unit.inputs for command in _COMMANDS):
        raise InputError(
            f"{unit.path}: it has no input {_COMMANDS[0]}. Give that name to the command, in m/s², and export "
            f"it again. {suggest(_COMMANDS[0], unit.inputs)}"
        )
    types = dict.fromkeys(_CAPABILITY, float) | unit.option_types(_unmatched(unit))
    types.pop(_START_SPEED, None)
    return plugins.Maker(name, functools.partial(FmuVehicle, unit, limits_s), types)


def _unmatched(unit: Unit) -> list[str]:
    return [name for name in unit.inputs if name not in (*_VARYING, *_FROM_THE_CAR, _START_SPEED)]


def _tick_s(unit: Unit) -> float:
    """A fixed step that fits into the longest tick, and does not divide it, is the tick."""
    own_s = float(unit.own_step_s or _TICK_S)
    if unit.has_fixed_step and own_s < _TICK_S and round(_TICK_S / own_s, 9) % 1:
        return own_s
    unit.step_within(_TICK_S)
    return _TICK_S
