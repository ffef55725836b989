"""Macro series as files hold them: wide or long, national or regional."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd
import polars as pl

from riskcore.data.calendar import Frequency
from riskcore.data.columns import PERIOD, plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.reading import Line
from riskcore.messages import Caution, Note, Question, RiskcoreError, count, listing, match_name
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers, as_text, holds_numbers
from riskcore.readers.formats.dates import (
    join_year_and_part,
    read_dates,
    with_stated_dates,
)
from riskcore.readers.formats.missing import without_missing
from riskcore.readers.formats.numbers import plain_numbers
from riskcore.readers.formats.workbooks import chosen_sheets, sheet_line
from riskcore.readers.loans.roles import LOAN_ROLES, Role, match_roles
from riskcore.readers.macro.dimensions import REGION, Levels, find_dimensions, is_eurostat, select
from riskcore.readers.macro.sections import Sections, sections_of
from riskcore.readers.macro.transposed import upright

_PERIOD = Role("Period", (r"time_period(_time_period\w*)?", *LOAN_ROLES["period"].names))
_PERIOD_KEY = r"(date|month|quarter|year|period|time)_?(key|id|no|number|index)"
_FOOTNOTED = r"^\s*([-+\u2212\u2013]?\d[\d.,]*%?) ?(\*+|\u2020|\([a-z]\)|[efpr])\s*$"
_BIS_PRICES = r"^[AQM]:\w\w:[NR]:628$|^628: ?Index"
_UNIT = re.compile(r"units?(_of)?(_measure)?")
_FOOTNOTE = re.compile(r"flag|status|note|comment|update")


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
    in_loans: bool = False  # whether it was a column of the loan file
    percent_sign: bool = False  # whether its cells had one
    unit: str = ""  # as a column of the file words it
    labelled: bool = False  # as its file's `Sections` are

    @property
    def examples(self) -> tuple[str, ...]:
        """Its last few values, as the reading shows them."""
        return tuple(f"{value:g}" for value in self.values.iloc[:, 0].dropna().tail(3))


def from_column(frame: pl.DataFrame, name: str, by: str | None) -> Observed:
    """A column that `in_loan_file` found, as a series; by the regions in `by`, if given."""
    keys = [PERIOD, by] if by else [PERIOD]
    rows = frame.select(*keys, name).drop_nulls().unique(keys).to_pandas()
    if by is None:
        return Observed(name, rows.set_index(PERIOD))
    rows[by] = rows[by].astype(str)
    return Observed(name, rows.pivot(index=PERIOD, columns=by, values=name), regional=True, by=by)


def from_tables(
    tables: Sequence[Table],
    definitions: Definitions,
    notes: list[Note],
    lines: list[Line],
    levels: Levels | None = None,
    numbered: bool = False,
) -> list[Observed]:
    """The history in macro files. A workbook's sheets that hold no series are passed over."""
    chosen, sheets = chosen_sheets(tables, definitions.select, "macro")
    lines += sheets
    found: list[Observed] = []
    failures: list[tuple[Table, RiskcoreError]] = []
    for table in chosen:
        try:
            sections = prepared(table, definitions)
            own = from_table(_history(sections, notes), definitions, notes, lines, levels, numbered)
            found += [replace(each, labelled=sections.labelled) for each in own]
        except RiskcoreError as error:
            if isinstance(error, Question) or not table.sheet:
                raise
            failures.append((table, error))
    failed = [table for table, _ in failures]
    read = {table.workbook for table in chosen if table not in failed}
    for table, failure in failures:
        if table.workbook not in read:
            raise failure
        lines.append(sheet_line(table, "macro", "ignore", "guessed", "no series could be read"))
        text = f"The sheet '{table.sheet}' is skipped. {failure}"
        notes.append(Caution(text, "left out", table.workbook))
    return found


def prepared(table: Table, definitions: Definitions) -> Sections:
    """A macro table with a row per period, a period column, and its history told apart."""
    table = _with_period_column(
        upright(with_stated_dates(without_missing(table, definitions), definitions))
    )
    table = _without_footnotes(table)
    return sections_of(table, period_column(table), definitions.select)


def _without_footnotes(table: Table) -> Table:
    """7.0* and 9.0 (p) are numbers."""
    marked = [
        column.str.replace(_FOOTNOTED, "${1}")
        for column in table.frame.drop(period_column(table)).select(pl.col(pl.String))
        if column.str.contains(_FOOTNOTED).any()
    ]
    if not marked:
        return table
    names = listing(column.name for column in marked)
    note = Note(
        f"{table.name}: marks such as * or (p) are passed over in {names}.", "reading", table.name
    )
    return replace(table, frame=table.frame.with_columns(marked), notes=(*table.notes, note))


