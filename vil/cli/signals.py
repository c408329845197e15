"""The commands for real lights: `signals` and `emulate spat`."""

import contextlib
import json
import statistics
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import vil
from vil.cli import flags
from vil.cli.console import err, plain, say, show_table
from vil.errors import abridged
from vil.system.interrupts import interruptible

_MOST_GAPS = 5
_RECORDING_HELP = "A SPaT table, a controller's event log, lines of hex or a packet capture."
_OUT_HELP = "The picture, a PNG. Default: NAME-signals.png here, or none with --json."


def signals(
    file: Annotated[Path, Argument(help=_RECORDING_HELP)],
    as_json: Annotated[bool, Option("--json", help="Print each group's green starts as JSON.")] = False,
    out: Annotated[Path | None, Option(help=_OUT_HELP)] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Describe a recording of real lights: each group's greens, gaps and broken promises."""
    recording = vil.signals(file)
    if as_json:
        for note in recording.notes:
            err.print(plain(note), soft_wrap=True)
        vil.signals(file, out=out, overwrite=overwrite)
        print(json.dumps({name: group.green_start_s for name, group in recording.groups.items()}))
        return
    say(f"{file}: {recording.form}; {recording.end_s:.1f} s, {len(recording.groups)} group(s)")
    for note in recording.notes:
        say(note, "yellow")
    _show_phases(recording)
    _say_gaps(recording)
    _show_promises(recording)
    out = out or Path(f"{file.name.lstrip('.').partition('.')[0]}-signals.png")
    vil.signals(file, out=out, overwrite=overwrite)
    say(f"Picture: {out}")


def _show_phases(recording: vil.Recording) -> None:
    say("\nPhases, with their least/median/most length:")
    rows = []
    for name, group in recording.groups.items():
        lengths = [_spread(group.lengths_s(colour)) for colour in ("green", "yellow", "red")]
        rows.append([name, str(len(group.green_start_s)), *lengths, str(len(group.gaps()))])
    show_table(("Group", "Greens", "Green (s)", "Yellow (s)", "Red (s)", "Gaps"), rows)


def _show_promises(recording: vil.Recording) -> None:
    counts = {
        name: (*group.promises("green"), *group.promises("red")) for name, group in recording.groups.items()
    }
    if rows := [[name, *map(str, row)] for name, row in counts.items() if any(row)]:
        say("\nBroken promises: phases that ended over 1 s before their earliest end, or after their latest:")
        show_table(("Group", "Greens told", "early", "late", "Reds told", "early", "late"), rows)
    else:
        say("\nNo phase both tells its end and is seen to end, so no promise is broken.")


def _spread(lengths_s: list[float]) -> str:
    if not lengths_s:
        return "-"
    figures_s = min(lengths_s), statistics.median(lengths_s), max(lengths_s)
    texts = [f"{length_s:.{int(figures_s[2] < 10)}f}" for length_s in figures_s]
    return texts[0] if len(set(texts)) == 1 else "/".join(texts)


def _say_gaps(recording: vil.Recording) -> None:
    """Groups that have the same gaps share a line."""
    names: dict[str, list[str]] = {}
    for name, group in recording.groups.items():
        if gaps := group.gaps():
            spans = abridged((f"{from_s:.0f} to {until_s:.0f} s" for from_s, until_s in gaps), _MOST_GAPS)
            names.setdefault(spans, []).append(name)
    for spans, alike in names.items():
        say(f"Gaps in {', '.join(alike)} (silent, flashing or dark): {spans}")


@flags.with_flags(
    vil.emulate_spat,
    host=Annotated[str, Option(help="The computer to send to.")],
    intersection=Annotated[int, Option(help="The intersection's number, where the file names none.")],
    start_s=Annotated[float, Option(help="Begin this far into the recording or the scenario.")],
    duration_s=Annotated[float | None, Option(help="Stop after this long.")],
    seed=Annotated[int, Option(help="Decides a scenario's actuated and recorded lights.")],
)
def spat(
    file: Annotated[str, Argument(help="A recording, a scenario's .yaml file or a bundled scenario's name.")],
    port: Annotated[int, Option(help="The UDP port to send to.")],
    **keywords: Any,
) -> None:
    """A roadside unit that sends a recording or a scenario's lights as J2735. Prints the keys that hear it.

    Ctrl-C ends it.
    """
    with interruptible(), contextlib.suppress(KeyboardInterrupt):
        vil.emulate_spat(file, port, say=say, **keywords)
