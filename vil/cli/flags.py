"""Flags that several commands share, singly or in groups."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from inspect import Parameter, Signature, isfunction, signature
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Argument, Option

from vil.errors import InputError
from vil.runfolder.folder import new_folder

Command = Callable[..., Any]
_KEYWORD = Parameter.KEYWORD_ONLY


def with_flags(like: Command | None = None, /, **flags: Any) -> Callable[[Command], Command]:
    """Give a function these annotated flags as its `**keywords`, with the defaults of the function `like`.

    A parameter annotated with a function made in this way is a group. It stands for all of that function's
    flags, and gets its result.
    """
    defaults = {name: signature(like).parameters[name].default if like else None for name in flags}
    added = [Parameter(name, _KEYWORD, default=defaults[name], annotation=flags[name]) for name in flags]

    def decorate(function: Command) -> Command:
        own = (p for p in signature(function).parameters.values() if p.kind != p.VAR_KEYWORD)
        parameters = [p.replace(kind=_KEYWORD) for p in own if p.name not in flags] + added
        groups = {p.name: next(filter(isfunction, get_args(p.annotation)), None) for p in parameters}
        flat: list[Parameter] = []
        for parameter in parameters:
            flat += signature(group).parameters.values() if (group := groups[parameter.name]) else [parameter]

        @functools.wraps(function, updated=())
        def command(**values: Any) -> Any:
            return function(**{name: make(**values) if make else values[name] for name, make in groups.items()})

        command.__signature__ = Signature(flat)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
        return command

    return decorate


def text_flag(panel: str | None, metavar: str, text: str, *names: str) -> Any:
    """An optional flag that takes any text."""
    return Annotated[str | None, Option(*names, metavar=metavar, help=text, rich_help_panel=panel)]


def pairs_flag(flag: str, text: str, *names: str, panel: str | None = None) -> Command:
    """A repeatable KEY=VALUE flag, as a dict."""

    def make(**values: list[str] | None) -> dict[str, str]:
        (texts,), found = values.values(), {}
        for pair in texts or ():
            key, equals, value = pair.partition("=")
            if not equals or not key.strip():
                raise InputError(f"{flag} {pair}: write it as KEY=VALUE.")
            found[key.strip()] = value
        return found

    option = Option(flag, *names, metavar="KEY=VALUE", help=f"{text} Repeatable.", rich_help_panel=panel)
    return with_flags(**{flag[2:].replace("-", "_"): Annotated[list[str] | None, option]})(make)


def _given(**values: Any) -> dict[str, Any]:
    """The flags that the user set, together with the group `others`."""
    return {**values.pop("others", {}), **{key: value for key, value in values.items() if value is not None}}


ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A bundled name (see `vil list`) or a file.")]
VehicleName = Annotated[str, Option(help="sim, carla, ioniq5, sumo, file.py:Class or FILE.fmu.")]
Overwrite = Annotated[bool, Option("--overwrite", "--force", help="Replace what --out already holds.")]
Report = Annotated[bool, Option(help="Write report.html.")]
SafetyFilter = Annotated[bool, Option("--safety-filter", help="Put each agent that has no filter behind one.")]
CarProfile = Annotated[str | None, Option(metavar="PROFILE", help="A car profile, by name or path.")]
Overrides = Annotated[dict[str, str], pairs_flag("--set", "Change a scenario key, as in gps.bound_m=5.")]

IONIQ5 = "With --vehicle ioniq5"
_CARLA = "With --vehicle carla"
_AGENT = with_flags(
    solver=text_flag(None, "NAME", "The MPC's solver: daqp (the default), clarabel or mosek."),
    model=Annotated[Path | None, Option(help="A model from `vil train`, or an energy fit from `vil fit`.")],
)(_given)
_SIMULATOR = with_flags(
    others=Annotated[dict[str, str], pairs_flag("--vehicle-option", "Any other option of the vehicle.", "-V")],
    host=text_flag(_CARLA, "HOST", "The server's host. Default: 127.0.0.1."),
    port=Annotated[int | None, Option(help="The server's port. Default: 2000.", rich_help_panel=_CARLA)],
)(_given)
AgentOptions = Annotated[dict[str, Any], _AGENT]
SimulatorOptions = Annotated[dict[str, Any], _SIMULATOR]
_VEHICLE = with_flags(
    others=SimulatorOptions,
    can_interface=text_flag(IONIQ5, "NAME", "A python-can interface."),
    can_channel=text_flag(IONIQ5, "NAME", "That interface's channel."),
    car=text_flag(IONIQ5, "PROFILE", "A car profile, by name or path."),
    gnss=text_flag(IONIQ5, "PORT", "Take position from this NMEA receiver."),
)(_given)
VehicleOptions = Annotated[dict[str, Any], _VEHICLE]


@contextlib.contextmanager
def out_folder(out: Path | None, label: str) -> Iterator[Path]:
    """`--out`, or else a new folder under runs/, which is removed again if nothing is written in it."""
    folder = out or new_folder(label)
    try:
        yield folder
    finally:
        if out is None:
            with contextlib.suppress(OSError):
                folder.rmdir()
                folder.parent.rmdir()
