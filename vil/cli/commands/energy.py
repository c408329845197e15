import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vil.cli.console import err, plain, say
from vil.cli.logs import MassKg, describe, with_log_flags
from vil.energy.logs.options import LogOptions
from vil.energy.measure import measure_energy


@with_log_flags
def command(
    log: Annotated[
        Path, Argument(metavar="LOG", help="A table (CSV, TSV, xlsx), MDF file, CAN log or run's folder.")
    ],
    mass_kg: MassKg = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON; all else goes to standard error.")] = False,
    *,
    options: LogOptions,
) -> None:
    """Measure the energy of any recorded drive."""
    result = measure_energy(log, mass_kg, options)
    if as_json:
        err.print(plain("\n".join([*describe(result.reading), *result.remarks])), soft_wrap=True)
        print(json.dumps(result.to_dict(), indent=2))
        return
    say("\n".join(describe(result.reading)) + "\n")
    per_km = f", {result.battery_kj / 3.6e-3 / result.distance_m:.0f} Wh/km" if result.distance_m >= 1 else ""
    battery = f"{result.battery_kj:.1f} kJ ({result.battery_kj / 3600:.3f} kWh{per_km})"
    say(f"Battery   {battery}, {result.energy_source}", "bold")
    say(f"Energy    {result.energy_kj:.1f} kJ, less the kinetic energy gained by {result.mass_kg:g} kg")
    say(f"Distance  {result.distance_m / 1e3:.3f} km")
    say(
        f"Duration  {result.duration_s:.1f} s"
        + (f", without {result.gap_s:.1f} s of gaps" if result.gap_s else "")
    )
    for remark in result.remarks:
        say(remark, "yellow")
