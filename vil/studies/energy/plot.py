"""The picture of a fit: measured against modelled energy, over the drive and for the held-out parts."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vil.kinematics import Array
from vil.studies.energy.fitfile import PLOT_SOFTWARE, FitResult

_DATA, _TYPE, _MODEL, _SHADE = "#1c2430", "#1f77b4", "#e07b1a", "#f0f2f5"
_MOST_POINTS = 5000


def draw_fit(result: FitResult) -> bytes:
    """A PNG."""
    steps = result.steps
    modelled_kj = steps.modelled_kj(result.fit.P)
    typed_kj = result.physical.modelled_kj - result.climb_kj
    data = "measured" if result.energy_source in ("measured", "logged") else f"logged ({result.energy_source})"
    less_climb = ", less the climb" if result.elevation and result.elevation.used else ""
    figure = Figure(figsize=(11, 6.5), dpi=110, layout="constrained")
    axes = figure.subplot_mosaic("eeh;ees;vvs", height_ratios=(3, 1, 2))
    figure.suptitle(
        f"Fitted to {result.distance_m / 1e3:.1f} km. Held-out error: "
        f"type {result.physical.held_out_error_percent:.1f}%, P {result.held_out_error_percent:.1f}%"
    )
    shown = np.unique(np.linspace(0, len(modelled_kj) - 1, _MOST_POINTS).astype(int))
    axes["e"].plot(shown + 1, np.cumsum(steps.energy_kj)[shown], color=_DATA, label=data)
    axes["e"].plot(shown + 1, np.cumsum(modelled_kj)[shown], color=_MODEL, linestyle="--", label="P")
    axes["e"].plot(shown + 1, np.cumsum(typed_kj)[shown], color=_TYPE, linestyle="--", label="type")
    axes["e"].set(ylabel=f"Energy so far{less_climb} (kJ)", xlim=(0, len(modelled_kj)))
    axes["e"].legend(frameon=False, loc="upper left")
    axes["v"].sharex(axes["e"])
    axes["v"].plot(shown, steps.speed_mps[shown], color=_DATA, linewidth=1)
    axes["v"].set(xlabel="Time without gaps (s); shading tells the held-out parts apart", ylabel="Speed (m/s)")
    for part in result.held_out[1::2]:
        for key in "ev":
            axes[key].axvspan(part.first_step, part.first_step + part.steps, color=_SHADE, zorder=0)
    _held_out(axes["h"], result)
    _each_step(axes["s"], steps.energy_kj[shown], modelled_kj[shown], typed_kj[shown], data)
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", metadata={"Software": PLOT_SOFTWARE})
    return picture.getvalue()


def _held_out(axes: Axes, result: FitResult) -> None:
    places = np.arange(1, len(result.held_out) + 1)
    axes.bar(places - 0.27, [part.measured_kj for part in result.held_out], 0.27, color=_DATA)
    axes.bar(places, [part.modelled_kj for part in result.physical.held_out], 0.27, color=_TYPE)
    axes.bar(places + 0.27, [part.modelled_kj for part in result.held_out], 0.27, color=_MODEL)
    axes.set(xlabel=f"Held-out {result.held_out_unit}", ylabel="Energy (kJ)")
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True))


def _each_step(axes: Axes, logged_kj: Array, modelled_kj: Array, typed_kj: Array, data: str) -> None:
    axes.axline((0, 0), slope=1, color=_DATA, linewidth=0.8)
    axes.scatter(logged_kj, modelled_kj, s=6, color=_MODEL, alpha=0.5, linewidths=0)
    axes.scatter(logged_kj, typed_kj, s=6, color=_TYPE, alpha=0.5, linewidths=0)
    axes.set(xlabel=f"Each second, {data} (kJ)", ylabel="Fitted model (kJ)")
