"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vil.errors import InputError

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A bundled name (see `vil list`) or a file.")]
VehicleName = Annotated[str, Option("--vehicle", help="sim, carla, ioniq5, sumo, or file.py:Class.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in gps.bound_m=5. Repeatable."),
]
Overwrite = Annotated[bool, Option("--overwrite", "--force", help="Replace what --out already holds.")]
Solver = Annotated[str | None, Option(help="The MPC's solver: daqp (the default), clarabel or mosek.")]
ModelFile = Annotated[
    Path | None, Option("--model", help="A model from `vil train`, or an energy fit from `vil fit`.")
]
VehicleOptions = Annotated[
    list[str] | None,
    Option("--vehicle-option", "-V", metavar="KEY=VALUE", help="Any other option of the vehicle. Repeatable."),
]

Host = Annotated[str | None, Option(help="The server's host. Default: 127.0.0.1.", rich_help_panel="carla")]
Port = Annotated[int | None, Option(help="The server's port. Default: 2000.", rich_help_panel="carla")]
CanInterface = Annotated[str | None, Option(help="A python-can interface.", rich_help_panel="ioniq5")]
CanChannel = Annotated[str | None, Option(help="That interface's channel.", rich_help_panel="ioniq5")]
CarProfile = Annotated[
    str | None, Option(metavar="PROFILE", help="A car profile, by name or path.", rich_help_panel="ioniq5")
]
Gnss = Annotated[
    str | None,
    Option(metavar="PORT", help="Take position from this NMEA receiver.", rich_help_panel="ioniq5"),
]
Arm = Annotated[
    bool, Option("--arm", help="Command the car. Without it the run only listens.", rich_help_panel="ioniq5")
]


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    """KEY=VALUE arguments as a dict."""
    found = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} {text}: write it as KEY=VALUE.")
        found[key.strip()] = value
    return found


def given(**flags: Any) -> dict[str, Any]:
    """The flags that the user set."""
    return {key: value for key, value in flags.items() if value is not None and value is not False}
