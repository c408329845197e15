"""The commands that work on recorded drives: `energy`, `fit`, `score` and `train`."""

import dataclasses
import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import vil
from vil.cli import flags
from vil.cli.console import complain, err, plain, progress_bar, say, show_table
from vil.cli.flags import text_flag
from vil.kinematics import GRAVITY_MPS2
from vil.readers.tables.units import ROLES, unit_names
from vil.studies.energy.judges import OUTSIDE
from vil.studies.energy.logs.drive import Reading
from vil.studies.energy.logs.options import ELEVATION_UNITS
from vil.studies.energy.score import is_trace, judged_car

_MOST_GAPS = 5
_USUAL_PERCENT = 10
_ROAD_LOAD = "{:.0f} + {:.2f} v + {:.3f} v² N"
_FIT_FILE = Path("energy-fit.json")
_RECORDED = {
    "agent": "agent",
    "status": "status",
    "recorded_energy_kj": "energy_kj",
    "recorded_energy_source": "energy_source",
}
"""The keys of a score that come from a run's summary."""
_COLUMNS, _FILE = "Columns and units, where the log does not say", "The file"
_JOIN_HELP = "Add up drives or laps in each of which the time starts again."
_GAP_HELP = "Leave out longer times between samples."
_LOG_FLAGS = flags.with_flags(
    vil.LogOptions,
    **{f"{role}_column": text_flag(_COLUMNS, "NAME", f"The column or signal of {role}.") for role in ROLES},
    **{f"{role}_unit": text_flag(_COLUMNS, "UNIT", f"{unit_names(role)}.") for role in ROLES},
    discharge=text_flag(_COLUMNS, "SIGN", "The sign of discharge: positive or negative."),
    clock=text_flag(_COLUMNS, "KIND", "Bare times are a count, or packed, as in 92004 for 09:20:04."),
    elevation_column=text_flag(_COLUMNS, "NAME", "The column or signal of the road's altitude or grade."),
    elevation_unit=text_flag(_COLUMNS, "UNIT", f"{', '.join(ELEVATION_UNITS)}."),
    elevation=Annotated[bool, Option(help="Read the log's altitude or grade.", rich_help_panel=_COLUMNS)],
    decimal=text_flag(_FILE, "MARK", "The decimal mark: point or comma."),
    encoding=text_flag(_FILE, "NAME", "The text's encoding, such as cp1250."),
    sheet=text_flag(_FILE, "NAME", "The workbook's sheet."),
    only=Annotated[
        dict[str, str], flags.pairs_flag("--only", "Read only these rows, as in Trip=7.", panel=_FILE)
    ],
    join=Annotated[bool, Option("--join", help=_JOIN_HELP, rich_help_panel=_FILE)],
    max_gap_s=Annotated[float | None, Option(metavar="SECONDS", help=_GAP_HELP, rich_help_panel=_FILE)],
    car=text_flag(_FILE, "PROFILE", "The car profile that decodes a raw CAN log."),
    dbc=text_flag(_FILE, "FILE", "A DBC file that decodes the CAN frames in an MDF file."),
)(vil.LogOptions)
MassKg = Annotated[float | None, Option(help="The car's mass with its load. A run knows its own.")]


def energy(
    log: Annotated[
        Path, Argument(metavar="LOG", help="A table (CSV, xlsx, Parquet), MDF file, CAN log or run's folder.")
    ],
    mass_kg: MassKg = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON; all else goes to standard error.")] = False,
    *,
    options: Annotated[vil.LogOptions, _LOG_FLAGS],
) -> None:
    """Measure the energy of any recorded drive."""
    result = vil.measure_energy(log, mass_kg, options)
    if as_json:
        err.print(plain("\n".join([*_describe(result.reading), *result.remarks])), soft_wrap=True)
        print(json.dumps(result.to_dict(), indent=2))
        return
    say("\n".join(_describe(result.reading)) + "\n")
    per_km = f", {result.battery_kj / 3.6e-3 / result.distance_m:.0f} Wh/km" if result.distance_m >= 1 else ""
    battery = f"{result.battery_kj:.1f} kJ ({result.battery_kj / 3600:.3f} kWh{per_km})"
    say(f"Battery   {battery}, {result.energy_source}", "bold")
    say(f"Energy    {result.energy_kj:.1f} kJ, less the kinetic energy gained by {result.mass_kg:g} kg")
    say(f"Distance  {result.distance_m / 1e3:.3f} km")
    if result.climb_m is not None:
        climb_kj = result.mass_kg * GRAVITY_MPS2 * result.climb_m / 1e3
        say(f"Climb     {result.climb_m:+.1f} m, whose {climb_kj:+.1f} kJ are part of the energy")
    gaps = f", without {result.gap_s:.1f} s of gaps" if result.gap_s else ""
    say(f"Duration  {result.duration_s:.1f} s{gaps}")
    for remark in result.remarks:
        say(remark, "yellow")


