"""The files that `vil street` writes: their names, the text of a scenario, and what is in their way."""

import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from vil.errors import InputError, abridged

SCENARIO, PICTURE, DRAWN_PICTURE = "street.yaml", "street.png", "routes.png"
ONE_ROUTE = re.escape(SCENARIO), re.escape(PICTURE)
DRAWN_ROUTES = r"route-\d+\.yaml", re.escape(DRAWN_PICTURE)
"""Patterns for the names of each kind of result."""
_WIDTH = 100


def drawn_name(number: int, count: int) -> str:
    return f"route-{number:0{max(len(str(count)), 2)}}.yaml"


def in_the_way(out: Path, patterns: Sequence[str], overwrite: bool) -> list[Path]:
    """The files in `out` that a pattern fits. Without `overwrite`, there must be none."""
    if not out.exists():
        return []
    if not out.is_dir():
        raise InputError(f"--out {out}: this is a file. Name a folder.")
    found = sorted(path for path in out.iterdir() if re.fullmatch("|".join(patterns), path.name, re.IGNORECASE))
    if found and not overwrite:
        names = abridged((path.name for path in found), 3)
        raise InputError(f"{out} already holds {names}. Choose another --out, or add --overwrite.")
    return found


def seen_from(folder: Path, file: Path) -> str:
    """A relative path if the two share a folder other than the root, so that they can be moved together."""
    if file.parts[:2] != folder.parts[:2]:
        return file.as_posix()
    return Path(os.path.relpath(file, folder)).as_posix()


def scenario_text(keys: Mapping[str, Any], notes: Sequence[str]) -> str:
    comments = (textwrap.fill(note, _WIDTH, initial_indent="# - ", subsequent_indent="#   ") for note in notes)
    lines = ["# Written by `vil street`. Edit it as you like.", *comments, "street:"]
    for key, value in keys.items():
        if isinstance(value, list):
            lines += [f"  {key}:", *(f"    - {list(point)}" for point in value)]
            continue
        as_list = yaml.safe_dump([value], default_flow_style=True, width=_WIDTH, allow_unicode=True)
        lines.append(f"  {key}: " + as_list.strip()[1:-1].replace("\n", "\n  "))
    if "depart_s" not in keys:
        lines.append("  # Each seed departs at another time. To fix it, add depart_s, on SUMO's clock.")
    return "\n".join(lines) + "\n"
