"""What a table's header says about a drive, by which the reader of tables also finds that header."""

import re
from dataclasses import dataclass, replace

from vil.readers.tables.cells import is_datum
from vil.readers.tables.header import Header, Subject
from vil.readers.tables.units import is_unit
from vil.studies.energy.logs.names import Name, read_name

_RUN_LOG_START = ["time_s", "position_m", "speed_mps", "accel_mps2", "accel_cmd_mps2"]

# The columns of a table that has one row for each signal's value. The likeliest name stands first.
_VALUE = ("(physical|phys|signal|scaled) value", "values?|val|wert|messwert|valeur|valor|valore|reading")
_SIGNAL = (
    "pid|(signal|channel|parameter|variable|sensor|field|metric) ?(name)?",
    "name|key|kanal|messgrosse|grosse|grandeur|parametre|canal|nom|quantity|measurement|topic|tag",
)
UNIT_WORD = "units?|uom|einheit|unites?|unidad|unita"


@dataclass(frozen=True)
class Columns:
    names: list[Name]
    sample: list[list[str]]
    """The first rows of data."""

    @classmethod
    def of(cls, header: Header) -> "Columns":
        names = list(map(read_name, header.labels, header.units))
        if header.own:  # An agent names its own notes, so `agent_speed` says nothing about the car.
            names = [replace(n, words="", role=None) if n.label.startswith("agent_") else n for n in names]
        return cls(names, header.sample)

    @property
    def value_column(self) -> int | None:
        """Set if the table has one row for each signal's value."""
        has_signals = any(name.role == "speed" for name in self.names)
        return None if has_signals else self._first(_VALUE)

    @property
    def signal_column(self) -> int | None:
        if (named := self._first(_SIGNAL)) is not None:
            return named
        cells = enumerate(self.sample[0][: len(self.names)])
        return next((i for i, cell in cells if cell and not is_datum(cell) and not is_unit(cell)), None)

    @property
    def unit_column(self) -> int | None:
        return self._first((f"(signal |value )?({UNIT_WORD})",))

    @property
    def score(self) -> int:
        """How much of a drive the names promise."""
        return len({name.role for name in self.names} - {None}) + 3 * (self.value_column is not None)

    def _first(self, patterns: tuple[str, ...]) -> int | None:
        found = (i for p in patterns for i, name in enumerate(self.names) if re.fullmatch(p, name.words))
        return next(found, None)


DRIVE = Subject(
    name="drive",
    score=lambda header: Columns.of(header).score,
    full_score=3,  # Time, speed and power.
    is_name=lambda cell: read_name(cell).role is not None,
    own_start=_RUN_LOG_START,
    needs="A log needs columns of time, speed, and the battery's voltage and current or its power.",
    if_not_text="not text, nor xlsx, Parquet, MDF or a CAN log. Export it as CSV, or give --encoding.",
    if_several_sheets="Choose with --sheet.",
)
