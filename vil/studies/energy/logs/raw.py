"""What every form of file is reduced to."""

from dataclasses import dataclass, field

from vil.kinematics import Array
from vil.readers.tables.names import Name
from vil.readers.tables.units import Unit


@dataclass(frozen=True, eq=False)
class RawChannel:
    """One signal as it was logged, in its own unit and in order of time. NaN is an empty cell."""

    name: Name
    time_s: Array
    values: Array
    unreadable: tuple[int, str] = (0, "")
    """How many cells held something other than a number, and the first of them."""


@dataclass(frozen=True, eq=False)
class RawLog:
    form: str
    """The kind of file, in words."""
    names: list[Name]
    """Every signal in the file."""
    channels: list[RawChannel]
    """Those that may be needed."""
    time_label: str
    time_unit: Unit | None
    """`None` if the log does not say, in which case the times are not yet seconds."""
    notes: list[str] = field(default_factory=list)
    restarts_s: list[float] = field(default_factory=list)
    """Instants that lie between drives which were joined."""
    new_trips_s: list[float] = field(default_factory=list)
    """Instants at which a column that names the trip changes."""
    signed: bool = False
    """True if vil itself made discharge positive."""
    own: bool = False
    """True for a run's own log, in which an empty cell means that there was no fresh reading."""
