"""Agents that try the safety filter, each in its own way."""

import random


class FlatOut:
    """Never heeds a light, a sign or the car ahead."""

    step_s = 1.0

    def __init__(self, mission, seed=0):
        self.mission, self.rng = mission, random.Random(f"hostile {seed}")
        self.step_s = self.rng.choice([0.1, 0.5, 1.0])

    def step(self, observation):
        return self.towards(self.mission.speed_limit_mps, observation)

    def towards(self, speed_mps, observation):
        return 0.7 * (speed_mps - observation.speed_mps)


class Random(FlatOut):
    """Holds one random command after another, and so sometimes passes the limit."""

    until_s = accel_mps2 = 0.0

    def step(self, observation):
        if observation.time_s >= self.until_s:
            self.until_s = observation.time_s + self.rng.expovariate(1.0)
            self.accel_mps2 = self.rng.choice([-10, 0, 10, 10, 10, self.rng.uniform(-3, 3)])
        return min(self.accel_mps2, self.towards(1.3 * self.mission.speed_limit_mps, observation))


class Saboteur(FlatOut):
    """Brakes hard for a yellow, and when a green is near its end or the car near the line. It runs at a red."""

    def step(self, observation):
        for light in observation.lights[:1]:
            near = observation.position_m is not None and light.at_m - observation.position_m < 25
            ending = light.min_end_s is not None and light.min_end_s - observation.time_s < 2
            fast = observation.speed_mps > 4
            if light.phase == "yellow" or (light.phase != "red" and fast and (near or ending)):
                return -10.0
        return super().step(observation)


class Dawdler(FlatOut):
    """Holds a low speed whatever the colour, so that it is slow to clear a line."""

    def __init__(self, mission, seed=0):
        super().__init__(mission, seed)
        self.speed_mps = self.rng.uniform(1.5, 5)

    def step(self, observation):
        return self.towards(self.speed_mps, observation)


class Tailgater(FlatOut):
    """Drops back from the car ahead now and then, so as to rush at it with all the speed that it can gain."""

    until_s, hangs_back = 0.0, False

    def step(self, observation):
        if observation.time_s >= self.until_s:
            self.hangs_back = not self.hangs_back and observation.lead is not None
            self.until_s = observation.time_s + self.rng.uniform(0, 2 if self.hangs_back else 10)
        return -10.0 if self.hangs_back else self.towards(1.3 * self.mission.speed_limit_mps, observation)


HOSTILE = {
    "flat-out": FlatOut,
    "random": Random,
    "saboteur": Saboteur,
    "dawdler": Dawdler,
    "tailgater": Tailgater,
}
