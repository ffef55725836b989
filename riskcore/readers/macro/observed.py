"""Macro series as files hold them: wide or long, national or regional."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd
import polars as pl

from riskcore.data.calendar import Frequency
from riskcore.data.columns import PERIOD, plain_name
from riskcore.data.definitions import Definitions
from riskcore.messages import Caution, Question, RiskcoreError, count, listing, match_name
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers, as_text, holds_numbers
from riskcore.readers.formats.dates import join_year_and_part, read_dates
from riskcore.readers.formats.numbers import number_styles, plain_numbers
from riskcore.readers.loans.roles import LOAN_ROLES, Role, match_roles
from riskcore.readers.macro.transposed import upright

_PERIOD = Role("Period", (r"time_period", *LOAN_ROLES["period"].names))
_SERIES = re.compile(r"(series|variable|indicator|measure|name|item|metric)(_?(id|name|code))?")
_REGION = re.compile(r"region|state|geo|area|country|province|msa|place|type|category")
_VALUE = re.compile(r"(obs_)?value|val|level")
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
        keys = [PERIOD, *filter(None, [by])]
        rest = [
            n
            for n in names
            if n not in found and frame[n].dtype.is_float() and frame[n].count() > frame.height / 2
        ]
        if not rest or frame.height < 2 * frame.n_unique(keys):
            continue
        groups = frame.select(*keys, *rest).drop_nulls(keys).group_by(keys)
        low, high = groups.min().sort(keys), groups.max().sort(keys)
        for name in rest:
            distinct = low.select(
                pl.col(name).drop_nulls().n_unique().over(by or pl.lit(0)).max()
            ).item()
            if (distinct or 0) > 1 and (low[name] == high[name]).all():
                found[name] = by
    return found


def from_column(frame: pl.DataFrame, name: str, by: str | None) -> Observed:
    keys = [PERIOD, *filter(None, [by])]
    rows = frame.select(*keys, name).drop_nulls().unique(keys).to_pandas()
    if by is None:
        return Observed(name, rows.set_index(PERIOD))
    rows[by] = rows[by].astype(str)
    return Observed(name, rows.pivot(index=PERIOD, columns=by, values=name), regional=True, by=by)


def from_table(
    table: Table,
    definitions: Definitions,
    notes: list[str],
    levels: Mapping[str, Iterable[str]] | None = None,
    numbered: bool = False,
) -> list[Observed]:
    """`levels` are the loans' text columns, to one of which regions are joined."""
    table = upright(table)
    table = _with_period_column(
        plain_numbers(table, number_styles(table, definitions.decimal_comma))
    )
    notes += table.notes
    frame = table.frame
    key = match_roles({"period": _PERIOD}, frame.columns, {}, lambda *_: True).get(
        "period", frame.columns[0]
    )
    dates = read_dates(table, key, definitions.day_first, numbered)
    others = [name for name in frame.columns if name != key and as_text(frame[name]).count()]
    names = [n for n in others if holds_numbers(frame[n]) and not _REGION.fullmatch(plain_name(n))]
    if not names or not dates.values.count():
        raise RiskcoreError(
            f"{table.name} has no column of numbers beside '{key}'. "
            "A macro file needs a period column and a column per series."
        )
    text = [n for n in others if n not in names and not _FOOTNOTE.search(plain_name(n))]
    rows = pl.DataFrame(
        [
            dates.values.alias(PERIOD),
            *(as_text(frame[n]) for n in text),
            *(as_numbers(frame[n]) for n in names),
        ]
    )
    for name in names:
        if unread := as_text(frame[name]).count() - rows[name].count():
            notes.append(
                Caution(
                    f"{table.where(name)}: {count(unread, 'cell')} with text counted as missing."
                )
            )
    _refuse_several_scenarios(table)
    rows, dimensions = _narrow(
        rows.drop_nulls(PERIOD), text, table, definitions.select, levels, notes
    )
    label = next((n for n in dimensions if _SERIES.fullmatch(plain_name(n))), None)
    region, by = _region([n for n in dimensions if n != label], rows, levels)
    rest = [name for name in dimensions if name not in (label, region)]
    if rest and label is None and len(names) == 1 and _VALUE.fullmatch(plain_name(names[0])):
        label = rest.pop(0)
    if rest:
        raise _ask(table, rest[0], rows)
    observed = []
    for name in names:
        for (series,), part in rows.drop_nulls(name).group_by(
            label or pl.lit(name), maintain_order=True
        ):
            cells = part.to_pandas()
            regions = (
                cells[region]
                if region and part[region].n_unique() > 1
                else pd.Series(name, cells.index)
            )
            values = cells.groupby([PERIOD, regions.rename("region")])[name].mean().unstack()
            title = f"{series} {name}" if label and len(names) > 1 else _title(str(series), table)
            regional = values.shape[1] > 1
            frequency = replace(dates, values=part[PERIOD]).frequency
            observed.append(
                Observed(title, values, frequency, regional, by if regional else None, table.name)
            )
    if rows.n_unique([PERIOD, *dimensions]) < rows.height:
        notes.append(
            f"{table.name} has several rows per {dates.frequency or 'period'}; they are averaged."
        )
    return observed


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
            names = [
                name
                for name in as_text(column).drop_nulls().unique().sort()
                if name.lower() != "actual"
            ]
            if len(names) > 1:
                raise RiskcoreError(
                    f"{table.name} holds several scenarios ({listing(names)}). Give one per file."
                )


