"""What a column's name says: the quantity, its unit, and how likely it is to be the one wanted."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from vil.errors import InputError, abridged
from vil.readers.tables.labels import LONGEST_LABEL, words_of
from vil.readers.tables.units import ROLES, Role, Unit, is_other_unit, is_unit, unit_named
from vil.readers.tables.vocabulary import BATTERY, DECOYS, INDIRECT, NEUTRAL, QUANTITIES, SYMBOLS, VEHICLE

_MOST_LISTED = 25


class Rank(IntEnum):
    DECOY = 0
    """The right quantity of the wrong thing: a cell's voltage, a heater's current, an average speed."""
    HINT = 1
    """Only the unit suggests it, or a name that has other words and no unit."""
    INDIRECT = 2
    """A speed from GPS, a wheel or the dashboard."""
    PLAIN = 3
    EXACT = 4
    """Named as the vehicle's, or the battery's."""


@dataclass(frozen=True)
class Name:
    label: str
    words: str
    """The label without its unit, in lower case and without accents."""
    role: Role | None
    unit: Unit | None
    rank: Rank
    written_units: tuple[str, ...]
    vague: bool = False
    """True if it has words that may name some other part of the car."""

    def unit_as(self, role: Role) -> Unit | None:
        """The unit, for a user who chose this column for `role` whatever it is called."""
        return self.unit if role == self.role else _one_unit(role, self.written_units)


_BRACKETS = re.compile(r"[\[({<]([^\[\](){}<>]*)[\])}>]+")


def read_name(label: str, stated_unit: str = "") -> Name:
    """`stated_unit` is what a units row, a units column or the file's own metadata adds to the label."""
    text = unicodedata.normalize("NFKC", label[:LONGEST_LABEL])
    bracketed = [inside for inside in _BRACKETS.findall(text) if is_unit(inside)][-1:]
    text = _BRACKETS.sub(lambda found: " " if found[1] in bracketed else f" {found[1]} ", text)
    written = tuple(bracketed + [stated_unit] * is_unit(stated_unit))
    words = words_of(text)
    named = [role for role, pattern in QUANTITIES.items() if pattern.search(words)]
    for role in (*named, *ROLES):
        rest, ending = _split_ending(role, text)
        if any(unit_named(role, unit) for unit in written):
            agreed = (*written, ending) if len(ending) > 2 and ending != "min" else written
            kept = rest if _one_unit(role, (*written, ending)) else words
            return _ranked(label, kept, role, _one_unit(role, agreed), written)
        vouched = role in named or _has_symbol(role, rest) or (role != "time" and BATTERY.search(rest))
        if ending and not written and (vouched or (len(ending) > 2 and not named and role != "time")):
            return _ranked(label, rest or words, role, unit_named(role, ending), (ending,))
    last = words.rpartition(" ")[2]
    if not named or written or (len(last) > 2 and is_other_unit(last)):
        return Name(label, words, None, None, Rank.DECOY, written or (last,))
    # "Volts pack" and "Seconds elapsed" carry their unit, but not at the end.
    spelled = [word for word in words.split() if len(word) > 2 and word != "min"]
    return _ranked(label, words, named[0], _one_unit(named[0], spelled), ())


def _split_ending(role: Role, text: str) -> tuple[str, str]:
    """The words before a unit that ends the name, as in `speed_km_h`, and that unit."""
    for tokens in (re.findall(r"[^\W_]+", text.casefold()), words_of(text).split()):
        for count in (3, 2, 1):
            ending = " ".join(tokens[-count:])
            if ending[:1].isalpha() and unit_named(role, ending) and not _is_twelve_volts(tokens, count):
                words = words_of(text)
                return re.sub(r"\s?".join(ending.replace(" ", "")) + "$", "", words).strip(), ending
    return words_of(text), ""


def _is_twelve_volts(tokens: list[str], count: int) -> bool:
    return tokens[-count - 1 :] in (["12", "v"], ["14", "v"], ["24", "v"])


def _one_unit(role: Role, texts: Sequence[str]) -> Unit | None:
    """Units that contradict each other are as good as none."""
    units = {unit_named(role, text) for text in texts} - {None}
    return units.pop() if len(units) == 1 else None


def _has_symbol(role: Role, words: str) -> bool:
    return bool(re.search(rf"\b({SYMBOLS[role]})\b", words))


def _ranked(label: str, words: str, role: Role, unit: Unit | None, written: tuple[str, ...]) -> Name:
    owner = VEHICLE if role == "speed" else BATTERY
    owned = role != "time" and bool(owner.search(words))
    others = NEUTRAL.sub("", INDIRECT.sub("", QUANTITIES[role].sub("", words)))
    vague = role != "time" and not owned and bool(re.search(r"[^\W\d]{3}", others))
    if DECOYS[role].search(words) or (vague and role == "power"):  # Nearly every part of a car has a power.
        rank = Rank.DECOY
    elif role == "speed" and INDIRECT.search(words):
        rank = Rank.INDIRECT
    elif owned:
        rank = Rank.EXACT
    elif (QUANTITIES[role].search(words) or _has_symbol(role, words)) and (unit or not vague):
        rank = Rank.PLAIN
    else:
        rank = Rank.HINT
    return Name(label, words, role, unit, rank, written, vague)


def find(names: Sequence[Name], label: str, flag: str) -> Name:
    """The column that a user means, who may leave out its unit and mind no letter case."""
    words = words_of(label)
    for matches in (
        [name for name in names if name.label == label.strip()],
        [name for name in names if words and words_of(name.label) == words],
        [name for name in names if words and name.words == words],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{flag} '{label}' fits {listing(matches)}. Give one of these in full.")
    nearest = difflib.get_close_matches(label, [name.label for name in names], n=1, cutoff=0.4)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    raise InputError(f"{flag} '{label}': there is no such column. {hint}There are {listing(names)}.")


def listing(names: Sequence[Name]) -> str:
    return abridged((f"'{name.label[:LONGEST_LABEL]}'" for name in names), _MOST_LISTED)
