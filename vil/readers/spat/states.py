"""The states of a signal group, numbered as J2735 numbers them, and the words that people use for them."""

import math
import re

from vil.readers.tables.labels import words_of

UNAVAILABLE, DARK, FLASHING_RED, RED, RED_AMBER, GREEN, YELLOW, FLASHING_YELLOW = 0, 1, 2, 3, 4, 6, 8, 9
NOT_HEARD = 10
"""No state of J2735's: the recording does not say."""

J2735_NAMES = (
    "unavailable",
    "dark",
    "stop-Then-Proceed",
    "stop-And-Remain",
    "pre-Movement",
    "permissive-Movement-Allowed",
    "protected-Movement-Allowed",
    "permissive-clearance",
    "protected-clearance",
    "caution-Conflicting-Traffic",
)
PHASES = (*["unknown"] * 3, "red", "red", "green", "green", "yellow", "yellow", "unknown", "unknown")
"""By state. Red with yellow is still red."""
STATE_OF_PHASE = {"green": GREEN, "yellow": YELLOW, "red": RED, "unknown": NOT_HEARD}
FLICKER_S = 1.5
"""No light returns to a colour so soon after leaving it. Two senders that take turns do."""
_LONGEST_RED_AMBER_S = 3.0

_WORDS = {
    NOT_HEARD: "unknown|invalid",
    DARK: "off|black|blank",
    FLASHING_YELLOW: "(red|yellow|amber)?(flash|flashing|blinking)(red|yellow|amber)?",
    GREEN: "(protected|permissive|flashing)?(green|g|go|grun|gruen|groen|vert|verde)(arrow|flashing)?",
    YELLOW: "(protected|permissive)?(yellow|y|amber|a|orange|gelb|geel|oranje|jaune|amarillo)(arrow|change)?",
    RED: "(all)?(red|r|stop|rot|rood|rouge|rojo)(arrow|clearance)?",
    RED_AMBER: "(red|r|rot|rood|rouge|rojo)(and)?(yellow|amber|gelb)",
}
_BY_NAME = {name.replace("-", "").lower(): state for state, name in enumerate(J2735_NAMES)}


def state_named(text: str) -> int | None:
    """The state that a cell gives as a number, a J2735 name or a colour."""
    if number := re.fullmatch(r"0*(\d)([.,]0*)?", text.strip()):
        return int(number[1])
    word = re.sub(r"[\d ]", "", words_of(text))  # Wireshark writes "stop-And-Remain (3)".
    matches = (state for state, pattern in _WORDS.items() if re.fullmatch(pattern, word))
    return _BY_NAME.get(word, next(matches, None))


def red_amber_s(red_end_s: float, red_amber_end_s: float) -> float:
    """How much a red's told ends leave out, from the last end told in red and the first in red with amber."""
    left_out_s = red_amber_end_s - red_end_s
    return 0.0 if math.isnan(left_out_s) else min(max(left_out_s, 0.0), _LONGEST_RED_AMBER_S)
