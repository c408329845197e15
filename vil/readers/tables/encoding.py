"""The encoding of a user's text file."""

import re

# The code pages are Windows' own for the languages in which columns are known. With more to choose from, a lone
# ° or ö is often taken for a letter of another script.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *("cp1252", "cp1251", "gb18030", "cp932", "cp949"),
)
# A logger that loses power may leave control bytes in its file. What follows them tells nothing.
_UNDAMAGED = re.compile(rb".{0,400}[^\0-\x08\x0e-\x1f]*", re.DOTALL)
_BEYOND_ASCII = re.compile(rb"[\x80-\xff]|\0[^\0]\0")
_LEAD_BYTES, _SAMPLE_BYTES = 32, 128


def encoding_of(start: bytes) -> str | None:
    """The codec for a file that begins so, which also drops a byte-order mark. `None` if it is not text."""
    import chardet  # Slow to import.

    return chardet.detect(_sample(start), include_encodings=_ENCODINGS, compat_names=False)["encoding"]


def _sample(start: bytes) -> bytes:
    """The first words that are not plain ASCII. In a whole log, the numbers would outweigh them."""
    text = next(_UNDAMAGED.finditer(start))[0]
    if not (found := _BEYOND_ASCII.search(text)):
        return b""
    first = max(found.start() - _LEAD_BYTES, 0) // 4 * 4  # A character may take four bytes.
    return text[first : first + _SAMPLE_BYTES]
