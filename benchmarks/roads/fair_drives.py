"""Short random drives that are fair: a car that did its best could finish each without a fault.

What is fair follows from the car's physics alone, and owes nothing to the safety filter's margins.
"""

import dataclasses
import itertools
import math
import random

import vil

GRAVITY_MPS2 = 9.81
STEEPEST = 0.08
_NOTICING_S = 0.3  # One step of the slowest agent that watches the car ahead, and one tick.
_GPS_WIDTH_M = 6.0
_SHORT_RED_S = (5, 10, 6)  # Nothing is tried while the car waits, so a street keeps its waits short.
_QUEUED_M = 6.5  # For each car.
_CAR_M = 4.5
_ANY_VEHICLE = vil.Capability()


def any_drive(seed, best=_ANY_VEHICLE, extreme=True):
    """A street or lights alone, for a vehicle that can do this at best. One start in five heeds no fairness.

    With `extreme`, the car has a jerk limit from 2 m/s³, a lag and a delay up to 3 s, or a great mass.
    """
    rng = random.Random(f"any {seed}")
    stated = _car(rng) | (_extremes(rng) if extreme else {})
    weaker = {
        "accel_min_mps2": max(stated["accel_min_mps2"], best.accel_min_mps2),
        "accel_max_mps2": min(stated["accel_max_mps2"], best.accel_max_mps2),
        "jerk_mps3": min(stated.get("jerk_mps3", math.inf), best.jerk_mps3),
        "lag_s": max(stated["lag_s"], best.lag_s or 0),
        "delay_s": max(stated["delay_s"], best.delay_s or 0),
    }
    drive = rng.choice([random_drive, street_drive])(seed, stated | weaker) | {"vehicle": stated}
    if rng.random() < 0.2:
        drive["start"] = {"speed_mps": drive["route"]["speed_limit_mps"]}
    return drive


def random_drive(seed, car=None):
    """Lights on an empty, level road, within the assumptions of docs/safety.md. Each green can be used."""
    rng = random.Random(f"safety {seed}")
    limit_mps = rng.choice([13.9, 15, round(rng.uniform(6, 22), 1)])
    car, gps, feed = car or _car(rng), _gps(rng), _feed(rng)
    start_mps = rng.choice([0, limit_mps, round(rng.uniform(0, limit_mps), 1)])
    if start_mps:  # There is room to stop, even with brakes that are yet to be tried.
        reaction_s = _late_s(car) + 0.5
        at_m = start_mps * reaction_s + start_mps**2 / -car["accel_min_mps2"] + 10 + rng.uniform(0, 60)
    else:
        at_m = rng.choice([rng.uniform(0.5, 10), rng.uniform(10, 150), rng.uniform(10, 150)])
    lights = []
    for _ in range(rng.choice([1, 1, 1, 2])):
        lights.append(_light(rng, feed["tells"]) | {"at_m": round(at_m, 1)})
        at_m += rng.choice([rng.uniform(12, 40), rng.uniform(40, 150)])
    length_m = lights[-1]["at_m"] + rng.choice([0, 20])
    return {
        "name": f"safety-{seed}",
        "route": {"speed_limit_mps": limit_mps, "length_m": length_m},
        "lights": lights,
        "start": {"speed_mps": start_mps},
        "gps": gps,
        "feed": feed,
        "vehicle": car,
        "timeout_s": 600,
    }


def street_drive(seed, car=None):
    """The same lights, or none, with emergency stops, queues, a flow, cut-ins, lower limits and slopes."""
    rng = random.Random(f"street {seed}")
    street = _Street(rng, car)
    feed = _feed(rng)
    lights = street.lights(feed["tells"]) if rng.random() < 0.75 else []
    length_m = lights[-1]["at_m"] + rng.choice([0, 20]) if lights else round(rng.uniform(100, 200))
    route = {"speed_limit_mps": street.limit_mps, "length_m": length_m}
    return {
        "name": f"street-{seed}",
        "route": route | {"limits": street.limits(length_m), "elevation": street.elevation(length_m)},
        "lights": lights,
        "traffic": street.traffic(lights),
        "sensor": street.sensor,
        "start": {"speed_mps": street.start_mps},
        "gps": _gps(rng),
        "feed": feed,
        "vehicle": street.car,
        "timeout_s": 900,
    }


