from typer import Exit

from vil import api
from vil.cli import options as opt
from vil.cli.console import say


def command(
    scenario: opt.ScenarioName = "paper-track",
    vehicle: opt.VehicleName = "sim",
    overrides: opt.Overrides = None,
    vehicle_options: opt.VehicleOptions = None,
    host: opt.Host = None,
    port: opt.Port = None,
    can_interface: opt.CanInterface = None,
    can_channel: opt.CanChannel = None,
    car: opt.CarProfile = None,
    gnss: opt.Gnss = None,
) -> None:
    """Check a scenario and a vehicle before a run."""
    flags = opt.given(
        host=host, port=port, can_interface=can_interface, can_channel=can_channel, car=car, gnss=gnss
    )
    findings = api.check(
        scenario,
        vehicle,
        overrides=opt.pairs("--set", overrides),
        vehicle_options=opt.pairs("--vehicle-option", vehicle_options) | flags,
    )
    for finding in findings:
        verdict, style = ("ok  ", "") if finding.ok else ("FAIL", "bold red")
        say(f"{verdict}  {finding.subject}: {finding.detail}", style)
        if finding.remedy:
            say(f"      {finding.remedy}")
    raise Exit(0 if all(finding.ok for finding in findings) else 2)
