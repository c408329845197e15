"""Finds agents, trainers and vehicles by entry point or path, and optional packages by extra."""

import contextlib
import functools
import hashlib
import importlib
import inspect
import io
import json
import os
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from vil.errors import InputError, VilError, suggest
from vil.system.digest import is_file

Kind = Literal["agent", "trainer", "vehicle"]
_FILES = {
    "agent": "file.py:Class, FILE.fmu or ./PROGRAM",
    "trainer": "file.py:function",
    "vehicle": "file.py:Class or FILE.fmu",
}


class Maker:
    """Stands in for a class, where the plug-in is a file whose options need not have Python's kind of name."""

    def __init__(self, name: str, make: Callable[..., Any], option_types: Mapping[str, Any]) -> None:
        self.__name__, self._make, self.option_types = name, make, option_types

    def __call__(self, first: object, /, **options: Any) -> Any:
        return self._make(first, **options)


@functools.cache
def _entry_points(kind: Kind) -> tuple[metadata.EntryPoint, ...]:
    return tuple(metadata.entry_points(group=f"vil.{kind}s"))


def registered(kind: Kind) -> Mapping[str, metadata.EntryPoint]:
    """Every installed entry point of one kind, by name. Nothing is imported."""
    return {point.name: point for point in _entry_points(kind)}


def is_bundled(kind: Kind, name: str) -> bool:
    point = registered(kind).get(name)
    return point is not None and point.dist is not None and point.dist.name == "vil"


def is_unit(source: object) -> bool:
    """Whether it names an FMU."""
    return isinstance(source, str) and source.lower().endswith(".fmu")


def is_program(source: object) -> bool:
    """Whether it names an agent by a file alone. A file of Python counts only as a script to run."""
    if not isinstance(source, str) or is_unit(source) or source in registered("agent"):
        return False
    path = os.path.expanduser(source)  # noqa: PTH111
    if not is_file(path):
        return "/" in source and ":" not in source and not source.endswith(".py")
    if source.endswith(".py"):
        return os.access(path, os.R_OK | os.X_OK) and Path(path).read_bytes().startswith(b"#!")
    return True


def file_of(name: str) -> Path | None:
    """The unit, the program, or the file in `file.py:Class`. A registered name has none."""
    file = name if is_unit(name) or is_program(name) else name.rpartition(":")[0]
    return Path(os.path.expanduser(file)).resolve() if file else None  # noqa: PTH111


def find(kind: Kind, name: str) -> Callable[..., Any]:
    """The class or function behind a registered name or `file.py:Class`."""
    file, _, attribute = name.rpartition(":")
    if name.endswith(".py"):
        script = " To run it as a program, give it a #! line and chmod +x." if kind == "agent" else ""
        raise InputError(f"{kind} '{name}' names no class. Write it as {name}:ClassName.{script}")
    rivals = {point.value: point for point in _entry_points(kind) if point.name == name}
    if not file and not rivals:
        raise InputError(f"Unknown {kind} '{name}'. {suggest(name, registered(kind))} Or give {_FILES[kind]}.")
    if not file and len(rivals) > 1:
        raise InputError(f"The {kind} name '{name}' is taken by {' and '.join(sorted(rivals))}. Rename one.")
    try:
        found: Callable[..., Any] = (
            _from_file(kind, Path(file).expanduser(), attribute) if file else rivals.popitem()[1].load()
        )
    except VilError:
        raise
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = frame.filename == __file__ or frame.filename.startswith("<")
        where = "" if ours else f" ({frame.filename}, line {frame.lineno})"
        raise InputError(f"Cannot load {kind} '{name}': {type(error).__name__}: {error}{where}") from error
    return found


def name_of(source: object) -> str:
    """What the record calls an agent or a vehicle, whether it was given by name or as a class."""
    return source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)


def options_of(factory: Callable[..., Any]) -> tuple[dict[str, inspect.Parameter], bool]:
    """Its parameters after the first, and whether it takes any other keyword too."""
    if isinstance(factory, Maker):
        option = functools.partial(inspect.Parameter, "option", inspect.Parameter.KEYWORD_ONLY)
        return {name: option(annotation=kind) for name, kind in factory.option_types.items()}, False
    try:
        signature = inspect.signature(factory, eval_str=True)
    except NameError:  # An annotation that only type checkers can resolve.
        signature = inspect.signature(factory)
    parameters = list(signature.parameters.values())[1:]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    return named, any(p.kind is p.VAR_KEYWORD for p in parameters)


def typed_options(name: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Check `options` against the parameters after `factory`'s first, converting text to their types."""
    if not options:
        return {}
    named, takes_any = options_of(factory)
    typed = dict(options)
    for key, value in options.items():
        if key not in named:
            if takes_any:
                continue
            raise InputError(f"'{name}' has no option '{key}'. {suggest(key, named)}")
        try:
            typed[key] = _convert(str(value) if isinstance(factory, Maker) else value, named[key])
        except ValidationError as error:
            raise InputError(f"'{name}': option {key} = {value!r}: {error.errors()[0]['msg']}.") from None
    return typed


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package without its chatter, or say which command installs it."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # Such as libsumo's advice to uninstall pyarrow.
            return importlib.import_module(module)
    except (ImportError, OSError) as error:  # OSError: a shared library that will not load.
        raise InputError(
            f"This needs the '{extra}' extra ({error}). Install it with: {install_command(extra)}"
        ) from None


def install_command(extra: str) -> str:
    """With vil installed, from wherever, pip keeps it and adds only the extra's packages."""
    return f'pip install "vil[{extra}]"'


def requirements(extra: str) -> list[str]:
    return [line for line in metadata.requires("vil") or () if re.search(rf"extra == ['\"]{extra}['\"]", line)]


def _convert(value: Any, parameter: inspect.Parameter) -> Any:
    if not isinstance(value, str):
        return value
    wanted = parameter.annotation
    takes_text = wanted is str or isinstance(parameter.default, str)
    if not takes_text and (value.startswith("[") or value == "null"):
        with contextlib.suppress(ValueError):
            value = json.loads(value)
    if wanted is parameter.empty or isinstance(wanted, str):
        wanted = type(parameter.default)
        if wanted not in (bool, int, float):
            return value
        if wanted is int and not str(value).lstrip("+-").isdigit():
            wanted = float
    try:
        return _adapter(wanted).validate_python(value)
    except PydanticUserError:  # A type of the plug-in's own, which it must make from the text itself.
        return value


@functools.cache
def _adapter(wanted: Any) -> TypeAdapter[Any]:
    return TypeAdapter(wanted)


def _from_file(kind: Kind, path: Path, attribute: str) -> Any:
    if not path.is_file():
        raise InputError(f"{path}: no such file, so no {kind} '{attribute}'. Check the path.")
    path = path.resolve()
    module = _import_file(path, hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16])
    if not callable(getattr(module, attribute, None)):
        classes = (k for k, v in vars(module).items() if inspect.isclass(v) and v.__module__ == module.__name__)
        raise InputError(f"{path} has no class '{attribute}'. {suggest(attribute, classes)}")
    return getattr(module, attribute)


@functools.cache
def _import_file(path: Path, digest: str) -> ModuleType:
    """Keyed on the contents, so that a notebook sees an edited file."""
    module = ModuleType(f"_vil_plugin_{digest}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # The file may import its neighbours.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
