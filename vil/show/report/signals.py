"""The picture of a recording: the whole of it, its first minutes, and what one group told in those."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from vil.core.history import SignalHistory
from vil.readers.spat import Recording
from vil.show.report.figure import PHASE_COLOURS, chart, draw, label, legend
from vil.show.report.told import time_left

SOFTWARE = "vil signals"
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
        legend(axes[0], [(Patch(color=shade), phase) for phase, shade in PHASE_COLOURS.items()])
        if telling is not None:
            close = histories[telling].between(first_s, close_s)
            draw(axes[-1], time_left([(close.phases(), close)]), close_s)
            axes[-1].set(xlim=(first_s, close_s), ylabel=f"Time left in group {label(telling)} (s)")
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
        bars = [(start_s, end_s - start_s) for start_s, end_s, _ in phases]
        axes.broken_barh(bars, (row - 0.38, 0.76), facecolors=[PHASE_COLOURS[phase] for _, _, phase in phases])
    axes.set_yticks(range(len(histories)), map(label, histories))
    axes.set(xlim=(from_s, until_s), ylim=(len(histories) - 0.5, -0.5), xlabel="Time (s)", ylabel="Group")
    axes.grid(False)
