"""The bundled street's network with any demand, and a plain driver for it."""

from pathlib import Path

import vil
from ecodrive.idm import Idm

FOLDER = Path(__file__).parents[2] / "maps" / "sumo-street"
NETWORK, SIGNALS = FOLDER / "street.net.xml", FOLDER / "signals.add.xml"
MILL_M = 192.8
"""The first stop line. Its green is from 0 to 34 s of every 70."""


def config(folder, demand="", more="", signals=SIGNALS):
    """Demand may use the type `car`, whose driver is steady. `more` holds further options."""
    steady = '<vType id="car" length="4.5" sigma="0" speedDev="0"/>'
    (folder / "cars.rou.xml").write_text(f"<routes>{steady}{demand}</routes>")
    path = folder / "city.sumocfg"
    path.write_text(
        f'<configuration><input><net-file value="{NETWORK}"/><route-files value="cars.rou.xml"/>'
        f'<additional-files value="{signals}"/></input>{more}</configuration>'
    )
    return path


def street(folder, demand="", edges="main1 main2", depart_s=0, more="", **keys):
    stated = {"sumo": config(folder, demand, more), "edges": edges, "depart_s": depart_s}
    return vil.load_scenario({"street": stated, "feed": {"history_s": 0}, "gps": {"bound_m": 0}} | keys)


def car(name, edges, depart_s=0, inside="", **attributes):
    text = " ".join(f'{key}="{value}"' for key, value in ({"type": "car"} | attributes).items())
    return f'<vehicle id="{name}" depart="{depart_s}" {text}><route edges="{edges}"/>{inside}</vehicle>'


def parked(name, edges, lane, at_m, **attributes):
    stop = f'<stop lane="{lane}" endPos="{at_m}" duration="9999"/>'
    return car(name, edges, inside=stop, **{"departPos": "stop"} | attributes)


def drive(episode, until_s=float("inf")):
    """Yields after each step of `idm`, so that a test can look into SUMO meanwhile."""
    driver, seen = Idm(episode.mission), episode.reset(step_s=Idm.step_s)
    while not episode.done and seen.time_s < until_s:
        yield seen
        seen = episode.step(driver.step(seen))


class Blind:
    """Holds 10 m/s, whatever is ahead."""

    step_s = 0.5

    def __init__(self, mission):
        pass

    def step(self, seen):
        return 10 - seen.speed_mps
