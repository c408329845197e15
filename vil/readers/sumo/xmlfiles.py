"""Reads SUMO's XML files, packed or not."""

import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from vil.errors import InputError

_GZIP = b"\x1f\x8b"


def children(path: Path) -> Iterator[Element]:
    """The elements below the root, one at a time, since a city's demand can be larger than memory.

    A file may also hold one thing, such as a signal program, with no list round it.
    """
    depth, root = 0, None
    for event, element in _events(path):
        depth += 1 if event == "start" else -1
        if root is None:
            root = element
        elif event == "end" and depth == 1 and "id" not in root.attrib:
            yield element
            root.clear()
    if root is not None and "id" in root.attrib:
        yield root


def is_true(text: str | None) -> bool:
    return (text or "").lower() in ("1", "yes", "true", "on", "x", "t")


def _events(path: Path) -> Iterator[tuple[str, Element]]:
    try:
        with _opened(path) as file:
            yield from ElementTree.iterparse(file, ("start", "end"))
    except (ElementTree.ParseError, LookupError, ValueError) as error:  # The last two: an unknown encoding.
        raise InputError(f"{path}: this is not XML, or it is damaged ({error}).") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: it is packed, and cut short or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None


def _opened(path: Path) -> IO[bytes] | gzip.GzipFile:
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP
    return gzip.open(path) if packed else path.open("rb")
