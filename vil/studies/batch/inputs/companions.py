"""The files that an agent's code names, such as its table of gains, or the `.jar` that a script starts.

What code will open cannot be known. So a file counts if its name stands in the code, and it lies beside that
code or in the working folder.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from vil.system.digest import is_file

_NAME = re.compile(rb"\w[\w./+-]{2,200}")
_IMPORTED = ("", ".py", ".m")
"""Python and MATLAB leave the suffix out."""
_CODE_SUFFIXES = (".py", ".m", ".jl", ".js", ".jar", ".class", ".dylib")
_CODE_HEADS = (b"#!", b"\x7fELF")


def with_companions(code: Iterable[Path]) -> list[Path]:
    """These files, then those that they name, and so on through any that are code themselves."""
    found = list(code)
    given = len(found)
    for place, path in enumerate(found):  # The list grows as it is walked.
        if place < given or is_code(path):
            found += sorted(set(_named_in(path)) - set(found))
    return found


def is_code(path: Path) -> bool:
    """As against data, which the agent may be writing."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return path.suffix in _CODE_SUFFIXES or file.read(4).startswith(_CODE_HEADS)
    return False


def _named_in(path: Path) -> Iterator[Path]:
    with contextlib.suppress(OSError):
        names = {os.fsdecode(name).rstrip(".") for name in set(_NAME.findall(path.read_bytes()))}
        names |= {name.partition("/")[2] for name in names}  # As in $HERE/gains.csv.
        for folder in (path.parent, Path.cwd()):
            entries = {entry.name for entry in folder.iterdir()}
            for name in (name + suffix for name in names if "/." not in f"/{name}" for suffix in _IMPORTED):
                if name.partition("/")[0] in entries and is_file(folder / name):
                    yield folder / name
