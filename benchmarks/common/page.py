"""Puts tables and pictures into the manual's page of results."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from benchmarks.common.options import choose

DOCS = Path(__file__).parents[2] / "docs"


def save_picture(figure, docs: Path, name: str, description: str = "", dpi: int = 110) -> str:
    """Returns the Markdown that shows it."""
    figure.savefig(image_path(docs, name), dpi=dpi, metadata={"Software": None})
    return f"![{description}](images/{name})"


def image_path(docs: Path, name: str) -> Path:
    (docs / "images").mkdir(parents=True, exist_ok=True)
    return docs / "images" / name


def publish(docs: Path, parts: Mapping[str, Callable[[], str]], chosen: Sequence[str] | None = None) -> None:
    """Measure and print the chosen parts, or all. Each also goes between its markers, if the page has them."""
    for part in choose(chosen, parts, "part"):
        print(f"Measuring {part}", file=sys.stderr, flush=True)
        text = parts[part]().strip()
        print(text, end="\n\n", flush=True)
        _place(docs / "results.md", part, text)


def _place(page: Path, part: str, text: str) -> None:
    markers = re.compile(rf"(<!-- {part} -->\n).*?(<!-- /{part} -->)", re.DOTALL)
    if page.exists() and markers.search(before := page.read_text("utf-8")):
        page.write_text(markers.sub(lambda found: f"{found[1]}\n{text}\n\n{found[2]}", before), "utf-8")
    else:
        print(f"Only printed, since {page} has no <!-- {part} --> and <!-- /{part} -->.", file=sys.stderr)
