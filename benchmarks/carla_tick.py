"""Our own work in one CARLA tick, against the tick's simulated time.

Own work is the whole loop's wall time (agent, inner loops, lights, log on disk and the client's other calls),
less the time spent waiting in `World.tick`. The aim is under a tenth.
"""

import contextlib
import sys
import tempfile
import time
from importlib import metadata
from typing import Annotated

import numpy as np
from typer import Argument

import vil
from benchmarks.standins.carla import StandIn
from vil.vehicles.carla import Carla

STEP_S = 0.05


def measure(host: str, port: int, overrides: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """Seconds of own work, and of waiting for the server, in each tick."""
    marks_s: list[tuple[float, float]] = []

    class Timed(Carla):
        def start(self, folder):
            tick = self._server.tick

            def timed_tick():
                began_s = time.perf_counter()
                snapshot = tick()
                marks_s.append((began_s, time.perf_counter()))
                return snapshot

            self._server.tick = timed_tick
            return super().start(folder)

    options = {"host": host, "port": port, "step_s": STEP_S}
    with tempfile.TemporaryDirectory() as folder:
        run = vil.run(vehicle=Timed, out=folder, report=False, overrides=overrides, vehicle_options=options)
    if not run.summary.passed:
        sys.exit(f"The run failed: {run.summary.reason}")
    began_s, ended_s = np.array(marks_s).T
    return began_s[1:] - ended_s[:-1], ended_s - began_s


def main(server: Annotated[str, Argument(help="HOST:PORT. Default: the stand-in.")] = "") -> None:
    with contextlib.ExitStack() as cleanup:
        if server:
            host, _, port = server.rpartition(":")
        else:
            standin = cleanup.enter_context(contextlib.closing(StandIn(metadata.version("carla"))))
            host, port = standin.host, standin.port
        for name, overrides in (("straight", {}), ("oval", {"route.map": "oval"})):
            own_s, waiting_s = measure(host, int(port), overrides)
            print(
                f"{name}: own work {own_s.mean() * 1e3:.2f} ms a tick, {own_s.mean() / STEP_S:.1%} of its "
                f"{STEP_S * 1e3:g} ms (p99 {np.percentile(own_s, 99) / STEP_S:.1%}); "
                f"the server {waiting_s.mean() * 1e3:.2f} ms; {len(own_s)} ticks"
            )
