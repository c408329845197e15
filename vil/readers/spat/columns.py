"""Which column of a table of signals holds what, by the names that people and their tools give them."""

import re
from collections.abc import Sequence

from vil.readers.spat.states import state_named
from vil.readers.spat.stored import LABELS
from vil.readers.tables.cells import CLOCK
from vil.readers.tables.header import Header, Subject
from vil.readers.tables.labels import words_of
from vil.readers.tables.names import Name

_ID = "(id|no|nr|num|number|name|identifier)?"
_UNIT = "(in)?(s|secs?|seconds?|ms|millis|milliseconds?|us|ns)?"
_ZONE = "(utc|gmt|local|iso|iso8601|unix|epoch)?"
_TIME = "(time|timestamp|datetime|ts|t|epoch|unix|utc|elapsed|seconds|zeit|zeitstempel|tijd|temps)"
_HEARD = "(event|msg|message|spat|log|rx|frame|capture|record|recorded|received?|generated|observed|start)"
_END = "(end|change|remain|left|countdown|time|ttc)"

# Patterns over a label's letters and digits alone, the likeliest first. "Phase" is the group in America and the
# colour in Europe, so the cells decide it.
_NAMES = {
    "min_end_s": (rf"(?=.*{_END}).*\b(min|minimum|earliest)\b.*|min(end|time).*",),
    "max_end_s": (rf"(?=.*{_END}).*\b(max|maximum|latest)\b.*|max(end|time).*",),
    "likely_end_s": (
        r".*likely.*|.*(expected|predicted|estimated) (end|change).*",
        r".*(remaining|count ?down|time left|time to change).*",
    ),
    "code": ("event(code|id|typeid|type)", "event|code"),
    "parameter": ("(event)?param(eter)?",),
    "region": (f"(intersection)?(id)?(region|roadregulator){_ID}",),
    "intersection": (
        f"(intersection|junction|device|controller|location|kreuzung|kruispunt){_ID}",
        f"(site|node|tsc|tls|int){_ID}",
    ),
    "state": (
        "(event|signal|light|phase|movement|movementphase|current|group)?(state|colou?r|indication|aspect)(name)?",
        "(signal|light|phase)?status|(signal)?phase|light|signal|farbe|zustand|kleur|couleur",
    ),
    "group": (
        f"(signalgroup|signalgruppe|signaalgroep|group|sg){_ID}",
        f"(signalphase|phase|movement){_ID}",
    ),
    "signal": (f"(signal|light|head){_ID}",),
    "minute": ("moy|minuteof(the)?year",),
    "time": (
        f"{_ZONE}{_TIME}{_ZONE}{_UNIT}{_ZONE}",
        f"{_HEARD}(at)?{_ZONE}{_TIME}{_ZONE}{_UNIT}|{_HEARD}at{_ZONE}|dsecond",
    ),
    "sent": (f"dsecond|timestamp|(msg|message|spat|generated|sent)(at|{_ZONE}{_TIME}{_ZONE}{_UNIT})",),
    "date": ("date|datum|day",),
}
_SPACED = ("min_end_s", "max_end_s", "likely_end_s")
"""These patterns see the spaces between a label's words."""


def _fitting(names: Sequence[Name], role: str) -> list[int]:
    texts = [words_of(name.label).replace(" ", " " if role in _SPACED else "") for name in names]
    return [i for pattern in _NAMES[role] for i, text in enumerate(texts) if re.fullmatch(pattern, text)]


def find_columns(header: Header) -> dict[str, int]:
    """The number of the column that holds each thing found."""
    found: dict[str, int] = {}
    for role in _NAMES:
        free = [index for index in _fitting(header.names, role) if index not in found.values()]
        if role == "state" and free:  # Of "phase" and "status", say, the one whose cells are colour words.
            free.sort(key=lambda index: not any(map(_is_colour_word, _cells(header, index))))
        if free:
            found[role] = free[0]
    if "signal" in found:  # ATSPM calls a controller a signal.
        is_junction = "group" in found or "parameter" in found
        found.setdefault("intersection" if is_junction else "group", found.pop("signal"))
    if "time" not in found:
        clocks = [i for i in range(len(header.names)) if any(map(CLOCK.search, _cells(header, i)[:3]))]
        if free := [index for index in clocks if index not in found.values() or index == found.get("date")]:
            found["time"] = free[0]
    return found


def _cells(header: Header, index: int) -> list[str]:
    return [row[index] for row in header.sample if index < len(row)]


def _is_colour_word(cell: str) -> bool:
    return not cell[:1].isdigit() and state_named(cell) is not None


NEEDS = (
    "A SPaT table needs columns such as time, signal_group and state. An event log needs TimeStamp, EventId "
    "and Parameter. Lines of hex need a J2735 SPaT message or a SPATEM."
)
SIGNALS = Subject(
    name="recording",
    score=lambda names: sum(bool(_fitting(names, role)) for role in _NAMES),
    full_score=3,
    own_start=LABELS,
    needs=NEEDS,
    if_not_text="not text, nor xlsx, Parquet or a packet capture. Export it as CSV, or capture it as pcap.",
)