def period_column(table: Table, stated: str | None = None) -> str:
    """The one that is stated or named as a period, or else the first."""
    names = table.frame.columns
    if stated or "time_period" in names:
        return match_name(f"column of {table.name}", stated or "time_period", names)
    keyed = (name for name in names if re.fullmatch(_PERIOD_KEY, plain_name(name)))
    return match_roles({"period": _PERIOD}, names, {}).get("period") or next(keyed, names[0])


def _history(sections: Sections, notes: list[Note]) -> Table:
    table = sections.table
    if sections.future is None or not sections.future.any():
        return table
    if sections.future.all():
        text = (
            f"{table.name} holds a scenario, but is loaded as history. A future path is loaded "
            "as a scenario."
        )
        notes.append(Caution(text, "suspect data", table.name))
        return table
    text = f"{table.name}: only the history is used, and not the projections that follow it."
    return table.keep(~sections.future, Note(text, "left out", table.name))


def from_table(
    table: Table,
    definitions: Definitions,
    notes: list[Note],
    lines: list[Line],
    levels: Levels | None = None,
    numbered: bool = False,
    one_region: bool = False,
) -> list[Observed]:
    """The series in a `prepared` table, at their own frequency. `notes` and `lines` are added to.

    `levels` are the loans' text columns, to one of which regions are joined; with `one_region`,
    as for a scenario, the user chooses among regions that are not, and no date may repeat.
    `numbered` keeps whole numbers as period numbers.
    """
    table = plain_numbers(table, definitions)
    notes += table.notes
    numbers, text = _sort_columns(table)
    table = select(table, text, definitions.select, levels, notes, lines)
    dates = read_dates(table, period_column(table), definitions.day_first, numbered)
    if not numbers or not dates.values.count():
        raise RiskcoreError(
            f"{table.name} has no column of numbers beside '{period_column(table)}'. "
            "A macro file needs a period column and a column per series."
        )
    if table.frame.n_unique([period_column(table), *text]) < table.frame.height / 2:
        raise RiskcoreError(
            f"{table.name} has many rows for each '{period_column(table)}', which no column of "
            "text tells apart. A macro file has a row per period, or per period and series; "
            "loans are loaded as loan files."
        )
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
    rows = rows.drop_nulls(PERIOD)
    units = [name for name in text if _UNIT.fullmatch(plain_name(name))]
    dimensions = find_dimensions(table, rows, text, numbers, levels, one_region)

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
            values = values.mask(values.isin(definitions.codes_of(title)))
            unit = " ".join(part[each][0] or "" for each in units)
            found = Observed(title, values, frequency, regional, by, table.name, unit=unit)
            observed.append(replace(found, percent_sign=name in table.signed))
    keys = [period_column(table), *text]
    dated = table.frame.filter(dates.values.is_not_null())
    if dated.n_unique(keys) < dated.n_unique([*keys, *numbers]):
        wording = f"{table.name} has different rows for the same '{keys[0]}'"
        if one_region:
            raise RiskcoreError(
                f"{wording}. If they are several scenarios, name them in a column 'scenario'; "
                "otherwise keep one row of each."
            )
        notes.append(Caution(f"{wording}; they are averaged.", "changed", table.name))
    elif rows.n_unique([PERIOD, *dimensions.columns]) < rows.height:
        period = dates.frequency or "period"
        wording = f"{table.name} has several rows per {period}; they are averaged."
        notes.append(Note(wording, "changed", table.name))
    return observed


def _sort_columns(table: Table) -> tuple[list[str], list[str]]:
    """The names of the columns of numbers, and those of text, other than the period's."""
    frame = table.frame
    period = period_column(table)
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
    return numbers, text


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


def _title(series: str, table: Table) -> str:
    """Eurostat names its data set, not its column of values. The BIS names neither."""
    keys = (column for column in table.frame if column.dtype == pl.String)
    if any(column.head(1).str.contains(_BIS_PRICES).any() for column in keys):
        return "House price index"
    if not is_eurostat(table):
        return series
    flow = re.sub(r"^\w+:|\(.*", "", table.frame["DATAFLOW"][0])
    return "House price index" if "HPI" in flow else flow
