"""Opens a recording of any form. The forms are told apart by what they hold, not by their names."""

import functools
import re
from pathlib import Path

from vil.core.history import SignalHistory
from vil.core.scenario.light import Playback
from vil.errors import InputError
from vil.readers.opening import reading, version_of
from vil.readers.spat.recording import Recording, SignalGroup

_KEPT_RECORDINGS = 16


def read_recording(path: str | Path) -> Recording:
    """A file is read once in each process, unless it changes. Raises InputError."""
    with reading(path):
        return _read(str(path), version_of(Path(path)))


@functools.lru_cache(_KEPT_RECORDINGS)
def _read(source: str, _version: object) -> Recording:
    from vil.readers.spat import captures, table  # pandas is slow to import.
    from vil.readers.spat.timeline import ENDS
    from vil.readers.tables.files import unpacked

    notes: list[str] = []
    with unpacked(Path(source)) as plain:
        form, groups = captures.read_messages(plain, notes) or table.read_table(plain, notes)
    if not groups:
        raise InputError("no signal group shows a colour in it. Record for longer.")
    for group in groups:  # Every caller gets the same arrays.
        for column in (getattr(group.history, name) for name in ("time_s", "phase", *ENDS)):
            column.flags.writeable = False
    several = len({group.intersection for group in groups}) > 1
    named = {f"{g.intersection}:{g.group}" if several else g.group: g for g in sorted(groups, key=_natural)}
    return Recording(source, form, named, notes)


def _natural(group: SignalGroup) -> str:
    """Puts group 2 before group 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), f"{group.intersection} {group.group}")


def played_history(playback: Playback) -> SignalHistory:
    """The whole recording of a light's group. Raises `InputError` if the file or the group is not there."""
    return read_recording(Path(playback.file)).history(playback.group, playback.intersection)
