"""Every `vil` command and its Python function, on a small input and on one ten times as large.

A command is timed as a whole process, so its small input shows its start-up. Its function is timed with the
imports paid, so its ratio shows the growth: 10 is linear. Each time is the least of the rounds, in seconds of
the processor, workers included. Each call has fresh files and an empty cache.
"""

import contextlib
import functools
import itertools
import json
import os
import re
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import vil
from benchmarks.common.options import Parts, Rounds, choose
from benchmarks.common.tables import print_table
from benchmarks.common.timing import cpu_s, in_turns, python
from benchmarks.roads.corridors import long_corridor
from benchmarks.standins import junction, logs
from benchmarks.standins.ioniq5 import bus_log
from vil.system.files import bundled
from vil.vehicles.ioniq5.emulator.ecus import gga

SIZES = (1, 10)
_names = (f"road-{number}" for number in itertools.count())


class Call(NamedTuple):
    """The same job both ways. Its files are in the current folder."""

    flags: str
    function: Callable[[], object]
    hear: Callable[[str], object] = len
    """Takes each line that the command prints."""


def road(size: int, **more: object) -> str:
    """Its name is new, so that nothing is remembered of it."""
    name = next(_names)
    Path(f"{name}.yaml").write_text(json.dumps(long_corridor(4 * size, 0) | {"name": name} | more))
    return f"{name}.yaml"


def stored_run(size: int) -> vil.Run:
    return vil.run(road(size), out="stored", report=False)


def run(size: int, **more: object) -> Call:
    file = road(size, **more)
    return Call(f"{file} --out out", lambda: vil.run(file, out="out"))


def run_in_traffic(size: int) -> Call:
    return run(size, traffic={"flow_per_h": 400})


def check(size: int) -> Call:
    file = road(size)
    return Call(file, lambda: vil.check(file))


def report(size: int) -> Call:
    stored_run(size)
    return Call("stored", lambda: vil.write_report("stored"))


def replay(size: int) -> Call:
    at_s = stored_run(size).summary.travel_time_s // 2
    return Call(f"stored --at {at_s} --save out.png", lambda: vil.replay("stored", at_s=at_s, save="out.png"))


def export(size: int) -> Call:
    stored_run(size)
    return Call("stored --out out.mcap", lambda: vil.export("stored", "out.mcap"))


def street(size: int) -> Call:
    config, routes = bundled("maps") / "sumo-street" / "street.sumocfg", 5 * size
    flags = f"{config} --routes {routes} --out out --overwrite"
    return Call(flags, lambda: vil.street(config, "out", routes=routes, overwrite=True))


def list_(_size: int) -> Call:
    return Call("", vil.installed)


def compare(size: int) -> Call:
    runs = 10 * size
    return Call(f"--runs {runs} --jobs 1 --out out", lambda: vil.compare(runs=runs, jobs=1, out="out"))


def suite(size: int) -> Call:
    files = [road(1) for _ in range(2 * size)]
    return Call(f"{' '.join(files)} --jobs 1 --out out", lambda: vil.suite(files, jobs=1, out="out"))


def fleet(size: int) -> Call:
    span_s = 20 * size
    flags = f"sumo-street --share 0.3 --runs 1 --span-s {span_s} --jobs 1 --out out"
    return Call(flags, lambda: vil.fleet("sumo-street", share=0.3, runs=1, span_s=span_s, jobs=1, out="out"))


def stress(size: int) -> Call:
    runs = 10 * size
    return Call(f"--runs {runs} --jobs 1 --out out", lambda: vil.stress(runs=runs, jobs=1, out="out"))


def best(size: int) -> Call:
    file = road(size)
    return Call(file, lambda: vil.best_plan(file))


def energy(size: int) -> Call:
    logs.write_log(Path("log.csv"), 20_000 * size, *logs.FORMS["plain CSV"])
    return Call("log.csv --mass-kg 2000", lambda: vil.measure_energy("log.csv", 2000))


def fit(size: int) -> Call:
    flags = energy(size).flags
    return Call(f"{flags} --out out.json", lambda: vil.fit_energy("log.csv", 2000, out="out.json"))


def score(size: int) -> Call:
    stored_run(size)
    return Call("stored", lambda: vil.score_run(vil.load_run("stored")))


