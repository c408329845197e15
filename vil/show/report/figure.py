"""One look for every chart, and still figures for pages and papers. Only those import Matplotlib."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup, escape

from vil.show.report.chart import Chart, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK = "#1c2430"
MUTED = "#66707d"
PHASE_COLOURS = {"green": "#2ea85c", "yellow": "#f2b705", "red": "#d92d20", "unknown": "#aab2bd"}
# No red, yellow or green: those mean the lights. Brown is last, since give-way lines have it too.
_SERIES = ("#1456c4", "#b5359c", "#0f9aa8", "#1c2430", "#6f4fd8", "#f07fae", "#74a9f0", "#8a5a2b")

_WIDTH_IN = 10.0
_LEGEND_ROW_IN = 0.21
_MOST_LEGEND_COLUMNS = 6
_LONGEST_LABEL = 60
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
_MARKS: dict[str, dict[str, Any]] = {
    "dot": {"marker": "o"},
    "ring": {"marker": "o", "markerfacecolor": "none"},
    "cross": {"marker": "X", "markeredgecolor": "white", "clip_on": False},
    "arrow": {"marker": "<", "markeredgecolor": "white", "markeredgewidth": 0.5},
}
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#aab2bd",
    "axes.formatter.limits": (-5, 8),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9.5,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "path.simplify_threshold": 0.25,  # In points. It thins a long drive to what a page can show, peaks kept.
    "svg.fonttype": "none",  # The browser draws the text, in any script.
    "svg.hashsalt": "vil",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


def colour(index: int) -> str:
    """The colour of the `index`th run or agent, the same in every chart and table."""
    return _SERIES[index % len(_SERIES)]


@contextlib.contextmanager
def chart(height_in: float, rows: int = 1, columns: int = 1) -> Iterator[tuple["Figure", list["Axes"]]]:
    """A figure as wide as the page. Draw it and call `svg` inside the block, where the style holds."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")
        yield figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def label(text: str) -> str:
    """Users' text as one line that is short enough for a legend or an axis."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def legend(axes: "Axes", entries: Sequence[tuple[Any, str]] = ()) -> None:
    """A legend above the axes: these (handle, text) pairs, and then each `label` that was drawn, once."""
    from matplotlib.figure import Figure

    labelled = {text: handle for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    entries = [*entries, *((handle, text) for text, handle in labelled.items())]
    if not entries:
        return
    texts = [label(text) for _, text in entries]
    fitting = max(1, 125 // (max(map(len, texts)) + 6))
    columns = min(_MOST_LEGEND_COLUMNS, fitting)
    figure = axes.get_figure()
    if isinstance(figure, Figure):  # A long legend makes the figure taller, not the axes flatter.
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_IN * ((len(entries) - 1) // columns))
    # Matplotlib hides labels that start with an underscore, so the texts are set afterwards.
    box = axes.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        borderaxespad=0.2,
        columnspacing=1.4,
        handlelength=1.6,
    )
    for artist, text in zip(box.get_texts(), texts, strict=True):
        artist.set_text(text)


def draw(axes: "Axes", data: Chart, x_end: float) -> None:
    """Draw the series of a chart against time or distance, from 0 to `x_end`."""
    values = np.concatenate([data.least, *(series.y for series in data.series if series.fits)])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = 0.04 * (np.ptp(values) or 1.0)
    axes.set(xlim=(0, x_end), ylim=(values.min() - margin, min(values.max() + margin, data.most)))
    axes.set(xlabel="Time (s)" if data.against == "time" else "Distance (m)", ylabel=data.y_name)
    drawn = [(series.name, _draw_series(axes, series)) for series in data.series if series.size]
    legend(axes, [(handle, name) for name, handle in dict(reversed(drawn)).items() if name][::-1])


def _draw_series(axes: "Axes", series: Series) -> Any:
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    x = np.nan_to_num(series.x, nan=np.nan, neginf=left, posinf=right)
    y = np.nan_to_num(series.y, nan=np.nan, neginf=low, posinf=high)
    look: dict[str, Any] = {"color": series.colour, "alpha": series.opacity}
    if series.shape == "area":
        return axes.fill(x, y, linewidth=0.5, **look)[0]
    if series.shape in _MARKS:
        look |= {"linestyle": "", "markersize": series.size, "markeredgewidth": series.size / 7}
        return axes.plot(x, y, **look | _MARKS[series.shape])[0]
    look |= {"drawstyle": "steps-post" if series.shape == "steps" else "default", "solid_capstyle": "butt"}
    return axes.plot(x, y, linewidth=series.size, linestyle=_DASHES[series.dash], **look)[0]


def svg(figure: "Figure", description: str) -> Markup:
    """The figure as an inline element that scales with the page. `description` is for screen readers."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    # `savefig` would draw it all twice, the first time only for the layout, which drawing does anyway.
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    FigureCanvasSVG(figure).print_svg(buffer, metadata=no_metadata)  # type: ignore[no-untyped-call]
    opening, _, body = buffer.getvalue().partition("<svg")[2].partition(">")
    view_box = re.findall(r'viewBox="[^"]*"', opening)[0]
    body = re.sub(r'<g id="\w+">', "<g>", body)  # A page holds many charts, and ids may not repeat.
    body = re.sub(r' d="[^"<>]*"', _shorter_path, body)
    return Markup(f'<svg {view_box} role="img" aria-label="{escape(description)}">{body}')


def _shorter_path(path: re.Match[str]) -> str:
    """A hundredth of a point is finer than any screen shows."""
    if not path[0].startswith(' d="M '):
        return path[0]
    return re.sub(r"(\.\d\d)\d+", r"\1", path[0]).replace(" \n", " ")
