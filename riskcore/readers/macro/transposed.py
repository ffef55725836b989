"""Macro tables with a row per series and a column per period."""

import re
from dataclasses import replace

import polars as pl

from riskcore.messages import Note, RiskcoreError
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_text
from riskcore.readers.formats.dates import read_dates
from riskcore.readers.formats.tables import unique_names
from riskcore.readers.macro.sections import MARKED_PERIOD

_LEAST_PERIODS = 2
_ROWS_TRIED = 20
_EUROSTAT = re.compile(r"(.+)\\time(_period)?", re.IGNORECASE)
# Eurostat writes : for no value, and puts flags such as p after a value.
_MARKS = r"^\s*(:|\.\.).*|\s+[a-z]{1,3}\s*$"


def upright(table: Table) -> Table:
    """With a row per series and period, if the header holds periods; otherwise as it is."""
    frame = table.frame
    # A header of dates looks like data, so it may have been read as the first row.
    header = frame.columns if table.headed else [str(cell or "").strip() for cell in frame.row(0)]
    header = [re.sub(r" ?\[YR\w+\]$", "", cell) for cell in header]  # the World Bank's DataBank
    first = next((place for place, cell in enumerate(header) if _are_dates([cell])), 0)
    periods = {
        name: cell for name, cell in zip(frame.columns[first:], header[first:], strict=True) if cell
    }
    if not first or len(periods) < _LEAST_PERIODS or not _are_dates(list(periods.values())):
        return table
    body = frame if table.headed else frame[1:]
    if _are_dates(as_text(body[:, 0]).drop_nulls().head(_ROWS_TRIED).to_list()):
        return table
    body = body.filter(pl.any_horizontal(pl.col(list(periods)).is_not_null()))
    labels = _labels(table, body, header[:first])
    pieces = (
        labels.with_columns(
            pl.lit(period).alias("time_period"),
            body[name].cast(pl.String).str.replace(_MARKS, "").alias("value"),
        )
        for name, period in periods.items()
    )
    text = f"{table.name} has its periods across the columns, and a series in each row."
    note = Note(text, "reading", table.name)
    return replace(
        table, frame=pl.concat(pieces), rows=None, headed=True, notes=(*table.notes, note)
    )


def _labels(table: Table, body: pl.DataFrame, header: list[str]) -> pl.DataFrame:
    """The leading columns, which name each row's series. Eurostat packs them into one."""
    names = unique_names(table.name, [header[0] or "Series", *header[1:]])
    labels = pl.DataFrame([as_text(body[:, place]).alias(name) for place, name in enumerate(names)])
    if _names_groups(labels):
        labels = labels.with_columns(labels[:, 0].forward_fill())
    if labels.n_unique() < labels.height:
        raise RiskcoreError(
            f"{table.where(names[0])} does not tell the rows apart. Give each series its own name."
        )
    if packed := _EUROSTAT.fullmatch(names[0]):
        keys = packed[1].split(",")
        labels = (
            labels[:, 0]
            .str.split_exact(",", len(keys) - 1)
            .struct.rename_fields(keys)
            .struct.unnest()
        )
    return labels


def _names_groups(labels: pl.DataFrame) -> bool:
    """Whether the first column is filled only where it changes, as merged cells are."""
    return labels.width > 1 and not labels[:, 0].drop_nulls().is_duplicated().any()


def _are_dates(cells: list[str]) -> bool:
    cells = [re.sub(MARKED_PERIOD, r"\1", cell) for cell in cells]
    try:
        column = Table("", pl.DataFrame({"period": cells}, {"period": pl.String}))
        return read_dates(column, "period", day_first=True).dated
    except RiskcoreError:
        return False