def fit(
    logs: Annotated[list[Path], Argument(metavar="LOG", help="Drives of one car, as `vil energy` takes them.")],
    mass_kg: MassKg = None,
    out: Annotated[Path, Option(help="The fit's file. Its plot goes beside it, as a PNG.")] = _FIT_FILE,
    overwrite: flags.Overwrite = False,
    as_json: Annotated[bool, Option("--json", help="Print the fit; all else goes to standard error.")] = False,
    *,
    options: Annotated[vil.LogOptions, _LOG_FLAGS],
) -> None:
    """Fit a type of car, and the paper's energy model, to recorded drives."""
    result = vil.fit_energy(logs, mass_kg, options, out=out, overwrite=overwrite)
    understood = "\n".join(line for reading in result.readings for line in _describe(reading))
    if result.earlier:
        err.print(plain(f"The fit that was in {out} is kept as {result.earlier}."), soft_wrap=True)
    if as_json:
        err.print(plain(f"{understood}\n{_elevation_use(result)}"), soft_wrap=True)
        print(json.dumps(result.fit.to_dict(), indent=2))
        return
    say(understood + "\n")
    _show_fit(result)
    say(f"\nFit:  {out}\nPlot: {result.plot}")
    say(f"Use it: vil run --model {shlex.quote(str(out))}, or as a scenario's vehicle.type")


def _show_fit(result: vil.FitResult) -> None:
    physical, car = result.physical, result.physical.car_type
    amount = f"{len(result.steps.energy_kj):,} s and {result.distance_m / 1e3:.2f} km"
    say(f"Fitted to {amount} of {result.energy_source} energy.")
    regen = f"regeneration up to {car.regen_force_n:.0f} N and {car.regen_power_w / 1e3:.0f} kW"
    say(f"The type: {car.mass_kg:.0f} kg, a road load of {_ROAD_LOAD.format(*car.road_load)},")
    say(f"          auxiliaries of {car.aux_w:.0f} W, and {regen}.")
    say("P, in kJ per step of 1 s, in the order speed, acceleration, 1:")
    for row in result.fit.P:
        say("".join(f"{value:12.5f}" for value in row))
    say("")
    named = len({part.name for part in result.held_out}) > 1
    rows = (
        (
            f"{n}  {by_p.name}" if named else f"{n}",
            f"{by_p.steps} s",
            f"{by_p.measured_kj:.1f} kJ",
            f"{by_type.error_percent:+.1f}%",
            f"{by_p.error_percent:+.1f}%",
        )
        for n, (by_type, by_p) in enumerate(zip(physical.held_out, result.held_out, strict=True), 1)
    )
    show_table((f"Held-out {result.held_out_unit}", "Length", "In the log", "Type's error", "P's error"), rows)
    total = f"{physical.total_error_percent:+.2f}% for the type, {result.total_error_percent:+.2f}% for P"
    say(f"\nTotal error     {total}", "bold")
    held_out = (
        f"{physical.held_out_error_percent:.1f}% for the type, {result.held_out_error_percent:.1f}% for P"
    )
    say(f"Held-out error  {held_out}", "bold")
    say(_elevation_use(result))
    say("The logs        " + "\n                ".join(physical.notes))
    unknown = "wind nor heating" if result.elevation and result.elevation.used else "slope, wind nor heating"
    say(f"On public roads expect 10% or more over a whole trip: the model knows neither {unknown}.")
    if physical.held_out_error_percent > _USUAL_PERCENT:
        say("For a better model, fit more drives, on a level road or both ways along one.", "yellow")


def _elevation_use(result: vil.FitResult) -> str:
    if (use := result.elevation) is None:
        return "Elevation       not used: no altitude or grade was read, so the road is taken as level"
    share = f" in {use.logs} of {len(result.readings)} logs" if use.logs < len(result.readings) else ""
    return (
        f"Elevation       {'used' if use.used else 'not used'}: {'; '.join(use.columns)}{share}\n"
        f"                The drives climb {use.climb_m:+.0f} m in all. P's held-out error is "
        f"{use.held_out_with_percent:.1f}% with it and {use.held_out_without_percent:.1f}% without."
    )


