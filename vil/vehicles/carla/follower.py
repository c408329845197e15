"""Path following: steers a spawned car along its line and works its pedals, one tick at a time."""

import math

from vil.core.scenario import Car
from vil.errors import VehicleError
from vil.kinematics import GRAVITY_MPS2, clipped, on_slope_mps2
from vil.readers.maps.line import LaneCentre, Projection
from vil.vehicles.carla.car import Actor, Motion
from vil.vehicles.carla.pedals import Pedals
from vil.vehicles.carla.server import Server, SetupError

_SETUP_LIMIT_S = 15.0
_CALM_S = 0.4
_CALM_MPS = 0.01
_AWAKE_MPS, _AWAKE_MPS2 = 0.4, 0.1
_RUN_UP_S = 1.5
_FALLING_MPS = 15.0

_TRIAL = Car(accel_max_mps2=2.0, accel_min_mps2=-3.0, lag_s=0.3, delay_s=0.2)
_TRIAL_MPS, _TRIAL_M = 3.0, 8.0
"""Each pedal is tried over this much speed, or for a weak car this much road."""
_COAST_S = 0.6
_GENTLE_MPS2, _GENTLE_S = -1.0, 1.0
_TRIAL_SHARE = 0.75
"""Of what agents are told, or of what the trial asks if that is less, the car must give this much."""

_LEAST_LOOK_AHEAD_M = 2.5
_SETTLING_S = 0.55
"""An offset dies away over the distance driven in about this time."""
_PREVIEW_S = 0.1
_SLIP_FILTER_M = 1.0
_MEMORY_M = 50.0
_TRUST_PER_M = 2e-5
"""How much evidence, in curvature² × distance, the reported steering geometry counts for."""


