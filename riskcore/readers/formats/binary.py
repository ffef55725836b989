"""Parquet, Excel, SAS and Stata files, recognised by their first bytes."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import pandas as pd
import polars as pl

from riskcore.messages import RiskcoreError
from riskcore.readers.formats.blobs import MOST_UNPACKED_BYTES, Blob
from riskcore.readers.formats.tables import Table
from riskcore.readers.formats.workbooks import read_workbook

PARQUET = b"PAR1"

_PIECE_ROWS = 320_000
_ROWS_DECODED = 3 * _PIECE_ROWS  # at once: about a usual row group
_BYTES_PER_CELL = 8
_SIGNATURE_BYTES = 64
_LONGEST_REASON = 120


class _Format(NamedTuple):
    name: str
    signature: bytes  # a pattern for the file's first bytes
    read: Callable[[str, io.BytesIO], list[Table]]


def _parquet(name: str, stream: io.BytesIO) -> list[Table]:
    from pyarrow.parquet import read_metadata

    about = read_metadata(stream)
    if _BYTES_PER_CELL * about.num_rows * about.num_columns > MOST_UNPACKED_BYTES:
        raise RiskcoreError(
            f"{name} has {about.num_rows:,} rows, too many to hold in memory. "
            "Load it with 'riskcore import'."
        )
    stream.seek(0)
    return [Table(name, pl.read_parquet(stream))]


def _sas(kind: str) -> Callable[[str, io.BytesIO], list[Table]]:
    def read(name: str, stream: io.BytesIO) -> list[Table]:
        import pyreadstat

        reader = getattr(pyreadstat, f"read_{kind}")
        try:
            frame, _ = reader(stream, output_format="polars")
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            # Older files often do not say that they are in Windows' code page.
            stream.seek(0)
            frame, _ = reader(stream, output_format="polars", encoding="windows-1252")
        return [Table(name, frame)]

    return read


def _stata(name: str, stream: io.BytesIO) -> list[Table]:
    frame = pd.read_stata(stream)
    # Labelled values are read as their labels; single precision as the decimals that were typed.
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(["category", "float32"]), "string"))
    return [Table(name, pl.from_pandas(frame), separator=",")]


_FORMATS = (
    _Format("Parquet", PARQUET, _parquet),
    _Format("Excel", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook),
    _Format("SAS", rb"\x00{12}\xc2\xea\x81\x60", _sas("sas7bdat")),
    _Format("SAS transport", rb"HEADER RECORD\*{7}LIB", _sas("xport")),
    _Format("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", _stata),
)


def _format_of(blob: Blob) -> _Format | None:
    head = blob.head(_SIGNATURE_BYTES)
    return next((each for each in _FORMATS if re.match(each.signature, head)), None)


def is_binary(blob: Blob) -> bool:
    """Whether the file starts as a Parquet, Excel, SAS or Stata file does."""
    return _format_of(blob) is not None


def is_workbook(blob: Blob) -> bool:
    """Whether it starts as an Excel file does."""
    found = _format_of(blob)
    return found is not None and found.read is read_workbook


@contextmanager
def _explained(blob: Blob, kind: str) -> Iterator[None]:
    try:
        yield
    # These libraries fail in many ways on a damaged file, some by a panic in Rust.
    except BaseException as error:
        if isinstance(
            error, RiskcoreError | KeyboardInterrupt | SystemExit | MemoryError | GeneratorExit
        ):
            raise
        reason = (str(error).splitlines() or ["no reason given"])[0][:_LONGEST_REASON]
        raise RiskcoreError(
            f"{blob.name} cannot be read as {kind} ({reason}). It may be damaged or have "
            "a password; save it again."
        ) from None


def read_binary(blob: Blob) -> list[Table]:
    """A table per sheet or file, read whole; none if the file is not of these kinds."""
    if (found := _format_of(blob)) is None:
        return []
    with _explained(blob, found.name):
        return found.read(blob.name, io.BytesIO(blob.read()))


def parquet_rows(blob: Blob) -> int:
    """The number of rows, from the file's footer alone."""
    from pyarrow.parquet import read_metadata

    with _explained(blob, "Parquet"), blob.open() as stream:
        return read_metadata(stream).num_rows


def parquet_in_pieces(blob: Blob) -> Iterator[Table]:
    """A Parquet file of any size, as tables of about a partition's rows."""
    rows = parquet_rows(blob)
    with _explained(blob, "Parquet"), blob.open() as stream:
        whole = pl.scan_parquet(stream)
        for start in range(0, rows, _ROWS_DECODED):
            for piece in whole.slice(start, _ROWS_DECODED).collect().iter_slices(_PIECE_ROWS):
                yield Table(blob.name, piece)
