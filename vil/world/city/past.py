"""What the city did before a run: the warm-up that fills its roads, and another day for the lights' history.

Both are simulated once and cached. Every run loads the warm-up's state, the first too, so all repeat exactly.
"""

import base64
import contextlib
import functools
import inspect
import json
import math
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from vil.errors import InputError
from vil.readers.sumo.config import SumoConfig
from vil.readers.sumo.demand import Demand
from vil.readers.sumo.simulator import Simulator
from vil.system import digest
from vil.system.files import cached_text

WARM_UP_S = 300.0
DECISION_S = 0.5
"""How often SUMO's drivers decide, unless the configuration says. Deciding is most of SUMO's work."""
_OTHER_DAY_S = 3600.0
_OTHER_DAY_STEP_S = 1.0
_OTHER_DAY_SEED = 2**31 - 1
"""No run has it."""


class SignalState(NamedTuple):
    """From a time on SUMO's clock, a signal is in a phase, and shows a letter to each link."""

    time_s: float
    phase: int
    letters: str


class Observed(NamedTuple):
    """What some signals did over a stretch of time."""

    from_s: float
    until_s: float
    states: Mapping[str, list[SignalState]]


def pick_departure_s(demand: Demand, trip_s: float, seed: int) -> float:
    """A whole second with a warm-up before it and the trip after it, as far as the demand is long enough."""
    third_s = max(demand.until_s - demand.from_s, 0.0) / 3
    first_s, last_s = demand.from_s + min(WARM_UP_S, third_s), demand.until_s - min(trip_s, third_s)
    picked_s = round(random.Random(f"departure {seed}").uniform(first_s, max(last_s, first_s)))
    return min(max(picked_s, demand.earliest_s), demand.latest_s)


def city_options(config: SumoConfig, scratch: Path, seed: int, *additional: Path) -> dict[str, object]:
    """A collision moves nobody, and it takes a real overlap: by default SUMO counts a short gap as one."""
    return {
        "default.action-step-length": DECISION_S,
        **config.arguments(scratch, additional),
        "seed": seed,
        "collision.action": "warn",
        "collision.mingap-factor": 0,
    }


def sumo_seed(seed: int) -> int:
    return random.Random(f"sumo {seed}").randrange(_OTHER_DAY_SEED)


def warm_up(config: SumoConfig, signals: Iterable[str], depart_s: float, seed: int) -> tuple[bytes, Observed]:
    """SUMO's packed state at its last step before the departure, and what the signals did until then."""
    names, until_s = sorted(signals), math.floor(depart_s / DECISION_S) * DECISION_S
    from_s = min(math.floor(max(until_s - WARM_UP_S, config.begin_s)), until_s)

    def simulate() -> dict[str, Any]:
        with _running(config, from_s, DECISION_S, sumo_seed(seed)) as simulator:
            states = _observe(simulator.sumo, names, until_s)
            simulator.sumo.simulation.saveState(str(path := simulator.scratch / "state.xml.gz"))
            return {"state": base64.b64encode(path.read_bytes()).decode(), "signals": states}

    stored = _cached("warm-up", [config.digest, names, until_s, seed], simulate)
    return base64.b64decode(stored["state"]), _observed(from_s, until_s, stored["signals"])


def other_day(config: SumoConfig, demand: Demand, signals: Iterable[str], depart_s: float) -> Observed:
    """The hour of the demand that holds the departure, with other drivers and without our car."""
    hours = max(min(depart_s, demand.until_s - 1) - demand.from_s, 0.0) // _OTHER_DAY_S
    until_s = math.ceil(min(demand.from_s + (hours + 1) * _OTHER_DAY_S, demand.until_s))
    names, from_s = sorted(signals), math.floor(max(until_s - _OTHER_DAY_S, demand.from_s))

    def simulate() -> dict[str, Any]:
        with _running(config, from_s, _OTHER_DAY_STEP_S, _OTHER_DAY_SEED) as simulator:
            return _observe(simulator.sumo, names, until_s)

    return _observed(from_s, until_s, _cached("other-day", [config.digest, names, from_s, until_s], simulate))


def note_change(lights: Any, name: str, states: list[SignalState], time_s: float, step_s: float) -> None:
    """Add a signal's state if it is new. SUMO switches as a step begins, so a change is one step old."""
    phase, letters = lights.getPhase(name), lights.getRedYellowGreenState(name)
    if not states:
        states.append(SignalState(round(time_s - lights.getSpentDuration(name), 3), phase, letters))
    elif (phase, letters) != states[-1][1:]:
        states.append(SignalState(round(time_s - step_s, 3), phase, letters))


@contextlib.contextmanager
def _running(config: SumoConfig, begin_s: float, step_s: float, seed: int) -> Iterator[Simulator]:
    def options(scratch: Path) -> dict[str, object]:
        steps = {"step-length": step_s, "default.action-step-length": step_s}
        return city_options(config, scratch, seed) | steps | {"begin": begin_s, "save-state.precision": 6}

    simulator = Simulator(options)
    try:
        yield simulator
    except simulator.errors as error:
        raise InputError(f"{config.path}: SUMO could not run it: {simulator.explain(error)}") from None
    finally:
        simulator.close()


def _observe(sumo: Any, names: list[str], until_s: float) -> dict[str, list[SignalState]]:
    states: dict[str, list[SignalState]] = {name: [] for name in names}
    step_s = sumo.simulation.getDeltaT()
    while True:
        time_s = sumo.simulation.getTime()
        for name in names:
            note_change(sumo.trafficlight, name, states[name], time_s, step_s)
        if time_s >= until_s:
            return states
        sumo.simulationStep()


def _observed(from_s: float, until_s: float, stored: Mapping[str, Any]) -> Observed:
    states = {name: [SignalState(*row) for row in rows] for name, rows in stored.items()}
    return Observed(from_s, until_s, states)


def _cached(kind: str, inputs: list[Any], simulate: Callable[[], dict[str, Any]]) -> Any:
    key = digest.of_values([_versions(), inputs])
    return json.loads(cached_text(f"streets/{kind}-{key}.json", lambda: json.dumps(simulate())))


@functools.cache
def _versions() -> list[str]:
    """Of the code that decides what is simulated."""
    sources = (Path(inspect.getfile(part)) for part in (Observed, SumoConfig, Simulator))
    return [metadata.version("libsumo"), digest.of_paths(sources)]