def score(
    drives: Annotated[
        list[Path], Argument(metavar="RUN_OR_TRACE", help="Runs' folders, or tables of times and speeds.")
    ],
    by: Annotated[
        str, Option(metavar="JUDGE", help="sumo, fastsim, or a type of car: its name or file.")
    ] = "sumo",
    time_column: Annotated[str | None, Option(metavar="NAME", help="A table's column of times.")] = None,
    speed_column: Annotated[str | None, Option(metavar="NAME", help="A table's column of speeds.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print a JSON list, with an entry for each drive.")] = False,
    *,
    overrides: flags.Overrides,
) -> None:
    """Score runs or speed traces with SUMO's energy model, FASTSim's, or any type of car."""
    judged_car(by, overrides)  # What would spoil every score is said once.
    entries: list[dict[str, Any]] = []
    for drive in drives:
        try:
            run = None if is_trace(drive) else vil.load_run(drive)
            found = vil.score_run(
                run or drive, by, overrides=overrides, time_column=time_column, speed_column=speed_column
            )
        except vil.InputError as error:  # One bad drive does not cost the others their scores.
            complain(str(error))
            continue
        recorded = {key: run and getattr(run.summary, name) for key, name in _RECORDED.items()}
        entries.append(
            {"run": str(drive), "by": by, "energy_source": "modelled"} | dataclasses.asdict(found) | recorded
        )
    if as_json:
        print(json.dumps(entries, indent=2))
    elif entries:
        rows = [_score_row(entry) for entry in entries]
        filled = [title for title in rows[0] if any(row[title] for row in rows)]
        show_table(filled, ([row[title] for title in filled] for row in rows))
        cars = "', '".join(dict.fromkeys(entry["car"] for entry in entries))
        say(f"The last figures are modelled, by {by if by in OUTSIDE else 'vil'}, for the type '{cars}'.")
        if any(entry["agent"] is None for entry in entries):
            say("A table's road is taken as level.")
    raise Exit(0 if len(entries) == len(drives) else 2)


def _score_row(entry: dict[str, Any]) -> dict[str, str]:
    ending = "" if entry["status"] in (None, "completed") else f", {entry['status']}"
    source, battery_kj, distance_m = entry["recorded_energy_source"], entry["battery_kj"], entry["distance_m"]
    return {
        "Drive": entry["run"],
        "Agent": entry["agent"] or "",
        "Time": f"{entry['duration_s']:.1f} s{ending}",
        "As recorded": f"{entry['recorded_energy_kj']:.1f} kJ ({source})" if source else "",
        "Energy": f"{entry['energy_kj']:.1f} kJ",
        "Battery": f"{battery_kj / 3.6e-3 / distance_m:.1f} Wh/km" if distance_m >= 1 else "",
    }


@flags.with_flags(
    vil.train,
    scenario=Annotated[str, Option(help="The model covers this scenario's speed limit, GPS bound and car.")],
    energy=Annotated[Path | None, Option("--energy", "--fit", help="Your own car's fit, from `vil fit`.")],
    agent=Annotated[str, Option(help="Whose training to run. The bundled agents share eco-mpc's.")],
    seed=Annotated[int, Option(min=0, help="Decides the training runs.")],
    curve_runs=Annotated[int, Option(min=1, help="Runs for each point of the learning curve.")],
    overrides=flags.Overrides,
    overwrite=flags.Overwrite,
)
def train(
    runs: Annotated[
        list[Path] | None, Argument(metavar="RUN", help="Recorded runs to learn from too, of any vehicle.")
    ] = None,
    out: Annotated[Path | None, Option(help="A .json file or a folder. Default: a new one in runs/.")] = None,
    **keywords: Any,
) -> None:
    """Learn the terminal sets and cost. The result goes to `vil run --model`."""
    with flags.out_folder(out, "model") as target, progress_bar("Training") as progress:
        training = vil.train(runs or (), out=target, progress=progress, **keywords)
    agents = list(training.curve[0].energy_kj) if training.curve else []
    show_table(
        ("Round", "New data", "Steps seen", *(f"{name}, kJ" for name in agents)),
        (
            (str(i), point.stage, str(point.steps), *(f"{point.energy_kj[name]:.1f}" for name in agents))
            for i, point in enumerate(training.curve)
        ),
    )
    assert training.path is not None
    say("Energy is modelled.")
    say(f"\nModel: {training.path}\nLearning curve and sets: {training.path.with_suffix('.png')}")


def _describe(reading: Reading) -> Iterator[str]:
    """Lines that say what was understood of a log."""
    yield f"{reading.file}: {reading.form}"
    for column in reading.columns:
        rate = "" if column.interval_s is None else f", every {column.interval_s:.3g} s"
        yield f"  {column.role:<10} '{column.name}' ({column.unit}){rate}"
    yield f"  discharge  {reading.discharge} ({reading.discharge_reason})"
    longest = sorted(reading.gaps, key=lambda gap: -gap.length_s)[:_MOST_GAPS]
    gaps = ", ".join(f"{gap.length_s:.1f} s at {gap.start_s:.1f} s" for gap in reading.gaps if gap in longest)
    count = f"{len(reading.gaps)} left out{', the longest' if len(reading.gaps) > _MOST_GAPS else ''}"
    yield f"  gaps       {f'{count}: {gaps}' if gaps else 'none'}"
    for note in reading.notes:
        yield f"  note       {note}"
