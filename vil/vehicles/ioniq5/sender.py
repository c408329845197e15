"""One tick of the sender: gather the facts, advance the state machine, and send what its mode calls for.

It is told the time and does no I/O of its own, so that tests can run it on a fake clock.
"""

import math
from collections.abc import Mapping

import can

from vil.core.vehicle import VehicleState
from vil.vehicles.ioniq5.alerts import IN_DOUBT, KEY_AFTER_S, UNATTENDED_S, Situation
from vil.vehicles.ioniq5.can_signals import BusCensus, CanSignals
from vil.vehicles.ioniq5.capability import behind_the_bus
from vil.vehicles.ioniq5.engagement import ENGAGED, OVER, Facts, Mode, State, advance
from vil.vehicles.ioniq5.ipc import AccelCommand, Begin, Report, Request, SenderConfig
from vil.vehicles.ioniq5.output import Output
from vil.vehicles.ioniq5.pack import PackReadings
from vil.vehicles.ioniq5.position import Fix, Odometry, TrackPosition
from vil.vehicles.ioniq5.profile import BusLayout
from vil.vehicles.ioniq5.stopping import ResponseWatch, StoppingModel
from vil.vehicles.ioniq5.transmit import Port

COMMAND_LIFE_S = 0.4
_LISTEN_S = 0.3
"""How long the bus is heard before SET counts, so that a second sender cannot be missed."""
_LISTEN_BEFORE_IDLE_S = 0.1
_STANDING_S = 2.0
"""How long a car must stand to end an alarm. One that is let go at rest soon creeps off."""
_BATTERY_DOUBT_S = 0.3
_LINGER_S = 0.1
_MOST_IDLE_S = 10.0
_RELEASE_FRAMES = 3


