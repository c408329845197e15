"""The commands for the real car: `emulate ioniq5`, `survey` and `decode`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import vil
from vil.cli import flags
from vil.cli.console import say, show_table
from vil.errors import InputError
from vil.system.interrupts import interruptible

_DRIVER_HELP = "The driver drives, at this speed: for a shadow run or a survey."
_FAULT_HELP = (
    "Make something go wrong SECONDS after engagement, as in brake@5 or stale-speed@5:7. Repeatable. Names: "
    "brake, accelerator, cancel, gear, distracted, cruise-fault, limiter, miles, stale-speed, stale-brake, "
    "stale-buttons, short-counter, silence, cut, queue, bad-crc, no-checksum, bad-counter, second-sender, "
    "ignore, unplug, block, refuse, battery-silent, battery-garbled, battery-pending, battery-stale, "
    "broadcast-silent, gnss-lost."
)


@flags.with_flags(
    vil.emulate_ioniq5,
    overrides=flags.Overrides,
    car=flags.CarProfile,
    port=Annotated[int, Option(min=0, max=65535, help="The port on 127.0.0.1; 0 for any free one.")],
    driver_mps=Annotated[float | None, Option(min=0, max=50, help=_DRIVER_HELP)],
    gnss=Annotated[bool, Option("--gnss", help="Serve an NMEA receiver too.")],
    log=Annotated[Path | None, Option(help="Write what the car really did to this CSV file.")],
    once=Annotated[bool, Option("--once", help="Exit after the first connection ends.")],
)
def ioniq5(
    scenario: flags.ScenarioName = "paper-track",
    fault: Annotated[list[str] | None, Option(metavar="NAME@SECONDS", help=_FAULT_HELP)] = None,
    **keywords: Any,
) -> None:
    """An Ioniq 5 with a driver who presses SET and takes over at the end. Prints the flags that reach it.

    The scenario gives the car's physics, its start speed and the finish line. Ctrl-C ends it.
    """
    with interruptible(), contextlib.suppress(KeyboardInterrupt):
        vil.emulate_ioniq5(scenario, faults=fault or (), say=say, **keywords)


def survey(
    gnss: Annotated[
        str, Option(metavar="PORT", help="An NMEA receiver, as PORT or PORT@BAUD, or its log file.")
    ],
    out: Annotated[Path, Option(help="The file to write.")] = Path("centre-line.json"),
    car: flags.CarProfile = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Record a track's centre line from one slow lap. Begin with the front bumper on the start line."""
    from vil.vehicles.ioniq5.survey import survey_lap

    line = survey_lap(gnss, out, car, overwrite, say)
    say(f"Surveyed {'a closed lap' if line.closed else 'an open line'} of {line.length_m:.1f} m.")
    say(f"Use it with: --gnss PORT -V centre_line={out}")


def decode(
    recording: Annotated[
        Path,
        Argument(
            help="A run's folder, or a CAN log: .log, .asc, .blf, .trc, .mf4, or panda's or SavvyCAN's CSV."
        ),
    ],
    car: flags.CarProfile = None,
    out: Annotated[Path | None, Option(help="Write every value to this CSV file.")] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Replay a recorded CAN bus through the decoder."""
    from vil.vehicles.ioniq5.recording import summarise_recording

    if out is not None and out.exists() and not overwrite:
        raise InputError(f"{out} exists already. Choose another --out, or add --overwrite.")
    show_table(
        ("Signal", "Samples", "From", "To", "Lowest", "Highest"),
        [
            (
                name,
                str(e.samples),
                f"{e.from_s:.2f} s",
                f"{e.to_s:.2f} s",
                f"{e.lowest:.2f}",
                f"{e.highest:.2f}",
            )
            if e.samples
            else (name, "0")
            for name, e in summarise_recording(recording, car, out).items()
        ],
    )
    if out is not None:
        say(f"Wrote {out}")
