"""The labels of columns, made comparable."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

LONGEST_LABEL = 200
_CAMEL = re.compile(
    r"(?<=[a-z])(?=kW$|m[VA]$)|(?<=[a-z])(?!(?<=k)W$|(?<=m)[VA]$)(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])"
)


def words_of(text: str) -> str:
    spaced = _CAMEL.sub(" ", unicodedata.normalize("NFKC", text[:LONGEST_LABEL]))
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced.casefold()))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", plain))


def distinct(labels: Sequence[str]) -> list[str]:
    """Labels by which an option can tell columns of one name apart."""
    seen: Counter[str] = Counter()
    numbered = []
    for index, written in enumerate(labels, 1):
        label = " ".join(written.split()) or f"column {index}"
        seen[label] += 1
        numbered.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return numbered
