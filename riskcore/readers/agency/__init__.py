"""Fannie Mae's and Freddie Mac's loan-level files, recognised by their content."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import polars as pl

from riskcore.compute import read_ahead, work_ahead
from riskcore.data.definitions import Definitions
from riskcore.messages import Progress, RiskcoreError, listing
from riskcore.readers.agency import fannie, freddie
from riskcore.readers.agency.fields import LOAN, PERIOD, AgencyFile, Layout, first_record
from riskcore.readers.agency.history import ROLES, to_panel
from riskcore.readers.formats import Blob, Table
from riskcore.readers.loans.batches import LoanFiles, by_whole_loans
from riskcore.readers.loans.combining import unmatched_notes


def recognise(opened: Blob | Table) -> AgencyFile | None:
    record = first_record(opened) if isinstance(opened, Blob) else None
    if record is None or not isinstance(opened, Blob):
        return None
    layout: Layout | None = fannie.recognise(record.fields) or freddie.recognise(record.fields)
    return AgencyFile(opened, layout, record) if layout else None


def open_agency(files: Sequence[AgencyFile]) -> LoanFiles:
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
        loans = pl.concat(c for file in static for c in file.chunks()) if static else None
        if loans is not None:
            loans = loans.unique(LOAN, keep="last", maintain_order=True)
        seen, last = [], None

        def panel(batch: pl.DataFrame) -> Table:
            if loans is not None:
                seen.append(batch[LOAN].unique())
                batch = batch.join(loans, LOAN, "left")
            return to_panel(names, batch, notes)

        for table in work_ahead(panel, by_whole_loans(chunks, LOAN, rows, progress)):
            if last:
                yield last
            last = table
        assert last
        if loans is not None:
            unmatched = unmatched_notes(
                static[0].blob.name, loans[LOAN], monthly[0].blob.name, pl.concat(seen)
            )
            last = replace(last, notes=(*last.notes, *unmatched))
        yield last

    return LoanFiles(names, batches, layout.name, ROLES)
