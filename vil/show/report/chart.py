"""A chart as plain data. A run's page draws it to be explored, and `figure.draw` draws it for print."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from vil.kinematics import Array

Dash = Literal["solid", "dash", "dot"]
Mark = Literal["dot", "ring", "cross", "arrow"]
ACROSS = (-math.inf, math.inf)
"""From one edge of a chart to the other."""
MOST_MARKS = 600
"""Of one series. More are slow to draw, and merge into a line."""


@dataclass(frozen=True)
class Series:
    """Points that are joined, marked or filled in. NaN makes a break, and infinity is the chart's edge."""

    name: str
    """For the legend, which lists each name once. It may be empty."""
    x: Array
    y: Array
    colour: str
    shape: Literal["line", "steps", "area"] | Mark = "line"
    size: float = 1.5
    """The width of a line or a mark, in points. At 0 it only makes room."""
    dash: Dash = "solid"
    opacity: float = 1.0
    fits: bool = True
    """Whether the vertical axis must take it in."""

    @classmethod
    def through(cls, name: str, points: ArrayLike, colour: str, **style: Any) -> "Series":
        x, y = np.reshape(np.asarray(points, np.float64), (-1, 2)).T
        return cls(name, x, y, colour, **style)


@dataclass(frozen=True)
class Shade:
    """The stretches of time in which something holds."""

    name: str
    from_s: Array
    until_s: Array
    colour: str
    opacity: float = 0.22
    lane: tuple[float, float] = (0.0, 1.0)
    """Its lower and upper edge, as shares of the chart's height."""

    @classmethod
    def where(cls, name: str, time_s: Array, holds: Any, colour: str, **style: Any) -> "Shade":
        edges = np.flatnonzero(np.diff(np.concatenate(([False], holds, [False]))))
        edges_s = time_s[np.minimum(edges, len(time_s) - 1)]
        return cls(name, edges_s[::2], edges_s[1::2], colour, **style)


@dataclass
class Chart:
    title: str
    y_name: str = ""
    series: list[Series] = field(default_factory=list)
    shades: list[Shade] = field(default_factory=list)
    against: Literal["time", "distance", "map"] = "time"
    about: str = ""
    least: tuple[float, ...] = ()
    """Values that the vertical axis always takes in, so that it does not magnify noise."""
    most: float = math.inf
    """Where that axis ends at the latest."""
    height_px: int = 170
    runs: Sequence[int] = ()
    """Which of a page's runs it is about, if not all."""
    plan: Literal["position", "speed"] | None = None
    """What it shows of the agent's plan at the cursor."""

    def __post_init__(self) -> None:
        self.series = [series for series in self.series if not np.isnan(series.y).all()]
        self.shades = [shade for shade in self.shades if len(shade.from_s)]

    @property
    def legend(self) -> list[Series | Shade]:
        """Of those with one name, the last."""
        drawn: list[Series | Shade] = [*self.series, *self.shades]
        return list({each.name: each for each in drawn if each.name}.values())


def level(name: str, value: float, colour: str, dash: Dash = "dash", fits: bool = True) -> Series:
    return Series(name, np.array(ACROSS), np.full(2, value), colour, size=1, dash=dash, fits=fits)


def broken(pieces: Iterable[ArrayLike]) -> list[Any]:
    """The points of several lines or areas, with a break after each."""
    return [point for piece in pieces for point in (*np.asarray(piece).tolist(), (math.nan, math.nan))]
