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
_IMPORT = re.compile(rb"(?:import|from) +(\w+)")
_COMPILED_FROM = (".c", ".cc", ".cpp", ".h", ".hpp", ".o")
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
        names = _names(path.read_bytes())
        for folder in (path.parent, Path.cwd()):
            entries = {entry.name for entry in folder.iterdir()}
            near = (folder / name for name in names if name.partition("/")[0] in entries)
            yield from filter(is_file, near)


def _names(code: bytes) -> set[str]:
    """All that may be the relative path of a file that is not hidden."""
    names = {os.fsdecode(name).rstrip(".") for name in set(_NAME.findall(code))}
    names |= {name.partition("/")[2] for name in names}  # As in $HERE/gains.csv.
    if b"\0" in code:  # A binary is full of words such as `main`, and names its own source.
        names = {name for name in names if "." in name and not name.endswith(_COMPILED_FROM)}
    else:  # MATLAB and Python leave the suffix out.
        names |= {f"{name}.m" for name in names} | {f"{os.fsdecode(name)}.py" for name in _IMPORT.findall(code)}
    return {name for name in names if "/." not in f"/{name}"}
