from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vil.cli import options as opt
from vil.cli.console import say, show_table
from vil.errors import InputError


def command(
    recording: Annotated[Path, Argument(help="A run's folder, or a CAN log: .log, .asc, .blf, .trc or .mf4.")],
    car: opt.CarProfile = None,
    out: Annotated[Path | None, Option(help="Write every value to this CSV file.")] = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Replay a recorded CAN bus through the decoder."""
    from vil.vehicles.ioniq5.recording import decode_recording, write_decoded

    if out is not None and out.exists() and not overwrite:
        raise InputError(f"{out} exists already. Choose another --out, or add --overwrite.")
    decoded = decode_recording(recording, car)
    show_table(
        ("Signal", "Samples", "From", "To", "Lowest", "Highest"),
        (
            (name, str(len(v)), f"{t[0]:.2f} s", f"{t[-1]:.2f} s", f"{v.min():.2f}", f"{v.max():.2f}")
            if len(v)
            else (name, "0")
            for name, (t, v) in decoded.items()
        ),
    )
    if out is not None:
        write_decoded(out, decoded)
        say(f"Wrote {out}")
