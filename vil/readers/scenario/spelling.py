"""What to say of an unknown key. A key with another unit or meaning is never offered in its place."""

import difflib
import re
from collections.abc import Sequence

from vil.readers.scenario.units import ROWS, UNITS, split_unit
from vil.readers.tables.labels import words_of

_SI_UNITS = ("m", "mps", "mps2", "mps3", "s", "kg", "w", "kj", "hz")
_USUAL = {"m": ("m", "ft"), "mps": ("mps", "mph", "kmh")}
_SYNONYMS = {"amber": "yellow", "weight": "mass", "velocity": "speed", "maximum": "max", "minimum": "min"}
_LONGEST_UNIT = 7
_ALIKE = 0.78


def unknown_key(word: str, known: Sequence[str], other_units: bool) -> str:
    """A hint, if there is a sound one, and the known keys. `other_units` is true where ft and mph are read."""
    return f"{_hint(word, known, other_units)} Known: {', '.join(sorted(known))}.".lstrip()


def _hint(word: str, known: Sequence[str], other_units: bool) -> str:
    plain = re.sub(r"mps_(?=\d)", "mps", words_of(word).replace(" ", "_"))
    typed_stem, typed_unit = split_unit(plain)
    for key in sorted(known, key=lambda key: -difflib.SequenceMatcher(None, plain, key).ratio()):
        stem, unit = split_unit(key)
        if unit not in _SI_UNITS or not stem:
            if _is_typo(plain, key):
                return f"Did you mean '{key}'?"
            if other_units and key in ROWS and typed_stem == key:
                return f"Call it {key}, and give each number its unit, as in 1000 ft or 25 mph."
            continue
        units = UNITS[unit] if other_units and unit in UNITS else [unit]
        usual = [f"{stem}_{each}" for each in (_USUAL[unit] if len(units) > 1 else units)]
        if typed_unit in units and _is_typo(typed_stem, stem):
            return f"Did you mean '{stem}_{typed_unit}'?"
        if _is_typo(plain, stem):
            if len(usual) > 2:  # A bare speed is seldom in m/s, so none goes first as the likely one.
                return f"Add the value's unit: {', '.join(usual)}."
            return f"Did you mean {' or '.join(map(repr, usual))}?"
        if typed_stem == stem and _may_be_unit(typed_unit):
            return f"Its unit is not one that is read. Convert the value, for {' or '.join(usual)}."
    return ""


def _may_be_unit(word: str) -> bool:
    return len(word) <= _LONGEST_UNIT and word not in ("max", "end", "start", "time")


def _is_typo(typed: str, meant: str) -> bool:
    """Word by word, since one other word is another meaning, however many the two have in common."""
    if typed.replace("_", "") == meant.replace("_", ""):
        return True
    typed_words, meant_words = [_SYNONYMS.get(word, word) for word in typed.split("_")], meant.split("_")
    if len(typed_words) != len(meant_words):
        return False
    return sorted(typed_words) == sorted(meant_words) or all(map(_is_slip, typed_words, meant_words))


def _is_slip(typed: str, meant: str) -> bool:
    return sorted(typed) == sorted(meant) or difflib.SequenceMatcher(None, typed, meant).ratio() >= _ALIKE
