"""Tables for a paper, as LaTeX and as CSV."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from vil.studies.batch.reports.table import Table, Value
from vil.studies.batch.results.stats import Estimate
from vil.studies.batch.results.store import Export
from vil.studies.batch.results.table import write_csv
from vil.system.files import write_text

_ROWS_ON_A_PAGE = 40
_FLOAT = r"""\begin{table*}
\centering\small
\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}
\caption{%(caption)s}\label{tab:%(label)s}\smallskip
\sbox0{\begin{tabular}{%(alignment)s}
\toprule
%(headings)s
\midrule
%(rows)s
\bottomrule
\end{tabular}}
\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi
\end{table*}
"""
_ESCAPES = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "–": "--",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
}
_ESCAPES |= {sign: f"{{{sign}}}" for sign in "[]*"}  # After \\, these would be taken as its options.
_LATIN = re.compile("[ -~À-ž](?<![ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])")
"""What pdfLaTeX sets with no package."""


def export_table(table: Table, export: Export) -> None:
    write_text(export.claim(f"table-{table.name}.tex"), "\\clearpage\n".join(_floats(table)))
    write_csv(export.claim(f"table-{table.name}.csv"), _csv_rows(table))


def latex_text(text: str) -> str:
    """Text that is set as it reads, and runs nothing."""
    pieces = re.split("(?<=-)(?=-)|(?<=')(?=')|(?<=,)(?=,)", unicodedata.normalize("NFC", text))  # Ligatures.
    return r"\/".join("".join(map(_latex_letter, piece)) for piece in pieces)


def _latex_letter(letter: str) -> str:
    """pdfLaTeX stops at most scripts, so it gets their code points. XeLaTeX and LuaLaTeX get the letters."""
    if letter in _ESCAPES or _LATIN.match(letter):
        return _ESCAPES.get(letter, letter)
    if not letter.isprintable():
        return " "
    return rf"\ifdefined\Umathcode {letter}\else{{[U+{ord(letter):04X}]}}\fi{{}}"


def _floats(table: Table) -> Iterator[str]:
    """A float holds no more than a page."""
    is_text = table.is_text
    headings = [
        _heading(column.title, "l" if text else "r")
        for column, text in zip(table.columns, is_text, strict=True)
    ]
    for first in range(0, len(table.rows), _ROWS_ON_A_PAGE):
        rows = (_latex_row(table, row) for row in table.rows[first : first + _ROWS_ON_A_PAGE])
        yield _FLOAT % {
            "caption": latex_text(f"{table.title}, continued." if first else f"{table.title}. {table.caption}"),
            "label": f"{table.name}-{first + 1}" if first else table.name,
            "alignment": "".join("l" if text else "r" for text in is_text),
            "headings": " & ".join(headings) + r" \\",
            "rows": "\n".join(rows),
        }


def _heading(title: str, alignment: str) -> str:
    lines = r"\\".join(map(latex_text, title.split("\n")))
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{lines}\end{{tabular}}"


def _latex_row(table: Table, row: Sequence[Value]) -> str:
    cells = []
    for column, value in zip(table.columns, row, strict=True):
        text = latex_text(column.text(value))
        cells.append(text if isinstance(value, str) else re.sub(r"^-(?=\d)", "$-$", text))
    return " & ".join(cells) + r" \\"


def _csv_rows(table: Table) -> Iterator[list[object]]:
    """With every digit. An interval's ends have columns of their own."""
    has_interval = [table.holds(place, Estimate) for place in range(len(table.columns))]
    ends = [("", "_low", "_high") if interval else ("",) for interval in has_interval]
    yield [column.key + end for column, its_ends in zip(table.columns, ends, strict=True) for end in its_ends]
    for row in table.rows:
        cells: list[object] = []
        for value, its_ends in zip(row, ends, strict=True):
            cells += (
                (value.value, value.low, value.high) if isinstance(value, Estimate) else [value] * len(its_ends)
            )
        yield cells
