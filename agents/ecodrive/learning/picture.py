"""One picture of a training: its learning curve, its data, and the sets learned from them."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecodrive.learning.model import Model
from ecodrive.learning.sets import Sets
from vil.training import CurvePoint

_SHOWN_STEPS = (1, 2, 4, 8)


def draw(curve: Sequence[CurvePoint], model: Model, limit_mps: float) -> bytes:
    figure = Figure(figsize=(10, 7), layout="constrained")
    (learning, data), (staying, passing) = figure.subplots(2, 2)
    for agent in curve[0].energy_kj:
        style = "--" if agent == "cruise" else "o-"
        learning.plot([point.energy_kj[agent] for point in curve], style, label=agent)
    learning.set(title="Learning curve on the single light", xlabel="Round", ylabel="Modelled energy (kJ)")
    learning.legend()
    data.plot(*model.pairs.T, ".", markersize=3)
    data.set(title="Recorded pairs, thinned", xlabel="Speed (m/s)", ylabel="Acceleration (m/s²)")
    stay, past = model.sets(model.scope.limits._replace(speed_mps=limit_mps))
    _sets(staying, stay, "S: can stay behind the line (above each edge)")
    _sets(passing, past, "P: can be past the line (below each edge)")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    return png.getvalue()


def _sets(axes: Axes, sets: Sets, title: str) -> None:
    for steps in _SHOWN_STEPS:
        if (found := sets.at(steps)) is not None:
            edge, shift_m = found
            gaps_m = np.array([edge.gap_m(speed) for speed in edge.speeds_mps]) + shift_m
            axes.plot(edge.speeds_mps, gaps_m, label=f"{steps} s")
    axes.set(title=title, xlabel="Speed (m/s)", ylabel="Gap to the line (m)")
    axes.legend(title="Steps left", loc="upper left", ncols=2)
