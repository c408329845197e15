"""The car's actor and its camera. Only this module converts between CARLA's transforms and our records."""

import contextlib
import logging
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.core.scenario import Car
from vil.errors import VehicleError, suggest
from vil.readers.maps.client import client_module
from vil.readers.maps.line import LaneCentre, Pose
from vil.vehicles.carla.response import BRAKE_MPS2, THROTTLE_MPS2
from vil.vehicles.carla.server import Server, SetupError, setting_up

MODEL = "vehicle.tesla.model3"
_DROP_M = 0.3
_USUAL_NOSE_M, _USUAL_WHEELBASE_M, _USUAL_LOCK_DEG, _USUAL_RADIUS_M = 2.4, 2.9, 70.0, 0.37
_GEARING, _MAX_RPM = 9.0, 15_000.0
_CHASE_BEHIND_M, _CHASE_ABOVE_M, _CHASE_PITCH_DEG = 8.0, 3.5, -12.0

log = logging.getLogger(__name__)


class Motion(NamedTuple):
    x_m: float
    y_m: float
    z_m: float
    heading_rad: float
    speed_mps: float
    """Along the car, so negative while it rolls back."""
    sideways_mps: float
    upward_mps: float


def transform_at(pose: Pose, height_m: float) -> Any:
    carla = client_module()
    yaw_deg = math.degrees(math.remainder(pose.heading_rad, math.tau))
    rotation = carla.Rotation(pitch=math.degrees(pose.pitch_rad), yaw=yaw_deg)
    return carla.Transform(carla.Location(pose.x_m, pose.y_m, pose.z_m + height_m), rotation)


