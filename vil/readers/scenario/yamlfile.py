"""Reads YAML as people save it, into dicts, lists, `None` and text.

Scalars stay text, so that the schema decides what `1e3`, `010` or `no` mean, not YAML 1.1's guesses.
"""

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
    return parse_yaml(_decode(raw, path), str(path))


def parse_yaml(text: str, source: str) -> Any:
    """Parse one document. `source` names it in messages."""
    try:
        _check_size(text, source)
        documents = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
    except yaml.YAMLError as error:
        raise InputError(f"{source}: broken YAML{_describe(error, text)}") from None
    except UnicodeEncodeError:
        raise InputError(f"{source}: holds bytes that are not UTF-8 text. Type it again.") from None
    if len(documents) > 1:
        raise InputError(f"{source}: holds {len(documents)} YAML documents. Put each in its own file.")
    return _Builder(source).build(documents[0], 0) if documents else None


def _decode(raw: bytes, path: Path) -> str:
    if (encoding := encoding_of(raw)) is None:
        raise InputError(f"{path}: not text. Save the file as UTF-8.")
    try:
        # Text pasted from a page brings no-break spaces, which YAML takes for letters.
        return raw.decode(encoding).replace("\u00a0", " ")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02X} is not valid in the file's encoding "
            f"({encoding.removesuffix('-sig').upper()}). Save the file as UTF-8."
        ) from None


def _check_size(text: str, source: str) -> None:
    """Walk the events first: composing a deeply nested file would exhaust the stack."""
    depth = aliases = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"{source}: nesting goes deeper than the limit of {MAX_DEPTH} levels.")
        if aliases > MAX_ALIASES:
            raise InputError(f"{source}: more than the limit of {MAX_ALIASES} YAML aliases.")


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


class _Builder:
    def __init__(self, source: str) -> None:
        self._source = source
        self._values = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"{self._source}: with its YAML aliases expanded it passes the limit of {MAX_VALUES:,} "
                f"values or {MAX_DEPTH} levels."
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        return None if node.tag.endswith(":null") else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            where = f"{self._source}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{where}: a key must be a plain word.")
            built = self.build(value, depth)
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
