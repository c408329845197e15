"""Small agents and roads whose outcomes can be worked out by hand."""

IDEAL = {"lag_s": 0, "delay_s": 0}


class Steady:
    def __init__(self, mission, speed_mps=5.0):
        self.speed_mps = speed_mps

    def step(self, observation):
        return 0.5 * (self.speed_mps - observation.speed_mps)


def scripted(accel_at):
    """An agent that returns `accel_at(observation)`."""

    class Scripted:
        def __init__(self, mission):
            pass

        def step(self, observation):
            return accel_at(observation)

    return Scripted


def light(at_m, green_start_s=0, **keys):
    return {"at_m": at_m, "green_s": 30, "yellow_s": 5, "red_s": 25, "green_start_s": green_start_s} | keys


def road(*lights, length_m=200, speed_mps=10, limit_mps=15, arrive_by_s=None, **keys):
    """Entered at `speed_mps`, by a car whose actuator is perfect."""
    route = {"speed_limit_mps": limit_mps, "length_m": length_m, "arrive_by_s": arrive_by_s}
    return {"route": route, "lights": list(lights), "start": {"speed_mps": speed_mps}, "vehicle": IDEAL} | keys


Coast = scripted(lambda observation: 0.0)
