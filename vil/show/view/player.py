"""The window itself: its clock, its keys and its loop."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import pygame

from vil.errors import InputError
from vil.kinematics import clipped
from vil.show.view.canvas import BACKGROUND, SIZE
from vil.show.view.dashboard import Dashboard
from vil.show.view.timeline import Timeline

_FRAMES_PER_S = 25
_LINGER_S = 4.0
_STALE_S = 1.0
_SEEK_S = 5.0
_SLOWEST, _FASTEST = 1 / 8, 256.0
_UNSEEN_DRIVERS = ("dummy", "offscreen")
_KEYS = "Space: pause     Left, Right: 5 s     Up, Down: speed     Home, End     F: full screen     Esc: close"
_LIVE_KEYS = "F: full screen     Esc: close the window. That does not stop the car."


@dataclass
class Playhead:
    """The time on show. It never passes the newest tick, and on a real car it is always there."""

    timeline: Timeline
    speed: float
    time_s: float = 0.0
    paused: bool = False
    linger_s: float = _LINGER_S
    """How long the verdict stays up. A key press keeps the window open instead."""
    _touched: bool = False
    _still_s: float = 0.0

    @property
    def live(self) -> bool:
        return self.timeline.heading.realtime and self.timeline.banner is None

    @property
    def over(self) -> bool:
        at_end = self.timeline.banner is not None and self.time_s >= self.timeline.end_s
        return at_end and not self._touched and self._still_s >= self.linger_s

    @property
    def status(self) -> str:
        if self.live and self.timeline.moments:
            return "NO FRESH DATA" if self._still_s > _STALE_S else "LIVE"
        return "PAUSED" if self.paused else f"{self.speed:g}×" if self.timeline.moments else ""

    def advance(self, wall_s: float) -> None:
        before_s = self.time_s
        if self.timeline.heading.realtime and not self._touched:
            self.time_s = self.timeline.end_s
        elif not self.paused:
            self.time_s = min(self.time_s + self.speed * wall_s, self.timeline.end_s)
        self._still_s = self._still_s + wall_s if self.time_s == before_s else 0.0

    def restart_linger(self) -> None:
        self._still_s = 0.0

    def press(self, key: int) -> None:
        """A passenger must never take a paused picture for the present, so a live window ignores keys."""
        seeks_s = {
            pygame.K_LEFT: self.time_s - _SEEK_S,
            pygame.K_RIGHT: self.time_s + _SEEK_S,
            pygame.K_HOME: 0.0,
            pygame.K_END: self.timeline.end_s,
        }
        if self.live:
            return
        if key in seeks_s:
            self.time_s = clipped(seeks_s[key], 0.0, self.timeline.end_s)
        elif key in (pygame.K_UP, pygame.K_DOWN):
            self.speed = clipped(self.speed * (2 if key == pygame.K_UP else 0.5), _SLOWEST, _FASTEST)
        elif key == pygame.K_SPACE:
            self.paused = not self.paused
        else:
            return
        self._touched = True


def open_window() -> None:
    """Left alone, SDL draws into nothing where there is no display. That must be asked for by name."""
    try:
        pygame.display.init()
        if pygame.display.get_driver() in _UNSEEN_DRIVERS and not os.environ.get("SDL_VIDEODRIVER"):
            raise pygame.error("none was found")
        pygame.display.set_mode(SIZE, pygame.RESIZABLE)
    except pygame.error as error:
        pygame.display.quit()
        raise InputError(
            f"The window needs a display ({error}). Run this on a desktop, or set DISPLAY. "
            "Without one, read the run's report.html, or use `vil replay RUN --at SECONDS --save FILE.png`."
        ) from None
    pygame.display.set_caption("vil")
    pygame.key.set_repeat(300, 80)


def play(head: Playhead, refresh: Callable[[], bool] = lambda: True) -> None:
    """Show the drive until it ends, the window is closed, or `refresh`, called each frame, says to stop."""
    dashboard, clock = Dashboard(head.timeline), pygame.time.Clock()
    if pygame.display.get_driver() in _UNSEEN_DRIVERS:  # Nobody is watching.
        head.speed, head.linger_s = _FASTEST, 0.0
    while refresh() and not head.over:
        for event in pygame.event.get():
            key = event.key if event.type == pygame.KEYDOWN else None
            if event.type == pygame.QUIT or key in (pygame.K_ESCAPE, pygame.K_q):
                return
            if key == pygame.K_f:
                full = pygame.display.get_surface().get_flags() & pygame.FULLSCREEN
                pygame.display.set_mode(*((SIZE, pygame.RESIZABLE) if full else ((0, 0), pygame.FULLSCREEN)))
            elif key is not None:
                head.press(key)
        head.advance(clock.tick(_FRAMES_PER_S) / 1e3)
        _show(dashboard.draw(head.time_s, head.status, _LIVE_KEYS if head.live else _KEYS))


def _show(frame: pygame.Surface) -> None:
    screen = pygame.display.get_surface()
    place = frame.get_rect().fit(screen.get_rect())
    screen.fill(BACKGROUND)
    screen.blit(frame if place.size == SIZE else pygame.transform.smoothscale(frame, place.size), place)
    pygame.display.flip()
