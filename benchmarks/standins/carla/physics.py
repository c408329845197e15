"""The stand-in's car: a bicycle model that shares no code and no numbers with the built-in one."""

import itertools
import math
import random
from collections import deque
from dataclasses import dataclass

NOSE_M, LENGTH_M = 2.43, 4.8
WHEELBASE_M = 3.0
_SUBSTEP_S = 0.0125
_SUSPENSION_M = 0.02


@dataclass
class Quirks:
    """What a test can change about the server and its car."""

    response: float = 1.0
    throttle_play: float = 0.08
    brake_play: float = 0.05
    pedal_lag_s: float = 0.12
    brake_lag_s: float | None = None
    """If it differs from the throttle's."""
    pedal_delay_ticks: int = 0
    pedal_exponent: float = 1.0
    asleep_s: float = 2.0
    """How long a new car ignores its throttle."""
    faults: tuple = ()
    """Each is (pedal, from_s, until_s, late_s): the pedal acts so much later, or with `None` not at all.

    Time counts from when the car was last put somewhere. A car that has only been spawned is sound.
    """
    steering: float = 0.85
    grade: float = 0.0
    """A slope that the map does not have."""
    jitter_mps2: float = 0.02
    grab_mps: float = 0.0
    """Below this speed, any pedal gives the full brake (carla#8112)."""
    lock_mps: float = 0.0
    """Below this speed, any pedal stops the car at once (carla#3906)."""
    on_off_mps2: float = 0.0
    """What the brake gives at any pedal from 0.1 up (carla#2172)."""
    ignores_physics: bool = False
    ignores_collisions_off: bool = False
    large_map: bool = False
    """A car is dormant unless its role has `hero` or `ego_vehicle` in it."""
    loses_every: int = 0
    """Of the calls that get no reply, every so many is lost, as on a busy server."""
    version: str | None = None
    refuses: tuple = ()
    silent: bool = False
    call_delay_s: float = 0.0
    towns: dict | None = None
    events: tuple = ()
    """Each is (metres since the car was last put somewhere, event).

    An event is `die`, `hang`, `vanish`, `shove`, `roll back`, `reload` or `clear`.
    """


def stock_physics():
    def wheel(x_cm, y_cm, steer_deg):
        return [3.5, 0.25, steer_deg, 35.5, 1500.0, 3000.0, 2.0, 17.0, 1000.0, [x_cm, y_cm, 35.0]]

    wheels = [wheel(x, y, steer) for x, steer in ((150.0, 70.0), (-150.0, 0.0)) for y in (-80.0, 80.0)]
    engine = [[[0.0, 400.0], [12000.0, 300.0]], 12000.0, 1.0, 0.15, 2.0, 0.35, True, 0.5, 10.0, 8.0]
    return [
        *engine,
        [[1.0, 0.5, 0.65]],
        1845.0,
        0.3,
        [0.0, 0.0, 0.0],
        [[0.0, 1.0], [120.0, 0.7]],
        wheels,
        False,
    ]


