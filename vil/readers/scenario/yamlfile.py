"""Reads YAML as people save it, into dicts, lists, `None` and text.

Scalars stay text, so that the schema decides what `1e3`, `010` or `no` mean, not YAML 1.1's guesses.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from vil.errors import InputError
from vil.readers.opening import reading
from vil.readers.tables.encoding import encoding_of

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_ALIASES = 2000
MAX_VALUES = 200_000

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(path: Path) -> Any:
    with reading(path), path.open("rb") as file:
        if len(raw := file.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise InputError(f"larger than the limit of {MAX_BYTES:,} bytes. Is it the right file?")
        if (encoding := encoding_of(raw)) is None:
            raise InputError("not text. Save the file as UTF-8.")
        try:
            # Text pasted from a page brings no-break spaces, which YAML takes for letters.
            return parse_yaml(raw.decode(encoding).replace("\u00a0", " "))
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line}: byte 0x{raw[error.start]:02X} is not valid in the file's encoding "
                f"({encoding.removesuffix('-sig').upper()}). Save the file as UTF-8."
            ) from None


def parse_yaml(text: str) -> Any:
    """Parse one document."""
    try:
        _check_size(text)
        documents = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
    except yaml.YAMLError as error:
        raise InputError(f"broken YAML{_describe(error, text)}") from None
    except UnicodeEncodeError:
        raise InputError("holds bytes that are not UTF-8 text. Type it again.") from None
    if len(documents) > 1:
        raise InputError(f"holds {len(documents)} YAML documents. Put each in its own file.")
    return _built(documents[0], 0, itertools.count(1)) if documents else None


def _check_size(text: str) -> None:
    """Walk the events first: composing a deeply nested file would exhaust the stack."""
    depth = aliases = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"nesting goes deeper than the limit of {MAX_DEPTH} levels.")
        if aliases > MAX_ALIASES:
            raise InputError(f"more than the limit of {MAX_ALIASES} YAML aliases.")


def _describe(error: yaml.YAMLError, text: str) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f": {str(error).splitlines()[0]}. Is it a text file?"
    if "nesting depth" in str(error.problem):  # The scanner reads ahead, and may meet its own limit first.
        return f": nesting goes deeper than the limit of {MAX_DEPTH} levels."
    line = error.problem_mark.line
    tabbed = "\t" in "".join(text.splitlines()[line : line + 1])
    remedy = "Indent with spaces, not tabs." if tabbed else "Check the brackets, colons and indentation."
    began = f" ({error.context}, line {error.context_mark.line + 1})" if error.context_mark else ""
    return f" at line {line + 1}: {error.problem}{began}. {remedy}"


def _built(node: yaml.Node, depth: int, values: Iterator[int]) -> Any:
    """`values` counts the values of the whole document."""
    if next(values) > MAX_VALUES or depth > MAX_DEPTH:
        raise InputError(
            f"with its aliases expanded it passes the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels."
        )
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_built(item, depth + 1, values) for item in node.value]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in node.value:
        where = f"line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{where}: a key must be a plain word.")
        built = _built(value, depth + 1, values)
        if key.tag.endswith(":merge"):
            for part in built if isinstance(built, list) else [built]:
                if not isinstance(part, dict):
                    raise InputError(f"{where}: '<<' merges mappings only.")
                merged = part | merged
        elif key.value in own:
            raise InputError(f"{where}: duplicate key '{key.value}'. Keep one of them.")
        else:
            own[key.value] = built
    return merged | own