class PathFollower:
    """After `line_up` and each `drive`, the public attributes describe the latest tick."""

    def __init__(self, server: Server, actor: Actor, line: LaneCentre, car: Car, step_s: float) -> None:
        self._server, self.actor, self._line, self._step_s = server, actor, line, step_s
        self.position_m = self.speed_mps = self.accel_mps2 = 0.0
        self.controls = (0.0, 0.0, 0.0)
        """Throttle, brake and steer."""
        self._car, self._motor, self._frame = car, car.car_type, 0
        self._origin_m = 0.0
        self._motion = self._tick(0.0, 1.0, 0.0)  # Until now the server has not shown the car.
        actor.make_electric(car)
        self.pedals = Pedals(_TRIAL, step_s)
        self._steering = Steering(line, actor.wheelbase_m, actor.lock_rad, step_s)
        self.projection = Projection(-actor.nose_m, 0.0, 0.0)

    def line_up(self, speed_mps: float) -> None:
        """Let the car land and wake, try its pedals, and then have its bumper at the start, at `speed_mps`."""
        self._settle()
        height_m = self._motion.z_m - self._line.pose(-self.actor.nose_m).z_m
        self._wake()
        self._try_pedals()
        self.pedals = Pedals(self._car, self._step_s, self.pedals.learnt())
        self._settle()
        self.actor.put(0.0, height_m)
        self.projection = Projection(-self.actor.nose_m, 0.0, 0.0)
        self._settle(gently=True)
        if speed_mps > 0:
            self._run_up(speed_mps, height_m)
        self._steering = Steering(self._line, self.actor.wheelbase_m, self.actor.lock_rad, self._step_s)
        self._origin_m = self._locate()
        self.position_m = self.accel_mps2 = 0.0
        self.speed_mps, self.controls = self._motion.speed_mps if speed_mps else 0.0, (0.0, 0.0, 0.0)

    def drive(self, command_mps2: float) -> None:
        self._follow(self._within_limits(command_mps2))

    def _follow(self, command_mps2: float) -> None:
        before, frame = self._motion, self._frame
        steer = self._steering.steer(before, self.projection)
        self.controls = (*self.pedals.press(command_mps2, before.speed_mps, self._slope()), steer)
        self.actor.follow(before)
        after = self._motion = self._tick(*self.controls)
        if self._frame != frame + 1:
            raise VehicleError(
                f"CARLA went on by {self._frame - frame} frames in one tick. Another client is ticking it or "
                "has changed its settings. Stop that client."
            )
        self.accel_mps2 = self.pedals.observe(before.speed_mps, after.speed_mps)
        self.position_m, self.speed_mps = self._locate() - self._origin_m, max(after.speed_mps, 0.0)
        right_m, width_m = self.projection.right_m, self.projection.lane_width_m
        if abs(right_m) > width_m / 2:
            raise VehicleError(
                f"The car left its lane at {self.position_m:.1f} m and {after.speed_mps:.1f} m/s: it is "
                f"{abs(right_m):.1f} m {'right' if right_m > 0 else 'left'} of the middle of a lane "
                f"{width_m:.1f} m wide. If there is a bend there, lower route.speed_limit_mps."
            )
        if after.upward_mps < -_FALLING_MPS:
            raise VehicleError(f"The car fell through the road at {self.position_m:.0f} m. Check the map.")

    def _within_limits(self, command_mps2: float) -> float:
        """Agents are told that a slope takes from the car's limits, where the bumper is once a command acts."""
        car = self._car
        slope = self._line.slope(self.position_m + self.speed_mps * car.delay_s)
        command_mps2 = min(command_mps2, self._motor.most_accel_mps2(self.speed_mps, slope=slope))
        return on_slope_mps2(command_mps2, car.accel_min_mps2, car.accel_max_mps2, slope)

    def _slope(self) -> float:
        """Under the car, half a tick from now."""
        return self._line.slope(self.projection.at_m + self._motion.speed_mps * self._step_s / 2)

    def _tick(self, throttle: float, brake: float, steer: float) -> Motion:
        self.actor.control(throttle, brake, steer)
        snapshot = self._server.tick()
        self._frame = snapshot.frame
        return self.actor.read(snapshot)

    def _locate(self) -> float:
        """Find the car's middle on the line, and return where its bumper is."""
        motion, nose_m = self._motion, self.actor.nose_m
        self.projection = self._line.project(motion.x_m, motion.y_m, self.projection.at_m)
        x_m = motion.x_m + nose_m * math.cos(motion.heading_rad)
        y_m = motion.y_m + nose_m * math.sin(motion.heading_rad)
        return self._line.project(x_m, y_m, self.projection.at_m + nose_m).at_m

    def _settle(self, gently: bool = False) -> None:
        calm_s = 0.0
        for _ in range(round(_SETUP_LIMIT_S / self._step_s)):
            before = self._motion
            brake = self.pedals.press(0.0, before.speed_mps, self._slope())[1] if gently else 1.0
            self._motion = self._tick(0.0, brake, 0.0)
            if gently:
                self.pedals.observe(0.0, 0.0)
            moved_mps = math.dist(before[:3], self._motion[:3]) / self._step_s
            calm = max(moved_mps, abs(self._motion.speed_mps)) < 2 * _CALM_MPS
            calm_s = calm_s + self._step_s if calm else 0.0
            if calm_s >= _CALM_S:
                return
        raise SetupError(
            f"The car had not come to rest on the road {_SETUP_LIMIT_S:g} s after it was put there.",
            "Check that the server's map has a surface at the start, or move route.start.",
        )

    def _wake(self) -> None:
        """A new car may ignore its throttle for seconds. That must pass before the clock starts."""
        for tick in range(round(_SETUP_LIMIT_S / self._step_s)):
            before_mps = self._motion.speed_mps
            brake = float(before_mps > 2 * _AWAKE_MPS)  # On a descent it rolls, asleep or not.
            self._motion = self._tick(0.0 if brake else min(0.3 + 0.2 * tick * self._step_s, 1.0), brake, 0.0)
            driven_mps2 = (self._motion.speed_mps - before_mps) / self._step_s + GRAVITY_MPS2 * self._slope()
            if self._motion.speed_mps > _AWAKE_MPS and driven_mps2 > _AWAKE_MPS2:
                return
        raise SetupError(
            f"The car did not move in {_SETUP_LIMIT_S:g} s of throttle.",
            "Clear whatever blocks it, or try another with -V model=NAME.",
        )

    def _try_pedals(self) -> None:
        """Accelerate and brake, so that the loop knows both pedals. Refuse a car that is weak or slow."""
        for _ in range(round(_COAST_S / self._step_s)):  # Until the pedals that woke it have worn off.
            self._motion = self._tick(0.0, 0.0, 0.0)
        self.position_m = self._locate()
        pushed_mps2 = self._try(_TRIAL.accel_max_mps2, _SETUP_LIMIT_S, until_mps=_TRIAL_MPS)
        braked_mps2 = self._try(_GENTLE_MPS2, _GENTLE_S)  # Only light braking shows a brake that grabs.
        braked_mps2 += self._try(_TRIAL.accel_min_mps2, _SETUP_LIMIT_S)
        for key, best_mps2 in (("accel_max_mps2", max(pushed_mps2)), ("accel_min_mps2", min(braked_mps2))):
            told_mps2 = getattr(self._car, key)
            if best_mps2 / min(told_mps2, getattr(_TRIAL, key), key=abs) < _TRIAL_SHARE:
                raise SetupError(
                    f"Agents would be told vehicle.{key} = {told_mps2:g}, but in a trial CARLA's car gave only "
                    f"{best_mps2:.2f} m/s².",
                    "Set that key to what it can do, or try another -V model=NAME.",
                )
        if self.pedals.late_s > (told_s := self._car.delay_s + self._car.lag_s):
            raise SetupError(
                f"Agents would be told of a delay and lag of {told_s:g} s in all, but in a trial CARLA's car "
                f"took {self.pedals.late_s:.2f} s or more.",
                "Raise vehicle.delay_s or vehicle.lag_s, or try another -V model=NAME.",
            )

    def _try(self, command_mps2: float, span_s: float, until_mps: float = _CALM_MPS) -> list[float]:
        """Hold a command until a speed is passed. Returns each tick's acceleration, as if on level ground."""
        from_m, given_mps2 = self.position_m, []
        for _ in range(round(span_s / self._step_s)):
            self._follow(command_mps2)
            pull_mps2 = GRAVITY_MPS2 * self._slope()
            given_mps2.append(self.accel_mps2 + pull_mps2 * (pull_mps2 * command_mps2 > 0))
            if (self.speed_mps - until_mps) * command_mps2 > 0 or self.position_m - from_m > _TRIAL_M:
                break
        return given_mps2

    def _run_up(self, speed_mps: float, height_m: float) -> None:
        """As on a rolling road: the wheels spin up and the pedals find their trim, just short of the start."""
        for _ in range(round(_RUN_UP_S / self._step_s)):
            self.actor.put(-speed_mps * self._step_s, height_m, speed_mps)
            self.pedals.restart()
            self._motion = self._tick(*self.pedals.press(0.0, speed_mps, self._slope()), 0.0)
            self.pedals.observe(speed_mps, self._motion.speed_mps)
        if abs(self._motion.speed_mps - speed_mps) > 0.5:
            raise SetupError(
                f"start.speed_mps = {speed_mps:g}, but CARLA's car reached {self._motion.speed_mps:.1f} m/s.",
                "Start slower, or from rest.",
            )


