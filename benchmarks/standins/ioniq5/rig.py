"""The sender and the emulated car on one fake clock, with a stand-in for the main process."""

import functools

from benchmarks.standins.ioniq5.simulated import SimulatedBus, Wire
from vil import VehicleError, load_scenario
from vil.vehicles.ioniq5.alerts import Announcer
from vil.vehicles.ioniq5.emulator.car import EmulatedCar, parse_fault
from vil.vehicles.ioniq5.engagement import Mode
from vil.vehicles.ioniq5.ipc import AccelCommand, Begin, SenderConfig
from vil.vehicles.ioniq5.profile import load_layout
from vil.vehicles.ioniq5.transmit import BufferFull

layout_of = functools.cache(load_layout)


class FakeAdapter(Wire):
    """With `echoes` it is like SocketCAN's, which gives each frame back once it has gone out on the bus."""

    def __init__(self, car, bus):
        super().__init__(car, bus)
        self.unplugged = self.full = self.echoes = False
        self.can_discard = True
        self.taken, self._unechoed = [], []

    def send(self, frame):
        if self.unplugged:
            raise VehicleError("Unplugged.")
        if self.full:
            raise BufferFull("No buffer space available")
        self.taken.append((self.car.state.time_s, frame))
        self._unechoed.append(frame)
        super().send(frame)

    def discard(self):
        if self.can_discard:
            self._unechoed.clear()
        return self.can_discard and super().discard()

    def received(self):
        frames = super().received()
        if not self.car.queued:
            frames, self._unechoed = frames + self._unechoed * self.echoes, []
        return frames


class Rig(SimulatedBus):
    def __init__(
        self, *faults, speed=4.0, car="ioniq5", arm=True, line=None, driver_mps=None, keys=None, real_car=None
    ):
        """`real_car` is the emulator's profile, if that is not the one which the sender is given."""
        road = {"route": {"speed_limit_mps": 10, "length_m": 200}, "start": {"speed_mps": speed}}
        scenario = load_scenario(road, keys)
        emulated = EmulatedCar(layout_of(real_car or car), scenario, [*map(parse_fault, faults)], driver_mps)
        config = SenderConfig(scenario, car, "", "", arm, None, line)
        super().__init__(config, layout_of(car), emulated, FakeAdapter)
        self.adapter = self.adapters["main"]
        self.sender.obey(Begin(None))
        self.agent = lambda _state: 0.0
        self.attended, self.states, self.screen = True, [], []
        self._announcer = Announcer()

    @property
    def commands(self):
        command_id = self.layout.command.key[0]
        return [(time_s, frame) for time_s, frame in self.adapter.taken if frame.arbitration_id == command_id]

    @property
    def alarms_s(self):
        """When the alarm rang, counted from engagement."""
        return [time_s - self.car.engaged_s for time_s, text in self.screen if "\a!!! ALARM" in text]

    @property
    def text(self):
        return "\n".join(text for _, text in self.screen)

    @property
    def mode(self):
        return self.sender.state.mode

    @property
    def modes(self):
        return [state.mode for _, state in self.sender.history]

    def entered_s(self, mode):
        """Counted from engagement, as faults are."""
        return next(time_s for time_s, state in self.sender.history if state.mode is mode) - self.car.engaged_s

    def run(self, for_s=20.0, until=None):
        end_s = self.now_s + for_s - 1e-6
        while self.now_s < end_s and self.mode is not until and not self.sender.finished(self.now_s):
            self._tick()
        assert until in (None, self.mode), self.sender.state
        return self

    def engage(self):
        return self.run(until=Mode.DRIVING)

    def _tick(self):
        report = self.tick()
        if news := self._announcer.news(report.state, self.sender.situation(self.now_s), self.now_s):
            self.screen.append((self.now_s, news))
        if report.car is not None:
            self.states.append(report.car)
            if self.agent is not None:
                self.sender.obey(AccelCommand(self.agent(report.car), report.car.time_s))

    def active_s(self):
        return [time_s for time_s, active, _ in self.sent() if active]

    def sent(self):
        """(time since engagement, active, acceleration) of each command frame."""
        spec = self.layout.profile.command
        decoded = [(time_s, self.layout.command.decode(frame.data)) for time_s, frame in self.commands]
        return [
            (t - self.car.engaged_s, all(v[k] == on for k, on in spec.active.items()), round(v[spec.accel], 6))
            for t, v in decoded
        ]
