"""`vil signals` and `vil emulate spat` as plain functions."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

from vil.errors import InputError
from vil.readers.scenario.load import ScenarioSource, bundled_scenarios, load_scenario
from vil.readers.spat import Recording, read_recording, sender
from vil.readers.spat.messages import Movement
from vil.world.lights import light_sources


def signals(file: str | Path, *, out: str | Path | None = None, overwrite: bool = False) -> Recording:
    """Read a recording of real lights. docs/recordings.md has the forms.

    Args:
        file: A SPaT table, a controller's event log, lines of hex or a packet capture.
        out: A PNG file to draw the recording in.
        overwrite: Whether `out` may replace a file that is no earlier picture of a recording.

    Returns:
        The recording, with each group's colours, told ends, greens and gaps.

    Raises:
        InputError: The file cannot be read, it needs the `spat` extra, or `out` is taken.
    """
    recording = read_recording(file)
    if out is not None:
        from vil.show.report.signals import (
            SOFTWARE,  # Matplotlib is slow to import.
            draw_recording,  # Matplotlib is slow to import.
        )

        out = Path(out)
        if out.suffix.lower() != ".png":
            raise InputError(f"--out {out}: the picture is a PNG. Give a name that ends in .png.")
        if out.exists() and not overwrite and SOFTWARE.encode() not in out.read_bytes()[:1000]:
            raise InputError(f"{out} exists already. Choose another --out, or add --overwrite.")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(draw_recording(recording, Path(file).name))
    return recording


def emulate_spat(
    file: ScenarioSource,
    port: int,
    *,
    host: str = "127.0.0.1",
    intersection: int = 1,
    start_s: float = 0.0,
    duration_s: float | None = None,
    seed: int = 0,
    say: Callable[[str], None] = print,
) -> None:
    """Send lights as J2735 SPaT over UDP ten times a second, until they end or it is interrupted.

    Args:
        file: A recording's path; or a scenario, as a bundled name, a .yaml file, a mapping or a `Scenario`. A
            scenario's lights become groups 1, 2 and so on, in the order of the road.
        port: The UDP port to send to.
        host: The computer to send to.
        intersection: The intersection's number, where the file names none.
        start_s: How far into the recording or the scenario to begin.
        duration_s: How long to send for. `None` is to a recording's end, and for ever for a scenario.
        seed: Decides a scenario's actuated and recorded lights, as in a run.
        say: Takes each line of output: the `live` key that hears each light, and last that sending begins.

    Raises:
        InputError: The file or an argument is wrong, or the `spat` extra is missing.
    """
    for flag, value, least, most in (
        ("--port", port, 1, 65535),
        ("--intersection", intersection, 0, sender.MOST_INTERSECTIONS),
        ("--start-s", start_s, 0, 1e9),
        ("--duration-s", duration_s or 0, 0, math.inf),
    ):
        if not least <= value <= most:
            raise InputError(f"{flag} {value}: give a number from {least} to {most:g}.")
    programme, numbered, end_s = _programme(file, intersection, seed)
    if start_s > end_s:
        raise InputError(f"--start-s {start_s:g}: {file} ends after {end_s:g} s. Start earlier.")

    def ready() -> None:
        for name, (number, group) in numbered.items():
            say(f"{name}  live: {{port: {port}, intersection: {number}, group: {group}}}")
        say(f"Sending SPaT to UDP {host}:{port}.")

    until_s = end_s if duration_s is None else min(start_s + duration_s, end_s)
    sender.send(programme, host, port, start_s, until_s, ready)


def _names_a_scenario(file: str | Path) -> bool:
    path = Path(file)
    return path.suffix.lower() in (".yaml", ".yml") or (str(file) in bundled_scenarios() and not path.is_file())


def _programme(
    file: ScenarioSource, intersection: int, seed: int
) -> tuple[sender.Programme, Mapping[str, sender.Address], float]:
    """What to send, the numbers of each light by its name, and when it ends."""
    if isinstance(file, str | Path) and not _names_a_scenario(file):
        recording = read_recording(file)
        numbered = sender.addresses(recording, intersection)
        names = {f"Group {name}": address for name, address in numbered.items()}
        return sender.playback(recording, numbered), names, recording.end_s
    scenario = load_scenario(file)
    groups = {light.at_m: group for group, light in enumerate(scenario.lights, 1) if not light.live}
    if not 0 < max(groups.values(), default=0) <= sender.MOST_GROUPS:
        raise InputError(
            f"{scenario.name} has {len(groups)} lights that are not live. Give a scenario with 1 to "
            f"{sender.MOST_GROUPS} fixed-time, actuated or recorded lights, or a recording."
        )
    played = tuple(light for light in scenario.lights if not light.live)
    sources = light_sources(scenario.model_copy(update={"lights": played}), seed)

    def at(time_s: float) -> dict[sender.Address, Movement]:
        told = (source.tells(time_s)[0] for source in sources.values())
        return {
            (intersection, groups[s.at_m]): sender.movement(s.phase, s.min_end_s, s.likely_end_s, s.max_end_s)
            for s in told
        }

    return at, {f"Light at {at_m:g} m": (intersection, group) for at_m, group in groups.items()}, math.inf
