"""Writes a scenario out, as a run's folder keeps it."""

import hashlib
from pathlib import Path

import yaml

from vil.core.scenario import Scenario
from vil.readers.maps.names import user_file
from vil.system.files import write_text


def write_scenario(scenario: Scenario, path: Path) -> None:
    """Store a scenario, and beside it the user's map if it has one, so that the folder reruns anywhere."""
    if (map_file := user_file(scenario.route)) is not None:
        content = map_file.read_bytes()
        name = f"map-{hashlib.sha256(content).hexdigest()[:12]}.xodr"  # So it replaces no other file.
        if not (copy := path.with_name(name)).is_file() or copy.stat().st_size != len(content):
            copy.write_bytes(content)
        scenario = scenario.model_copy(update={"route": scenario.route.model_copy(update={"map": name})})
    write_text(path, dump_scenario(scenario))


def dump_scenario(scenario: Scenario) -> str:
    """YAML with every default filled in, so that it reruns alone."""
    data = scenario.model_dump(mode="json", exclude_none=True)
    data["route"]["length_m"] = scenario.length_m
    for section in (data["route"], *data["lights"]):
        for key in ("limits", "elevation", "changes", "queue"):
            if key in section and not section[key]:
                del section[key]
    if not scenario.has_traffic and "sensor" not in scenario.model_fields_set:
        del data["sensor"]
    if not scenario.safety.accept_risk:
        del data["safety"]
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)
