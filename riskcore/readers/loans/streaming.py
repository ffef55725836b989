"""Loan tables too large to read at once, as batches of whole loans."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from riskcore.compute import read_ahead
from riskcore.data.definitions import Definitions
from riskcore.messages import Note, Progress, listing
from riskcore.readers.formats import Blob, Table, tables_of
from riskcore.readers.formats.binary import (
    PARQUET,
    is_binary,
    is_workbook,
    parquet_in_pieces,
    parquet_rows,
)
from riskcore.readers.formats.cells import as_text
from riskcore.readers.formats.delimited import read_in_pieces, whole_lines
from riskcore.readers.formats.missing import without_missing
from riskcore.readers.formats.numbers import number_styles, plain_cells
from riskcore.readers.formats.tables import tidy
from riskcore.readers.loans.batches import LoanFiles, by_whole_loans
from riskcore.readers.loans.combining import (
    alike,
    bare_ids,
    combine,
    id_columns,
    join,
    lacking_note,
    named_like,
    with_unmatched,
)
from riskcore.readers.loans.roles import detect_roles
from riskcore.readers.loans.timeline import with_period_from_age

_MOST_ROWS_AT_ONCE = 2_000_000
_LEAST_BYTES = 2**20
_BYTES_PER_BINARY_ROW = 100  # a rough figure, for formats that do not state their rows
_KEY = "__loan key"
_FILE = "__file"
_ROW = "__file row"


def open_large(opened: Sequence[Blob | Table]) -> LoanFiles | None:
    """The files as a stream of batches, or None if they are small enough to read whole."""
    blobs = [each for each in opened if isinstance(each, Blob)]
    # A workbook is read whole in any case, and its sheets may have to be chosen among.
    if (
        len(blobs) < len(opened)
        or all(map(is_workbook, blobs))
        or sum(blob.size for blob in blobs) < _LEAST_BYTES
    ):
        return None
    sizes = list(map(_estimated_rows, blobs))
    if sum(sizes) <= _MOST_ROWS_AT_ONCE:
        return None
    name = listing((blob.name for blob in blobs), 3)
    longest = blobs[sizes.index(max(sizes))]
    model = next(_pieces(longest))

    def batches(definitions: Definitions, progress: Progress) -> Iterator[Table]:
        for table in _Stream(blobs, model, definitions).batches(sum(sizes), progress):
            yield with_period_from_age(table, definitions)

    return LoanFiles(name, batches, large=True)


def _is_parquet(blob: Blob) -> bool:
    return blob.head(len(PARQUET)) == PARQUET


def _estimated_rows(blob: Blob) -> float:
    if _is_parquet(blob):
        return parquet_rows(blob)
    if is_binary(blob):
        return blob.size / _BYTES_PER_BINARY_ROW
    head = next(whole_lines(blob, float("inf")), b"")
    return head.count(b"\n") * max(1, blob.size / max(len(head), 1))


def _pieces(blob: Blob) -> Iterator[Table]:
    """A file's rows, a piece at a time, numbered as in the whole file."""
    if _is_parquet(blob):
        pieces = parquet_in_pieces(blob)
    elif is_binary(blob):
        yield from tables_of(blob)
        return
    else:
        pieces = read_in_pieces(blob)
    before = 0
    for piece in pieces:
        yield replace(tidy(replace(piece, rows=piece.row_numbers() + before)), name=blob.name)
        before += piece.frame.height


class _Stream:
    """Files laid out like `model` are streamed; others are held, and joined to each batch."""

    def __init__(self, blobs: Sequence[Blob], model: Table, definitions: Definitions) -> None:
        self.blobs = blobs
        self.model = model
        self.definitions = definitions
        self.notes: list[Note] = []
        self.others: list[Table] = []
        self.styles = number_styles(without_missing(model, definitions), definitions.decimal_comma)
        self.plain = self._plain(model)

    def batches(self, rows: float, progress: Progress) -> Iterator[Table]:
        """Tables of whole loans, from about `rows` rows. With no loan id, one table of all."""
        definitions = self.definitions
        sample = combine([self.plain], definitions)
        loan = detect_roles(sample, definitions).get("id")
        if loan is None:
            pieces = [self._plain(piece) for blob in self.blobs for piece in _pieces(blob)]
            yield combine(pieces, definitions)
            return
        loans: Table | None = None
        seen: list[pl.Series] = []
        # Each batch waits for the next, so that the last can carry the notes on all of them.
        waiting: Table | None = None
        for frame in by_whole_loans(read_ahead(self._chunks(loan)), _KEY, rows, progress):
            if waiting:
                yield waiting
            waiting = self._table(frame)
            if self.others:
                loans = loans or combine(self.others, definitions)
                seen.append(bare_ids(as_text(frame[loan].unique())))
                waiting = join(waiting, loans, definitions, whole=False)
        assert waiting
        if loans:
            ids = as_text(loans.frame[id_columns(self.model, loans, definitions)[1]])
            waiting = with_unmatched(waiting, loans.name, bare_ids(ids).unique(), pl.concat(seen))
        yield waiting

    def _plain(self, piece: Table) -> Table:
        comma = self.definitions.decimal_comma
        # A piece may lack the cells that settled how its file writes numbers.
        if comma is None and piece.name == self.model.name and self.styles:
            comma = any(self.styles.values())
        return plain_cells(piece, replace(self.definitions, decimal_comma=comma))

    def _chunks(self, loan: str) -> Iterator[pl.DataFrame]:
        """The streamed rows, each with its loan, file and row. Other pieces go to `others`."""
        model = self.plain
        for place, blob in enumerate(self.blobs):
            for piece in map(self._plain, _pieces(blob)):
                if not alike(piece, model):
                    self.others.append(piece)
                    continue
                frame = named_like(piece, model)
                self.notes += piece.notes
                if lacking := [name for name in model.frame.columns if name not in frame.columns]:
                    self.notes.append(lacking_note(blob.name, lacking))
                ids = frame.get_column(loan, default=pl.repeat("", frame.height, eager=True))
                yield frame.with_columns(
                    (ids if ids.dtype.is_integer() else as_text(ids)).alias(_KEY),
                    piece.row_numbers().alias(_ROW),
                    pl.lit(place, pl.Int16).alias(_FILE),
                )

    def _table(self, frame: pl.DataFrame) -> Table:
        rows = frame[_ROW]
        if len(self.blobs) > 1:
            files = pl.Series([blob.name for blob in self.blobs])[frame[_FILE]]
            rows = rows.cast(pl.String) + " of " + files
        notes = tuple(dict.fromkeys(self.notes))
        return replace(self.plain, frame=frame.drop(_KEY, _FILE, _ROW), notes=notes, rows=rows)