class Sender:
    def __init__(self, config: SenderConfig, layout: BusLayout, ports: Mapping[str, Port]) -> None:
        """`ports` has the adapter of each bus, by the names in `CarProfile.buses`."""
        profile = layout.profile
        self.config, self.layout, self._profile = config, layout, profile
        self.signals, self.census = CanSignals(layout), BusCensus()
        self.output = Output(layout, config.scenario.road.limit_mps(0.0), ports)
        self.commands = self.output.commands
        self.pack = PackReadings(self.signals, profile.battery, self.output.send_request)
        self.battery = self.pack.reader
        self.track = TrackPosition(config.centre_line, profile.gnss) if config.centre_line else None
        self._odometry = Odometry()
        self._stopping = StoppingModel(profile.limits, behind_the_bus(layout, config.scenario))
        self._response = ResponseWatch(self._stopping.response_s, 1 / self.commands.period_s)
        self.state = State(Mode.WAITING)
        self.history: list[tuple[float, State]] = []
        """When each mode was entered."""
        self.zero_s = self._zero_track_m = math.nan
        self.over_s = math.inf
        """When the run was over, and any alarm with it."""
        self._stop_request = ""
        self._agent_ready = self._car_recognised = self._link_lost = False
        self._drive = AccelCommand(0.0, 0.0)
        self._blind_until_s = self._standing_since_s = math.inf
        self._release_frames = 0

    def hear(self, frame: can.Message, now_s: float, bus: str = "main") -> None:
        """Take in any frame that is no echo of our own."""
        self.census.count(frame, bus, now_s)
        self.output.hear(frame, bus, now_s)
        if bus == "main":
            roles = self.signals.receive(frame, now_s)
            if "miles" in roles:
                self.commands.in_miles = bool(self.signals.values["miles"])
            self.pack.receive(frame, roles, now_s)

    def locate(self, fix: Fix, now_s: float) -> None:
        if self.track:
            self.track.receive(fix, now_s, running=not math.isnan(self.zero_s))

    def obey(self, request: Request) -> None:
        if isinstance(request, Begin):
            self._agent_ready = True
        elif isinstance(request, AccelCommand) and math.isfinite(request.accel_mps2):
            self._drive = request
        else:
            reason = "The command is not a number." if isinstance(request, AccelCommand) else request.reason
            self._stop_request = self._stop_request or reason

    def tick(self, now_s: float, key_pressed: bool = False, attended: bool = True) -> Report:
        """`attended` says whether anyone could press a key."""
        moved_m = self._odometry.advance(now_s, self.signals.value("speed", now_s))
        if self.track:
            self.track.advance(moved_m)
        self._standing_since_s = min(self._standing_since_s, now_s) if self._stands(now_s) else math.inf
        if self.state.mode in ENGAGED:
            self.output.watch_for_a_stall(now_s)
            if self._delivery_in_doubt(now_s) and self._profile.battery and self._profile.battery.watchdog:
                self.output.buses["main"].give_up(IN_DOUBT)
        facts = self._facts(now_s, key_pressed, attended)
        before, self.state = self.state, advance(self.state, facts)
        if self.state.mode is not before.mode:
            self._enter(now_s, before)
        if self.state.mode in OVER and not self.state.ringing:
            self.over_s = min(self.over_s, now_s)
            self.output.end_tester_present()
        self._send(now_s, facts)
        if self.battery and self.over_s == math.inf and not self._link_lost:
            self.battery.poll(now_s)
        # The log is spared the driver's own driving, and an alarm's long wait for a car that is unheard.
        blind_wait = facts.unheard and self.state.mode is Mode.ALARM and now_s - self.history[-1][0] > _LINGER_S
        car = None if blind_wait or now_s - self.over_s >= _LINGER_S else self._car(now_s)
        return Report(self.state, facts.signal_problem, car, self._listened(now_s), self.census.emulated)

    def situation(self, now_s: float) -> Situation:
        asks = self.state.mode is Mode.HOLDING or self._rang_s(now_s) >= KEY_AFTER_S
        return Situation(
            speed_mps=self.signals.values["speed"] if self._sees_speed(now_s) else math.nan,
            standing=self._stands(now_s),
            wants_key=asks and bool(self.signals.monitor("brake").problem(now_s)),
            delivery_in_doubt=self._delivery_in_doubt(now_s),
            old_commands_may_remain=self.output.old_commands_may_remain,
            idle_until=self._idle_until(),
        )

    def finished(self, now_s: float) -> bool:
        if now_s - self.over_s < _LINGER_S or self._release_frames:
            return False
        stood = self._stands(now_s) and not self._profile.command.tester_present
        return not self._idle_until() or stood or now_s - self.over_s >= _MOST_IDLE_S

    def _idle_until(self) -> str:
        """The break that comes when this process ends should find the car at rest, or never come at all."""
        if self.over_s == math.inf or not self.output.on_air or not self._profile.command.send_while_waiting:
            return ""
        if self._profile.command.tester_present:
            return "the factory sender is back"
        return "" if self.state.mode is Mode.ENDED else "the car stands"

    def _facts(self, now_s: float, key_pressed: bool, attended: bool) -> Facts:
        signals, scenario = self.signals, self.config.scenario
        events, speed_mps = signals.take_events(now_s), signals.values["speed"]
        return Facts(
            armed=self.config.arm,
            agent_ready=self._agent_ready and self._listened(now_s),
            stop_request=self._stop_request,
            command_expired=now_s - self.zero_s - self._drive.time_s > COMMAND_LIFE_S,
            set_released="set_released" in events,
            brake="brake" in events,
            accelerator="accelerator" in events,
            cancel="cancel_button" in events,
            out_of_drive="not in_drive" in events,
            cruise_fault="cruise_fault" in events,
            limiter="limiter" in events,
            key_pressed=key_pressed and self.situation(now_s).wants_key,
            speed_mps=speed_mps,
            start_speed_mps=scenario.start.speed_mps,
            speed_limit_mps=self._stopping.road.limit_mps(self._position_m()),
            at_rest=signals.standstill if self._sees_speed(now_s) else now_s >= self._blind_until_s,
            stood_through_alarm=min(now_s - self._standing_since_s, self._rang_s(now_s)) >= _STANDING_S,
            out_of_track=self._reach_m(speed_mps) >= (scenario.route.usable_length_m or math.inf),
            signal_problem=signals.problem(now_s),
            position_problem=self.track.problem(now_s) if self.track else "",
            brake_lost=bool(signals.monitor("brake").problem(now_s)),
            adapter_fault=self.output.fault,
            second_sender=self.output.second_sender(now_s),
            ignoring=self._response.ignoring,
            unheard=signals.unheard(now_s),
            nobody_can_answer=not attended and self._rang_s(now_s) >= UNATTENDED_S,
        )

    def _delivery_in_doubt(self, now_s: float) -> bool:
        """Without echoes, only the battery's replies show that our frames get on the bus."""
        if self.battery is None or not self.battery.replies or self.output.buses["main"].confirms_commands:
            return False
        return now_s - self.battery.unanswered_since_s > _BATTERY_DOUBT_S

    def _listened(self, now_s: float, for_s: float = _LISTEN_S) -> bool:
        speed = self.signals.monitor("speed")
        return speed.frames > 0 and now_s - speed.first_s >= for_s

    def _rang_s(self, now_s: float) -> float:
        return now_s - self.history[-1][0] if self.state.ringing else 0.0

    def _stands(self, now_s: float) -> bool:
        return self.signals.standstill and self._sees_speed(now_s)

    def _sees_speed(self, now_s: float) -> bool:
        return not self.signals.monitor("speed").problem(now_s)

    def _position_m(self) -> float:
        """Along the route, which begins where the run does."""
        position_m = self.track.track_m - self._zero_track_m if self.track else self._odometry.distance_m
        return 0.0 if math.isnan(self.zero_s) else position_m

    def _reach_m(self, speed_mps: float) -> float:
        """How far along the track a stop would end: one begun now or, before t = 0, one at the finish."""
        if math.isnan(self.zero_s):
            return (self.track.track_m if self.track else 0.0) + self._stopping.track_needed_m
        here_m = self.track.track_m if self.track else self._odometry.distance_m
        return here_m + self._stopping.distance_m(self._position_m(), speed_mps, self._push_mps2())

    def _push_mps2(self) -> float:
        return max(self.commands.accel_mps2, self._odometry.accel_mps2)

    def _enter(self, now_s: float, before: State) -> None:
        self.history.append((now_s, self.state))
        if before.mode in ENGAGED and self.state.mode in OVER:
            self._release_frames = _RELEASE_FRAMES
        if self.state.mode in (Mode.DRIVING, Mode.SHADOW):
            self.zero_s, self._odometry.distance_m = now_s, 0.0
            self._zero_track_m = self.track.track_m if self.track else math.nan
        if self.state.mode is Mode.STOPPING:
            unseen_s = now_s - self.signals.monitor("speed").last_s
            speed_mps = self.signals.values["speed"] + self._profile.limits.accel_max_mps2 * unseen_s
            self._blind_until_s = now_s + self._stopping.blind_s(
                self._position_m(), speed_mps, self._push_mps2()
            )

    def _send(self, now_s: float, facts: Facts) -> None:
        mode, output = self.state.mode, self.output
        self.commands.limit_mps = facts.speed_limit_mps
        self._link_lost |= mode in OVER and (facts.unheard or bool(facts.adapter_fault))
        if mode in ENGAGED:
            wanted_mps2 = self._wanted_mps2(facts.at_rest)
            output.command(now_s, wanted_mps2, stop_request=facts.at_rest and wanted_mps2 <= 0)
            speed_mps = facts.speed_mps if self._sees_speed(now_s) else math.nan
            sent_mps2 = self._stopping.on_the_slope_mps2(self._position_m(), self.commands.accel_mps2)
            self._response.update(now_s, speed_mps, sent_mps2, facts.at_rest)
        elif self._release_frames:
            if output.idle(now_s, releases=True) or self._link_lost:
                self._release_frames -= 1
        elif mode in OVER and (self._link_lost or facts.second_sender or not output.on_air):
            output.cease(discard=self._link_lost)
        elif self._may_idle(now_s, facts):
            output.idle(now_s)
        else:
            output.pause()

    def _may_idle(self, now_s: float, facts: Facts) -> bool:
        """Nothing is sent on a bus until it has shown all the profile's frames."""
        self._car_recognised |= not facts.signal_problem and self._listened(now_s, _LISTEN_BEFORE_IDLE_S)
        wanted = facts.armed and self._profile.command.send_while_waiting and self._car_recognised
        # As of the last frame heard, so that a stall of the whole bus does not pass for a silenced sender.
        return wanted and not facts.unheard and self.output.bus_is_free(self._heard_s())

    def _heard_s(self) -> float:
        return max(monitor.last_s for monitor in self.signals.monitors.values())

    def _wanted_mps2(self, at_rest: bool) -> float:
        if self.state.mode in (Mode.STOPPING, Mode.HOLDING):
            return -self._profile.limits.stop_mps2
        return self.commands.unlike_a_stop(self._drive.accel_mps2) if at_rest else self._drive.accel_mps2

    def _car(self, now_s: float) -> VehicleState | None:
        if math.isnan(self.zero_s):
            return None
        signals, track = self.signals, self.track
        extra = (
            self.commands.accel_mps2 if self.state.mode in ENGAGED else math.nan,
            max(now_s - signals.monitor("speed").last_s, 0.0),
            signals.value("accel", now_s),
            track.track_m if track else math.nan,
            max(now_s - track.fix_s, 0.0) if track else math.nan,
        )
        return VehicleState(
            now_s - self.zero_s,
            self._position_m(),
            signals.values["speed"],
            self._odometry.accel_mps2,
            self._odometry.distance_m,
            *self.pack.latest.at(now_s),
            extra,
        )
