"""Tells the files that `vil street` takes by their first bytes, since a download may have any name."""

import bz2
import gzip
import re
import zlib
from pathlib import Path
from typing import Literal

from vil.errors import InputError
from vil.readers.opening import reading

Packing = Literal["", "gz", "bz2", "pbf"]
Kind = Literal["extract", "track", "city"]

_HEAD_BYTES = 8192
_ROOT = re.compile(rb"[^\w<#]*<(?:\w+:)?(\w+)[\s>]")
_PROLOGUE = re.compile(rb"<\?.*?\?>|<!--.*?-->", re.DOTALL)
_KINDS: dict[bytes, Kind] = {
    b"osm": "extract",
    b"gpx": "track",
    b"configuration": "city",
    b"sumoConfiguration": "city",
}
_COMMANDS = {
    "extract": ("an OpenStreetMap extract", "{} --from LAT,LON --to LAT,LON"),
    "track": ("a GPX track", "MAP --gpx {}"),
    "city": ("a SUMO city", "{} --routes 1"),
}


def packing_of(path: Path) -> Packing:
    with reading(path), path.open("rb") as file:
        head = file.read(16)
    if b"OSMHeader" in head:
        return "pbf"
    return "gz" if head.startswith(b"\x1f\x8b") else "bz2" if head.startswith(b"BZh") else ""


def kind_of(path: Path) -> Kind | None:
    if (packing := packing_of(path)) == "pbf":
        return "extract"
    with reading(path):
        try:
            with {"": open, "gz": gzip.open, "bz2": bz2.open}[packing](path, "rb") as file:  # type: ignore[operator]
                head = file.read(_HEAD_BYTES)
        except (EOFError, zlib.error) as error:
            raise InputError(f"it is packed, and cut short or damaged ({error}).") from None
    root = _ROOT.match(_PROLOGUE.sub(b"", head.replace(b"\0", b"")))  # UTF-16 has a zero beside each letter.
    return _KINDS.get(root[1]) if root else None


def refuse_as_scenario(path: Path) -> None:
    """Point from a map or a track to the command that makes a scenario of it."""
    if path.is_file() and (kind := kind_of(path)):  # A pipe can be read only once.
        what, arguments = _COMMANDS[kind]
        raise InputError(
            f"{path}: this is {what}, and no scenario. Make one with: "
            f"vil street {arguments.format(path)} --out DIR"
        )
