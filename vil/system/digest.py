"""Digests of files and values, which tell whether a stored result still belongs to its inputs."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

_NO_EFFECT_ON_RESULTS = ("cli", "show", "data")  # Scenarios and maps in `data` count where used.
_MARKS_OF_BY_PRODUCTS = ("batch.json", "summary.json", "plans.jsonl", "pyvenv.cfg")


def of_source(package: Path = Path(__file__).parents[1]) -> str:
    """All of vil's own files, but for the folders that are known to change no result."""
    files = (
        path for path in files_in(package) if path.relative_to(package).parts[0] not in _NO_EFFECT_ON_RESULTS
    )
    return of_values({path.relative_to(package).as_posix(): of_paths([path]) for path in files})


def of_values(values: Any) -> str:
    """JSON data. An absolute path, which is how a loaded scenario names a file, stands for its content."""
    return of_bytes(json.dumps(_with_contents(values), sort_keys=True).encode())


def of_paths(paths: Iterable[Path]) -> str:
    """Files and folders, by content and relative name alone, so that a copy elsewhere has the same digest."""
    digest = hashlib.sha256()
    for root in paths:
        for path in filter(os.path.isfile, (root, *files_in(root))):
            digest.update(os.fsencode(path.relative_to(root).as_posix()) + b"\0")
            with contextlib.suppress(OSError), path.open("rb") as file:
                while block := file.read(1 << 20):
                    digest.update(block)
    return digest.hexdigest()[:16]


def of_bytes(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def files_in(folder: Path) -> Iterator[Path]:
    """At any depth, in order. Hidden files, backups, caches, environments and vil's own output are left out."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not _is_by_product(Path(parent, name)))
        yield from (Path(parent, name) for name in sorted(names) if name[0] != "." and name[-1] != "~")


def is_file(value: object) -> bool:
    """Whether a value names a file. Unlike `Path.is_file`, it never raises, whatever the text."""
    return isinstance(value, str | Path) and os.path.isfile(value)  # noqa: PTH113


def _is_by_product(folder: Path) -> bool:
    marked = any(is_file(folder / mark) for mark in _MARKS_OF_BY_PRODUCTS)
    return marked or folder.name.startswith((".", "__pycache__"))


def _with_contents(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_contents(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_contents(item) for item in value]
    is_path = isinstance(value, str) and Path(value).is_absolute() and is_file(value)
    return of_paths([Path(value)]) if is_path else value