class Steering:
    """Feeds the line's curvature forward, and feeds back the offset and the direction of travel.

    CARLA's cars steer less at speed and understeer, so it learns what share of a curvature they deliver.
    """

    def __init__(self, line: LaneCentre, wheelbase_m: float, lock_rad: float, step_s: float) -> None:
        self._line, self._wheelbase_m, self._lock_rad, self._step_s = line, wheelbase_m, lock_rad, step_s
        self._heading_rad: float | None = None
        self._slip_rad = 0.0
        self._sent_per_m = self._lagged_per_m = 0.0
        self._delivered = self._asked = 0.0

    def steer(self, motion: Motion, projection: Projection) -> float:
        """From -1, full left, to 1. Call once a tick."""
        speed_mps = max(motion.speed_mps, 0.0)
        self._learn(motion, speed_mps * self._step_s)
        look_ahead_m = max(_LEAST_LOOK_AHEAD_M, _SETTLING_S * speed_mps)
        course_rad = motion.heading_rad + self._slip_rad
        heading_error_rad = math.remainder(course_rad - self._line.heading_rad(projection.at_m), math.tau)
        curvature_per_m = self._line.curvature_per_m(projection.at_m + _PREVIEW_S * speed_mps)
        curvature_per_m -= 2 * math.sin(heading_error_rad) / look_ahead_m + projection.right_m / look_ahead_m**2
        share = clipped((self._delivered + _TRUST_PER_M) / (self._asked + _TRUST_PER_M), 0.3, 2.5)
        angle_rad = math.atan(self._wheelbase_m * curvature_per_m / share)
        steer = clipped(angle_rad / self._lock_rad, -1.0, 1.0)
        self._sent_per_m = math.tan(steer * self._lock_rad) / self._wheelbase_m
        return steer

    def _learn(self, motion: Motion, moved_m: float) -> None:
        before_rad, self._heading_rad = self._heading_rad, motion.heading_rad
        self._lagged_per_m += (self._sent_per_m - self._lagged_per_m) * min(self._step_s / _PREVIEW_S, 1.0)
        if before_rad is None or motion.speed_mps < 0.3:
            return
        slip_rad = math.atan2(motion.sideways_mps, motion.speed_mps)
        self._slip_rad += (slip_rad - self._slip_rad) * min(moved_m / _SLIP_FILTER_M, 0.3)
        turned_rad = math.remainder(motion.heading_rad - before_rad, math.tau)
        keep = math.exp(-moved_m / _MEMORY_M)
        self._delivered = keep * self._delivered + self._lagged_per_m * turned_rad
        self._asked = keep * self._asked + self._lagged_per_m**2 * moved_m
