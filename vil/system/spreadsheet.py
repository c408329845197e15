"""Users' text in a CSV file, written so that no spreadsheet runs it as a formula."""

import re

# A cell also begins after these, in a spreadsheet that splits at semicolons or tabs.
_FORMULA = re.compile(r"(^|[;\t\n])(?=[\s\"]*[=+\-@＝＋－＠]|')|^(?=[\t\n])")  # noqa: RUF001
_APOSTROPHE = re.compile(r"(^|[;\t\n])'")


def as_text(cell: str) -> str:
    """With an apostrophe wherever a formula could begin."""
    return _FORMULA.sub(r"\g<0>'", cell)


def from_text(cell: str) -> str:
    """Undoes `as_text`."""
    return _APOSTROPHE.sub(r"\1", cell)
