"""Short roads and careless agents for the safety filter."""

import vil

AHEAD, BEHIND = {"noise": "none", "bias_m": 3}, {"noise": "none", "bias_m": -3}
"""Fixes held at their bound. `AHEAD` puts the true car at the rear of its interval."""
AT_RISK = {"accept_risk": True}


def light(at_m, green_until_s, yellow_s=3, red_s=8, **keys):
    """Green at the start if `green_until_s` is positive."""
    times = {"green_s": 20, "yellow_s": yellow_s, "red_s": red_s, "green_start_s": green_until_s - 20}
    return {"at_m": at_m} | times | keys


def red(at_m, until_s):
    return light(at_m, until_s - 63, red_s=60)


def road(*lights, start_mps=15, tells="colour", feed=(), **keys):
    """The last light is the finish."""
    return {
        "route": {"speed_limit_mps": 15},
        "start": {"speed_mps": start_mps},
        "lights": list(lights),
        "feed": {"tells": tells, "history_s": 0, **dict(feed)},
        "timeout_s": 150,
    } | keys


class Heedless:
    """Makes for the limit whatever the colour."""

    step_s = 0.1

    def __init__(self, mission, speed_mps=None):
        self.speed_mps = speed_mps or mission.speed_limit_mps

    def step(self, observation):
        return 0.7 * (self.speed_mps - observation.speed_mps)


def filtered(scenario, agent=Heedless, **keys):
    return vil.run(scenario, lambda mission: vil.SafetyFilter(mission, agent(mission)), **keys)


def phases(run):
    assert run.summary.status == "completed", run.summary.reason
    return [crossing.phase for crossing in run.summary.crossings]
