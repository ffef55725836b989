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

MARKED_PERIOD = r"(?i)^(.*\d) ?\(?([aefp])\)?$"  # actual, estimate, forecast or projection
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

    @property
    def labelled(self) -> bool:
        """Whether it is laid out like a central bank's table, which lists its own country first."""
        return self.future is not None and not self.title


def sections_of(table: Table, period: str, select: Mapping[str, str]) -> Sections:
    """By a column that names each row's scenario, or by rows such as "Projections"."""
    table, future = _by_labels(_without_period_marks(table, period), period)
    if (marks := next(filter(_marks_history, table.frame), None)) is not None:
        future = ~as_text(marks).forward_fill().str.contains(_HISTORY).fill_null(True)
        table = replace(table, frame=table.frame.drop(marks.name))
    if (column := next(filter(_names_scenarios, table.frame), None)) is None:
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
    ahead = ~past if future is None else ~past & future
    return Sections(table, ahead.filter(wanted), title, tuple(offered))


def _names_scenarios(column: pl.Series) -> bool:
    plain = plain_name(column.name)
    numbered = re.fullmatch(r"scenario(_(id|no|nr|number|code))?", plain)
    return bool(numbered) or ("scenario" in plain.split("_") and not holds_numbers(column))


def _marks_history(column: pl.Series) -> bool:
    """Whether it says of each row only that it is actual, or a forecast."""
    if column.dtype != pl.String or _names_scenarios(column):
        return False
    words = as_text(column).drop_nulls().unique()
    past = words.str.contains(_HISTORY)
    return len(words) == 2 and past.sum() == 1 and (past | words.str.contains(_PROJECTIONS)).all()


def _without_period_marks(table: Table, period: str) -> Table:
    """2024A and 2025F become years, and a column that says which are actual."""
    if table.frame[period].dtype != pl.String:
        return table
    cells = as_text(table.frame[period])
    marks = cells.str.extract(MARKED_PERIOD, 2).str.to_uppercase()
    if not marks.count():
        return table
    columns = [cells.str.replace(MARKED_PERIOD, "${1}")]
    if (marks == "A").any():
        basis = pl.when(marks == "A").then(pl.lit("Actual")).otherwise(pl.lit("Forecast"))
        columns.append(pl.select(basis.alias(f"{period} status")).to_series())
    return replace(table, frame=table.frame.with_columns(columns))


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
    # Blocks of the same dates under different labels are so many scenarios.
    blocks = pl.select(pl.when(labelled).then(cells).forward_fill().alias("scenario")).to_series()
    rows = pl.DataFrame([cells.alias("date"), blocks]).filter(dated & ~dropped)
    repeated = rows.n_unique("date") < rows.n_unique()
    if repeated and not any(map(_names_scenarios, table.frame)):
        table = replace(table, frame=table.frame.with_columns(blocks))
        future = None
    return table.keep(~dropped, note), future