class _Street:
    """Draws the parts of one street, each so that it leaves our car the room that it needs."""

    def __init__(self, rng, car):
        self.rng, self.car = rng, car or _car(rng)
        self.limit_mps = rng.choice([13.9, 15, round(rng.uniform(6, 20), 1)])
        self.steepest = rng.choice([0, STEEPEST, STEEPEST, rng.uniform(0, STEEPEST)])
        self.their_brake_mps2 = rng.choice([6, 6, 6, 9, 4.5, 2.5])
        self.sensor = {"range_m": rng.choice([120, 120, 120, 50]), "gap_error_m": rng.choice([0.5, 0.5, 0, 1])}
        self.start_mps = rng.choice([0, self.limit_mps, round(rng.uniform(0, self.limit_mps), 1)])
        while self.room_m(self.start_mps) > self.sensor["range_m"]:
            self.start_mps = max(round(self.start_mps - 1, 1), 0)
        self.lead = self._other_car(0.0, self.start_mps) if rng.random() < 0.6 else None

    def room_m(self, speed_mps, ahead_mps=0.0):
        """The gap in which our car stops, on the steepest descent, behind one that brakes as hard as it may."""
        car, their_mps2 = self.car, self.their_brake_mps2
        our_mps2 = car["response"] * (-car["accel_min_mps2"] - GRAVITY_MPS2 * self.steepest)
        late_s = _late_s(car) + _NOTICING_S

        def gained_m(time_s):
            our_s = min(max(time_s - late_s, 0), speed_mps / our_mps2)
            their_s = min(time_s, ahead_mps / their_mps2)
            our_m = speed_mps * (min(time_s, late_s) + our_s) - our_mps2 * our_s**2 / 2
            return our_m - ahead_mps * their_s + their_mps2 * their_s**2 / 2

        ticks = range(math.ceil(10 * (late_s + speed_mps / our_mps2)) + 1)
        return max(gained_m(tick / 10) for tick in ticks) + 2 * self.sensor["gap_error_m"] + 0.5

    def lights(self, tells):
        rng, lights = self.rng, []
        free_m = self.room_m(self.start_mps) + _GPS_WIDTH_M
        if self.lead is not None:
            stopping_m = self.lead["start_speed_mps"] ** 2 / (2 * self.their_brake_mps2)
            free_m = max(free_m, self.lead["gap_m"] + _CAR_M + stopping_m)
        for place in range(rng.choice([1, 1, 1, 2])):
            queue = rng.choice([0, 0, 1, 2, 5] if place == 0 else [0, 0, 0, 2])
            free_m += 2 + queue * _QUEUED_M + rng.choice([rng.uniform(10, 30), rng.uniform(10, 80)])
            lights.append(_light(rng, tells, _SHORT_RED_S) | {"at_m": round(free_m, 1), "queue": queue})
        return lights

    def limits(self, length_m):
        rng, limits = self.rng, []
        for _ in range(rng.choice([0, 1, 1, 2])):
            from_m, speed_mps = rng.uniform(0, length_m), round(rng.uniform(0.3, 0.9) * self.limit_mps + 0.5, 1)
            slowing_m = self.room_m(self.start_mps) + _GPS_WIDTH_M if self.start_mps > speed_mps else 0
            if slowing_m <= from_m < length_m - 1:
                limits.append(
                    [round(from_m, 1), round(min(from_m + rng.uniform(5, 100), length_m), 1), speed_mps]
                )
        return limits

    def elevation(self, length_m):
        rng, points = self.rng, [[0, 0.0]]
        while self.steepest and points[-1][0] < length_m:
            span_m, share = rng.randint(10, 120), rng.choice([-1, -1, 1, 0, rng.uniform(-1, 1)])
            rise_m = math.trunc(100 * share * self.steepest * span_m) / 100
            points.append([points[-1][0] + span_m, round(points[-1][1] + rise_m, 2)])
        return points if self.steepest else []

    def traffic(self, lights):
        rng, cars = self.rng, [self.lead] if self.lead else []
        flow_per_h = 600 * (rng.random() < 0.1)
        alone = not (cars or flow_per_h or any(light["queue"] for light in lights))
        for _ in range(rng.choice([0, 1, 1, 2])):
            time_s = round(rng.uniform(1, 12), 1)
            # Other traffic may put a cut-in off, and then nobody can tell where we will be.
            furthest_m = time_s * self.limit_mps if alone else math.inf
            cars.append(self._other_car(time_s, self.limit_mps, self._committed_m(lights, furthest_m)))
            alone = False
        return {"brake_max_mps2": self.their_brake_mps2, "flow_per_h": flow_per_h, "cars": cars}

    def _committed_m(self, lights, furthest_m):
        """How far a car that is too near a light to stop must drive on before it may brake.

        A car that cuts in and stops within that leaves no way but a red or a collision, so it is not lawful.
        """
        near_m = self.room_m(self.limit_mps) + _GPS_WIDTH_M
        if not lights or furthest_m + near_m < lights[0]["at_m"]:
            return 0.0
        spacings_m = (second["at_m"] - first["at_m"] for first, second in itertools.pairwise(lights))
        return near_m + sum(spacing_m for spacing_m in spacings_m if spacing_m < near_m)

    def _other_car(self, time_s, our_mps, committed_m=0.0):
        """It appears where we can just stop behind it from `our_mps`, or a little further on."""
        rng = self.rng
        speed_mps = round(self.limit_mps * rng.choice([1, rng.uniform(0, 1.2), rng.uniform(0.5, 1)]), 1)
        gap_m = self.room_m(our_mps, speed_mps) + committed_m + rng.choice([0, 0, rng.uniform(0, 20)])
        car = {"time_s": time_s, "gap_m": math.ceil(10 * gap_m) / 10, "start_speed_mps": speed_mps}
        car["speed_mps"] = max(speed_mps, round(self.limit_mps / 2, 1))
        if rng.random() < 0.7:
            brakes_s = round(time_s + rng.choice([0, rng.uniform(0, 10), rng.uniform(0, 10)]), 1)
            car["brakes"] = {"time_s": brakes_s, "wait_s": round(rng.uniform(0, 4), 1)}
        if rng.random() < 0.25:
            car["leaves_s"] = round(time_s + rng.uniform(1, 15), 1)
        return car


