"""Macro series as files hold them: wide or long, national or regional."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd
import polars as pl

from riskcore.data.calendar import Frequency
from riskcore.data.columns import PERIOD, plain_name
from riskcore.data.definitions import Definitions
from riskcore.messages import Caution, Note, RiskcoreError, count, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers, as_text, holds_numbers
from riskcore.readers.formats.dates import Dates, join_year_and_part, read_dates
from riskcore.readers.formats.numbers import number_styles, plain_numbers
from riskcore.readers.loans.roles import LOAN_ROLES, Role, match_roles
from riskcore.readers.macro.dimensions import REGION, Levels, find_dimensions, is_eurostat, select
from riskcore.readers.macro.transposed import upright

_PERIOD = Role("Period", (r"time_period", *LOAN_ROLES["period"].names))
_FOOTNOTE = re.compile(r"flag|status|note|comment|update|scenario")


@dataclass(frozen=True, eq=False)
class Observed:
    """A row per month since year 0, or per period if `frequency` is None.

    A regional series has a column per region, and `by` names the loans' column of regions.
    """

    name: str
    values: pd.DataFrame
    frequency: Frequency | None = None
    regional: bool = False
    by: str | None = None
    source: str = "The loan file"


def in_loan_file(
    frame: pl.DataFrame, names: Iterable[str], region: str | None
) -> dict[str, str | None]:
    """Columns that move over time but are equal for all loans in a period, or in a region's.

    Each is given with the column of regions that it depends on, if any.
    """
    found: dict[str, str | None] = {}
    for by in dict.fromkeys([None, region]):
        keys = [PERIOD, by] if by else [PERIOD]
        rest = [name for name in names if name not in found and _mostly_numbers(frame[name])]
        if not rest or frame.height < 2 * frame.n_unique(keys):
            continue
        groups = frame.select(*keys, *rest).drop_nulls(keys).group_by(keys)
        low = groups.min().sort(keys)
        high = groups.max().sort(keys)
        for name in rest:
            distinct = pl.col(name).drop_nulls().n_unique().over(by or pl.lit(0))
            moves = (low.select(distinct.max()).item() or 0) > 1
            if moves and (low[name] == high[name]).all():
                found[name] = by
    return found


def _mostly_numbers(column: pl.Series) -> bool:
    return column.dtype.is_float() and column.count() > len(column) / 2


def from_column(frame: pl.DataFrame, name: str, by: str | None) -> Observed:
    """A column that `in_loan_file` found, as a series; by the regions in `by`, if given."""
    keys = [PERIOD, by] if by else [PERIOD]
    rows = frame.select(*keys, name).drop_nulls().unique(keys).to_pandas()
    if by is None:
        return Observed(name, rows.set_index(PERIOD))
    rows[by] = rows[by].astype(str)
    return Observed(name, rows.pivot(index=PERIOD, columns=by, values=name), regional=True, by=by)


def from_table(
    table: Table,
    definitions: Definitions,
    notes: list[Note],
    levels: Levels | None = None,
    numbered: bool = False,
) -> list[Observed]:
    """The series in a macro file, at their own frequency; `notes` is added to.

    `levels` are the loans' text columns, to one of which regions are joined. `numbered` keeps
    whole numbers as period numbers.
    """
    table = upright(table)
    table = plain_numbers(table, number_styles(table, definitions.decimal_comma))
    table = _with_period_column(table)
    notes += table.notes
    dates, numbers, text = _sort_columns(table, definitions.day_first, numbered)
    rows = pl.DataFrame(
        [
            dates.values.alias(PERIOD),
            *(as_text(table.frame[name]) for name in text),
            *(as_numbers(table.frame[name]) for name in numbers),
        ]
    )
    for name in numbers:
        if unread := as_text(table.frame[name]).count() - rows[name].count():
            wording = f"{table.where(name)}: {count(unread, 'cell')} with text counted as missing."
            notes.append(Caution(wording, "changed", name))
    _refuse_several_scenarios(table)
    rows = select(table, rows.drop_nulls(PERIOD), text, definitions.select, levels, notes)
    dimensions = find_dimensions(table, rows, text, numbers, levels)

    observed = []
    for name in numbers:
        filled = rows.drop_nulls(name)
        for (series,), part in filled.group_by(
            dimensions.label or pl.lit(name), maintain_order=True
        ):
            values = _by_period_and_region(part, name, dimensions.region)
            if dimensions.label and len(numbers) > 1:
                title = f"{series} {name}"
            else:
                title = _title(str(series), table)
            frequency = replace(dates, values=part[PERIOD]).frequency
            regional = values.shape[1] > 1
            by = dimensions.joined_by if regional else None
            observed.append(Observed(title, values, frequency, regional, by, table.name))
    if rows.n_unique([PERIOD, *dimensions.columns]) < rows.height:
        period = dates.frequency or "period"
        wording = f"{table.name} has several rows per {period}; they are averaged."
        notes.append(Note(wording, "changed", table.name))
    return observed


def _sort_columns(
    table: Table, day_first: bool | None, numbered: bool
) -> tuple[Dates, list[str], list[str]]:
    """The period column, read; the names of the columns of numbers; and those of text."""
    frame = table.frame
    roles = match_roles({"period": _PERIOD}, frame.columns, {}, lambda *_: True)
    period = roles.get("period", frame.columns[0])
    dates = read_dates(table, period, day_first, numbered)
    numbers = []
    text = []
    for column in frame:
        if column.name == period or not as_text(column).count():
            continue
        plain = plain_name(column.name)
        if holds_numbers(column) and not REGION.fullmatch(plain):
            numbers.append(column.name)
        elif not _FOOTNOTE.search(plain):
            text.append(column.name)
    if not numbers or not dates.values.count():
        raise RiskcoreError(
            f"{table.name} has no column of numbers beside '{period}'. "
            "A macro file needs a period column and a column per series."
        )
    return dates, numbers, text


def _by_period_and_region(rows: pl.DataFrame, name: str, region: str | None) -> pd.DataFrame:
    """Means of one column: a row per period, and a column per region or just one."""
    cells = rows.to_pandas()
    several = region and rows[region].n_unique() > 1
    regions = cells[region] if several else pd.Series(name, cells.index)
    return cells.groupby([PERIOD, regions.rename("region")])[name].mean().unstack()


def _with_period_column(table: Table) -> Table:
    """FHFA's files have no header; they and others split the period into a year and its part."""
    frame = table.frame
    if not table.headed:
        if frame.width not in (4, 5) or not as_text(frame[:, 2]).str.contains(r"^[1-4]$").all():
            raise RiskcoreError(f"{table.name} has no header row. Add one that names the columns.")
        frame = frame[:, :4]
        frame.columns = ["state", "year", "quarter", "House price index"]
    return join_year_and_part(replace(table, frame=frame))


def _refuse_several_scenarios(table: Table) -> None:
    for column in table.frame:
        if "scenario" in plain_name(column.name):
            given = as_text(column).drop_nulls().unique().sort()
            names = [name for name in given if name.lower() != "actual"]
            if len(names) > 1:
                raise RiskcoreError(
                    f"{table.name} holds several scenarios ({listing(names)}). Give one per file."
                )


def _title(series: str, table: Table) -> str:
    """Eurostat names its data set, not its column of values."""
    if not is_eurostat(table):
        return series
    flow = re.sub(r"^\w+:|\(.*", "", table.frame["DATAFLOW"][0])
    return "House price index" if "HPI" in flow else flow
