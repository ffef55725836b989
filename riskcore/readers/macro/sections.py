"""Which rows of a macro table are history, and which a scenario."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.data.dates import DAY_FIRST, bare_date
from riskcore.messages import Note, Question, listing, match_name
from riskcore.readers.formats.cells import as_numbers, as_text, holds_numbers
from riskcore.readers.formats.tables import Table

_HISTORY = r"(?i)^\s*(actuals?|histor\w*|observed|outturns?)\b"
_PROJECTIONS = r"(?i)^\s*(projections?|forecasts?|scenario|stress)"


@dataclass(frozen=True, eq=False)
class Sections:
    """A table of one scenario at most, without the rows that only label others.

    future: which rows the file marks as a scenario; None if it marks none either way.
    title: the scenario's name, if a column gives it.
    choices: the scenarios that the file offered.
    """

    table: Table
    future: pl.Series | None = None
    title: str = ""
    choices: tuple[str, ...] = ()


def sections_of(table: Table, period: str, select: Mapping[str, str]) -> Sections:
    """By a column that names each row's scenario, or by rows such as "Projections"."""
    table, future = _by_labels(table, period)
    naming = (
        column
        for column in table.frame
        if "scenario" in plain_name(column.name).split("_") and not holds_numbers(column)
    )
    if (column := next(naming, None)) is None:
        return Sections(table, future)
    names = as_text(column).forward_fill()
    past = names.str.contains(_HISTORY).fill_null(True)
    offered = names.filter(~past).unique(maintain_order=True).to_list()
    title = offered[0] if offered else ""
    if len(offered) > 1:
        stated = {plain_name(key): value for key, value in select.items()}
        given = stated.get("scenario") or stated.get(plain_name(column.name))
        if given is None:
            text = f"{table.name} holds several scenarios: {listing(offered, 20)}. Choose one."
            raise Question(text, "scenario", offered)
        title = match_name(f"scenario in {table.name}", given, offered)
    wanted = past | (names == title).fill_null(False)
    table = replace(table, frame=table.frame.drop(column.name)).keep(wanted)
    return Sections(table, ~past.filter(wanted), title, tuple(offered))


def _by_labels(table: Table, period: str) -> tuple[Table, pl.Series | None]:
    """Without rows that hold only a label, and any block of remarks after the last date."""
    cells = as_text(table.frame[period])
    worded = cells.filter(cells.str.contains(r"\pL{4}")).unique()
    labels = [cell for cell in worded if not DAY_FIRST(bare_date(cell))]
    labelled = cells.is_in(labels).fill_null(False)
    dated = cells.is_not_null() & ~labelled
    if not labels or not dated.any():
        return table, None
    others = (as_numbers(column).fill_null(0) != 0 for column in table.frame.drop(period))
    has_numbers = pl.select(pl.any_horizontal(pl.lit(False), *others)).to_series()
    after_last_date = dated.cum_sum(reverse=True) == 0
    # A label with numbers beside it may be a mistyped date, unless remarks have begun.
    remarks = after_last_date & ((after_last_date & ~has_numbers).cum_sum() > 0)
    dropped = (labelled & ~has_numbers) | remarks
    if not dropped.any():
        return table, None
    found = listing((f"'{cell[:30]}'" for cell in cells.filter(dropped & labelled)), 3)
    note = Note(f"{table.name}: left out the rows labelled {found}.", "left out", table.name)
    opens_future = (cells.str.contains(_PROJECTIONS) & ~after_last_date).fill_null(False)
    marked = opens_future.any() or any(re.match(_HISTORY, label) for label in labels)
    future = (opens_future.cum_sum() > 0).filter(~dropped) if marked else None
    return table.keep(~dropped, note), future
