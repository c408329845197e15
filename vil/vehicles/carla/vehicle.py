"""The `carla` vehicle."""

import contextlib
import dataclasses
import functools
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from vil.core.cars import CarsAhead
from vil.core.powertrain import Pack
from vil.core.scenario import Scenario
from vil.core.vehicle import Camera, Capability, Finding, PhasesAt, Vehicle, VehicleState
from vil.errors import InputError, VehicleError, VilError
from vil.readers.maps.client import client_module
from vil.readers.maps.course import MapCourse
from vil.readers.scenario.from_map import MapServer
from vil.system import plugins
from vil.system.interrupts import interruptible, uninterrupted
from vil.vehicles.carla import course, preflight
from vil.vehicles.carla.car import MODEL, Actor, ChaseCamera
from vil.vehicles.carla.follower import PathFollower
from vil.vehicles.carla.lights import Lamps
from vil.vehicles.carla.others import OtherCars
from vil.vehicles.carla.response import DEAD_TIMES_S
from vil.vehicles.carla.server import Server, ServerLink, SetupError, setting_up
from vil.vehicles.carla.shortfall import Shortfall
from vil.vehicles.choice import as_driven_by

_HARDEST_BRAKING_MPS2, _HARDEST_PUSH_MPS2 = -6.0, 4.0
"""What is left of the full pedals that the car is given, after dead bands, drag and room for feedback."""
_OVERSHOOT_MPS = 0.05  # The pedal loop is a little late for a change of slope.
_LEAST_LAG_S = 0.2

log = logging.getLogger(__name__)


