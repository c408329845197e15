"""The picture of a street's routes and signals on their network."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vil.kinematics import Array
from vil.readers.sumo.shapes import StreetShapes

_LANE, _SIGNAL, _TRACK, _TEXT = "#c9ced6", "#d62f2f", "#e07b1a", "#1c2430"
_ROUTES = "#1f6feb", "#1a9850", "#8e44ad", "#00a0b0", "#a6761d", "#e7298a"
_MOST_LABELS = 30


def draw_streets(
    path: Path, title: str, streets: Sequence[StreetShapes], lanes: Sequence[Any], given: Array | None
) -> None:
    """`given` are the points or the track that the route was to follow."""
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure
    from matplotlib.patheffects import withStroke

    figure = Figure(figsize=(9, 9), dpi=120, layout="constrained")
    axes = figure.subplots()
    axes.add_collection(LineCollection(lanes, colors=_LANE, linewidths=0.7))
    text: dict[str, Any] = {
        "fontsize": 8,
        "textcoords": "offset points",
        "path_effects": [withStroke(linewidth=2, foreground="w")],
    }
    for number, shapes in enumerate(streets):
        colour, route = _ROUTES[number % len(_ROUTES)], np.array(shapes.route)
        signals = shapes.points_at(shapes.signals_at_m)
        axes.plot(*route.T, color=colour, linewidth=2, alpha=0.85)
        axes.plot(*route[0], "o", color=colour, label="start")
        axes.plot(*route[-1], "s", color=colour, label="finish")
        axes.scatter(
            signals[:, 0], signals[:, 1], s=30, c=_SIGNAL, edgecolors="white", zorder=3, label="signal"
        )
        if 1 < len(streets) <= _MOST_LABELS:
            axes.annotate(str(number + 1), route[0], (5, 5 - 9 * (number % 3)), color=colour, **text)
        elif len(streets) == 1 and len(signals) <= _MOST_LABELS:
            for at_m, point in zip(shapes.signals_at_m, signals, strict=True):
                axes.annotate(f"{at_m:.0f} m", point, (6, 3), color=_TEXT, **text)
    axes.set_aspect("equal", adjustable="datalim")
    if given is not None:
        marker = "x" if len(given) < _MOST_LABELS else "."
        axes.plot(*given.T, marker, color=_TRACK, markersize=7 if marker == "x" else 2, label="given")
    handles, labels = axes.get_legend_handles_labels()
    legend = {label: handles[labels.index(label)] for label in labels}
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4, frameon=False)
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.set_title(title, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, format="png")
