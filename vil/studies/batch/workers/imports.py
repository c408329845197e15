"""Keeps apart the modules that lie beside agents' files, since one worker drives every agent.

`old/agent.py` and `new/agent.py` may each import a `helpers.py` of their own. Left to itself, Python
would give both the one that it loaded first, and the comparison would be of one agent with itself.
"""

import os
import sys
from pathlib import Path
from types import ModuleType


class ImportIsolation:
    def __init__(self) -> None:
        self._on_the_path_anyway = set(sys.path)
        self._folder: str | None = None
        self._shelved: dict[str, dict[str, ModuleType]] = {}

    def switch_to(self, agent_file: Path | None) -> None:
        """Let imports find the modules beside this agent's file, and those beside no other's."""
        if agent_file is None or (folder := str(agent_file.parent)) == self._folder:
            return
        if self._folder is not None and self._folder not in self._on_the_path_anyway:
            sys.path[:] = [entry for entry in sys.path if entry != self._folder]
            self._shelved[self._folder] = _take_modules(self._folder)
        self._folder = folder
        sys.modules.update(self._shelved.pop(folder, {}))
        if folder not in sys.path:
            sys.path.append(folder)


def _take_modules(folder: str) -> dict[str, ModuleType]:
    """Remove from `sys.modules` what was imported through `folder`. An environment inside it was not."""
    own = set()
    for name, module in sys.modules.items():
        if "." not in name and name != "vil" and (spec := getattr(module, "__spec__", None)) is not None:
            place = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
            if place.startswith(f"{folder}{os.sep}{name}"):
                own.add(name)
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in own}
