"""Tells the forms of file apart by their first bytes, whatever they are called."""

import re
import stat
from pathlib import Path

from vil.energy.logs import buslogs
from vil.energy.logs.options import LogOptions
from vil.energy.logs.recording import MAX_BYTES, Recording
from vil.energy.logs.table import read_table
from vil.energy.logs.textfile import TextTable
from vil.errors import InputError

# candump, Vector ASC, PEAK TRC and python-can's CSV.
_CAN_TEXT = re.compile(
    rb"^\s*\([\d.]+\)\s+\S+\s+[0-9A-Fa-f]+#|^base (hex|dec)\b|^;\$FILEVERSION|^timestamp,arbitration_id",
    re.MULTILINE,
)
_NOT_READ = {
    b"\x1f\x8b": "a gzip archive. Unpack it first.",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file. Save it as xlsx or CSV, without a password.",
    b"PAR1": "a Parquet file. Export it as CSV.",
    b"MATLAB": "a MATLAB file. Export it as CSV.",
}


def open_recording(path: Path, options: LogOptions) -> Recording:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("not a plain file. Save the log to one, and give its path.")
    if status.st_size > MAX_BYTES:
        raise InputError(f"{status.st_size:,} bytes, and the limit is {MAX_BYTES:,}. Split it.")
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK\x03\x04"):
        from vil.energy.logs.workbook import read_workbook  # Its library is slow to import.

        return read_workbook(path, options)
    if start.startswith((b"MDF     ", b"UnFinMF ")):
        return buslogs.read_mdf(path, options)
    if start.startswith(b"LOGG") or _CAN_TEXT.search(start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")):
        return buslogs.read_can(path, options)
    for magic, remedy in _NOT_READ.items():
        if start.startswith(magic):
            raise InputError(remedy)
    table = TextTable.open(path, options)
    return read_table(table, table.form, options)
