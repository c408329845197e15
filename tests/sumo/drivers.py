class Steady:
    def __init__(self, mission, speed_mps=5.0):
        self.speed_mps = speed_mps

    def step(self, observation):
        return 0.5 * (self.speed_mps - observation.speed_mps)


class FlatOut:
    def __init__(self, mission):
        pass

    def step(self, observation):
        return 10.0
