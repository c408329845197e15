"""Reads the frames of a CAN log, one at a time, so that a log of any length fits in memory."""

import csv
import gzip
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TextIO

import can

from vil.errors import InputError
from vil.readers.opening import reading
from vil.readers.tables.encoding import encoding_of

CAN_LOG_FILE = "can.log"
_FORMS = "Give a .log (candump), .asc, .blf, .trc or .mf4 file, or the CSV of panda or SavvyCAN."
_HEAD_BYTES = 1 << 14
_LONGEST_LINE = 4096
_CANDUMP = re.compile(r"\s*\([\d.]+\)\s+\S+\s+[0-9A-Fa-f]+#")
_SEPARATORS = ",;\t|"
_PANDA_SENT, _PANDA_REFUSED = 128, 192  # Added to the bus's number.

Parser = Callable[[str], can.Message | None]
"""Reads one line, or raises `ValueError` or `LookupError`. `None` is a line with no frame."""


def read_frames(path: Path) -> Iterator[can.Message]:
    """A frame's `dlc` is more than the length of its data if the log has kept only a part."""
    count = 0
    with reading(path):
        try:
            for frame in _frames(path):
                count += 1
                yield frame
        except (InputError, OSError):
            raise
        except Exception as error:  # Each of python-can's readers fails in its own way.
            why = f"cannot read frame {count + 1} of this CAN log ({error!s:.200})"
            raise InputError(f"{why}. {_FORMS}") from None


def _frames(path: Path) -> Iterator[can.Message]:
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rb") as raw:
        start = raw.read(_HEAD_BYTES)
    head: list[str] = []
    if encoding := encoding_of(start):
        head = io.StringIO(start.decode(encoding, errors="replace"), newline=None).readlines()
        if form := _text_form(path, head):
            with io.TextIOWrapper(opener(path, "rb"), encoding, errors="replace") as file:
                yield from _parsed(file, *form)
            return
    if path.suffix.lower() == ".csv" and not "".join(head).startswith("timestamp,arbitration_id"):
        raise InputError(f"its header is not that of a CAN log. {_FORMS}")
    with can.LogReader(path) as reader:
        yield from reader


def _text_form(path: Path, head: list[str]) -> tuple[Parser, int] | None:
    """The parser for the file's lines, and how many come before the first frame."""
    for index, line in enumerate(head):
        if _CANDUMP.match(line):
            return _candump, index
        separator = max(_SEPARATORS, key=line.count)
        names = [re.sub(r"[\W_]", "", cell).lower() for cell in line.split(separator)]
        if {"bus", "messageid", "message"} <= set(names):
            if "time" not in names:
                raise InputError("this panda log has no Time column. Record it with a newer can_logger.py.")
            return _table(_panda, names, separator), index + 1
        if {"timestamp", "id", "len", "d1"} <= set(names):
            return _table(_savvycan, names, separator), index + 1
    return (_candump, 0) if path.suffix.lower() == ".log" else None


def _parsed(file: TextIO, parse: Parser, skipped: int) -> Iterator[can.Message]:
    lines = enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1)
    unreadable, any_frame = "", False
    for number, line in itertools.islice(lines, skipped, None):
        if not (line := line.strip(" \0\x1a\r\n")).strip(f' "{_SEPARATORS}') or line.startswith("# "):
            continue
        if unreadable:  # Only the last line may be broken: a kill or a full disk cuts it short.
            raise InputError(unreadable)
        try:
            frame = parse(line)
            if frame is not None and not math.isfinite(frame.timestamp):
                raise ValueError
        except (ValueError, LookupError, csv.Error):
            unreadable = f"cannot read line {number} of this CAN log: {line[:80]!r}. {_FORMS}"
            continue
        if frame is not None:
            any_frame = True
            yield frame
    if unreadable and not any_frame:
        raise InputError(unreadable)


def _candump(line: str) -> can.Message:
    return next(iter(can.CanutilsLogReader(io.StringIO(line))))


def _table(
    parse_row: Callable[[Mapping[str, str]], can.Message | None], names: list[str], separator: str
) -> Parser:
    """`parse_row` gets a row's cells by name. A row may have more bytes than SavvyCAN's header has names."""
    names = names if names[-1] else names[:-1]
    names = names + [name for number in range(1, 65) if (name := f"d{number}") not in names]

    def parse(line: str) -> can.Message | None:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        row = dict(zip(names, cells, strict=False))
        is_header = any(cell.lower() in ("messageid", "id") for cell in cells)  # Of a second file, appended.
        return None if is_header else parse_row(row)

    return parse


def _panda(row: Mapping[str, str]) -> can.Message | None:
    bus, frame_id = _whole(row["bus"]), row["messageid"]
    if bus >= _PANDA_REFUSED:
        return None
    number = int(frame_id, 16) if frame_id.lower().startswith("0x") else _whole(frame_id)
    data = bytes.fromhex(row["message"].lower().removeprefix("0x"))
    time_s = float(row["time"].replace(",", "."))
    return _frame(time_s, number, data, len(data), bus % _PANDA_SENT, received=bus < _PANDA_SENT)


def _savvycan(row: Mapping[str, str]) -> can.Message:
    length = _whole(row["len"])
    cells = (row.get(f"d{number + 1}", "") for number in range(length))
    data = bytes(int(cell, 16) for cell in itertools.takewhile(bool, cells))
    if len(data) < min(length, 8):
        raise ValueError
    received = not row.get("dir", "").lower().startswith("t")
    time_s, bus = _whole(row["timestamp"]) / 1e6, _whole(row.get("bus", "0"))
    frame = _frame(time_s, int(row["id"], 16), data, length, bus, received=received)
    frame.is_extended_id |= row.get("extended", "").lower() in ("true", "1")
    return frame


def _whole(cell: str) -> int:
    """A stamp with a fraction is not in SavvyCAN's microseconds, and one in E notation has lost digits."""
    return int(re.sub(r"[.,]0{1,2}$", "", cell))


def _frame(time_s: float, frame_id: int, data: bytes, length: int, bus: int, *, received: bool) -> can.Message:
    return can.Message(
        timestamp=time_s,
        arbitration_id=frame_id,
        is_extended_id=frame_id > 0x7FF,
        is_rx=received,
        is_fd=length > 8,
        channel=bus,
        dlc=length,
        data=data,
    )
