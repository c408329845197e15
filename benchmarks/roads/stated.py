"""A road stated in one line."""

from vil import load_scenario


def light(at_m, green_s, red_s, green_start_s, **more):
    return {
        "at_m": at_m,
        "green_s": green_s,
        "yellow_s": 2,
        "red_s": red_s,
        "green_start_s": green_start_s,
    } | more


def road(
    lights=(), length_m=None, arrive_by_s=None, limit_mps=15, start_mps=0, limits=(), elevation=(), **vehicle
):
    route = {"speed_limit_mps": limit_mps, "length_m": length_m, "arrive_by_s": arrive_by_s}
    route |= {"limits": limits, "elevation": elevation}
    start = {"speed_mps": start_mps}
    return load_scenario({"route": route, "lights": list(lights), "start": start, "vehicle": vehicle})
