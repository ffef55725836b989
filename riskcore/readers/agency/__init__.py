"""Fannie Mae's and Freddie Mac's loan-level files, recognised by their content."""

from collections.abc import Iterator, Sequence
from itertools import chain

import polars as pl

from riskcore.compute import read_ahead, work_ahead
from riskcore.data.definitions import Definitions
from riskcore.messages import Progress, RiskcoreError, listing
from riskcore.readers.agency import fannie, freddie
from riskcore.readers.agency.fields import LOAN, PERIOD
from riskcore.readers.agency.files import AgencyFile, first_record
from riskcore.readers.agency.history import ROLES, to_panel
from riskcore.readers.formats import Blob, Table
from riskcore.readers.loans.batches import LoanFiles, by_whole_loans
from riskcore.readers.loans.combining import with_unmatched


def recognise(opened: Blob | Table) -> AgencyFile | None:
    """The file with its layout, or None if it is not one that an agency publishes."""
    if not isinstance(opened, Blob) or (record := first_record(opened)) is None:
        return None
    layout = fannie.recognise(record.fields) or freddie.recognise(record.fields)
    return AgencyFile(opened, layout, record) if layout else None


def open_agency(files: Sequence[AgencyFile]) -> LoanFiles:
    """Files of one layout as batches of whole loans, with originations joined to their months."""
    names = listing((file.blob.name for file in files), 3)
    layout = files[0].layout
    if len({file.layout.name for file in files}) > 1:
        raise RiskcoreError(f"{names} are in different layouts. Load one layout at a time.")
    monthly = [file for file in files if PERIOD in file.layout.columns]
    static = [file for file in files if file not in monthly]
    if not monthly or (layout.paired and not static):
        lacking = "origination (acquisition)" if monthly else "monthly performance"
        raise RiskcoreError(
            f"{names} is half of a {layout.title} pair. Load the {lacking} file with it."
        )

    def batches(_: Definitions, progress: Progress) -> Iterator[Table]:
        notes = [*layout.notes, *(note for file in files for note in file.layout.cautions)]
        chunks = read_ahead(chain.from_iterable(file.chunks() for file in monthly))
        rows = sum(file.estimated_rows for file in monthly)
        loans = _originations(static) if static else None
        seen = []

        def panel(batch: pl.DataFrame) -> Table:
            if loans is not None:
                seen.append(batch[LOAN].unique())
                batch = batch.join(loans, LOAN, "left")
            return to_panel(names, batch, notes)

        # Each table is held back by one, so that the last can carry the notes on unmatched loans.
        last = None
        for table in work_ahead(panel, by_whole_loans(chunks, LOAN, rows, progress)):
            if last:
                yield last
            last = table
        assert last
        if loans is not None:
            last = with_unmatched(last, static[0].blob.name, loans[LOAN], pl.concat(seen))
        yield last

    return LoanFiles(names, batches, layout.name, ROLES, large=True)


def _originations(files: Sequence[AgencyFile]) -> pl.DataFrame:
    """A row per loan; of several, the last one given."""
    rows = pl.concat(chunk for file in files for chunk in file.chunks())
    return rows.unique(LOAN, keep="last", maintain_order=True)
