"""The real car as a `Vehicle`. It only passes wishes on: the sender's process decides what goes out."""

import contextlib
import logging
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vil.errors import InputError, VehicleError
from vil.scenario import Scenario
from vil.vehicles.interface import Finding, Vehicle, VehicleState
from vil.vehicles.ioniq5.centre_line import read_centre_line
from vil.vehicles.ioniq5.engagement import OVER, OVERSPEED_MPS, Mode, State
from vil.vehicles.ioniq5.profile import load_layout
from vil.vehicles.ioniq5.protocol import EXTRA_COLUMNS, Begin, Drive, Farewell, Report, Setup, Stop
from vil.vehicles.ioniq5.remote import Remote
from vil.vehicles.ioniq5.stopping import Brakes

_LAUNCH_S = 30.0
_LISTEN_S = 2.0
_SILENT_S = 1.5
_FAREWELL_S = 12.0
_RUNNING = (Mode.DRIVING, Mode.SHADOW)
_log = logging.getLogger(__name__)


class Ioniq5(Vehicle):
    """A real Hyundai Ioniq 5 on a CAN bus. Without `arm` it only listens."""

    energy_source = "measured"
    realtime = True
    extra_columns = EXTRA_COLUMNS

    def __init__(
        self,
        scenario: Scenario,
        can_interface: str | None = None,
        can_channel: str | None = None,
        car: str | Path | None = None,
        gnss: str | None = None,
        arm: bool = False,
        centre_line: Path | None = None,
        set_timeout_s: float = 600.0,
    ) -> None:
        super().__init__(scenario)
        if os.name != "posix":
            raise InputError("The ioniq5 vehicle's watchdogs need POSIX signals. Run it on Linux.")
        layout = load_layout(car)
        self._brakes = Brakes(layout.profile.limits, scenario)
        _refuse_unsafe(self._brakes)
        if not can_interface or can_channel is None:
            raise InputError(
                "The ioniq5 vehicle needs --can-interface and --can-channel, such as socketcan and can0. "
                "To rehearse without a car, `vil emulate ioniq5` prints both."
            )
        if (gnss is None) != (centre_line is None):
            raise InputError("--gnss and -V centre_line=FILE go together. `vil survey` records the file.")
        line = None if centre_line is None else read_centre_line(Path(centre_line))
        if line and not line.closed and line.length_m < scenario.length_m:
            raise InputError(
                f"{centre_line}: the centre line ends after {line.length_m:.0f} m, before the finish at "
                f"{scenario.length_m:g} m. Survey further, or shorten the route."
            )
        self._setup = Setup(scenario, layout.source, can_interface, str(can_channel), arm is True, gnss, line)
        self._set_timeout_s = set_timeout_s
        self._remote: Remote | None = None
        self._may_command = False
        self._report = Report(State(Mode.WAITING), "", None)
        self._farewell = Farewell({}, [])

    def connect(self) -> None:
        report = self._open()
        until_s = time.monotonic() + _LISTEN_S
        while report.signal_problem and report.state.mode is Mode.WAITING and time.monotonic() < until_s:
            report = self._next()
        if problem := report.signal_problem if report.state.mode is Mode.WAITING else report.state.reason:
            raise InputError(
                f"No car is heard on {self._setup.can_channel}. {problem} Nothing was commanded. "
                "Switch the car on, check the wiring and --car, and try `vil check --vehicle ioniq5`."
            )

    def start(self, folder: Path | None) -> VehicleState:
        assert self._remote is not None
        if self._setup.arm and self.scenario.route.usable_length_m is None:
            _log.warning("The scenario has no route.usable_length_m, so only you guard the track's end.")
        self._may_command = self._setup.arm
        self._remote.send(Begin(folder and folder.resolve()))
        until_s = time.monotonic() + self._set_timeout_s
        while (report := self._next()).car is None:
            mode, reason = report.state
            if mode is Mode.WAITING and time.monotonic() > until_s:
                why = reason or "SET was not pressed."
                raise InputError(f"Not started after {self._set_timeout_s:g} s (-V set_timeout_s). {why}")
            if mode not in (Mode.WAITING, Mode.PRIMED):
                raise VehicleError(f"Before the run began: {reason}")
        return report.car

    def step(self, accel_mps2: float) -> VehicleState:
        assert self._remote is not None
        assert self._report.car is not None
        self._remote.send(Drive(accel_mps2, self._report.car.time_s))
        report = self._next()
        if report.state.mode not in _RUNNING or report.car is None:
            raise VehicleError(_told(report.state))
        return report.car

    def stop(self) -> Iterator[VehicleState]:
        """Returns only when the driver has the car, however long that takes."""
        if self._remote is None:
            return
        self._remote.send(Stop("The run is over."))
        while (report := self._receive()) is not None:
            if report.car is not None:
                yield report.car
        if self._report.state.mode is Mode.ALARM:
            raise VehicleError(_told(self._report.state))

    def close(self) -> None:
        with contextlib.suppress(VehicleError):
            for _ in self.stop():
                pass

    def details(self) -> Mapping[str, Any]:
        return self._farewell.details

    def check(self) -> Iterator[Finding]:
        usable_m, needed_m = self.scenario.route.usable_length_m, self._brakes.track_needed_m()
        stated = "route.usable_length_m is not stated" if usable_m is None else f"{usable_m:g} m are usable"
        yield Finding("track", True, f"the run and its stop need {needed_m:.0f} m; {stated}")
        report = self._open()
        until_s = time.monotonic() + _LISTEN_S
        while report.state.mode is Mode.WAITING and time.monotonic() < until_s:
            report = self._next()
        self.close()
        yield from self._farewell.findings

    def _open(self) -> Report:
        self._remote = Remote(self._setup)
        first = self._remote.receive(_LAUNCH_S)
        if isinstance(first, Report):
            return first
        self._let_go(patiently=first is not None)
        channel = self._setup.can_channel
        raise (
            first
            if isinstance(first, InputError)
            else InputError(f"{channel} did not open. Check the adapter.")
        )

    def _next(self) -> Report:
        if (report := self._receive()) is None:
            raise VehicleError(_told(self._report.state))
        return report

    def _receive(self) -> Report | None:
        """The next report, or `None` once the sender has gone."""
        if self._remote is None:
            return None
        mode = self._report.state.mode
        message = self._remote.receive(_FAREWELL_S if mode in OVER else _SILENT_S)
        if isinstance(message, Report):
            self._report = message
            return message
        if isinstance(message, Farewell):
            self._farewell = message
        self._let_go(patiently=isinstance(message, Farewell))
        if mode not in OVER:
            self._lost_sender()
        return None

    def _let_go(self, *, patiently: bool) -> None:
        remote, self._remote = self._remote, None
        if remote is not None:
            remote.close(patiently=patiently)

    def _lost_sender(self) -> None:
        from vil.vehicles.ioniq5.cabin import alarm, speak  # It needs POSIX, which `__init__` has checked.

        reason = "The process that sends the commands has died or stalled."
        mode = Mode.ALARM if self._may_command else Mode.ENDED
        self._report = self._report._replace(state=State(mode, reason))
        if self._may_command:
            with contextlib.suppress(OSError):
                speak([alarm(reason)] * 3)


def _told(state: State) -> str:
    outcome = {Mode.RELEASED: " Control was released.", Mode.ALARM: " The driver was told to take over."}
    return state.reason + outcome.get(state.mode, "")


def _refuse_unsafe(brakes: Brakes) -> None:
    scenario, needed_m = brakes.scenario, brakes.track_needed_m()
    route = scenario.route
    if route.usable_length_m is not None and needed_m >= route.usable_length_m:
        raise InputError(
            f"{scenario.name}: route.usable_length_m = {route.usable_length_m:g}: the car could not stop "
            f"within it. The route and a controlled stop at its finish need {needed_m + 0.5:.0f} m of track. "
            "Shorten the route, or lower route.speed_limit_mps."
        )
    if scenario.start.speed_mps >= route.speed_limit_mps + OVERSPEED_MPS:
        raise InputError(
            f"{scenario.name}: start.speed_mps = {scenario.start.speed_mps:g}: a real car is stopped at "
            f"{OVERSPEED_MPS:g} m/s over route.speed_limit_mps = {route.speed_limit_mps:g}. Start slower."
        )
