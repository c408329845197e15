"""`vil emulate ioniq5`, `vil survey` and `vil decode` as plain functions. They need the `ioniq5` extra."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.kinematics import Array
from vil.readers.scenario.load import ScenarioSource, load_scenario


def emulate_ioniq5(
    scenario: ScenarioSource = "paper-track",
    *,
    overrides: Mapping[str, Any] | None = None,
    car: str | None = None,
    port: int = 0,
    faults: Sequence[str] = (),
    driver_mps: float | None = None,
    gnss: bool = False,
    log: str | Path | None = None,
    once: bool = False,
    say: Callable[[str], None] = print,
) -> None:
    """Serve a software car on 127.0.0.1, as an slcan adapter, until interrupted.

    Args:
        scenario: A bundled name, a file, a mapping or a `Scenario`: the physics, start speed and finish line.
        overrides: Scenario keys to replace, as in `{"start.speed_mps": 2}`.
        car: A bundled car profile's name, or a file. `None` is the factory Ioniq 5.
        port: The TCP port, or 0 for any free one.
        faults: What goes wrong, each as `NAME@SECONDS`. docs/track-day.md has the names.
        driver_mps: If given, the driver drives the route at this speed and leaves SET alone.
        gnss: Whether to serve an NMEA receiver too.
        log: A new CSV file for what the car really did.
        once: Whether to return when the first connection ends.
        say: Takes each line of output. The first holds the flags that reach the car.

    Raises:
        InputError: The scenario, profile or a fault is wrong, the port is taken, or `log` exists.
    """
    from vil.vehicles.ioniq5.emulator.car import EmulatedCar, parse_fault
    from vil.vehicles.ioniq5.emulator.server import serve
    from vil.vehicles.ioniq5.profile import load_layout

    loaded, layout = load_scenario(scenario, overrides), load_layout(car)
    new_car = functools.partial(EmulatedCar, layout, loaded, [parse_fault(text) for text in faults], driver_mps)
    serve(new_car, port, gnss, None if log is None else Path(log), once, "second" in layout.profile.buses, say)


def survey(
    gnss: str | Path,
    out: str | Path,
    *,
    car: str | None = None,
    overwrite: bool = False,
    say: Callable[[str], None] = print,
) -> float:
    """Record a track's centre line from one slow lap, begun with the front bumper on the start line.

    Args:
        gnss: An NMEA receiver, as `PORT` or `PORT@BAUD`, or a file of its sentences.
        out: The JSON file to write.
        car: The car profile that gives the antenna's place and the fixes to accept, by name or path.
        overwrite: Whether `out` may be replaced.
        say: Takes each message for the driver.

    Returns:
        The line's length in metres.

    Raises:
        InputError: The receiver does not open, `out` exists, or the good fixes are too few or too far apart.
    """
    from vil.vehicles.ioniq5.survey import survey_lap

    return survey_lap(gnss, Path(out), car, overwrite, say).length_m


def decode_recording(recording: str | Path, car: str | None = None) -> dict[str, tuple[Array, Array]]:
    """Replay a recorded CAN bus through the decoder that a run uses.

    Args:
        recording: A run's folder, or a CAN log: candump, ASC, BLF, TRC, MF4, or panda's or SavvyCAN's CSV.
        car: A bundled car profile's name, or a file. `None` is the factory Ioniq 5.

    Returns:
        Each signal's (time_s, values), with time counted from the first frame. `speed_mps`,
        `battery_voltage_v`, `battery_current_a`, the commands and the profile's flags (0 or 1) are always
        there, if only as empty arrays. Damaged frames and replies are left out. A flaw of the whole log,
        such as two clocks, is logged as a warning. The battery's values are its replies, with any gaps
        filled from `broadcast_voltage_v` and `broadcast_current_a`.

    Raises:
        InputError: The log or the profile cannot be read, or the profile knows none of the frames.
    """
    from vil.vehicles.ioniq5 import recording as recordings

    return recordings.decode_recording(Path(recording), car)
