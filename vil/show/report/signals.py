"""The picture of a recording: the whole of it, its first minutes, and what one group told in those."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from vil.core.history import SignalHistory
from vil.readers.spat import Recording
from vil.show.report.figure import INK, PHASE_COLOURS, chart, colour, label, legend

SOFTWARE = "vil signals"
_COLOURS = PHASE_COLOURS | {"unknown": "#aab2bd"}
_MOST_GROUPS = 48
_CLOSE_S = 300.0
_ROW_IN, _TOLD_IN = 0.17, 2.2


def draw_recording(recording: Recording, title: str) -> bytes:
    """A PNG."""
    histories = {name: group.history for name, group in list(recording.groups.items())[:_MOST_GROUPS]}
    first_s = min((history.time_s[0] for history in histories.values() if len(history)), default=0.0)
    end_s = max(recording.end_s, first_s + 1.0)
    close_s = first_s + _CLOSE_S if end_s > first_s + 2 * _CLOSE_S else end_s
    spans_s = sorted({end_s, close_s}, reverse=True)
    telling = next((name for name, history in histories.items() if _tells(history, first_s, close_s)), None)
    heights_in = [0.7 + _ROW_IN * len(histories)] * len(spans_s) + [_TOLD_IN] * (telling is not None)
    with chart(sum(heights_in) + 0.6, len(heights_in)) as (figure, axes):
        axes[0].get_gridspec().set_height_ratios(heights_in)  # type: ignore[union-attr]
        more = len(recording.groups) - len(histories)
        figure.suptitle(label(title) + (f" (without its last {more} groups)" if more else ""))
        for each, until_s in zip(axes, spans_s, strict=False):
            _colours(each, histories, first_s, until_s)
        legend(axes[0], [(Patch(color=shade), phase) for phase, shade in _COLOURS.items()])
        if telling is not None:
            _told(axes[-1], telling, histories[telling].between(first_s, close_s))
            axes[-1].set_xlim(first_s, close_s)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=120, metadata={"Software": SOFTWARE})
    return picture.getvalue()


def _tells(history: SignalHistory, from_s: float, until_s: float) -> bool:
    part = history.between(from_s, until_s)
    return len(part.phases()) > 1 and not np.isnan([part.min_end_s, part.likely_end_s, part.max_end_s]).all()


def _colours(axes: Axes, histories: dict[str, SignalHistory], from_s: float, until_s: float) -> None:
    for row, history in enumerate(histories.values()):
        phases = [phase for phase in history.phases() if phase[0] < until_s]
        if len(phases) == 1:  # A single message has no length.
            phases = [(from_s, until_s, phases[0][2])]
        top, bottom = row - 0.38, row + 0.38
        boxes = [[(start, top), (end, top), (end, bottom), (start, bottom)] for start, end, _ in phases]
        axes.add_collection(PolyCollection(boxes, facecolors=[_COLOURS[phase] for _, _, phase in phases]))
    axes.set_yticks(range(len(histories)), map(label, histories))
    axes.set(xlim=(from_s, until_s), ylim=(len(histories) - 0.5, -0.5), xlabel="Time (s)", ylabel="Group")
    axes.grid(False)


def _told(axes: Axes, name: str, history: SignalHistory) -> None:
    """The time left, as it was told and as it turned out, over the colours."""
    phases = history.phases()
    for start_s, end_s, phase in phases:
        axes.axvspan(start_s, end_s, color=_COLOURS[phase], alpha=0.15, linewidth=0)
    seen = [(start_s, end_s) for start_s, end_s, phase in phases[:-1] if phase != "unknown"]
    time_s = [t for start_s, end_s in seen for t in (start_s, end_s, np.nan)]
    left_s = [t for start_s, end_s in seen for t in (end_s - start_s, 0.0, np.nan)]
    entries = [(axes.plot(time_s, left_s, color=INK, linewidth=2.5)[0], "as it turned out")]
    edges_s = np.repeat(np.append(history.time_s, history.end_s), 2)[1:-1]
    told = {"earliest": history.min_end_s, "likely": history.likely_end_s, "latest": history.max_end_s}
    for index, (word, ends_s) in enumerate(told.items()):
        if not np.isnan(ends_s).all():
            line = axes.plot(edges_s, np.repeat(ends_s, 2) - edges_s, color=colour(index), linewidth=1)[0]
            entries.append((line, f"{word} end told"))
    longest_s = max((end_s - start_s for start_s, end_s, _ in phases), default=1.0)
    axes.set(
        xlabel="Time (s)",
        ylabel=f"Time left in group {label(name)} (s)",
        ylim=(-0.05 * longest_s, 2 * longest_s),
    )
    legend(axes, entries)
