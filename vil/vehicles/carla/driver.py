"""Drives a spawned car along its line, one tick at a time."""

import math
from typing import NamedTuple

from vil.errors import VehicleError
from vil.scenario.schema import Car
from vil.vehicles.carla.car import Actor, Motion
from vil.vehicles.carla.line import CentreLine, Foot
from vil.vehicles.carla.pedals import Pedals
from vil.vehicles.carla.server import Server, SetupError
from vil.vehicles.carla.steering import Steering

_PATIENCE_S = 15.0
_CALM_S = 0.4
_CALM_MPS = 0.01
_RUN_UP_S = 1.5
_FALLING_MPS = 15.0


class Tick(NamedTuple):
    position_m: float
    speed_mps: float
    accel_mps2: float
    lateral_error_m: float
    throttle: float
    brake: float
    steer: float


class Driver:
    def __init__(self, server: Server, actor: Actor, line: CentreLine, car: Car, step_s: float) -> None:
        self._server, self._actor, self._line, self._step_s = server, actor, line, step_s
        self._frame = 0
        self._origin_m = 0.0
        self._motion = self._tick(0.0, 1.0, 0.0)  # Until now the server has not shown the car.
        actor.make_electric(car)
        self.pedals = Pedals(car, step_s)
        self._steering = Steering(line, actor.wheelbase_m, actor.lock_rad, step_s)
        self._foot = Foot(-actor.nose_m, 0.0, 0.0)

    def line_up(self, speed_mps: float) -> Tick:
        """Let the car land and wake, then have its bumper at the start, at `speed_mps`."""
        self._settle()
        height_m = self._motion.z_m - self._line.pose(-self._actor.nose_m).z_m
        self._wake()
        self._settle()
        self._actor.put(0.0, height_m)
        self._settle(gently=True)
        if speed_mps > 0:
            self._run_up(speed_mps, height_m)
        self._origin_m = self._locate()
        return Tick(0.0, self._motion.speed_mps if speed_mps else 0.0, 0.0, self._foot.right_m, 0.0, 0.0, 0.0)

    def drive(self, command_mps2: float) -> Tick:
        before, frame = self._motion, self._frame
        throttle, brake = self.pedals.press(command_mps2, before.speed_mps)
        steer = self._steering.steer(before, self._foot)
        self._actor.follow(before)
        after = self._motion = self._tick(throttle, brake, steer)
        if self._frame != frame + 1:
            raise VehicleError(
                f"CARLA went on by {self._frame - frame} frames in one tick. Another client is ticking it or "
                "has changed its settings. Stop that client."
            )
        accel_mps2 = self.pedals.observe(before.speed_mps, after.speed_mps)
        position_m = self._locate() - self._origin_m
        right_m, width_m = self._foot.right_m, self._foot.lane_width_m
        if abs(right_m) > width_m / 2:
            raise VehicleError(
                f"The car left its lane at {position_m:.1f} m and {after.speed_mps:.1f} m/s: it is "
                f"{abs(right_m):.1f} m {'right' if right_m > 0 else 'left'} of the middle of a lane "
                f"{width_m:.1f} m wide. If there is a bend there, lower route.speed_limit_mps."
            )
        if after.upward_mps < -_FALLING_MPS:
            raise VehicleError(f"The car fell through the road near {position_m:.0f} m. Check the map there.")
        return Tick(position_m, max(after.speed_mps, 0.0), accel_mps2, right_m, throttle, brake, steer)

    def _tick(self, throttle: float, brake: float, steer: float) -> Motion:
        self._actor.control(throttle, brake, steer)
        snapshot = self._server.tick()
        self._frame = snapshot.frame
        return self._actor.read(snapshot)

    def _locate(self) -> float:
        """Find the car's middle on the line, and return where its bumper is."""
        motion, nose_m = self._motion, self._actor.nose_m
        self._foot = self._line.project(motion.x_m, motion.y_m, self._foot.at_m)
        x_m = motion.x_m + nose_m * math.cos(motion.heading_rad)
        y_m = motion.y_m + nose_m * math.sin(motion.heading_rad)
        return self._line.project(x_m, y_m, self._foot.at_m + nose_m).at_m

    def _settle(self, gently: bool = False) -> None:
        calm_s = 0.0
        for _ in range(round(_PATIENCE_S / self._step_s)):
            before = self._motion
            brake = self.pedals.press(0.0, before.speed_mps)[1] if gently else 1.0
            self._motion = self._tick(0.0, brake, 0.0)
            if gently:
                self.pedals.observe(0.0, 0.0)
            moved_mps = math.dist(before[:3], self._motion[:3]) / self._step_s
            calm = max(moved_mps, abs(self._motion.speed_mps)) < 2 * _CALM_MPS
            calm_s = calm_s + self._step_s if calm else 0.0
            if calm_s >= _CALM_S:
                return
        raise SetupError(
            f"The car had not come to rest on the road {_PATIENCE_S:g} s after it was put there.",
            "Check that the server's map has a surface at the start, or move route.start.",
        )

    def _wake(self) -> None:
        """A new car may ignore its throttle for seconds. That must pass before the clock starts."""
        for tick in range(round(_PATIENCE_S / self._step_s)):
            self._motion = self._tick(min(0.3 + 0.2 * tick * self._step_s, 1.0), 0.0, 0.0)
            if self._motion.speed_mps > 5 * _CALM_MPS:
                return
        raise SetupError(
            f"The car did not move in {_PATIENCE_S:g} s of throttle.",
            "Clear whatever blocks it, or try another with -V model=NAME.",
        )

    def _run_up(self, speed_mps: float, height_m: float) -> None:
        """As on a rolling road: the wheels spin up and the pedals find their trim, just short of the start."""
        for _ in range(round(_RUN_UP_S / self._step_s)):
            self._actor.put(-speed_mps * self._step_s, height_m, speed_mps)
            self.pedals.restart()
            self._motion = self._tick(*self.pedals.press(0.0, speed_mps), 0.0)
            self.pedals.observe(speed_mps, self._motion.speed_mps)
        if abs(self._motion.speed_mps - speed_mps) > 0.5:
            raise SetupError(
                f"start.speed_mps = {speed_mps:g}, but CARLA's car reached {self._motion.speed_mps:.1f} m/s.",
                "Start slower, or from rest.",
            )
