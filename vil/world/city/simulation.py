"""The city inside SUMO's own process. It is SUMO alone until our car enters."""

import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from vil.core.cars import OtherCar
from vil.errors import InputError, RunAbortedError
from vil.readers.sumo.config import SumoConfig
from vil.readers.sumo.layout import CityRoute, SignalLink
from vil.readers.sumo.simulator import ERRORS, STEP_S, STEPS_PER_S, Simulator
from vil.system import plugins
from vil.world.city.build import OUR_CAR, Build
from vil.world.city.contacts import Contact, Contacts
from vil.world.city.double import Double, Rules, Verdict
from vil.world.city.neighbours import CarsAhead, Followers
from vil.world.city.signals import SignalState
from vil.world.city.walkers import Walkers

DECISION_S = 0.5
"""How often SUMO's drivers decide, unless the configuration says. Deciding is most of SUMO's work."""
_WAIT_FOR_ROOM_S = 3600.0
_SPARE_S = 120.0


class WarmUp(NamedTuple):
    """All that decides what the city is like as our car enters."""

    config: SumoConfig
    digest: str
    seed: int
    begin_s: float
    depart_s: float
    watched: tuple[str, ...]
    """The signals whose changes are noted."""
    build: Build

    def options(self, scratch: Path) -> dict[str, object]:
        return {
            "default.action-step-length": DECISION_S,
            **self.config.arguments(scratch, self.build.write_type(scratch / "our-car.add.xml")),
            **{"begin": self.begin_s, "step-length": STEP_S, "step-method.ballistic": True},
            **{"seed": self.seed % 2**31, "random": False},
            **{"threads": 1, "device.rerouting.threads": 0},  # No thread outlives a fork.
        }


class Seen(NamedTuple):
    """What one step has brought."""

    car_ahead: OtherCar | None
    verdict: Verdict | None
    wait_m: float
    """Where to wait for what SUMO's driver does not mind: a closed road, or a walker who is about to cross."""
    contacts: list[Contact]
    changes: list[tuple[str, SignalState]]


