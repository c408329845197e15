"""The bundled street's network with any demand, and a plain driver for it."""

import operator
import os
from pathlib import Path

import vil
from benchmarks.drivers.hostile import FlatOut
from ecodrive.idm import Idm
from vil.readers.sumo.tools import run_tool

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


def crossroads(folder, demand="", edges="w e", node="priority", convert=(), more="", **keys):
    """Arms of 200 m, with a lane each way. `w` and `n` lead in, and `e` and `s` out. `n` has priority."""
    ends = {"W": (-200, 0), "E": (200, 0), "N": (0, 200), "S": (0, -200)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in ends.items())
    (folder / "n.xml").write_text(f'<nodes><node id="C" x="0" y="0" type="{node}"/>{nodes}</nodes>')
    arms = {"w": "WC", "-w": "CW", "e": "CE", "-e": "EC", "n": "NC", "-n": "CN", "s": "CS", "-s": "SC"}
    roads = (
        f'<edge id="{name}" from="{a}" to="{b}" speed="13.89" priority="{1 + (name[-1] in "ns")}"/>'
        for name, (a, b) in arms.items()
    )
    (folder / "e.xml").write_text(f"<edges>{''.join(roads)}</edges>")
    files = {"node-files": "n.xml", "edge-files": "e.xml", "output-file": "c.net.xml"}
    run_tool("netconvert", files | {"no-turnarounds": True} | dict(convert), folder)
    (folder / "c.add.xml").write_text(f"<additional>{keys.pop('additional', '')}</additional>")
    path = config(folder, demand, more, folder / "c.add.xml")
    path.write_text(path.read_text().replace(str(NETWORK), "c.net.xml"))
    return vil.load_scenario(
        {"street": {"sumo": path, "edges": edges, "depart_s": keys.pop("depart_s", 0)}} | keys
    )


def flow(name, first, last, period_s, until_s=99, **attributes):
    text = " ".join(f'{key}="{value}"' for key, value in ({"type": "car"} | attributes).items())
    return (
        f'<flow id="{name}" from="{first}" to="{last}" begin="0" end="{until_s}" period="{period_s}" {text}/>'
    )


def flat_out(mission):
    return vil.SafetyFilter(mission, FlatOut(mission))


def car(name, edges, depart_s=0, inside="", **attributes):
    text = " ".join(f'{key}="{value}"' for key, value in ({"type": "car"} | attributes).items())
    return f'<vehicle id="{name}" depart="{depart_s}" {text}><route edges="{edges}"/>{inside}</vehicle>'


def parked(name, edges, lane, at_m, **attributes):
    stop = f'<stop lane="{lane}" endPos="{at_m}" duration="9999"/>'
    return car(name, edges, inside=stop, **{"departPos": "stop"} | attributes)


class Inside:
    """`libsumo` as it is inside the process of an episode's city."""

    def __init__(self, episode, path=""):
        self._episode, self._path = episode, path

    def __getattr__(self, name):
        return Inside(self._episode, f"{self._path}.{name}")

    def __call__(self, *arguments, **keywords):
        return self._episode.world.traffic.city.ask(call_inside, f"sumo{self._path}", arguments, keywords)


def call_inside(city, path, arguments, keywords):
    return operator.attrgetter(path)(city)(*arguments, **keywords)


def process_id(city):
    return os.getpid()


def drive(episode, until_s=float("inf")):
    """Yields after each step of `idm`, so that a test can look into SUMO meanwhile."""
    driver, seen = Idm(episode.mission), episode.reset(step_s=Idm.step_s)
    while not episode.done and seen.time_s < until_s:
        yield seen
        seen = episode.step(driver.step(seen))


def lines_m(run):
    """Where the lead was, in each row in which it was a line."""
    return (run.log["position_m"] + run.log["lead_gap_m"])[run.log["lead_is_line"] == 1]


class Blind:
    """Holds 10 m/s, whatever is ahead."""

    step_s = 0.5

    def __init__(self, mission):
        pass

    def step(self, seen):
        return 10 - seen.speed_mps
