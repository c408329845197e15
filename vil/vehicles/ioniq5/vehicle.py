"""The real car as a `Vehicle`. It only passes wishes on: the sender's process decides what goes out."""

import contextlib
import dataclasses
import logging
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from vil.core.cars import CarsAhead
from vil.core.scenario import Scenario
from vil.core.vehicle import Capability, Finding, Vehicle, VehicleState
from vil.errors import InputError, VehicleError
from vil.vehicles.ioniq5.capability import behind_the_bus, capability
from vil.vehicles.ioniq5.centre_line import read_centre_line
from vil.vehicles.ioniq5.engagement import ENGAGED, OVER, OVERSPEED_MPS, Mode, State
from vil.vehicles.ioniq5.ipc import AccelCommand, Begin, FinalReport, Report, SenderClient, SenderConfig, Stop
from vil.vehicles.ioniq5.profile import BusLayout, load_layout
from vil.vehicles.ioniq5.stopping import LEAST_STOP_MPS2, StoppingModel

if TYPE_CHECKING:
    from vil.vehicles.ioniq5.alerts import BlindAlarm

_LAUNCH_S = 30.0
_LISTEN_S = 2.0
_SILENT_S = 1.5
_SILENT_ENGAGED_S = 0.4  # The alarm must ring within 0.5 s.
_SILENT_RINGING_S = 4.0  # The sender may be closing and opening its adapter.
_FINAL_REPORT_S = 12.0
_RUNNING = (Mode.DRIVING, Mode.SHADOW)
_log = logging.getLogger(__name__)


class Ioniq5(Vehicle):
    """A real Hyundai Ioniq 5 on a CAN bus. Without `arm` it only listens.

    Its `energy_source` turns to `modelled` when the emulator's mark is heard on the bus.
    """

    energy_source: Literal["measured", "modelled"] = "measured"
    realtime = True
    extra_columns = ("accel_sent_mps2", "speed_age_s", "imu_accel_mps2", "track_m", "fix_age_s")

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
        second_channel: str | None = None,
    ) -> None:
        super().__init__(scenario)
        if os.name != "posix":
            raise InputError("The ioniq5 vehicle's watchdogs need POSIX signals. Run it on Linux.")
        self._layout = layout = load_layout(car)
        self._stopping = StoppingModel(layout.profile.limits, behind_the_bus(layout, scenario))
        _refuse_unsafe(self._stopping)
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
        channel, armed = str(can_channel), arm is True
        second = None if second_channel is None else str(second_channel)
        _refuse_wrong_channels(layout, channel, second, armed)
        if armed and not (track := self._track()).ok:
            raise InputError(f"{scenario.name}: {track.detail}, so an armed run is refused. {track.remedy}")
        self._config = SenderConfig(scenario, layout.source, can_interface, channel, armed, gnss, line, second)
        self._set_timeout_s = set_timeout_s
        self._client: SenderClient | None = None
        self._may_command = False
        self._cars_ahead: CarsAhead = lambda: ()
        self._blind_alarm: BlindAlarm | None = None
        self._report = Report(State(Mode.WAITING), "", None)
        self._final = FinalReport({}, [])

    def capability(self) -> Capability:
        return capability(self._layout, self.scenario.vehicle)

    def connect(self) -> None:
        report = self._listen(until_heard=True)
        if problem := report.signal_problem if report.state.mode is Mode.WAITING else report.state.reason:
            raise InputError(
                f"No car is heard on {self._config.can_channel}. {problem} Nothing was commanded. "
                "Switch the car on, check the wiring and --car, and try `vil check --vehicle ioniq5`."
            )

    def start(self, folder: Path | None) -> VehicleState:
        assert self._client is not None
        self._may_command = self._config.arm
        self._client.send(Begin(folder and folder.resolve()))
        until_s = self._now_s() + self._set_timeout_s
        while (report := self._next()).car is None:
            mode, reason, _ = report.state
            if mode is Mode.WAITING and self._now_s() > until_s:
                why = reason or "SET was not pressed."
                raise InputError(f"Not started after {self._set_timeout_s:g} s (-V set_timeout_s). {why}")
            if mode not in (Mode.WAITING, Mode.PRIMED):
                raise VehicleError(f"Before the run began: {_told(self._report.state)}")
        return report.car

    def step(self, accel_mps2: float) -> VehicleState:
        assert self._client is not None
        if self._report.car is not None:
            self._client.send(AccelCommand(accel_mps2, self._report.car.time_s))
        report = self._next()
        if report.state.mode not in _RUNNING or report.car is None:
            raise VehicleError(_told(self._report.state))
        return report.car

    def follow_traffic(self, cars_ahead: CarsAhead) -> None:
        """Only to tell the driver why a run has ended. No command depends on a virtual car."""
        self._cars_ahead = cars_ahead

    def stop(self) -> Iterator[VehicleState]:
        """Returns only when the driver has the car or an alarm has been answered, however long that takes."""
        if self._client is None or (self._client.closed and self._blind_alarm is None):
            return
        self._client.send(Stop(self._why_over()))
        while (report := self._receive()) is not None:
            if report.car is not None:
                yield report.car
        if self._blind_alarm is not None:
            alarm, self._blind_alarm = self._blind_alarm, None
            self._report = self._report._replace(state=alarm.ring_until_answered())
        if warning := self._final.details.get("energy_warning"):
            _log.warning("%s", warning)
        if self._report.state.mode is Mode.ALARM:
            raise VehicleError(_told(self._report.state))

    def close(self) -> None:
        with contextlib.suppress(VehicleError):
            for _ in self.stop():
                pass
        if (terminal := self._config.terminal) is not None:
            self._config = dataclasses.replace(self._config, terminal=None)
            os.close(terminal)

    def details(self) -> Mapping[str, Any]:
        return self._final.details

    def check(self) -> Iterator[Finding]:
        yield self._track()
        self._config = dataclasses.replace(self._config, arm=False)
        self._listen(until_heard=False)
        self.close()
        yield from self._final.findings

    def _track(self) -> Finding:
        needed = f"the run and its stop need {self._stopping.track_needed_m + 0.5:.0f} m of track"
        if (usable_m := self.scenario.route.usable_length_m) is not None:
            return Finding("track", True, f"{needed}; {usable_m:g} m are usable")
        remedy = (
            "Measure how much track there is from the start, run-out included. State that in the scenario, "
            "or with --set route.usable_length_m=METRES."
        )
        return Finding("track", False, f"{needed}, and route.usable_length_m is not stated", remedy)

    def _why_over(self) -> str:
        with contextlib.suppress(
            Exception
        ):  # Traffic that has broken down must not keep the car from stopping.
            car, ahead = self._report.car, self._cars_ahead()
            if car and ahead and ahead[0].rear_m <= min(car.position_m, self.scenario.length_m):
                return "Collision with a virtual car, which ends the run."
        return "The run is over."

    def _listen(self, *, until_heard: bool) -> Report:
        report, until_s = self._open(), self._now_s() + _LISTEN_S
        while report.state.mode is Mode.WAITING and self._now_s() < until_s:
            if until_heard and report.listened and not report.signal_problem:
                break
            report = self._next()
        return report

    def _now_s(self) -> float:
        return time.monotonic()

    def _launch(self) -> SenderClient:
        from vil.vehicles.ioniq5.alerts import open_terminal  # It needs POSIX, which `__init__` has checked.

        self._config = dataclasses.replace(self._config, terminal=open_terminal())
        return SenderClient(self._config)

    def _open(self) -> Report:
        self._client = self._launch()
        first = self._client.receive(_LAUNCH_S)
        if isinstance(first, Report):
            return first
        self._client.close(patiently=first is not None)
        if isinstance(first, InputError):
            raise first
        raise InputError(f"{self._config.can_channel} did not open. Check the adapter.")

    def _next(self) -> Report:
        if (report := self._receive()) is None:
            raise VehicleError(_told(self._report.state))
        return report

    def _receive(self) -> Report | None:
        """The next report, or `None` once the sender has gone."""
        if self._client is None or self._client.closed:
            return None
        state = self._report.state
        message = self._client.receive(_patience_s(state))
        if isinstance(message, Report):
            self._report = message
            if message.emulated:
                self.energy_source = "modelled"
            return message
        if isinstance(message, FinalReport):
            self._final = message
        elif state.ringing or state.mode not in OVER:
            self._lost_sender()
        self._client.close(patiently=isinstance(message, FinalReport))
        return None

    def _lost_sender(self) -> None:
        from vil.vehicles.ioniq5.alerts import BlindAlarm

        state = self._report.state
        if not state.ringing:
            reason = "The process that sends the commands has died or stalled."
            state = State(Mode.ALARM if self._may_command else Mode.ENDED, reason)
        self._report = self._report._replace(state=state)
        if state.ringing:
            self._blind_alarm = BlindAlarm(state, self._config.terminal)


