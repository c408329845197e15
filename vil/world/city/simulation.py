"""The city inside SUMO's own process. It is SUMO alone until an agent drives one of its cars."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from vil.core.cars import OtherCar
from vil.errors import InputError
from vil.readers.sumo.config import SumoConfig
from vil.readers.sumo.layout import CityRoute, SignalLink
from vil.readers.sumo.simulator import ERRORS, STEP_S, STEPS_PER_S, Simulator
from vil.system import plugins
from vil.world.city.build import OUR_CAR, Build
from vil.world.city.contacts import found_by_sumo
from vil.world.city.double import Double
from vil.world.city.entry import Entry
from vil.world.city.lookout import Aim, Lookout, Seen
from vil.world.city.merging import Merging
from vil.world.city.neighbours import Followers, Occupants
from vil.world.city.signals import SignalState
from vil.world.city.speed_signs import SignLog, signed_lanes
from vil.world.city.trips import Departure, EdgeUse, Pick, Trip, TripLog

DECISION_S = 0.5
"""How often SUMO's drivers decide, unless the configuration says. Deciding is most of SUMO's work."""


class WarmUp(NamedTuple):
    """All that decides what the city is like as the first controlled car may enter."""

    config: SumoConfig
    digest: str
    seed: int
    begin_s: float
    depart_s: float
    watched: tuple[str, ...]
    """The signals whose changes are noted."""
    build: Build
    devices: tuple[tuple[str, object], ...] = ()
    """Further options, which give vehicles SUMO's devices."""

    def options(self, scratch: Path) -> dict[str, object]:
        return {
            "default.action-step-length": DECISION_S,
            **self.config.arguments(scratch, self.build.write_types(scratch / "our-car.add.xml")),
            **{"begin": self.begin_s, "step-length": STEP_S, "step-method.ballistic": True},
            **{"seed": self.seed % 2**31, "random": False, **dict(self.devices)},
            **{"threads": 1, "device.rerouting.threads": 0},  # No thread outlives a fork.
        }


class Stepped(NamedTuple):
    """What one step has brought."""

    seen: dict[str, Seen]
    changes: list[tuple[str, SignalState]]
    departures: list[Departure]
    """Of the cars that are picked for the fleet."""
    lost: list[str]
    """The fleet's cars that SUMO has teleported, or taken off the road."""


