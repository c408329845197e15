"""Writes the SPaT table that vil stores. Each row says until when it holds, so that no gap is guessed."""

import csv
import gzip
import io
import math
from collections.abc import Mapping
from pathlib import Path

from vil.core.history import SignalHistory

LABELS = ["time_s", "until_s", "signal_group", "phase", "min_end_s", "likely_end_s", "max_end_s"]


def write_table(path: str | Path, histories: Mapping[str, SignalHistory]) -> None:
    """Write histories by name, gzipped if the path ends in .gz. The same histories give the same bytes."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(LABELS)
    for name, history in histories.items():
        time_s = history.time_s.tolist()
        until_s = [*time_s[1:], float(history.end_s)]
        ends = (history.min_end_s, history.likely_end_s, history.max_end_s)
        told = [["" if math.isnan(end_s) else end_s for end_s in column.tolist()] for column in ends]
        writer.writerows(zip(time_s, until_s, [name] * len(history), history.phase, *told, strict=False))
        if not time_s:
            writer.writerow(["", *until_s, name, "", "", "", ""])
    data = text.getvalue().encode()
    Path(path).write_bytes(gzip.compress(data, compresslevel=6, mtime=0) if str(path).endswith(".gz") else data)
