"""The figures of a report. Each is drawn once, for the page and for a paper."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vil.show.report.figure import label, svg
from vil.studies.batch.results.stats import Estimate
from vil.studies.batch.results.store import Export

_TEXT_WIDTH_IN = 7.0
_PAPER_HEIGHT = 0.85  # Of the height on the page.


class Drawn(NamedTuple):
    title: str
    caption: str
    svg: Markup


class Figures:
    """Collects them for the page, and writes each as PDF if there is an `export`."""

    def __init__(self, export: Export | None) -> None:
        self.drawn: dict[str, Drawn] = {}
        self._export = export

    def add(self, figure: Figure, name: str, title: str, caption: str = "") -> None:
        """Call it inside the `chart` block. A `name` that is taken gets a number."""
        names = (name, *(f"{name}-{number}" for number in range(2, len(self.drawn) + 2)))
        name = next(free for free in names if free not in self.drawn)
        self.drawn[name] = Drawn(title, caption, svg(figure, f"A chart of {title[0].lower()}{title[1:]}"))
        if self._export is not None:
            figure.set_size_inches(_TEXT_WIDTH_IN, _PAPER_HEIGHT * figure.get_figheight())
            with matplotlib.rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default, Type 3.
                path = self._export.claim(f"figure-{name}.pdf")
                figure.savefig(path, bbox_inches="tight", pad_inches=0.02, metadata={"CreationDate": None})


def with_intervals(
    axes: Axes, estimates: Mapping[float, Estimate | None], tint: str, look: tuple[str, str]
) -> None:
    """A curve through the estimates. `look` is its line and its marker."""
    means = [estimate.value if estimate else math.nan for estimate in estimates.values()]
    axes.plot(list(estimates), means, color=tint, linestyle=look[0], marker=look[1], markersize=4)
    for x, estimate in estimates.items():
        if estimate and estimate.low is not None and estimate.high is not None:
            axes.plot((x, x), (estimate.low, estimate.high), "-_", color=tint, linewidth=1, alpha=0.7)


def shared_legend(figure: Figure, entries: Sequence[tuple[Any, str]], columns: int) -> None:
    """One legend of (handle, text) pairs, above all panels."""
    handles, texts = zip(*entries, strict=True)
    box = figure.legend(handles, ["-"] * len(texts), loc="outside upper left", ncols=columns, handlelength=3)
    for artist, text in zip(box.get_texts(), texts, strict=True):  # A leading underscore would hide it.
        artist.set_text(label(text))
