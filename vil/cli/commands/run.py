import contextlib
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from vil import api
from vil.cli import options as opt
from vil.cli.results import show_run
from vil.record.folder import new_folder
from vil.scenario import load_scenario


def command(
    scenario: opt.ScenarioName = "paper-track",
    agent: Annotated[
        str, Option(help="A name or file.py:Class, with any options, as in cruise:speed_mps=5.2.")
    ] = "eco-mpc",
    vehicle: opt.VehicleName = "sim",
    seed: Annotated[int, Option(min=0, help="Decides the GPS error.")] = 0,
    out: Annotated[Path | None, Option(help="The run's folder. Default: a new one under runs/.")] = None,
    overwrite: opt.Overwrite = False,
    solver: opt.Solver = None,
    model: opt.ModelFile = None,
    overrides: opt.Overrides = None,
    view: Annotated[bool, Option("--view", help="Watch the drive in a window.")] = False,
    mirror: Annotated[str | None, Option(metavar="HOST:PORT", help="Mirror the drive in CARLA.")] = None,
    report: Annotated[bool, Option(help="Write report.html.")] = True,
    vehicle_options: opt.VehicleOptions = None,
    host: opt.Host = None,
    port: opt.Port = None,
    can_interface: opt.CanInterface = None,
    can_channel: opt.CanChannel = None,
    car: opt.CarProfile = None,
    gnss: opt.Gnss = None,
    arm: opt.Arm = False,
) -> None:
    """Drive one scenario in closed loop."""
    flags = opt.given(
        host=host,
        port=port,
        can_interface=can_interface,
        can_channel=can_channel,
        car=car,
        gnss=gnss,
        arm=arm,
    )
    settings = opt.pairs("--vehicle-option", vehicle_options) | flags
    loaded = load_scenario(scenario, opt.pairs("--set", overrides), server=api.map_server(vehicle, settings))
    folder = out or new_folder(loaded.name)
    try:
        run = api.run(
            loaded,
            agent,
            vehicle,
            seed,
            out=folder,
            overwrite=overwrite,
            report=report,
            agent_options=opt.given(solver=solver, model=model),
            vehicle_options=settings,
            view=view,
            mirror=mirror,
        )
    finally:
        if out is None:
            with contextlib.suppress(OSError):  # Removed only if nothing was written.
                folder.rmdir()
                folder.parent.rmdir()
    show_run(run)
    raise Exit(run.summary.exit_status)
