"""Digests of all that decides a run's result, so that results from different versions are never mixed."""

import ast
import contextlib
import importlib.util
import io
import os
import pickle
import re
import site
import sysconfig
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from vil.core.scenario import Scenario
from vil.loop.agent_spec import AgentSpec
from vil.studies.batch.inputs.cases import Fingerprint, Plugin
from vil.studies.batch.inputs.companions import is_code, with_companions
from vil.system import digest, plugins

CODE = "its code or data"
OPTION_FILE = "the file "
"""How the key begins for a file that some option names. The agent may be writing it, not reading it."""

_CLASS_ID = re.compile(rb"\x8c [0-9a-f]{32}")  # cloudpickle tags each class with a random one.


def of_harness() -> Fingerprint:
    return {"vil itself": digest.of_source()}


def of_scenario(scenario: Scenario, *, drive_only: bool = False) -> str:
    """With `drive_only`, what cannot change the drive is left out.

    Baselines store this digest. So keys at their defaults are left out too, and a new key changes nothing.
    """
    left_out = {"name", "expect"} if drive_only else None
    data = scenario.model_dump(mode="json", exclude_defaults=True, exclude=left_out)
    data["route"]["length_m"] = scenario.length_m
    if digest.is_file(data["route"].get("map")):  # Relative, if the scenario was not loaded from a file.
        data["route"]["map"] = str(Path(data["route"]["map"]).absolute())
    return digest.of_values(data)


def of_fleet(scenario: Scenario) -> Fingerprint:
    """The agent that drives a street's other cars. One that is unknown is left for the run to refuse."""
    if scenario.street is None or scenario.street.fleet is None:
        return {}
    agent = AgentSpec.of(scenario.street.fleet.agent)
    name = str(agent.source)
    if plugins.file_of(name) is None and name not in plugins.registered("agent"):
        return {}
    return {
        "its fleet's agent": digest.of_values([*of_plugin("agent", name, b"", dict(agent.options)).values()])
    }


def of_plugin(
    kind: plugins.Kind, source: str | Callable[..., Any], pickled: bytes, options: Mapping[str, Any]
) -> Fingerprint:
    """The code of an agent or vehicle that has been loaded, and the files that its options name."""
    pickle_digest = "" if isinstance(source, str) else digest.of_bytes(_CLASS_ID.sub(b"", pickled))
    found = {CODE: pickle_digest + digest.of_paths(code := code_of(kind, source, pickled))}
    if plugins.is_program(source):
        data = (path for path in with_companions(code) if path not in code)
        found |= {OPTION_FILE + path.name: digest.of_paths([path]) for path in data}
    for key, value in options.items():
        if digest.is_file(value):
            subject = "its model " if key == "model" else OPTION_FILE
            found[f"{subject}{value}"] = digest.of_paths([Path(value)])
    return found


def code_of(kind: plugins.Kind, source: str | Callable[..., Any], pickled: bytes) -> list[Path]:
    """The files and packages of an agent or vehicle that has been loaded."""
    if not isinstance(source, str):
        home = _locations(getattr(source, "func", source).__module__)  # That of a partial's function.
        return _with_imports(home, _ModuleFinder.within(pickled))
    if (file := plugins.file_of(source)) is None:
        return _with_imports(_locations(plugins.registered(kind)[source].module))
    if plugins.is_program(source):
        return [file, *filter(is_code, with_companions([file])[1:])]
    return [file] if plugins.is_unit(source) else _with_imports([file])


def files_of(kind: plugins.Kind, plugin: Plugin) -> dict[str, Path]:
    """All that it needs on a machine with the same packages, under the texts by which it names them."""
    source, named = plugin.opened().source, dict[str, Path]()
    if (file := plugins.file_of(plugin.name)) is not None:
        is_whole = plugins.is_unit(source) or plugins.is_program(source)
        named[plugin.name if is_whole else plugin.name.rpartition(":")[0]] = file
    if not plugins.is_unit(source) and plugin.name not in plugins.registered(kind):
        own = [place for place in code_of(kind, source, plugin.pickled) if not _is_installed(place)]
        files = with_companions(filter(Path.is_file, own))
        files += [path for folder in own for path in digest.files_in(folder)]
        named |= {str(path): path for path in files}
    for value in plugin.options.values():
        if isinstance(value, str | Path) and digest.is_file(path := os.path.expanduser(value)):  # noqa: PTH111
            named[str(value)] = Path(os.path.abspath(path))  # noqa: PTH100
    return named


def changed(old: Fingerprint, new: Fingerprint) -> list[str]:
    """What is no longer as it was. A file that has appeared since was no input then."""
    return [key for key, then in old.items() if new.get(key) != then]


class _ModuleFinder(pickle.Unpickler):
    """Finds the packages that a pickle refers to, such as that of the class which a lambda calls."""

    packages: set[str]

    @classmethod
    def within(cls, pickled: bytes) -> list[str]:
        finder = cls(io.BytesIO(pickled))
        finder.packages = set()
        finder.load()
        return sorted(finder.packages)

    def find_class(self, module: str, name: str) -> Any:
        self._note(module)
        # This is how cloudpickle refers to a whole module.
        return self._note if name == "subimport" else super().find_class(module, name)

    def _note(self, module: str) -> ModuleType:
        self.packages.add(module.partition(".")[0])
        return importlib.import_module(module)


def _with_imports(roots: list[Path], used: Sequence[str] = ()) -> list[Path]:
    """`roots`, and the user's own code or the agents' packages that are `used` or that its files import."""
    agents = {point.module.partition(".")[0] for point in plugins.registered("agent").values()}
    found = list(roots)

    def follow(names: Sequence[str]) -> None:
        for name in names:
            for place in _locations(name):
                if (name in agents or not _is_installed(place)) and place not in found:
                    found.append(place)

    follow(used)
    for path in found:  # The list grows as it is walked.
        follow(_imports(path))
    return found


def _is_installed(place: Path) -> bool:
    libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(place.is_relative_to(Path(folder).resolve()) for folder in libraries)


def _imports(path: Path) -> list[str]:
    """Read from the source, since an import within a method has not happened yet."""
    names: set[str] = set()
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return sorted({name.partition(".")[0] for name in names})


def _locations(module: str) -> list[Path]:
    """The folders or the file of the top-level package that holds `module`. The harness is counted apart."""
    name = module.partition(".")[0]
    try:
        spec = None if name in ("vil", "__main__") else importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([spec.origin] if spec.has_location and spec.origin else [])
    return [Path(place).resolve() for place in places]