class Simulation:
    """It is loaded and warmed up once. Each run then enters a copy of it.

    Attributes:
        sumo: The module `libsumo`.
        states: What each watched signal has done so far.
    """

    def __init__(self) -> None:
        self.sumo = plugins.require("libsumo", "sumo")

    def load(self, warm_up: WarmUp) -> None:
        def options(scratch: Path) -> dict[str, object]:
            os.dup2(os.open(scratch / ERRORS, os.O_WRONLY | os.O_CREAT), 2)
            return warm_up.options(scratch)

        self._warm_up, self._simulator = warm_up, Simulator(options)
        self.states: dict[str, list[SignalState]] = {name: [] for name in warm_up.watched}

    def warm_up(self, span_s: float) -> bool:
        """Go on for at most so long. Says whether the next step is that of the departure."""
        left = round((self._warm_up.depart_s - self.time_s()) * STEPS_PER_S) - 1
        self._run(min(left, round(span_s * STEPS_PER_S)))
        return left <= span_s * STEPS_PER_S

    def lowest_limits_mps(self, layout: CityRoute, speed_mps: float, most_s: float) -> list[float]:
        """For each piece, while our car could be there. SUMO's driver drives it, to see how long that takes."""
        self.enter(layout, speed_mps)
        lowest_mps = [piece.limit_mps if piece.is_restricted else math.inf for piece in layout.pieces]
        until_s = [most_s] * len(layout.pieces)
        top_mps = 2 * max(piece.limit_mps for piece in layout.pieces)  # A sign may raise it.
        for time_s in itertools.takewhile(lambda time_s: time_s < until_s[-1], itertools.count(1)):
            self._run(STEPS_PER_S)
            is_driving = OUR_CAR in self.sumo.vehicle.getIDList()
            driven_m = self.sumo.vehicle.getDistance(OUR_CAR) if is_driving else math.inf
            for i, piece in enumerate(layout.pieces):
                if driven_m > piece.to_m:
                    until_s[i] = min(until_s[i], 2 * time_s + _SPARE_S)
                if piece.from_m / top_mps <= time_s <= until_s[i]:
                    lowest_mps[i] = min(lowest_mps[i], *map(self.sumo.lane.getMaxSpeed, piece.usable))
        return lowest_mps

    def enter(self, layout: CityRoute, speed_mps: float) -> OtherCar | None:
        """Returns the car ahead. SUMO lets ours in only where it and those behind can stop in time."""
        depart_s = self._warm_up.depart_s
        self.double = double = Double(self.sumo, layout, self._warm_up.build, speed_mps)
        self._step(InputError)
        while not double.has_departed():
            if self.time_s() > depart_s + _WAIT_FOR_ROOM_S:
                too_fast = f", or too fast to stop at start.speed_mps = {speed_mps:g}" if speed_mps else ""
                raise InputError(
                    f"street: from {depart_s:g} s on, for {_WAIT_FOR_ROOM_S:g} s, our car would start "
                    f"inside another car on edge '{layout.edges[0]}' or too near one{too_fast}. Choose "
                    "another street.depart_s or first edge."
                )
            self._step(InputError)
        self._ahead, self._followers = CarsAhead(self.sumo, double), Followers(self.sumo, double)
        self._contacts, self._walkers, self._steps = Contacts(self.sumo, double), Walkers(self.sumo, double), 0
        return self._ahead.nearest()

    def step(self, position_m: float, speed_mps: float, rules: Rules, roll_up: bool) -> Seen:
        """One step, at the end of which our car is at this place and speed."""
        self.double.aim(position_m, speed_mps, rules, roll_up)
        changes = self._step(RunAbortedError)
        contacts = self._contacts.found_by_sumo()  # SUMO may have moved our car away for it.
        verdict = self.double.settle(position_m)
        if not self.double.on_road:
            return Seen(None, None, math.inf, contacts, changes)
        if self.double.track.layout.limits_vary and self.double.is_over_an_untold_limit():
            raise RunAbortedError(
                f"At {position_m:.0f} m a variable sign has lowered the limit. Our car came too late for "
                "the agent to have been told of it, so the drive cannot be judged. Choose another departure."
            )
        self._steps += 1
        if self._steps % STEPS_PER_S == 0:
            self._followers.look()
        wait_m = min(self._walkers.wait_at_m(), self.double.track.closed_m)
        return Seen(self._ahead.nearest(), verdict, wait_m, contacts + self._contacts.in_junction(), changes)

    def cars_ahead(self, most: int) -> Sequence[OtherCar]:
        return self._ahead.several(most) if self.double.on_road else []

    def followers_losses_s(self) -> list[float]:
        return list(self._followers.losses_s.values())

    def time_s(self) -> float:
        return float(self.sumo.simulation.getTime())

    def signal(self, line: SignalLink) -> tuple[int, float, list[SignalState]]:
        """Its phase, when that is due to end, and its past if it is watched."""
        lights, name = self.sumo.trafficlight, line.signal
        if line.program.name not in (None, running := lights.getProgram(name)):
            raise InputError(
                f"Signal '{name}' runs program '{running}', where the files have '{line.program.name}' last, "
                "so its timing cannot be told. List the program that is to run last in street.additional."
            )
        return lights.getPhase(name), lights.getNextSwitch(name), self.states.get(name, [])

    def _run(self, steps: int) -> None:
        for _ in range(steps):
            self._step(InputError)

    def _step(self, failure: type[Exception]) -> list[tuple[str, SignalState]]:
        """Returns the signals' changes. SUMO switches as a step begins, so a change is one step old."""
        try:
            self.sumo.simulationStep()
        except self._simulator.errors as error:
            raise failure(
                f"At {self.time_s():.1f} s on its clock, SUMO failed: {self._simulator.explain(error)}"
            ) from None
        changes, lights = [], self.sumo.trafficlight
        for name, states in self.states.items():
            phase, letters = lights.getPhase(name), lights.getRedYellowGreenState(name)
            if not states or (phase, letters) != states[-1][1:]:
                states.append(SignalState(round(self.time_s() - STEP_S, 3), phase, letters))
                changes.append((name, states[-1]))
        return changes
