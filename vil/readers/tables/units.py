"""The one table of units: their sizes, and the ways in which loggers and people spell them."""

import math
import re
import unicodedata
from typing import Literal, NamedTuple, get_args

Role = Literal["time", "speed", "voltage", "current", "power"]
ROLES: tuple[Role, ...] = get_args(Role)
Quantity = Role | Literal["length", "grade"]
MPH, KMH, FOOT = 0.44704, 1 / 3.6, 0.3048


class Unit(NamedTuple):
    name: str
    in_si: float


# Letter case is ignored, so there is no mW or MW, and "ms" is a speed only in a column of speeds.
_SPELLINGS: dict[Quantity, dict[Unit, str]] = {
    "time": {
        Unit("s", 1.0): "s secs? seconds? sek sekunden? secondes?",
        Unit("ds", 0.1): "ds tenths deciseconds?",
        Unit("ms", 1e-3): "ms msecs? millis milli/?seconds? millisekunden",
        Unit("us", 1e-6): "us μs usecs? micros micro/?seconds?",
        Unit("ns", 1e-9): "ns nsecs? nanos nano/?seconds?",
        Unit("min", 60.0): "mins? minutes? minuten",
        Unit("h", 3600.0): "h hrs? hours? stunden",
        Unit("d", 86400.0): "d days?",
    },
    "speed": {
        Unit("m/s", 1.0): r"mps ms (m|meters?|metres?)/(s|sec|second) m/?s\^?-1",
        Unit("km/h", KMH): r"kph kmph kmh (km|kilomet(er|re)s?)/(h|hr|hour|u|t|std) km/?h\^?-1 км/ч",
        Unit("mph", MPH): "mph (mi|miles?)/(h|hr|hour)",
        Unit("kn", 1852 / 3600): "kn kts? knots?",
        Unit("ft/s", FOOT): "ft/s ftps",
    },
    "voltage": {
        Unit("V", 1.0): "v vdc volts? \N{CYRILLIC SMALL LETTER VE}",
        Unit("mV", 1e-3): "m/?v milli/?volts?",
        Unit("kV", 1e3): "k/?v kilo/?volts?",
    },
    "current": {
        Unit("A", 1.0): "a amps? amp[eè]res? \N{CYRILLIC SMALL LETTER A}",
        Unit("mA", 1e-3): "m/?a milli/?amps?",
        Unit("kA", 1e3): "k/?a",
    },
    "power": {Unit("W", 1.0): "w watts? вт", Unit("kW", 1e3): "k/?w kilo/?watts? квт"},
    "length": {
        Unit("m", 1.0): "m met(er|re)s? masl",
        Unit("ft", FOOT): "ft feet foot",
        Unit("km", 1e3): "km",
        Unit("mi", 1609.344): "mi",
    },
    "grade": {
        Unit("%", 0.01): "% pct perc percent(age)? prozent",
        Unit("deg", math.pi / 180): "° deg degrees?",
        Unit("rad", 1.0): "rad radians?",
    },
}
_PATTERNS = {
    quantity: [(unit, re.compile(spellings.replace(" ", "|"))) for unit, spellings in units.items()]
    for quantity, units in _SPELLINGS.items()
}
_OTHER = re.compile(
    r"per|°.*|deg.*|rad.*|rpm|(1|u|tr)/min|k?wh.*|m?ah|k?j|nm?|g|k?pa|bar|psi|hz|hp|k?ohm|m/s(\^?2|/s)|mps2"
)
_POWER_OF_TEN = re.compile(r"(?:10+|0[.,]0*1)(?=/?[^\W\d])")


def unit_named(quantity: Quantity, text: str) -> Unit | None:
    """The unit that `text` spells, such as `km/h`, `[KPH]` or `0.1 A`, if it is one of `quantity`."""
    scale = _POWER_OF_TEN.match(_bare(text))
    spelling = _spelling(_bare(text)[scale.end() if scale else 0 :])
    for unit, pattern in _PATTERNS[quantity]:
        if pattern.fullmatch(spelling):
            times = float(scale[0].replace(",", ".")) if scale else 1.0
            return Unit(f"{times:g} {unit.name}", times * unit.in_si) if scale else unit
    return None


def sizes(quantity: Quantity, *spellings: str) -> dict[str, float]:
    """Each of these units in SI."""
    return {spelling: unit.in_si for spelling in spellings if (unit := unit_named(quantity, spelling))}


def is_other_unit(text: str) -> bool:
    """Whether `text` is a unit of none of the roles."""
    spelling = _spelling(_bare(text))
    patterns = (_OTHER, *(pattern for _, pattern in _PATTERNS["length"] + _PATTERNS["grade"]))
    return any(pattern.fullmatch(spelling) for pattern in patterns)


def is_unit(text: str) -> bool:
    return is_other_unit(text) or any(unit_named(role, text) for role in ROLES)


def unit_names(role: Role) -> str:
    return ", ".join(unit.name for unit in _SPELLINGS[role])


def smallest_unit(role: Role) -> Unit:
    return min(_SPELLINGS[role], key=lambda unit: unit.in_si)


def _bare(text: str) -> str:
    bare = unicodedata.normalize("NFKC", text).casefold().replace("−", "-").strip("[](){}<> \t")
    return re.sub(r"(?<=\d)\s+", "", bare.removeprefix("in "))


def _spelling(bare: str) -> str:
    return re.sub(r"[\s_/.·]+(per[\s_/]+)?", "/", bare).strip("/")
