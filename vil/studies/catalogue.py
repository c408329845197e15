"""What is installed, with a line about each thing. No agent or vehicle is imported, so it is quick."""

import ast
import itertools
import re
from dataclasses import dataclass
from importlib import machinery, metadata, util
from pathlib import Path

from vil.core.car_types import CAR_TYPES, DESCRIPTIONS
from vil.readers.maps.names import bundled_maps
from vil.readers.scenario.load import bundled_scenarios, has_street, read_scenario
from vil.system import plugins

_EXTRAS = {
    "carla": "--vehicle carla, --mirror and maps",
    "cluster": "batches on a Dask cluster",
    "fastsim": "vil score --by fastsim",
    "fmu": "an FMU as the agent or the vehicle",
    "gym": "vil.gym, the Gymnasium environment",
    "ioniq5": "--vehicle ioniq5, vil emulate and CAN logs",
    "mdf": "logs in ASAM MDF 4",
    "mosek": "--solver mosek, which also needs a licence",
    "parquet": "logs and recordings in Parquet",
    "spat": "SPaT messages: as hex, in packet captures, live, and from vil emulate spat",
    "sumo": "Streets from SUMO, --vehicle sumo and vil score",
    "view": "--view and vil replay",
}


@dataclass(frozen=True)
class Item:
    name: str
    about: str
    missing: str = ""
    """The command that installs what it lacks, if anything."""


def catalogue() -> dict[str, list[Item]]:
    extras = [Item(name, about, _missing(name)) for name, about in _EXTRAS.items()]
    lacking = {extra.name: extra.missing for extra in extras}
    return {
        "scenarios": [
            Item(name, _about_scenario(path), lacking["sumo"] if has_street(path) else "")
            for name, path in bundled_scenarios().items()
        ],
        "maps": [Item(name, "For route.map, in CARLA.") for name in bundled_maps()],
        "types of car": [
            Item(name, f"{DESCRIPTIONS[name]}: {car.mass_kg:g} kg, {car.motor_power_w / 1e3:.0f} kW.")
            for name, car in CAR_TYPES.items()
        ],
        "agents": [Item(name, _about(point)) for name, point in sorted(plugins.registered("agent").items())],
        "vehicles": [
            Item(name, _about(point), lacking.get(name, ""))
            for name, point in sorted(plugins.registered("vehicle").items())
        ],
        "extras": extras,
    }


def _missing(extra: str) -> str:
    try:
        for requirement in plugins.requirements(extra):
            metadata.distribution(re.split(r"[^\w.-]", requirement)[0])
    except metadata.PackageNotFoundError:
        return plugins.install_command(extra)
    return ""


def _about_scenario(path: Path) -> str:
    """Its size, and the first sentence of the comment at its head."""
    head = itertools.takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
    sentence = re.split(r"(?<=\.) ", " ".join(line.lstrip("# ") for line in head))[0]
    if has_street(path):  # Its size is in its network, which only the extra can read.
        return sentence
    scenario = read_scenario(path)
    lights = len(scenario.lights)
    return f"{scenario.length_m:.0f} m, {lights} light{'s' * (lights != 1)}. {sentence}"


def _about(point: metadata.EntryPoint) -> str:
    """The first line of a class's docstring, read from its source and through any re-exports."""
    module, name = point.module, point.attr
    for _ in range(4):
        try:
            source = _source(module)
            body = ast.parse(source.read_bytes()).body
        except (ImportError, OSError, SyntaxError, ValueError):
            break
        package = module if source.stem == "__init__" else module.rpartition(".")[0]
        for node in body:
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == name:
                return (ast.get_docstring(node) or point.value).splitlines()[0]
            if isinstance(node, ast.ImportFrom) and any(alias.name == name for alias in node.names):
                module = util.resolve_name("." * node.level + (node.module or ""), package)
    return point.value


def _source(module: str) -> Path:
    """Unlike `find_spec` on the whole name, this runs no package's `__init__`."""
    top, *rest = module.split(".")
    spec = util.find_spec(top)
    for part in rest:
        spec = spec and machinery.PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    if spec is None or spec.origin is None:
        raise ImportError(module)
    return Path(spec.origin)
