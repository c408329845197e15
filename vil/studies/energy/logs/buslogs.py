"""Recordings that are no tables: ASAM MDF files, and raw CAN logs. Each needs an extra."""

import contextlib
import gc
import io
import logging
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.tables.labels import distinct
from vil.readers.tables.names import Name, read_name
from vil.readers.tables.textfile import MAX_ROWS
from vil.readers.tables.units import Unit
from vil.studies.energy.logs.choose import wanted
from vil.studies.energy.logs.elevation import elevation_names
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.logs.raw import RawChannel, RawLog
from vil.system import plugins

_SECONDS = Unit("s", 1.0)
_CAN_SIGNALS = ("speed_mps", "battery_voltage_v", "battery_current_a")


def read_can(path: Path, options: LogOptions) -> RawLog:
    plugins.require("can", "ioniq5")
    from vil.vehicles.ioniq5.recording import decode_recording

    decoded = decode_recording(path, options.car)
    channels = [_channel(read_name(label), *decoded[label]) for label in _CAN_SIGNALS]
    form = f"raw CAN, decoded as {options.car or 'the bundled Ioniq 5 profile'}"
    return RawLog(form, [channel.name for channel in channels], channels, "frame times", _SECONDS, signed=True)


def read_mdf(path: Path, options: LogOptions) -> RawLog:
    with _opened(path, options) as mdf:
        if "CAN_DataFrame" not in mdf.channels_db:
            return _signals(mdf, options)
        with contextlib.suppress(InputError):  # Some loggers store decoded signals beside the frames.
            if wanted((found := _signals(mdf, options)).names, options) and found.channels:
                return found
    try:
        return read_can(path, options)
    except InputError as error:
        raise InputError(f"{error} It holds raw CAN frames; for another car, give its --dbc.") from None


@contextlib.contextmanager
def _opened(path: Path, options: LogOptions) -> Iterator[Any]:
    asammdf = plugins.require("asammdf", "mdf")
    if options.dbc is not None and not Path(options.dbc).is_file():
        raise InputError(f"--dbc {options.dbc}: no such file. Check the path.")
    logger = logging.getLogger("asammdf")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        # The library prints about damage, and standard output may have to be pure JSON.
        with contextlib.ExitStack() as stack, contextlib.redirect_stdout(io.StringIO()):
            mdf = stack.enter_context(asammdf.MDF(path))
            if options.dbc is not None:
                mdf = stack.enter_context(mdf.extract_bus_logging({"CAN": [(str(options.dbc), 0)]}))
                if not mdf.groups:
                    raise InputError(f"--dbc {options.dbc} describes none of its frames. Check the file.")
            yield mdf
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as any kind of error.
        _discard_quietly(error)
        raise InputError(f"a damaged MDF file ({str(error)[:200]}). Export it again.") from None
    finally:
        logger.disabled = was_disabled


def _discard_quietly(error: Exception) -> None:
    """A file that was half opened fails again when it is collected, and Python would print that traceback."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        traceback.clear_frames(error.__traceback__)
        gc.collect()
    finally:
        sys.unraisablehook = hook


def _signals(mdf: Any, options: LogOptions) -> RawLog:
    places = [
        (number, index, channel)
        for number, group in enumerate(mdf.groups)
        for index, channel in enumerate(group.channels)
        if index != mdf.masters_db.get(number) and group.channel_group.cycles_nr
    ]
    labels = distinct([channel.name for _, _, channel in places])
    names = [
        read_name(label, mdf.get_channel_unit(group=g, index=i))
        for label, (g, i, _) in zip(labels, places, strict=True)
    ]
    channels = []
    for name in dict.fromkeys([*wanted(names, options), *elevation_names(names, options)]):
        group, index, _ = places[names.index(name)]
        if mdf.groups[group].channel_group.cycles_nr > MAX_ROWS:
            raise InputError(
                f"'{name.label}' is longer than the limit of {MAX_ROWS:,} samples. Split the file."
            )
        signal = mdf.get(group=group, index=index)  # Without the samples that the file marks invalid.
        if signal.samples.ndim == 1 and signal.samples.dtype.kind in "iuf":
            channels.append(_channel(name, signal.timestamps, signal.samples))
    return RawLog(f"ASAM MDF {mdf.version}", names, channels, "each channel's master", _SECONDS)


def _channel(name: Name, time_s: Array, values: Array) -> RawChannel:
    earliest = np.argsort(time_s, kind="stable")[: np.count_nonzero(np.isfinite(time_s))]
    return RawChannel(name, time_s[earliest].astype(np.float64), values[earliest].astype(np.float64))
