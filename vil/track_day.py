"""`vil emulate ioniq5`, `vil survey` and `vil decode` as plain functions. They need the `ioniq5` extra."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.energy.integrate import Array
from vil.scenario.load import ScenarioSource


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
    """Serve a software car on 127.0.0.1 until interrupted, or with `once` for one connection.

    The first thing that it says is the flags that reach it.
    """
    from vil.vehicles.ioniq5.emulator import emulate

    emulate(
        scenario,
        overrides=overrides,
        car=car,
        port=port,
        faults=faults,
        driver_mps=driver_mps,
        gnss=gnss,
        log=None if log is None else Path(log),
        once=once,
        say=say,
    )


def survey(
    gnss: str | Path,
    out: str | Path,
    *,
    car: str | None = None,
    overwrite: bool = False,
    say: Callable[[str], None] = print,
) -> float:
    """Record a centre line from a receiver, or a file of its sentences, and return its length in metres."""
    from vil.vehicles.ioniq5.survey import survey as record

    return record(gnss, out, car=car, overwrite=overwrite, say=say).length_m


def decode_recording(recording: str | Path, car: str | None = None) -> dict[str, tuple[Array, Array]]:
    """Each signal of a CAN log, or of a run's folder, as (time_s, values)."""
    from vil.vehicles.ioniq5 import recording as recordings

    return recordings.decode_recording(Path(recording), car)
