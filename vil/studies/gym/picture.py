"""The window's picture of a drive under way, without a window."""

import numpy as np
from numpy.typing import NDArray

from vil.core.scenario import Scenario
from vil.core.vehicle import Vehicle
from vil.loop.record.runs import Run
from vil.loop.watcher import Snapshot
from vil.show.view.live import Narrator
from vil.show.view.playback import require_pygame
from vil.show.view.timeline import Banner, Heading, LightNews, Tick, Timeline


class Picture:
    """A watcher. `attach` is its factory, and starts it afresh for each drive."""

    def __init__(self, agent: str) -> None:
        self._agent, self._pygame = agent, require_pygame()

    def attach(self, scenario: Scenario, vehicle: Vehicle) -> "Picture":
        from vil.show.view.dashboard import Dashboard  # It imports pygame.

        name = type(vehicle).__name__.lower()
        self._timeline = Timeline(Heading(scenario, self._agent, name, vehicle.energy_source, vehicle.realtime))
        self._narrator, self._dashboard = Narrator(vehicle.extra_columns), Dashboard(self._timeline)
        return self

    def watch(self, snapshot: Snapshot) -> None:
        timeline = self._timeline
        for message in self._narrator.tell(snapshot):
            if isinstance(message, LightNews):
                timeline.hear(message)
            elif isinstance(message, Tick):
                if timeline.moments and timeline.end_s == message.time_s:  # Drawn before it had its command.
                    timeline.moments.pop()
                timeline.add(message)

    def close(self) -> None:
        """The last picture can still be drawn."""

    def draw(self, result: Run | None) -> NDArray[np.uint8]:
        """Rows of RGB pixels."""
        self._timeline.banner = None if result is None else Banner.of(result)
        pixels = self._pygame.surfarray.array3d(self._dashboard.draw(self._timeline.end_s))
        return np.ascontiguousarray(pixels.swapaxes(0, 1))
