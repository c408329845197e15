"""The figures of a report. Each is drawn once, for the page and for a paper."""

from typing import NamedTuple

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from vil.show.report.figure import svg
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