class Simulation:
    """It is loaded and warmed up once. Each run then enters a copy of it.

    Attributes:
        sumo: The module `libsumo`.
        states: What each watched signal has done so far.
    """

    def __init__(self) -> None:
        self.sumo = plugins.require("libsumo", "sumo")
        self._occupants = Occupants(self.sumo)
        self._doubles: dict[str, Double] = {}
        self._merging = Merging(self.sumo, self._doubles)
        self._lookouts: dict[str, Lookout] = {}
        self._followers: dict[str, Followers] = {}
        self._trips: TripLog | None = None
        self._steps = 0

    # Before the run.

    def load(self, warm_up: WarmUp) -> None:
        def options(scratch: Path) -> dict[str, object]:
            os.dup2(os.open(scratch / ERRORS, os.O_WRONLY | os.O_CREAT), 2)
            return warm_up.options(scratch)

        self._warm_up, self._simulator = warm_up, Simulator(options)
        self.states: dict[str, list[SignalState]] = {name: [] for name in warm_up.watched}

    def warm_up(self, span_s: float) -> bool:
        """Go on for at most so long. Says whether the next step is that of the departure."""
        left = round((self._warm_up.depart_s - self.time_s()) * STEPS_PER_S) - 1
        for _ in range(min(left, round(span_s * STEPS_PER_S))):
            self._step()
        return left <= span_s * STEPS_PER_S

    def read_signs(self, until_s: float) -> SignLog:
        """Run on alone, and note what the variable speed signs show."""
        signs: dict[str, list[tuple[float, float]]] = {lane: [] for lane in signed_lanes(self.sumo)}
        while signs and self.time_s() < until_s:
            self._step()
            for lane, shown in signs.items():
                if (mps := self.sumo.lane.getMaxSpeed(lane)) != (shown[-1][1] if shown else None):
                    shown.append((self.time_s() if shown else -math.inf, mps))
        return {lane: shown for lane, shown in signs.items() if shown}

    def now(self) -> tuple[float, dict[str, list[SignalState]]]:
        return self.time_s(), self.states

    def count_trips(self, pick: Pick) -> None:
        self._trips = TripLog(self.sumo, pick)

    # A car's start.

    def queue_our_car(self, layout: CityRoute, speed_mps: float) -> None:
        self._entry = Entry(self.sumo, layout, speed_mps)

    def has_our_car_entered(self) -> bool:
        return self._entry.is_made()

    def take_over(
        self, name: str, layout: CityRoute, build: Build, speed_mps: float
    ) -> tuple[OtherCar | None, list[tuple[int, float]]]:
        """Make a double of a car that has just departed. Returns the car ahead, and each light's `_phase`."""
        phases = [self._phase(line) for line in layout.signals]
        self._doubles[name] = double = Double(self.sumo, name, layout, build, speed_mps)
        self._lookouts[name] = lookout = Lookout(
            self.sumo, double, self._occupants, self._doubles, self._merging
        )
        return lookout.ahead.nearest(), phases

    def slow_the_start(self, name: str, speed_mps: float) -> None:
        self._doubles[name].true_mps = speed_mps

    def count_followers(self, name: str) -> None:
        self._followers[name] = Followers(self.sumo, self._doubles[name])

    # The run.

    def step(self, aims: Mapping[str, Aim]) -> Stepped:
        """One step. A car that has no aim is handed back to the city."""
        doubles, trips = self._doubles, self._trips
        for name in [name for name in doubles if name not in aims]:
            self._drop(name).hand_back()
        if trips is not None:
            trips.sample(doubles)
        for name, double in doubles.items():
            double.aim(*aims[name])
        self._merging.swap_the_locked()
        changes = self._step()
        contacts = found_by_sumo(self.sumo)  # SUMO may have moved a double away for one.
        departures, lost = ([], []) if trips is None else (trips.step(), self._lose_cars())
        self._occupants.clear()
        was_ordered = {name: double.settle() and aims[name][2] is not None for name, double in doubles.items()}
        seen = {
            name: car.see(was_ordered[name], contacts.get(name, ())) for name, car in self._lookouts.items()
        }
        seen |= {name: (None, None, contacts.get(name, ())) for name in lost}
        self._steps += 1
        if self._steps % STEPS_PER_S == 0:
            for followers in self._followers.values():
                followers.look()
        return Stepped(seen, changes, departures, lost)

    def cars_ahead(self, name: str, most: int) -> Sequence[OtherCar]:
        is_on_road = name in self._doubles and self._doubles[name].on_road
        return self._lookouts[name].ahead.several(most) if is_on_road else []

    def followers_losses_s(self, name: str) -> list[float]:
        return list(self._followers.pop(name).losses_s.values())

    def trips_under_way(self) -> int:
        assert self._trips is not None
        return self._trips.under_way

    def counted_trips(self) -> tuple[list[Trip], dict[str, EdgeUse]]:
        assert self._trips is not None
        return self._trips.totals()

    def time_s(self) -> float:
        return float(self.sumo.simulation.getTime())

    def _drop(self, name: str) -> Double:
        del self._lookouts[name]
        self._merging.forget(name)
        return self._doubles.pop(name)

    def _lose_cars(self) -> list[str]:
        """A fleet's car may arrive anywhere on its last edge. Its drive then goes on alone to the end."""
        lost, simulation = [], self.sumo.simulation
        teleported = simulation.getStartingTeleportIDList()
        for name in (*teleported, *simulation.getArrivedIDList()):
            if name != OUR_CAR and (double := self._doubles.get(name)) is not None:
                double.on_road = False
                if name in teleported or double.true_m < double.track.legs[-1].from_m - 1:
                    self._drop(name).hand_back()
                    lost.append(name)
        return lost

    def _phase(self, line: SignalLink) -> tuple[int, float]:
        """A signal's phase, and when that is due to end."""
        lights, name = self.sumo.trafficlight, line.signal
        if line.program.name not in (None, running := lights.getProgram(name)):
            raise InputError(
                f"Signal '{name}' runs program '{running}', where the files have '{line.program.name}' last, "
                "so its timing cannot be told. List the program that is to run last in street.additional."
            )
        return lights.getPhase(name), lights.getNextSwitch(name)

    def _step(self) -> list[tuple[str, SignalState]]:
        """Returns the signals' changes. SUMO switches as a step begins, so a change is one step old."""
        try:
            self.sumo.simulationStep()
        except self._simulator.errors as error:
            raise InputError(
                f"At {self.time_s():.1f} s on its clock, SUMO failed: {self._simulator.explain(error)}"
            ) from None
        changes, lights = [], self.sumo.trafficlight
        for name, states in self.states.items():
            phase, letters = lights.getPhase(name), lights.getRedYellowGreenState(name)
            if not states or (phase, letters) != states[-1][1:]:
                states.append(SignalState(round(self.time_s() - STEP_S, 3), phase, letters))
                changes.append((name, states[-1]))
        return changes