class Car:
    """Its origin is midway between the axles. `ground(x, y, z)` is the nearest road's height."""

    def __init__(self, transform, quirks, seed=1, ground=lambda x, y, z: 0.0):
        self.quirks, self._ground = quirks, ground
        self.physics = stock_physics()
        self.control = [0.0, 0.0, 0.0, False, False, False, 0]
        self.simulated = self.solid = True
        self.speed = self.falling = self.slip = self.age_s = self.shove_s = 0.0
        self._drive = self._brake = self._wheel = 0.0
        self._pedals = deque([(0.0, 0.0)] * quirks.pedal_delay_ticks)
        self._history = []
        self._random = random.Random(seed)
        self.place(transform)
        self._placed_s = math.inf

    def place(self, transform):
        (self.x, self.y, self.z), (pitch_deg, yaw_deg, _) = transform
        self._placed_s, self.driven_m = self.age_s, 0.0
        self.yaw, self.pitch = math.radians(yaw_deg), math.radians(pitch_deg)

    def touches(self, other):
        """Cars in one lane touch end to end."""
        level = abs(self.z - other.z) < 1.5
        return (
            self.solid and other.solid and level and math.hypot(self.x - other.x, self.y - other.y) < LENGTH_M
        )

    def velocity(self):
        course, level = self.yaw + self.slip, self.speed * math.cos(self.pitch)
        upward = self.speed * math.sin(self.pitch) - self.falling
        return [level * math.cos(course), level * math.sin(course), upward]

    def advance(self, step_s):
        self.age_s += step_s
        if not self.simulated:
            return
        if self.z > (ground_m := self._ground(self.x, self.y, self.z)) + _SUSPENSION_M:
            self.falling += 9.81 * step_s
            self.z = max(self.z - self.falling * step_s, ground_m)
            return
        self.falling = 0.0
        self._history.append({"throttle": self.control[0], "brake": self.control[2]})
        self._pedals.append((self._acting("throttle", step_s), self._acting("brake", step_s)))
        drive, brake = self._forces(*self._pedals.popleft())
        jitter = self._random.gauss(0, self.quirks.jitter_mps2)
        parts = math.ceil(step_s / _SUBSTEP_S)
        for _ in range(parts):
            self._move(drive, brake, jitter, step_s / parts)
        self._rest_on_the_road()

    def _acting(self, pedal, step_s):
        for faulty, from_s, until_s, late_s in self.quirks.faults:
            if faulty == pedal and from_s < self.age_s - self._placed_s <= until_s:
                ticks = math.inf if late_s is None else round(late_s / step_s)
                return self._history[-1 - ticks][pedal] if ticks < len(self._history) else 0.0
        return self._history[-1][pedal]

    def _rest_on_the_road(self):
        dx, dy = WHEELBASE_M / 2 * math.cos(self.yaw), WHEELBASE_M / 2 * math.sin(self.yaw)
        rear_m, self.z, front_m = (self._ground(self.x + i * dx, self.y + i * dy, self.z) for i in (-1, 0, 1))
        self.pitch = math.atan2(front_m - rear_m, WHEELBASE_M)

    def _forces(self, throttle, brake):
        """Per unit of mass."""
        quirks, physics = self.quirks, self.physics
        curve, gearing, mass, wheels = physics[0], physics[9] * physics[10][0][0], physics[11], physics[15]
        radius = wheels[2][3] / 100
        rpm = abs(self.speed) / radius * gearing * 60 / math.tau
        spans = (span for span in itertools.pairwise(curve) if rpm <= span[1][0])
        torque = next((t0 + (t1 - t0) * (rpm - r0) / (r1 - r0) for (r0, t0), (r1, t1) in spans), 0.0)
        in_gear = self.control[5] and self.control[6] == 1
        awake = self.age_s > quirks.asleep_s and (in_gear or self.age_s > 5)

        def travel(pedal, play):
            return max((pedal - play) / (1 - play), 0.0) ** quirks.pedal_exponent * quirks.response

        drive = 0.85 * torque * gearing / radius * travel(throttle, quirks.throttle_play) * awake
        if brake > 0 and abs(self.speed) < quirks.grab_mps:
            brake = 1.0
        braking = sum(wheel[4] for wheel in wheels) / radius * travel(brake, quirks.brake_play) / mass
        if quirks.on_off_mps2 and brake >= 0.1:
            braking = quirks.on_off_mps2
        return drive / mass, braking

    def _move(self, drive, brake, jitter, span_s):
        quirks = self.quirks

        def share(lag_s):
            return 1 - math.exp(-span_s / lag_s) if lag_s else 1.0

        brake_lag_s = quirks.pedal_lag_s if quirks.brake_lag_s is None else quirks.brake_lag_s
        self._drive += share(quirks.pedal_lag_s) * (drive - self._drive)
        self._brake += share(brake_lag_s) * (brake - self._brake)
        push = self._drive - 9.81 * (quirks.grade + math.sin(self.pitch)) + jitter * (self.speed != 0)
        resistance = self._brake + 0.22 + 0.012 * abs(self.speed) + 0.0005 * self.speed**2
        if self.shove_s > 0:
            self.shove_s -= span_s
            self.speed = -0.6 if self.shove_s > 0 else 0.0
        elif brake > 0 and abs(self.speed) < quirks.lock_mps:
            self.speed = 0.0
        else:
            free = self.speed + push * span_s
            self.speed = math.copysign(max(abs(free) - resistance * span_s, 0.0), free)
        lock = math.radians(self.physics[15][0][2]) * quirks.steering / (1 + self.speed**2 / 900)
        self._wheel += (1 - math.exp(-span_s / 0.08)) * (min(self.control[1] * lock, 1.4) - self._wheel)
        self.slip = math.atan(math.tan(self._wheel) / 2)
        x_mps, y_mps, _ = self.velocity()
        self.x += x_mps * span_s
        self.y += y_mps * span_s
        self.yaw += self.speed * math.sin(self.slip) / (WHEELBASE_M / 2) * span_s
        self.driven_m += abs(self.speed) * span_s
