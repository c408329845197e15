"""A copy of a city whose own drivers are as smooth as `idm`. Any rule looks good beside SUMO's default ones."""

import gzip
from pathlib import Path
from xml.etree import ElementTree

from vil.readers.sumo.config import read_config
from vil.readers.sumo.tools import run_tool

CALM = {"accel": "1.5", "sigma": "0"}
_DEFAULT_TYPE = "DEFAULT_VEHTYPE"


def with_calm_drivers(config: Path, folder: Path) -> Path:
    """The new configuration, in `folder`. Only passenger cars change."""
    if (copy := folder.absolute() / "city.sumocfg").exists():
        return copy
    folder.mkdir(parents=True, exist_ok=True)
    city, types, copies = read_config(config), set(), {}
    for number, path in enumerate((*city.additional, *city.routes)):
        root = ElementTree.fromstring((gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes()))
        cars = [kind for kind in root.iter("vType") if kind.get("vClass", "passenger") == "passenger"]
        for kind in cars:
            kind.attrib.update(CALM)
            types.add(kind.get("id"))
        copies[path] = copy.with_name(f"{number}.xml") if cars else path
        if cars:
            copies[path].write_bytes(ElementTree.tostring(root))
    default = ElementTree.Element("additional")
    if _DEFAULT_TYPE not in types:
        ElementTree.SubElement(default, "vType", CALM, id=_DEFAULT_TYPE)
    (first := copy.with_name("default.xml")).write_bytes(ElementTree.tostring(default))
    files = {
        "additional-files": [first, *map(copies.get, city.additional)],
        "route-files": map(copies.get, city.routes),
    }
    lists = {key: text for key, paths in files.items() if (text := ",".join(map(str, paths)))}
    run_tool("sumo", city.arguments(folder) | lists | {"save-configuration": copy.name}, folder)
    return copy