class Carla(Vehicle):
    """A car on a CARLA server, in synchronous mode. docs/carla.md describes the options."""

    exclusive = True
    extra_columns = ("accel_ref_mps2", "accel_error_mps2", "lateral_error_m", "throttle", "brake", "steer")

    def __init__(
        self,
        scenario: Scenario,
        host: str = ServerLink.host,
        port: int = ServerLink.port,
        model: str = MODEL,
        step_s: float = 0.05,
        timeout_s: float = ServerLink.timeout_s,
        load_timeout_s: float = ServerLink.load_timeout_s,
        render: bool | None = None,
        follow: bool = True,
        any_version: bool = False,
        reload: bool = True,
    ) -> None:
        super().__init__(scenario)
        if not 0.01 <= step_s <= 0.1 or abs(1 / step_s - round(1 / step_s)) > 0.01:
            raise InputError(
                f"'carla': option step_s = {step_s}: it must be from 0.01 to 0.1, and divide a second."
            )
        if not model.startswith("vehicle."):
            raise InputError(f"'carla': option model = {model}: name a vehicle's blueprint, such as {MODEL}.")
        self.link = ServerLink(host, port, timeout_s, load_timeout_s, any_version)
        self._type = scenario.car_type
        self.scenario = as_driven_by(self, scenario)  # The pedal loop gives what agents are told.
        self._server = Server(self.link)
        self._model, self._render, self._follow, self._reload = model, render, follow, reload
        self._ticks_per_s = round(1 / step_s)
        self._pack = Pack(self._type)
        self._course: MapCourse | None = None
        self._follower: PathFollower | None = None
        self._phases_at: PhasesAt = lambda _time_s: ["green"] * len(scenario.lights)
        self._cars_ahead: CarsAhead = lambda: ()
        self._mass_kg: float | None = None
        self._told_of_brakes = self._told_of_shortfall = False
        self._shortfall = Shortfall(1 / self._ticks_per_s)
        self._ticks = 0
        self._squared_error = self._widest_m = 0.0

    def capability(self) -> Capability:
        """The pedal loop needs time to make up for the pedals' own dead time and lag."""
        car = self.scenario.vehicle
        return Capability(
            _HARDEST_BRAKING_MPS2,
            _HARDEST_PUSH_MPS2,
            lag_s=max(car.lag_s, _LEAST_LAG_S),
            delay_s=max(car.delay_s, *DEAD_TIMES_S),
            speed_error_mps=_OVERSHOOT_MPS,
            accel_at_limit_mps2=self._type.most_accel_mps2(self.scenario.road.top_mps),
            car_type=self._type,
        )

    def connect(self) -> None:
        if (planned := course.plan_offline(self.scenario)) is not None:
            preflight.refuse_other_hills(self.scenario, planned)  # With the server still untouched.
        self._server.open()
        loaded = self._load(planned)
        preflight.refuse_untold_hills(self.scenario, loaded)
        of_the_bends = preflight.too_sharp(self.scenario, loaded)
        for warning in filter(None, (of_the_bends, *self._spawn(self.scenario.start.speed_mps))):
            log.warning(warning)

    def camera(self, width: int, height: int) -> Camera | None:
        if self._follower is None or not self._render:
            return None
        try:
            return ChaseCamera(self._server, self._follower.actor, width, height)
        except (RuntimeError, IndexError) as error:
            log.warning("There will be no chase camera, as CARLA could not provide one: %s", error)
            return None

    def start(self, folder: Path | None) -> VehicleState:
        return self._state(0.0, 0.0)

    def follow_lights(self, phases_at: PhasesAt) -> None:
        self._phases_at = phases_at

    def follow_traffic(self, cars_ahead: CarsAhead) -> None:
        self._cars_ahead = cars_ahead

    def step(self, accel_mps2: float) -> VehicleState:
        follower = self._ready()
        try:
            # A lamp changes with the next frame, so it is given that frame's time.
            self._lamps.show(self._phases_at((self._ticks + 1) / self._ticks_per_s), follower.position_m)
            self._show_others(follower, 1 / self._ticks_per_s)
            follower.drive(accel_mps2)
        except RuntimeError as error:
            raise VehicleError(
                f"Lost the CARLA server at {self.link} after {self._ticks / self._ticks_per_s:.2f} s: "
                f"{str(error).partition(', make sure')[0]}. See its log. If it is slow, raise -V timeout_s."
            ) from None
        self._ticks += 1
        self._judge(follower)
        self._squared_error += follower.pedals.error_mps2**2
        self._widest_m = max(self._widest_m, abs(follower.projection.right_m))
        return self._state(follower.pedals.reference_mps2, follower.pedals.error_mps2)

    def close(self) -> None:
        self._follower = None
        self._server.close()

    def details(self) -> Mapping[str, Any]:
        start = self._course.start if self._course else None
        grab_mps = self._follower.pedals.grabs_below_mps if self._follower else 0.0
        facts = {
            "server_version": self._server.version,
            "model": self._model,
            "mass_kg": self._mass_kg,
            "step_s": 1 / self._ticks_per_s,
            "accel_error_rms_mps2": round(math.sqrt(self._squared_error / max(self._ticks, 1)), 4),
            "max_lateral_error_m": round(self._widest_m, 3),
            "map": self._course and self._course.name,
            "map_start": start and str(start),
            "not_followed_s": round(self._shortfall.total_s, 2) or None,
            "brakes_grab_below_mps": round(grab_mps, 1) if grab_mps else None,
        }
        return {name: fact for name, fact in facts.items() if fact is not None}

    def check(self) -> Iterator[Finding]:
        checks: tuple[tuple[str, Callable[[], Finding | str]], ...] = (
            ("client", self._check_client),
            ("server", self._server.reach),
            ("versions", self._server.compare_versions),
            ("mode", lambda: self._server.take_over() or "running freely, with nothing of ours left in it"),
            ("map", self._check_map),
            ("spawn", self._check_spawn),
            ("step test", self._check_steps),
        )
        for subject, attempt in checks:
            try:
                result = attempt()
            except VilError as error:
                # Other errors give the fault in their first sentence, and then the remedy.
                parts = error.parts if isinstance(error, SetupError) else str(error).partition(". ")[::2]
                yield Finding(subject, False, *parts)
                return
            yield result if isinstance(result, Finding) else Finding(subject, True, result)

    def _check_client(self) -> str:
        module = client_module()
        with contextlib.suppress(metadata.PackageNotFoundError):
            return f"carla {metadata.version('carla')}"
        return str(module.__file__)

    def _check_map(self) -> Finding:
        return preflight.map_finding(self.scenario, self._load(course.plan_offline(self.scenario)))

    def _check_spawn(self) -> Finding:
        warnings = " ".join(filter(None, self._spawn(0.0)))
        mass = "" if self._mass_kg is None else f", at {self._mass_kg:g} kg"
        return Finding("spawn", True, f"{self._model} has settled and answers its throttle{mass}", warnings)

    def _check_steps(self) -> Finding:
        assert self._course is not None
        self._told_of_brakes = True  # The finding will.
        return preflight.step_test(self, self._ready().pedals, self._course)

    def _load(self, planned: MapCourse | None) -> MapCourse:
        """By CARLA's manual, a run repeats only in a fresh world that was synchronous from its first frame."""
        self._render = self._server.synchronise(1 / self._ticks_per_s, self._render)
        self._course = course.load_map(self._server, self.scenario, planned, self._reload)
        preflight.refuse_other_hills(self.scenario, self._course)
        self._server.first_tick()
        return self._course

    def _spawn(self, speed_mps: float) -> tuple[str, str]:
        """Returns warnings about the car's mass and the lamps, each empty if there is none."""
        assert self._course is not None
        server, line, car = self._server, self._course.line, self.scenario.vehicle
        actor = Actor(server, self._model, line, self._follow and bool(self._render))
        with setting_up("set the car up", "See the server's log, and restart it."):
            self._lamps = Lamps(server, self.scenario, self._course)
            self._lamps.show(self._phases_at(0.0), 0.0)
            try:
                self._follower = PathFollower(server, actor, line, car, 1 / self._ticks_per_s)
                self._follower.line_up(speed_mps)
            except VehicleError as error:  # The run has not begun.
                raise InputError(str(error)) from None
            self._others = OtherCars(server, line, self._model)
        self._mass_kg = actor.mass_kg()
        return preflight.wrong_mass(self._mass_kg, car.mass_kg), self._lamps.warning

    def _judge(self, follower: PathFollower) -> None:
        """Warn once of each way in which the car does not follow."""
        pedals, time_s = follower.pedals, self._ticks / self._ticks_per_s
        if pedals.grabs_below_mps and not self._told_of_brakes:
            self._told_of_brakes = True
            log.warning(preflight.grabbing(pedals))
        self._shortfall.observe(time_s, pedals.reference_mps2, follower.accel_mps2, pedals.dead)
        if self._shortfall.warning and not self._told_of_shortfall:
            self._told_of_shortfall = True
            log.warning(self._shortfall.warning)

    def _show_others(self, follower: PathFollower, in_s: float) -> None:
        if warning := self._others.show(self._cars_ahead(), follower.position_m, follower.speed_mps, in_s):
            log.warning(warning)

    def _ready(self) -> PathFollower:
        if self._follower is None:
            raise VehicleError("The CARLA vehicle is not connected. Call connect() first.")
        return self._follower

    def _state(self, reference_mps2: float, error_mps2: float) -> VehicleState:
        follower, step_s = self._ready(), 1 / self._ticks_per_s
        position_m, speed_mps, accel_mps2 = follower.position_m, follower.speed_mps, follower.accel_mps2
        # The acceleration is the mean over the tick, so the power is that at the tick's middle.
        mean_mps = max(speed_mps - accel_mps2 * step_s / 2, 0.0)
        assert self._course is not None
        slope = self._course.line.slope(position_m - mean_mps * step_s / 2)  # At the bumper, as on `sim`.
        power_w = self._type.power_w(*((mean_mps, accel_mps2) if mean_mps > 1e-3 else (0.0, 0.0)), slope)
        voltage_v, current_a = self._pack.draw(power_w, step_s if self._ticks else 0.0)
        extra = (reference_mps2, error_mps2, follower.projection.right_m, *follower.controls)
        time_s = self._ticks / self._ticks_per_s
        return VehicleState(time_s, position_m, speed_mps, accel_mps2, position_m, voltage_v, current_a, extra)


def map_server(vehicle: object, options: Mapping[str, Any] | None) -> MapServer | None:
    """For loading a scenario: the server that a run is to drive on, if its vehicle is `carla`."""
    return functools.partial(_town_map, options or {}) if vehicle == "carla" else None


def _town_map(options: Mapping[str, Any], town: str) -> Any:
    """A `carla.Map` is held by the client, so it outlasts the connection."""
    typed = plugins.typed_options("carla", Carla, options)
    link = {field.name: typed[field.name] for field in dataclasses.fields(ServerLink) if field.name in typed}
    server = Server(ServerLink(**link))
    try:
        with interruptible():
            server.open()
            return server.load_town(town)
    finally:
        with uninterrupted():
            server.close()
