"""Fills a template in `templates/` and writes it as one file. Everything passed in is escaped."""

import functools
import math
from pathlib import Path
from typing import Any

import jinja2

from vil.errors import InputError
from vil.system.files import write_text


def number(value: float | None, digits: int = 1) -> str:
    """A figure for a table: a dash where there is none, and never a negative zero."""
    if value is None or not math.isfinite(value):
        return "–"
    return f"{round(value, digits) + 0.0:.{digits}f}"


def write_page(path: Path, template: str, **values: Any) -> Path:
    text = _environment().get_template(template).render(**values)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, text)
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}. Choose another --out.") from None
    return path


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    return environment