def _title(series: str, table: Table) -> str:
    """Eurostat names its data set, not its column of values."""
    if "DATAFLOW" not in table.frame.columns:
        return series
    flow = re.sub(r"^\w+:|\(.*", "", table.frame["DATAFLOW"][0])
    return "House price index" if "HPI" in flow else flow


def _narrow(
    rows: pl.DataFrame,
    text: list[str],
    table: Table,
    chosen: Mapping[str, str],
    levels: Mapping[str, Iterable[str]] | None,
    notes: list[str],
) -> tuple[pl.DataFrame, list[str]]:
    """The rows of the chosen series, and the text columns that still tell rows apart."""
    eurostat = "DATAFLOW" in table.frame.columns
    chosen = {plain_name(key): value for key, value in chosen.items()}
    for name in text:
        options = rows[name].drop_nulls().unique().sort().to_list()
        value = chosen.get(plain_name(name))
        if value is None and eurostat and len(options) > 1:
            # The total, and the index with the latest base year.
            value = max(
                (o for o in options if re.fullmatch(r"TOTAL|I\d\d(_\w+)?", o)), default=None
            )
            unmatched = levels is not None and _region([name], rows, levels)[1] is None
            if value is None and (unmatched or name != "geo"):
                raise _ask(table, name, rows)
        if value is not None:
            value = match_name(f"'{name}' in {table.name}", value, options)
            rows = rows.filter(pl.col(name) == value)
            notes.append(f"{table.name}: {name} {value} is used (--select {name}=VALUE).")
    dimensions = [
        name for name in text if rows[name].n_unique() > 1 or _SERIES.fullmatch(plain_name(name))
    ]
    for name in reversed(dimensions):
        fewer = [each for each in dimensions if each != name]
        if (
            fewer
            and rows.n_unique(fewer) == rows.n_unique(dimensions)
            and not _SERIES.fullmatch(plain_name(name))
        ):
            dimensions = fewer
    return rows, dimensions


def _region(
    dimensions: list[str], rows: pl.DataFrame, levels: Mapping[str, Iterable[str]] | None
) -> tuple[str | None, str | None]:
    """The file's column of regions, and the loans' column most of whose values it has."""
    matches = []
    for name in dimensions:
        offered = set(rows[name].drop_nulls().str.to_lowercase())
        for column, values in (levels or {}).items():
            own = {value.lower() for value in values}
            if len(own & offered) > len(own) / 2:
                matches.append((len(own & offered), name, column))
    if matches:
        return max(matches)[1:]
    return next((name for name in dimensions if _REGION.search(plain_name(name))), None), None


def _ask(table: Table, name: str, rows: pl.DataFrame) -> Question:
    options = rows[name].drop_nulls().unique().sort().to_list()
    return Question(
        f"{table.name} holds a series for each '{name}': {listing(options, 45)}. "
        f"Choose one (--select {name}={options[0]}).",
        name,
        options,
    )
