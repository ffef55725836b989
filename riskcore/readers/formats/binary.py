"""Parquet, Excel, SAS and Stata files, recognised by their first bytes."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd
import polars as pl

from riskcore.messages import RiskcoreError
from riskcore.readers.formats.blobs import MOST_UNPACKED_BYTES, Blob
from riskcore.readers.formats.tables import Table, from_rows

PARQUET = b"PAR1"

_PIECE_ROWS = 320_000


def _parquet(name: str, stream: io.BytesIO) -> list[Table]:
    from pyarrow.parquet import read_metadata

    about = read_metadata(stream)
    if 8 * about.num_rows * about.num_columns > MOST_UNPACKED_BYTES:
        raise RiskcoreError(
            f"{name} has {about.num_rows:,} rows, too many to hold in memory. "
            "Load it with 'riskcore import'."
        )
    stream.seek(0)
    return [Table(name, pl.read_parquet(stream))]


def _workbook(name: str, stream: io.BytesIO) -> list[Table]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def text(cell: object) -> str:
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)

    book = CalamineWorkbook.from_filelike(stream)
    sheets, skipped = {}, []
    for sheet in book.sheets_metadata:
        rows = [list(map(text, row)) for row in book.get_sheet_by_name(sheet.name).to_python()]
        tabular = (
            len(rows) > 1
            and len(rows[0]) > 1
            and any(re.search(r"\d", c) for c in rows[-1] + rows[len(rows) // 2])
        )
        if tabular and sheet.visible == SheetVisibleEnum.Visible:
            sheets[sheet.name] = rows
        elif rows:
            skipped.append(
                f"{name}: the sheet '{sheet.name}' is hidden or holds no table, and is skipped."
            )
    if not sheets:
        raise RiskcoreError(f"{name} has no sheet with a table. Check the export.")
    first, *rest = (
        from_rows(f"{name} ({sheet})" if len(sheets) > 1 else name, rows, ",")
        for sheet, rows in sheets.items()
    )
    return [replace(first, notes=(*first.notes, *skipped)), *rest]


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


_READERS = {
    PARQUET: ("Parquet", _parquet),
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": ("Excel", _workbook),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", _sas("sas7bdat")),
    rb"HEADER RECORD\*{7}LIB": ("SAS transport", _sas("xport")),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ("Stata", _stata),
}


def _kind(blob: Blob) -> tuple[str, Callable[[str, io.BytesIO], list[Table]]] | None:
    head = blob.head(64)
    return next((kind for start, kind in _READERS.items() if re.match(start, head)), None)


def is_binary(blob: Blob) -> bool:
    return _kind(blob) is not None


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
        reason = (str(error).splitlines() or ["no reason given"])[0][:120]
        raise RiskcoreError(
            f"{blob.name} cannot be read as {kind} ({reason}). It may be damaged or have "
            "a password; save it again."
        ) from None


def read_binary(blob: Blob) -> list[Table]:
    """No tables if the file is none of these kinds."""
    if (found := _kind(blob)) is None:
        return []
    kind, read = found
    with _explained(blob, kind):
        return read(blob.name, io.BytesIO(blob.read()))


def parquet_rows(blob: Blob) -> int:
    from pyarrow.parquet import read_metadata

    with _explained(blob, "Parquet"), blob.open() as stream:
        return read_metadata(stream).num_rows


def parquet_in_pieces(blob: Blob) -> Iterator[Table]:
    from pyarrow.parquet import ParquetFile

    with _explained(blob, "Parquet"), blob.open() as stream:
        for batch in ParquetFile(stream, pre_buffer=False).iter_batches(_PIECE_ROWS):
            yield Table(blob.name, pl.DataFrame(batch))
