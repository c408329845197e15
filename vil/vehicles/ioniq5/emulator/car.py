"""The emulated car, its driver and its faults, one tick at a time. It has no clock and no socket."""

import copy
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import can

from vil.core.car_types import IONIQ_5
from vil.core.scenario import Scenario
from vil.errors import InputError, suggest
from vil.kinematics import GRAVITY_MPS2
from vil.vehicles.ioniq5.capability import behind_the_bus
from vil.vehicles.ioniq5.emulator.ecus import TICKS_PER_S, BatteryUnit, Broadcast, CruiseUnit, gga
from vil.vehicles.ioniq5.frames import EMULATOR_MARK
from vil.vehicles.ioniq5.profile import BusLayout
from vil.vehicles.sim import Physics

FAULTS = {
    "brake": "the driver brakes",
    "accelerator": "the driver accelerates",
    "cancel": "the driver presses CANCEL",
    "gear": "the gear leaves D",
    "distracted": "the driver does not take over",
    "cruise-fault": "the car reports a cruise fault",
    "limiter": "the speed limiter is on",
    "miles": "the instrument cluster shows miles",
    "stale-speed": "the wheel-speed frame stops",
    "stale-brake": "the brake frame stops",
    "stale-buttons": "the button frame stops",
    "short-counter": "every 4-bit counter counts from 0 to 14",
    "silence": "every frame from the car stops",
    "cut": "the wire is cut, and the adapter keeps its frames until the wire is back",
    "queue": "the adapter takes frames and keeps them, while the car is still heard",
    "bad-crc": "the wheel-speed frame has wrong checksums",
    "no-checksum": "the wheel-speed frame has 0xFFFF in place of its checksum",
    "bad-counter": "the wheel-speed frame's counter sticks",
    "second-sender": "the factory unit sends the command frame too",
    "ignore": "the car ignores commands",
    "unplug": "the adapter disappears",
    "block": "the adapter stops taking frames",
    "refuse": "the adapter refuses every frame",
    "battery-silent": "the battery does not answer",
    "battery-garbled": "every other reply of the battery is damaged",
    "battery-pending": "the battery answers 'response pending', and replies 0.4 s later",
    "battery-stale": "the battery's replies are a minute old",
    "broadcast-silent": "the battery does not broadcast",
    "gnss-lost": "the receiver loses its fix",
}
_COMMAND_LIFE_S = 0.5
_SET_EVERY_S, _SET_FOR_S = 0.5, 0.1
_REACTION_S = 1.0
_PATIENCE_S = 2.0
_BLIND_PATIENCE_S = 5.0  # Without wheel speeds, the prompt comes some time after the car stands.
_PEDAL_MPS2 = 1.0
_BRAKE_MPS2 = -3.0


class Fault(NamedTuple):
    """Times count from engagement."""

    name: str
    from_s: float
    until_s: float


def parse_fault(text: str) -> Fault:
    """`NAME@5` from 5 s on, `NAME@5:7` for two seconds, `NAME@:2` until 2 s, and `NAME` throughout."""
    name, _, times = text.strip().partition("@")
    if name not in FAULTS:
        raise InputError(f"--fault {text}: unknown fault. {suggest(name, FAULTS)}")
    if match := re.fullmatch(r"(\d+\.?\d*)?(?::(\d+\.?\d*))?", times):
        fault = Fault(name, float(match[1] or -math.inf), float(match[2] or math.inf))
        if fault.from_s < fault.until_s:
            return fault
    raise InputError(
        f"--fault {text}: write {name}@5 to begin 5 s after engagement, or {name}@5:7 to end at 7 s."
    )