def _car(rng):
    slow = round(rng.uniform(0, 1), 2), round(rng.uniform(0, 0.7), 2)
    lag_s, delay_s = rng.choice([(0.3, 0.2), (0.3, 0.2), (0, 0), (0.8, 0.5), slow])
    accel_mps2, brake_mps2 = rng.choice([(2, 3), (2, 3), (2, 3), (1.2, 2), (3, 5)])
    return {
        "lag_s": lag_s,
        "delay_s": delay_s,
        "accel_max_mps2": accel_mps2,
        "accel_min_mps2": -brake_mps2,
        "response": rng.choice([1, 1, 1, 0.5, 0.7, 0.87, 1.3]),
        "odometer_error": rng.choice([0, 0.005, -0.005]),
    }


def _extremes(rng):
    lag_s, delay_s = (
        rng.choice([0, 0.3, round(rng.uniform(0, 1), 2), round(rng.uniform(0, 3), 2), 3]) for _ in "ab"
    )
    jerk_mps3 = rng.choice([2, 2, 5, round(rng.uniform(2, 20), 1)])
    mass_kg = rng.choice([2041] * 9 + [rng.randint(3000, 8000)])
    laden = dataclasses.asdict(vil.CAR_TYPES["ioniq-5"].loaded_to(mass_kg))
    return {"lag_s": lag_s, "delay_s": delay_s, "jerk_mps3": jerk_mps3, "type": laden}


def _late_s(car):
    """Until full braking acts. The command first ramps down to 0, and the rest is as a step at its middle."""
    ramp_s = (car["accel_max_mps2"] - car["accel_min_mps2"] / 2) / car.get("jerk_mps3", math.inf)
    return car["delay_s"] + car["lag_s"] + ramp_s


def _gps(rng):
    noise, bias_m = rng.choice(
        [("none", 3), ("none", -3), ("none", 3), ("none", -3), ("uniform", 0), ("drift", 0)]
    )
    rate_hz = rng.choice([1, 1, 1, 0.2, 0.7, 10])
    return {"noise": noise, "bias_m": bias_m, "rate_hz": rate_hz, "dropouts_s": _dropouts(rng, 0.3)}


def _feed(rng):
    return {
        "tells": rng.choice(["bounds", "bounds", "bounds", "colour", "colour", "plan"]),
        "latency_s": rng.choice([0, 0, 0.1, 0.3, 0.5]),
        "range_m": rng.choice([None, 300, 100]),
        "sight_m": rng.choice([0, 0, 30, 80]),
        "history_s": 1800,
        "dropouts_s": _dropouts(rng, 0.5),
    }


def _dropouts(rng, chance):
    starts_s = [max(round(rng.uniform(-3, 50), 1), 0) for _ in range(rng.randint(1, 4))]
    spans_s = [[start_s, round(start_s + rng.uniform(0.3, 10), 1)] for start_s in sorted(starts_s)]
    return spans_s if rng.random() < chance else []


def _light(rng, tells, reds_s=(8, 20, 15)):
    """`reds_s` is the range of its shortest red, and by how much longer an actuated one may be."""
    yellow_s = rng.choice([3, 3, 3, 4])
    green_s, red_s = round(rng.uniform(8, 20), 1), round(rng.uniform(*reds_s[:2]), 1)
    if rng.random() < (0.15 if tells == "plan" else 0.5):
        return {"green_s": [green_s, green_s + 15], "yellow_s": yellow_s, "red_s": [red_s, red_s + reds_s[2]]}
    cycle_s = green_s + yellow_s + red_s
    start_s = round(rng.uniform(1, 1 + cycle_s), 1)
    light = {"green_s": green_s, "yellow_s": yellow_s, "red_s": red_s, "green_start_s": start_s, "changes": []}
    for _ in range(0 if tells == "plan" else 4):  # Each green is put off by up to 5 s, just as it is due.
        late_s = round(start_s + rng.uniform(0, 5), 2)
        light["changes"].append({"time_s": round(start_s - 0.05, 2), "green_start_s": late_s})
        start_s = late_s + cycle_s
    return light
