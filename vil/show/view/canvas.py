"""Colours, text and a few shapes, on a surface of a fixed size that the window scales."""

import functools
import re
from collections.abc import Sequence

import pygame

from vil.kinematics import clipped

SIZE = (1280, 720)
Colour = tuple[int, int, int]
Point = tuple[float, float]

BACKGROUND = (14, 17, 22)
PANEL = (28, 34, 43)
ROAD = (58, 65, 77)
WHITE = (240, 243, 247)
MUTED = (156, 167, 181)
GPS = (64, 200, 240)
PLAN = (208, 150, 255)
LEAD = (255, 133, 192)
ORANGE = (255, 160, 64)
FILTER = (255, 232, 150)
PHASES = {"green": (46, 204, 113), "yellow": (255, 204, 0), "red": (255, 69, 58), "unknown": (130, 138, 150)}


class Canvas:
    def __init__(self) -> None:
        pygame.font.init()
        self.surface = pygame.Surface(SIZE)
        self._font = functools.cache(lambda size: pygame.font.Font(None, size))

    def text(
        self,
        text: str,
        size: int,
        at: Point,
        colour: Colour = WHITE,
        anchor: str = "topleft",
        width: int = 1240,
    ) -> pygame.Rect:
        """One line, cut to `width`. `anchor` names the point of its box that goes `at`."""
        font = self._font(size)
        text = re.sub(r"[^\x20-\x7e\xa0-\ud7ff\ue000-\ufffd]", "?", text[:300])
        while len(text) > 1 and font.size(text)[0] > width:
            text = text[: min(len(text) - 2, len(text) * width // font.size(text)[0])] + "…"
        image = font.render(text or " ", True, colour)
        return self.surface.blit(image, image.get_rect(**{anchor: _near(at)}))

    def box(self, rect: Sequence[float] | pygame.Rect, colour: Colour = PANEL, radius: int = 10) -> None:
        area = pygame.Rect(_near((rect[0], rect[1])), _near((rect[2], rect[3])))
        pygame.draw.rect(self.surface, colour, area, border_radius=radius)

    def line(self, points: Sequence[Point], colour: Colour, width: int = 3) -> None:
        if len(points) > 1:
            pygame.draw.lines(self.surface, colour, False, [_near(point) for point in points], width)

    def dot(self, at: Point, radius: float, colour: Colour) -> None:
        pygame.draw.circle(self.surface, colour, _near(at), radius)

    def shape(self, points: Sequence[Point], colour: Colour) -> None:
        pygame.draw.polygon(self.surface, colour, [_near(point) for point in points])


def _near(point: Point) -> tuple[int, int]:
    """SDL takes 32-bit coordinates, and an agent's plan may hold anything."""
    return round(clipped(point[0], -3e4, 3e4)), round(clipped(point[1], -3e4, 3e4))
