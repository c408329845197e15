"""The Ioniq 5 adapter and its emulator on one simulated clock, for drives by the thousand.

    vil.run(scenario, agent, SimulatedIoniq5, vehicle_options={"car": "gateway"})

All but the sender's process, its sockets and the CAN driver is the code that drives the car.
"""

from pathlib import Path

from vil.vehicles.ioniq5 import Ioniq5, health
from vil.vehicles.ioniq5.emulator.car import EmulatedCar, parse_fault
from vil.vehicles.ioniq5.emulator.ecus import TICKS_PER_S
from vil.vehicles.ioniq5.ipc import FinalReport
from vil.vehicles.ioniq5.position import FixParser
from vil.vehicles.ioniq5.profile import load_layout
from vil.vehicles.ioniq5.sender import Sender

_RUN_OUT_M = 2000.0
_HALF_TICK_S = 0.5 / TICKS_PER_S
"""The sender ticks with the nearest of the emulator's ticks."""


class Wire:
    """An adapter that hands each frame straight to the emulated car."""

    def __init__(self, car, bus):
        self.car, self._bus, self.inbox = car, bus, []

    def send(self, frame):
        self.inbox += self.car.receive(frame, self._bus)

    def discard(self):
        self.car.queued.clear()
        return True

    def received(self):
        frames, self.inbox = self.inbox, []
        return frames


class SimulatedBus:
    """The sender and the emulated car, in step. It stands in for the sender's process."""

    def __init__(self, config, layout, car, adapter=Wire):
        self.layout, self.car = layout, car
        self.adapters = {bus: adapter(car, bus) for bus in layout.profile.buses}
        self.sender = Sender(config, layout, self.adapters)
        self.key_pressed = self.attended = self.closed = False
        self.now_s, self._due_s = 0.0, self.sender.commands.period_s
        self._parser = FixParser()

    def wire(self, frames):
        """Those of the car's frames that reach the sender."""
        return frames

    def tick(self):
        """Up to the sender's next tick. Returns its report."""
        sender, report = self.sender, None
        while report is None:
            frames = self.adapters["main"].received() + self.car.tick()
            self.now_s = self.car.state.time_s
            for frame in self.wire(frames):
                if not sender.output.buses["main"].is_echo(frame):
                    sender.hear(frame, self.now_s)
            for fix in self._parser.feed(self.car.sentence()) if sender.track else ():
                sender.locate(fix, self.now_s)
            if self.now_s >= self._due_s - _HALF_TICK_S:
                report = sender.tick(self.now_s, self.key_pressed, self.attended)
                self._due_s = max(self._due_s, self.now_s - _HALF_TICK_S) + sender.commands.period_s
            sender.output.send_companions(self.now_s)
        return report

    def send(self, request):
        self.sender.obey(request)

    def receive(self, _wait_s):
        if self.sender.finished(self.now_s):
            return FinalReport(health.details(self.sender, 0.0), [*health.findings(self.sender, self.now_s)])
        return self.tick()

    def close(self, *, patiently):
        self.closed = True


class SimulatedIoniq5(Ioniq5):
    """`Ioniq5`, armed, against the emulator. `faults` are those of `vil emulate ioniq5`, parted by spaces."""

    realtime = False

    def __init__(self, scenario, car: str | Path | None = None, faults: str = "", arm: bool = True):
        layout = load_layout(car)
        second = "second" if "second" in layout.profile.buses else None
        super().__init__(scenario, "simulated", "main", car, arm=arm, second_channel=second)
        self.emulated = EmulatedCar(layout, scenario, [parse_fault(fault) for fault in faults.split()])

    def _launch(self):
        return SimulatedBus(self._config, self._layout, self.emulated)

    def _now_s(self):
        return self.emulated.state.time_s
