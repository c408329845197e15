"""Runs the programs that come with SUMO, such as `netconvert`."""

import itertools
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from vil.errors import InputError
from vil.system import plugins

_WAIT_S = 3600


def sumo_home() -> Path:
    return Path(plugins.require("sumo", "sumo").SUMO_HOME)


def run_tool(name: str, options: Mapping[str, object], folder: Path) -> None:
    """Run a program or a script of SUMO's in `folder`. An option that is `True` is a flag."""
    home = sumo_home()
    program = [sys.executable, home / "tools" / name] if name.endswith(".py") else [home / "bin" / name]
    words = ([f"--{key}"] if value is True else [f"--{key}={value}"] for key, value in options.items())
    try:
        done = subprocess.run(
            [*map(str, program), *itertools.chain.from_iterable(words)],
            cwd=folder,
            env={**os.environ, "SUMO_HOME": str(home)},  # The user's own may be of another version.
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_WAIT_S,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"SUMO's {name} took more than {_WAIT_S} s. Try a smaller part of the city.") from None
    if done.returncode:
        _, _, errors = done.stderr.partition("Error: ")
        cause = " ".join((errors or done.stderr[-300:]).replace("Quitting (on error).", "").split())[:400]
        raise InputError(f"SUMO's {name} failed: {cause or f'exit status {done.returncode}.'}")
