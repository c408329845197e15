"""Opens a table, whatever holds it. Files are told apart by their first bytes, not by their names."""

import contextlib
import gzip
import stat
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from vil.errors import InputError
from vil.readers.tables.cells import Mark
from vil.readers.tables.encoding import encoding_of
from vil.readers.tables.header import Subject
from vil.readers.tables.textfile import MAX_ROWS, TextTable
from vil.system import plugins

MAX_BYTES = 2_000_000_000
_BLOCK_BYTES = 1 << 22
_GZIP, _ZIP, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
_NOT_READ = {
    b"7z\xbc\xaf": "a 7z archive. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file. Save it as xlsx or CSV, without a password.",
    b"MATLAB": "a MATLAB file. Export it as CSV.",
}


def first_bytes(path: Path, count: int = 4096) -> bytes:
    """The start of a file, unless it is a folder or a pipe, or too large."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("not a plain file. Save it as one, and give its path.")
    if status.st_size > MAX_BYTES:
        raise InputError(f"{status.st_size:,} bytes, and the limit is {MAX_BYTES:,}. Split it.")
    with path.open("rb") as file:
        return file.read(count)


def text_encoding(start: bytes) -> str | None:
    """Of a file that begins so. `None` for gzip, a workbook or Parquet, in which text may turn up by chance."""
    return None if start.startswith((_GZIP, _ZIP, _PARQUET)) else encoding_of(start)


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself or, if it is gzipped, a scratch copy of what it holds."""
    if not first_bytes(path).startswith(_GZIP):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "unpacked"
        try:
            with gzip.open(path) as packed, plain.open("wb") as file:
                while block := packed.read(_BLOCK_BYTES):
                    file.write(block)
                    if file.tell() > MAX_BYTES:
                        raise InputError(f"unpacks to more than the limit of {MAX_BYTES:,} bytes. Split it.")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"a damaged gzip archive ({error}). Copy or pack it again.") from None
        yield plain


@contextlib.contextmanager
def open_table(
    path: Path,
    subject: Subject,
    encoding: str | None = None,
    decimal: Mark | None = None,
    sheet: str | None = None,
) -> Iterator[TextTable]:
    """A workbook or a Parquet file is written out as text first, so that one code path reads every table."""
    with unpacked(path) as plain, tempfile.TemporaryDirectory() as folder:
        start, text = first_bytes(plain), Path(folder) / "table.txt"
        for magic, remedy in _NOT_READ.items():
            if start.startswith(magic):
                raise InputError(remedy)
        if start.startswith(_ZIP):
            from vil.readers.tables.workbook import sheet_as_text  # Its library is slow to import.

            form = f"xlsx, sheet '{sheet_as_text(plain, text, subject, sheet)}'"
        elif start.startswith(_PARQUET):
            _parquet_as_text(plain, text)
            form = "Parquet"
        else:
            text, form = plain, ""
        yield TextTable(text, subject, "utf-8" if form else encoding, decimal, form)


def _parquet_as_text(path: Path, text: Path) -> None:
    pa, csv, parquet = (plugins.require(f"pyarrow{part}", "parquet") for part in ("", ".csv", ".parquet"))

    try:
        with parquet.ParquetFile(path) as source:
            if source.metadata.num_rows > MAX_ROWS:
                raise InputError(f"longer than the limit of {MAX_ROWS:,} rows. Split it.")
            unwritable = (pa.types.is_nested, pa.types.is_binary, pa.types.is_large_binary)
            fields = [field for field in source.schema_arrow if not any(no(field.type) for no in unwritable)]
            with text.open("wb") as file:
                for batch in source.iter_batches(columns=[field.name for field in fields]):
                    # A duration would be written as a bare count of its unit, and so is given in seconds.
                    columns = [
                        pa.array(column.to_pandas().dt.total_seconds())
                        if pa.types.is_duration(column.type)
                        else column
                        for column in batch.columns
                    ]
                    rows = pa.record_batch(columns, names=batch.schema.names)
                    csv.write_csv(rows, file, csv.WriteOptions(include_header=file.tell() == 0))
                    if file.tell() > MAX_BYTES:
                        raise InputError(f"unpacks to more than the limit of {MAX_BYTES:,} bytes. Split it.")
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"a damaged Parquet file ({error}). Export it again, as Parquet or CSV.") from None
