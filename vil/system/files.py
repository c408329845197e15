"""Where the product keeps files, and how it reads and writes the ones that it stores."""

import contextlib
import json
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, TextIO, TypeVar

from filelock import FileLock
from platformdirs import user_cache_path
from pydantic import TypeAdapter, ValidationError

from vil.errors import InputError

Record = TypeVar("Record")
_CACHE_WAIT_S = 900


def bundled(kind: Literal["scenarios", "maps"]) -> Path:
    """The folder of bundled data: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "data" / kind
    return installed if installed.is_dir() else package.parent / kind


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a whole file or leave the old one as it was; no reader ever sees half of it."""
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


def refuse_newer(source: object, kind: str, stated: object, newest_format: int) -> None:
    """Refuse a format that a later release wrote. Whatever is no such number is left to the schema."""
    text = str(stated)
    if text.isdecimal() and float(text) > newest_format:
        raise InputError(
            f"{source}: this {kind} is in format {text:.40}, and this version of vil reads up to format "
            f"{newest_format}. Upgrade vil to open it."
        )


def read_stored(path: Path, kind: str, newest_format: int) -> dict[str, Any]:
    """Read a JSON file that the product stored. One in a newer format is refused by name."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read this {kind}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is no {kind}, or it is damaged: not JSON ({error}).") from None
    if not isinstance(data, dict) or "format" not in data:
        raise InputError(f"{path}: this is no {kind}: it has no 'format' number.")
    if isinstance(data["format"], float) and data["format"].is_integer():  # As some JSON tools rewrite it.
        data["format"] = int(data["format"])
    if type(data["format"]) is not int or data["format"] < 1:
        raise InputError(
            f"{path}: format = {data['format']!r:.40}: it must be a whole number from 1, unquoted."
        )
    refuse_newer(path, kind, data["format"], newest_format)
    return data


def read_record(path: Path, kind: str, newest_format: int, record: type[Record], remedy: str = "") -> Record:
    """`read_stored`, as a dataclass."""
    try:
        return TypeAdapter(record).validate_python(read_stored(path, kind, newest_format))
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        why = f"{path}: this is no {kind}, or it is damaged: {key}: {problem['msg']}."
    except InputError as error:
        why = str(error)
    raise InputError(f"{why} {remedy}".strip())


def cache_folder() -> Path:
    """Where vil keeps what it can make again: `VIL_CACHE_DIR`, or the user's cache.

    Returns:
        The folder, which may not exist yet.
    """
    return Path(os.environ.get("VIL_CACHE_DIR") or user_cache_path("vil"))


def cached_text(name: str, make: Callable[[], str]) -> str:
    """The cache's JSON file `name`, made first if it is missing or damaged.

    Of several processes that ask together, one makes it and the others wait. Where the cache cannot
    be written, the text is made and not kept. `VIL_CACHE_DIR` moves the cache.

    Args:
        name: A file name that changes whenever the text would, such as one with a hash of the inputs.
        make: Returns the text, which must be JSON. What it raises is passed on.

    Returns:
        The text.
    """
    path = cache_folder() / name
    if (text := _whole_json(path)) is not None:
        return text
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):  # A lock's time-out is one too.
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(FileLock(f"{path}.lock", timeout=_CACHE_WAIT_S))
        if (text := _whole_json(path)) is None:
            text = make()
            with contextlib.suppress(OSError):
                write_text(path, text)
    return text


def _whole_json(path: Path) -> str | None:
    try:
        text = path.read_text(encoding="utf-8")
        json.loads(text)
    except (OSError, ValueError):
        return None
    return text