def train(size: int) -> Call:
    stored_run(size)
    return Call("stored --curve-runs 1 --out out", lambda: vil.train(["stored"], curve_runs=1, out="out"))


def survey(size: int) -> Call:
    Path("lap.nmea").write_bytes(b"".join(gga(i / 10, i / 2, True) for i in range(2000 * size)))
    return Call("--gnss lap.nmea --out out.json", lambda: vil.survey("lap.nmea", "out.json"))


def decode(size: int) -> Call:
    bus_log.write_log(Path("bus.log"), 2 * size * bus_log.LAP_S / 60)
    return Call("bus.log", lambda: vil.decode_recording("bus.log"))


def signals(size: int) -> Call:
    junction.write_recording(Path("lights.csv"), 8640 * size)
    return Call("lights.csv --out out.png", lambda: vil.signals("lights.csv", out="out.png"))


def emulate_spat(size: int) -> Call:
    junction.write_recording(Path("lights.csv"), 8640 * size)
    _, port = _receiver().getsockname()
    function = functools.partial(vil.emulate_spat, "lights.csv", port, duration_s=0.3, say=len)
    return Call(f"lights.csv --port {port} --duration-s 0.3", function)


@functools.cache
def _receiver() -> socket.socket:
    receiver = socket.socket(type=socket.SOCK_DGRAM)
    receiver.bind(("127.0.0.1", 0))
    return receiver


def emulate_ioniq5(size: int) -> Call:
    def listen(port: int) -> None:
        with socket.create_connection(("127.0.0.1", port)):
            time.sleep(0.3 * size)

    def hear(line: str) -> None:
        if found := re.search(r"socket://127\.0\.0\.1:(\d+)", line):
            threading.Thread(target=listen, args=(int(found[1]),)).start()

    return Call("--once", lambda: vil.emulate_ioniq5(once=True, say=hear), hear)


CASES = (
    ("run", "4 lights", run),
    ("run", "4 lights, in traffic", run_in_traffic),
    ("check", "4 lights", check),
    ("report", "4 lights", report),
    ("replay", "4 lights", replay),
    ("export", "4 lights", export),
    ("street", "5 routes", street),
    ("list", "None", list_),
    ("compare", "10 seeds", compare),
    ("suite", "2 roads", suite),
    ("fleet", "20 s of a city", fleet),
    ("stress", "10 runs", stress),
    ("best", "4 lights", best),
    ("energy", "20,000 rows", energy),
    ("fit", "20,000 rows", fit),
    ("score", "4 lights", score),
    ("train", "4 lights", train),
    ("survey", "2,000 fixes", survey),
    ("decode", "10 s of bus", decode),
    ("signals", "2.4 hours", signals),
    ("emulate spat", "2.4 hours", emulate_spat),
    ("emulate ioniq5", "0.3 s", emulate_ioniq5),
)
"""The command, its small input, and what writes that input at any size."""


@contextlib.contextmanager
def afresh(prepare: Callable[[int], Call], size: int) -> Iterator[Call]:
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            os.environ["VIL_CACHE_DIR"] = str(Path(folder, "cache-of-inputs"))
            call = prepare(size)
            os.environ["VIL_CACHE_DIR"] = str(Path(folder, "cache"))
            yield call
        finally:
            os.chdir(home)


def row(name: str, small: str, prepare: Callable[[int], Call], rounds: int) -> list[str]:
    def command_s(size: int, _round: int) -> float:
        with afresh(prepare, size) as call:
            return python("-um", "vil", *name.split(), *call.flags.split(), hear=call.hear).cpu_s

    def function_s(size: int, _round: int) -> float:
        with afresh(prepare, size) as call:
            return cpu_s(call.function)

    function_s(1, 0)  # Pays for the imports.
    cells = [f"`{name}`", small]
    for way in command_s, function_s:
        small_s, large_s = map(min, in_turns(rounds, *(functools.partial(way, size) for size in SIZES)))
        cells += [f"{small_s:.3f}", f"{large_s:.3f}", f"{large_s / small_s:.1f}"]
    return cells


def main(names: Parts = None, rounds: Rounds = 3) -> None:
    chosen = choose(names, dict.fromkeys(name for name, *_ in CASES), "command")
    header = ("Command", "Small input", "Command (s)", "×10", "Ratio", "Function (s)", "×10", "Ratio")
    print_table(header, (row(*case, rounds) for case in CASES if case[0] in chosen))
