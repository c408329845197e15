"""Finds agents, trainers and vehicles by entry point or path, and optional packages by extra."""

import functools
import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from vil.errors import InputError, VilError, suggest

Kind = Literal["agent", "trainer", "vehicle"]


@functools.cache
def registered(kind: Kind) -> Mapping[str, metadata.EntryPoint]:
    """Every installed entry point of one kind, by name. Nothing is imported."""
    return {point.name: point for point in metadata.entry_points(group=f"vil.{kind}s")}


def find(kind: Kind, name: str) -> Callable[..., Any]:
    """The class or function behind a registered name or `file.py:Class`."""
    file, _, attribute = name.rpartition(":")
    if name.endswith(".py"):
        raise InputError(f"{kind} '{name}' names no class. Write it as {name}:ClassName.")
    if not file and name not in registered(kind):
        raise InputError(f"Unknown {kind} '{name}'. {suggest(name, registered(kind))} Or give file.py:Class.")
    try:
        found: Callable[..., Any] = (
            _from_file(kind, Path(file), attribute) if file else registered(kind)[name].load()
        )
    except VilError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load {kind} '{name}': {type(error).__name__}: {error}") from error
    return found


def typed_options(name: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Check `options` against the parameters after `factory`'s first, converting text to their types."""
    if not options:
        return {}
    try:
        signature = inspect.signature(factory, eval_str=True)
    except NameError:  # An annotation that only type checkers can resolve.
        signature = inspect.signature(factory)
    parameters = list(signature.parameters.values())[1:]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    typed = dict(options)
    for key, value in options.items():
        if key not in named:
            if takes_any:
                continue
            raise InputError(f"'{name}' has no option '{key}'. {suggest(key, named)}")
        try:
            typed[key] = _convert(value, named[key])
        except ValidationError as error:
            raise InputError(f"'{name}': option {key} = {value!r}: {error.errors()[0]['msg']}.") from None
    return typed


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which command installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        packages = " ".join(
            f'"{requirement.partition(";")[0].strip()}"'
            for requirement in metadata.requires("vil") or ()
            if re.search(rf"extra == ['\"]{extra}['\"]", requirement)
        )
        raise InputError(
            f"This needs the '{extra}' extra ({error}). In a checkout: pip install \".[{extra}]\". "
            f"Anywhere else: pip install {packages}"
        ) from None


def _convert(value: Any, parameter: inspect.Parameter) -> Any:
    if not isinstance(value, str):
        return value
    wanted = parameter.annotation
    if wanted is parameter.empty or isinstance(wanted, str):
        wanted = type(parameter.default)
        if wanted not in (bool, int, float):
            return value
        if wanted is int and not value.lstrip("+-").isdigit():
            wanted = float
    return _adapter(wanted).validate_python(value)


@functools.cache
def _adapter(wanted: Any) -> TypeAdapter[Any]:
    return TypeAdapter(wanted)


def _from_file(kind: Kind, path: Path, attribute: str) -> Any:
    if not path.is_file():
        raise InputError(f"{path}: no such file, so no {kind} '{attribute}'. Check the path.")
    path = path.resolve()
    module = _import_file(path, hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16])
    if not callable(getattr(module, attribute, None)):
        classes = (key for key, value in vars(module).items() if inspect.isclass(value))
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