class Actor:
    """Spawns a car with its front bumper at about the start of `line`."""

    def __init__(self, server: Server, model: str, line: LaneCentre, follow: bool) -> None:
        self._carla, self._server, self._line = client_module(), server, line
        with setting_up(f"spawn {model}", "Clear the start of other actors, or move route.start."):
            try:
                blueprint = server.blueprint(model)
            except IndexError:
                cars = [b.id for b in server.world.get_blueprint_library() if b.id.startswith("vehicle.")]
                remedy = f"Choose one with -V model=NAME. {suggest(model, cars)}"
                raise SetupError(f"The server has no blueprint {model}.", remedy) from None
            self.handle = server.spawn(blueprint, transform_at(line.pose(-_USUAL_NOSE_M), _DROP_M))
        self.nose_m = _USUAL_NOSE_M
        """From the actor's origin to its front bumper."""
        with contextlib.suppress(RuntimeError):
            box = self.handle.bounding_box
            self.nose_m = box.location.x + box.extent.x or _USUAL_NOSE_M
        self.wheelbase_m, self.lock_rad = _USUAL_WHEELBASE_M, math.radians(_USUAL_LOCK_DEG)
        self._spectator: Any = None
        with contextlib.suppress(RuntimeError):
            self._spectator = server.world.get_spectator() if follow else None

    def make_electric(self, car: Car) -> None:
        """One gear, a flat torque curve, little engine braking, and the scenario's mass.

        The pedal loop keeps to the motor's power, so the throttle gives the same at every speed.
        """
        carla = self._carla
        try:
            physics = self.handle.get_physics_control()
            wheels = list(physics.wheels)  # Edits in place are lost.
            self._read_geometry(wheels)
            radius_m = (wheels[-1].radius / 100 if wheels else 0.0) or _USUAL_RADIUS_M
            torque_nm = car.mass_kg * THROTTLE_MPS2 * radius_m / _GEARING
            physics.torque_curve = [carla.Vector2D(rpm, torque_nm) for rpm in (0.0, _MAX_RPM)]
            physics.mass, physics.max_rpm = car.mass_kg, _MAX_RPM
            physics.use_gear_autobox, physics.gear_switch_time = False, 0.0
            physics.final_ratio, physics.forward_gears = _GEARING, [carla.GearPhysicsControl(1.0, 0.0, 1.0)]
            physics.damping_rate_full_throttle = physics.damping_rate_zero_throttle_clutch_engaged = 0.02
            for wheel in wheels:
                wheel.max_brake_torque = car.mass_kg * BRAKE_MPS2 * radius_m / len(wheels)
            physics.wheels = wheels
            self._server.apply(carla.command.ApplyVehiclePhysicsControl(self.handle.id, physics))
        except (RuntimeError, VehicleError) as error:
            log.warning(
                "CARLA's car keeps its own mass and gearbox, as its physics could not be set: %s", error
            )

    def mass_kg(self) -> float | None:
        """As the server has it, if it tells."""
        try:
            return round(float(self.handle.get_physics_control().mass), 1)
        except RuntimeError:
            return None

    def control(self, throttle: float, brake: float, steer: float) -> None:
        # A control without the manual first gear would turn the automatic gearbox back on.
        control = self._carla.VehicleControl(throttle, steer, brake, False, False, True, 1)
        self._server.apply(self._carla.command.ApplyVehicleControl(self.handle.id, control))

    def read(self, snapshot: Any) -> Motion:
        # The actor's own getters answer (0, 0, 0) for a car that is gone.
        if (seen := snapshot.find(self.handle.id)) is None:
            raise VehicleError("The car has vanished from CARLA. Did another client remove it or load a map?")
        transform, velocity = seen.get_transform(), seen.get_velocity()
        location, rotation = transform.location, transform.rotation
        heading_rad, pitch_rad = math.radians(rotation.yaw), math.radians(rotation.pitch)
        if not math.isfinite(location.x + location.y + heading_rad + pitch_rad + velocity.length()):
            raise VehicleError("CARLA's physics has broken down: the car's state is not a number. Restart it.")
        cos, sin = math.cos(heading_rad), math.sin(heading_rad)
        speed_mps = (velocity.x * cos + velocity.y * sin) * math.cos(pitch_rad) + velocity.z * math.sin(
            pitch_rad
        )
        sideways_mps = velocity.y * cos - velocity.x * sin
        return Motion(location.x, location.y, location.z, heading_rad, speed_mps, sideways_mps, velocity.z)

    def put(self, bumper_at_m: float, height_m: float, speed_mps: float | None = None) -> Pose:
        """Move the car on to the line, and return where its origin is."""
        pose = self._line.pose(bumper_at_m - self.nose_m)
        command = self._carla.command
        commands = [command.ApplyTransform(self.handle.id, transform_at(pose, height_m))]
        if speed_mps is not None:
            level_mps = speed_mps * math.cos(pose.pitch_rad)
            x_mps, y_mps = level_mps * math.cos(pose.heading_rad), level_mps * math.sin(pose.heading_rad)
            velocity = self._carla.Vector3D(x_mps, y_mps, speed_mps * math.sin(pose.pitch_rad))
            commands.append(command.ApplyTargetVelocity(self.handle.id, velocity))
        self._server.apply(*commands)
        return pose

    def follow(self, where: Pose | Motion) -> None:
        """Keep the server's own window looking at the car."""
        if self._spectator is not None:
            x_m = where.x_m - _CHASE_BEHIND_M * math.cos(where.heading_rad)
            y_m = where.y_m - _CHASE_BEHIND_M * math.sin(where.heading_rad)
            pose = Pose(x_m, y_m, where.z_m, where.heading_rad, math.radians(_CHASE_PITCH_DEG))
            self._spectator.set_transform(transform_at(pose, _CHASE_ABOVE_M))

    def chase_view(self) -> Any:
        """Where a camera sits on the car."""
        pose = Pose(-_CHASE_BEHIND_M, 0.0, 0.0, 0.0, math.radians(_CHASE_PITCH_DEG))
        return transform_at(pose, _CHASE_ABOVE_M)

    def _read_geometry(self, wheels: list[Any]) -> None:
        if wheels and 5 < wheels[0].max_steer_angle < 89:
            self.lock_rad = math.radians(wheels[0].max_steer_angle)
        if len(wheels) >= 4 and 1 < (span_m := wheels[0].position.distance(wheels[2].position) / 100) < 10:
            self.wheelbase_m = span_m


class ChaseCamera:
    """A `Camera`. Only a picture that is asked for is converted, and in the thread that asks."""

    def __init__(self, server: Server, car: Actor, width: int, height: int) -> None:
        self._newest: Any = None
        blueprint = server.blueprint("sensor.camera.rgb")
        for name, value in (("image_size_x", width), ("image_size_y", height)):
            if blueprint.has_attribute(name):
                blueprint.set_attribute(name, str(value))
        server.spawn(blueprint, car.chase_view(), car.handle).listen(self._keep)

    def __call__(self) -> NDArray[np.uint8] | None:
        if (image := self._newest) is None:
            return None
        bgra = np.frombuffer(image.raw_data, dtype=np.uint8).reshape(image.height, image.width, 4)
        return bgra[:, :, 2::-1].copy()

    def _keep(self, image: Any) -> None:
        self._newest = image
