"""The keywords that the batches share: their types, defaults, help and limits."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, ParamSpec, TypedDict, TypeVar, get_args

from vil.core.vehicle import Vehicle
from vil.errors import InputError
from vil.studies.batch.inputs.cases import flag_text

MAX_RUNS = 2_000_000  # The command holds about 3 kB for each result.
MAX_JOBS = 1024

_PLACE_IN_DOCSTRING = "**options: See `BatchOptions`."
_P = ParamSpec("_P")
_R = TypeVar("_R")


class WorkerOptions(TypedDict, total=False):
    """Those that `stress` takes too. Each is annotated with its default and its line in the docstrings."""

    jobs: Annotated[int | None, None, "How many runs to make at once. By default, one for each core."]
    cluster: Annotated[str | None, None, "The address of a Dask scheduler to run on."]
    agent_options: Annotated[Mapping[str, Any] | None, None, "Each goes to the agents that take it."]
    safety_filter: Annotated[bool, False, "Whether to put each agent that has no safety filter behind one."]
    step_timeout_s: Annotated[float, 15.0, "An agent whose step takes longer has hung."]
    start_timeout_s: Annotated[float, 120.0, "The same for importing and making an agent, and for the vehicle."]
    progress: Annotated[Callable[[int, int], None] | None, None, "Is told the runs done and the runs in all."]


class FolderOptions(WorkerOptions, total=False):
    """Those that `fleet` takes too."""

    seed: Annotated[int, 0, "The first seed."]
    out: Annotated[str | Path | None, None, "The results' folder. An unfinished batch in it is resumed."]
    under: Annotated[str | Path | None, None, "Without `out`, where to find or make that folder, if at all."]
    overwrite: Annotated[bool, False, "Whether to start afresh in a folder that holds results."]
    report: Annotated[bool, True, "Whether to write `report.html` in the folder."]
    overrides: Annotated[Mapping[str, Any] | None, None, "Scenario keys to replace, such as `gps.bound_m`."]


class BatchOptions(FolderOptions, total=False):
    vehicle: Annotated[str | Callable[..., Vehicle], "sim", "A name, a file as for `run`, or a class."]
    keep_logs: Annotated[bool, False, "Whether to keep the full log of every run in the folder."]
    vehicle_options: Annotated[Mapping[str, Any] | None, None, "The vehicle's options."]


DEFAULTS: Any = {name: get_args(annotation)[1] for name, annotation in BatchOptions.__annotations__.items()}


def takes_batch_options(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Spell out `**options` in a function's signature and docstring. It gets every option, and no other."""
    signature = inspect.signature(function)
    *parameters, options = signature.parameters.values()
    (table,), lines = get_args(options.annotation), []
    for name, annotation in table.__annotations__.items():
        kind, default, text = get_args(annotation)
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind))
        lines.append(f"{name}: {text}")
    signature = signature.replace(parameters=parameters)

    @functools.wraps(function)
    def with_defaults(*arguments: Any, **keywords: Any) -> _R:
        bound = signature.bind(*arguments, **keywords)
        bound.apply_defaults()
        return function(*bound.args, **bound.kwargs)

    with_defaults.__signature__ = signature  # type: ignore[attr-defined]
    with_defaults.__doc__ = (inspect.getdoc(function) or "").replace(_PLACE_IN_DOCSTRING, "\n    ".join(lines))
    return with_defaults


def check_numbers(options: BatchOptions, runs: int, pairs: int) -> None:
    """Refuse a number that makes no sense. Each of `pairs` of scenario and agent is to drive `runs` seeds."""
    for flag, value, least, most in (
        ("--runs", runs, 1, MAX_RUNS // max(pairs, 1)),
        ("--jobs", 1 if options["jobs"] is None else options["jobs"], 1, MAX_JOBS),
        ("--seed", options["seed"], 0, 2**53),
    ):
        if not least <= value <= most:
            raise InputError(f"{flag} {value}: give a whole number from {least} to {most:,}.")
    timeouts_s = {"--step-timeout": options["step_timeout_s"], "--start-timeout": options["start_timeout_s"]}
    for flag, limit_s in timeouts_s.items():
        if not 0 < limit_s < math.inf:
            raise InputError(f"{flag} {limit_s:g}: give a number of seconds above 0.")


def check_export(options: FolderOptions, export: bool) -> None:
    if export and not (options["out"] or options["under"]):
        raise InputError("export needs a folder to write in. Give `out` or `under`.")


def rerun_flags(options: BatchOptions) -> tuple[str, ...]:
    """What `vil run` needs to repeat a run, besides the scenario, the agent and the seed."""
    flags = [] if options["vehicle"] == "sim" else ["--vehicle", str(options["vehicle"])]
    flags += pair_flags("--vehicle-option", options["vehicle_options"] or {})
    return (*flags, *pair_flags("--set", options["overrides"] or {}))


def pair_flags(flag: str, values: Mapping[str, Any]) -> list[str]:
    return [part for key, value in values.items() for part in (flag, f"{key}={flag_text(value)}")]