class EmulatedCar:
    """The driver holds the start speed, presses SET until the car engages, and brakes when the run is over.

    Given `driver_mps`, the driver leaves SET alone and drives the route at that speed.
    """

    def __init__(
        self,
        layout: BusLayout,
        scenario: Scenario,
        faults: Sequence[Fault] = (),
        driver_mps: float | None = None,
    ) -> None:
        self._scenario, self._faults, self._driver_mps = scenario, faults, driver_mps
        self._road = scenario.road
        car = behind_the_bus(layout, scenario).vehicle
        car = car.model_copy(update={"pack_v": IONIQ_5.pack_v})  # Whatever the type, the bus is an Ioniq 5's.
        self._physics = Physics(car, scenario.start.speed_mps, TICKS_PER_S, self._road)
        self._stop_mps2 = layout.command.rounded(layout.profile.command.accel, -layout.profile.limits.stop_mps2)
        self._broadcast = Broadcast(layout)
        self._battery = BatteryUnit(layout.profile.battery) if layout.profile.battery else None
        self.cruise = CruiseUnit(layout)
        self.queued: list[can.Message] = []
        """The frames that the adapter has taken and could not yet put on the bus."""
        self._ticks = 0
        self._set_pressed = self._took_over = False
        self._driven_s, self._held_s = -math.inf, 0.0
        self.state = self._physics.state()
        self.engaged_s = math.inf if driver_mps is None else 0.0
        self.active = self.braking = False
        self.command_mps2 = self.driven_m = self.pack_kj = 0.0
        """Distance and energy count from engagement."""
        self.finish_kj: float | None = None
        self._battery_tick()

    @property
    def faults(self) -> set[str]:
        since_s = self.state.time_s - self.engaged_s
        return {fault.name for fault in self._faults if fault.from_s <= since_s < fault.until_s}

    def receive(self, frame: can.Message, bus: str = "main") -> list[can.Message]:
        """Take in a frame from the adapter, and return any replies."""
        faults, now_s = self.faults, self.state.time_s
        if bus == "main" and faults & {"cut", "queue"}:
            self.queued.append(frame)
            return []
        self.cruise.receive(frame, bus, now_s)
        self._follow_command()
        if self._battery is None or bus != "main" or "silence" in faults:
            return []
        return self._battery.answer(frame, faults)

    def tick(self) -> list[can.Message]:
        faults, before = self.faults, self.state
        self._ticks += 1
        queued, self.queued = self.queued, []
        replies = [reply for frame in queued for reply in self.receive(frame)]
        self._follow_command()
        pedal_mps2 = self._pedals(faults)
        obeyed_mps2 = self.command_mps2 if self.active and "ignore" not in faults else 0.0
        self._physics.origin_m = before.position_m - self.driven_m  # The route begins where SET is pressed.
        state = self.state = self._physics.advance(obeyed_mps2 if pedal_mps2 is None else pedal_mps2)
        if before.time_s >= self.engaged_s:
            self.driven_m += state.position_m - before.position_m
            self.pack_kj += state.battery_voltage_v * state.battery_current_a / TICKS_PER_S / 1e3
            if self.finish_kj is None and self.driven_m > self._scenario.length_m:
                self.finish_kj = self.pack_kj
        pressing_set = self.engaged_s == math.inf and state.time_s % _SET_EVERY_S > _SET_EVERY_S - _SET_FOR_S
        self._set_pressed |= pressing_set
        self.braking = pedal_mps2 is not None and pedal_mps2 < 0
        truth = {
            "speed": state.speed_mps * (1 + self._scenario.vehicle.odometer_error),
            "accel": state.accel_mps2 + GRAVITY_MPS2 * self._road.slope(self.driven_m),
            "accelerator": pedal_mps2 is not None and pedal_mps2 >= 0,
            "brake": self.braking,
            "in_drive": "gear" not in faults,
            "set_button": pressing_set,
            "cancel_button": "cancel" in faults,
            "cruise_fault": self._faulted,
            "miles": "miles" in faults,
            "limiter": "limiter" in faults,
            "pack_voltage": state.battery_voltage_v,
            "pack_current": state.battery_current_a,
        }
        frames = [copy.copy(EMULATOR_MARK)] if self._ticks % (TICKS_PER_S // 10) == 1 else []
        frames += self._broadcast.frames(self._ticks, truth, faults)
        frames += [*self.cruise.tick(self._ticks, faults), *replies, *self._battery_tick()]
        return [] if faults & {"silence", "cut"} else frames

    def sentence(self) -> bytes:
        """What the GNSS receiver says on this tick: a fix, ten times a second."""
        due = self._ticks % (TICKS_PER_S // 10) == 0
        return gga(self.state.time_s, self.state.position_m, "gnss-lost" not in self.faults) if due else b""

    @property
    def _faulted(self) -> bool:
        return bool(self.cruise.missed) or "cruise-fault" in self.faults

    def _follow_command(self) -> None:
        cruise, now_s = self.cruise, self.state.time_s
        fresh = now_s - cruise.command_s <= _COMMAND_LIFE_S
        self.active = cruise.enabled and fresh and self._set_pressed and not self._faulted
        self.command_mps2 = cruise.command_mps2
        if self.active:
            self.engaged_s, self._driven_s = min(self.engaged_s, now_s), cruise.command_s

    def _battery_tick(self) -> list[can.Message]:
        if self._battery is None:
            return []
        return self._battery.tick(self.state.battery_voltage_v, self.state.battery_current_a, self.faults)

    def _pedals(self, faults: set[str]) -> float | None:
        """What the driver's feet ask for, or `None` if they are off the pedals."""
        state = self.state
        # The driver cannot hear the prompt, and knows the end by a car that stands at the stop's own command.
        stopping = math.isclose(self.command_mps2, self._stop_mps2, abs_tol=0.005)
        self._held_s = self._held_s + 1 / TICKS_PER_S if stopping and state.speed_mps == 0 else 0.0
        if self._driver_mps is not None:
            self._took_over = self.driven_m > self._scenario.length_m
        elif self.engaged_s < math.inf and "distracted" not in faults:
            blind = faults & {"stale-speed", "bad-crc", "no-checksum", "bad-counter"}
            patience_s = _BLIND_PATIENCE_S if blind else _PATIENCE_S
            self._took_over |= self._held_s > patience_s or state.time_s - self._driven_s > _REACTION_S
        if self._took_over or "brake" in faults:
            return _BRAKE_MPS2
        if "accelerator" in faults:
            return _PEDAL_MPS2
        if self._driver_mps is not None:
            return min(0.5 * (self._driver_mps - state.speed_mps), _PEDAL_MPS2)
        return None