def _told(state: State) -> str:
    outcome = {Mode.RELEASED: "Control was released.", Mode.ALARM: "The driver was told to take over."}
    return " ".join(filter(None, (state.reason, outcome.get(state.mode), state.alarm_ending)))


def _patience_s(state: State) -> float:
    """How long the sender may be silent before it counts as gone."""
    if state.mode in OVER:
        return _SILENT_RINGING_S if state.ringing else _FINAL_REPORT_S
    return _SILENT_ENGAGED_S if state.mode in ENGAGED else _SILENT_S


def _refuse_wrong_channels(layout: BusLayout, channel: str, second: str | None, armed: bool) -> None:
    needed = "second" in layout.profile.buses
    if needed and armed and second is None:
        raise InputError(
            f"--car {layout.source} sends companion frames on a second bus. Name its channel, on the same "
            "interface, as in -V second_channel=can1."
        )
    if second is not None and not needed:
        raise InputError(f"-V second_channel={second}: --car {layout.source} uses no second bus. Leave it out.")
    if second == channel:
        raise InputError(f"-V second_channel={second}: that is --can-channel too. Name the other bus.")


def _refuse_unsafe(stopping: StoppingModel) -> None:
    scenario, needed_m = stopping.scenario, stopping.track_needed_m
    route = scenario.route
    steepest = stopping.road.slope_range(0.0, needed_m)[0]
    if stopping.braking_mps2(steepest) < LEAST_STOP_MPS2:
        raise InputError(
            f"{scenario.name}: route.elevation falls by {-steepest:.0%}, which is too steep to be sure of a "
            "controlled stop. Choose another track, or raise the braking of both vehicle.accel_min_mps2 and "
            "the car profile's limits.stop_mps2."
        )
    if route.usable_length_m is not None and needed_m >= route.usable_length_m:
        raise InputError(
            f"{scenario.name}: route.usable_length_m = {route.usable_length_m:g}: the car could not stop "
            f"within it. The route and a controlled stop at its finish need {needed_m + 0.5:.0f} m of track. "
            "Shorten the route, or lower route.speed_limit_mps."
        )
    if scenario.start.speed_mps >= (limit_mps := scenario.road.limit_mps(0.0)) + OVERSPEED_MPS:
        raise InputError(
            f"{scenario.name}: start.speed_mps = {scenario.start.speed_mps:g}: a real car is stopped at "
            f"{OVERSPEED_MPS:g} m/s over the speed limit, which is {limit_mps:g} m/s there. Start slower."
        )
