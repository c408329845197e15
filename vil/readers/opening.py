"""What every reader does round a user's file: name it in errors, and notice when it has changed."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from vil.errors import InputError


@contextlib.contextmanager
def reading(path: Path | str, remedy: str = "Check the path.") -> Iterator[None]:
    """Whatever is wrong with a file becomes an `InputError` that names it once."""
    try:
        yield
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it: {why}. {remedy}") from None
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def version_of(path: Path) -> tuple[Path, int, int]:
    """A key for a cache, by which a file is read once in each process unless it changes."""
    status = path.stat()
    return path.resolve(), status.st_size, status.st_mtime_ns
