"""Finding the one table of a scenario among a file's sheets."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy
from riskcore.data.reading import Basis, Line
from riskcore.messages import Question, RiskcoreError, listing, match_name, unknown
from riskcore.readers.formats.cells import as_text, holds_numbers
from riskcore.readers.formats.tables import Table
from riskcore.readers.formats.workbooks import sheet_line
from riskcore.readers.macro.dimensions import COUNTRY
from riskcore.readers.macro.observed import prepared
from riskcore.readers.macro.sections import Sections
from riskcore.readers.scenarios.feeds import may_feed

# The EBA's headers, once a block's name is joined to each year under it.
_BLOCK = re.compile(
    r"(?i)(?!.*(deviation|cumul|minimum|maximum))"
    r"(?P<scenario>baseline|adverse|histor\w*|starting)\b(?P<what>.*) (?P<year>20\d\d)"
)
_MOST_COUNTRIES_LISTED = 45


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    """`lines` say what was chosen; `units` are those that the layout itself gives to columns."""

    sections: Sections
    lines: list[Line]
    units: dict[str, str] = field(default_factory=dict)


def scenario_table(
    tables: Sequence[Table], economy: Economy, definitions: Definitions
) -> ScenarioTable:
    """The only table, the sheet that holds the data's series, or the EBA's sheets as one."""
    by_variable = [table for table in tables if _blocks(table)]
    lines: list[Line] = []
    units: dict[str, str] = {}
    if by_variable:
        table = _one_country(by_variable, definitions, lines, units)
        used = by_variable
    else:
        table = _sheet(tables, economy, definitions)
        used = [table]
        offered = [each.sheet for each in tables if _has_series(each, economy, definitions)]
        if len(offered) > 1 and table.sheet:
            lines.append(choice_line(table.workbook, "sheet", table.sheet, offered))
    basis: Basis = "stated" if "sheet" in definitions.select else "certain"
    if len(tables) > 1 and table.workbook:
        lines += [
            sheet_line(each, "scenario", "read" if each in used else "ignore", basis)
            for each in tables
        ]
    sections = prepared(table, definitions)
    if len(sections.choices) > 1:
        lines.append(choice_line(table.name, "scenario", sections.title, sections.choices))
    return ScenarioTable(sections, lines, units)


def names_in(tables: Sequence[Table]) -> set[str]:
    """In lower case, whatever a statement about the file could name: sheets, columns, series."""
    names = {table.sheet for table in tables}
    for column in (column for table in tables for column in table.frame):
        names.add(column.name)
        if not holds_numbers(column):
            names.update(as_text(column).drop_nulls())
    return {name.casefold() for name in names if name}


def choice_line(file: str, key: str, value: str, options: Sequence[str]) -> Line:
    """A choice that the user made among what a file offers."""
    return Line(
        file=file,
        source="scenario",
        part="choice",
        name=key,
        meaning=value,
        basis="stated",
        alternatives=tuple(options),
    )


def _sheet(tables: Sequence[Table], economy: Economy, definitions: Definitions) -> Table:
    by_name = {table.sheet or table.name: table for table in tables}
    if stated := definitions.select.get("sheet"):
        return by_name[match_name("sheet with a table", stated, by_name)]
    fitting = [name for name, table in by_name.items() if _has_series(table, economy, definitions)]
    if len(fitting) > 1:
        file = tables[0].workbook or "The archive"
        text = f"{file} has a scenario in each of {listing(fitting, 20)}. Choose one."
        raise Question(text, "sheet", fitting)
    return by_name[fitting[0]] if fitting else max(tables, key=lambda table: table.frame.height)


def _has_series(table: Table, economy: Economy, definitions: Definitions) -> bool:
    """Whether a column or a row of numbers is named like one of the data's series."""
    names = [column.name for column in table.frame if holds_numbers(column)]
    with suppress(RiskcoreError):
        upright = prepared(table, Definitions()).table.frame
        if any(map(holds_numbers, upright)) and "time_period" in upright.columns:
            names += upright[:, 0].drop_nulls().unique().to_list()
    return any(may_feed(name, economy, definitions) for name in names)


def _blocks(table: Table) -> dict[str, re.Match[str]]:
    """The columns that are a year of a scenario, if the table is laid out as the EBA's are."""
    matches = {name: match for name in table.frame.columns if (match := _BLOCK.fullmatch(name))}
    return matches if len(matches) > 1 else {}


def _one_country(
    sheets: Sequence[Table], definitions: Definitions, lines: list[Line], units: dict[str, str]
) -> Table:
    """A row per scenario and year, and a column per sheet. `lines` and `units` are added to."""
    file = sheets[0].workbook or sheets[0].name
    offered = [name for table in sheets for name in _countries(table)[0].drop_nulls()]
    offered = list(dict.fromkeys(offered))
    stated = (value for key, value in definitions.select.items() if COUNTRY.search(plain_name(key)))
    country = next(stated, offered[0] if len(offered) == 1 else None)
    if country is None:
        listed = listing(offered, _MOST_COUNTRIES_LISTED)
        raise Question(f"{file} has a row per country: {listed}. Choose one.", "country", offered)
    cells = []
    for table in sheets:
        is_country = (each.str.to_lowercase() == country.lower() for each in _countries(table))
        row = table.frame.filter(pl.any_horizontal(is_country)).head(1)
        variable = table.sheet or table.name
        for name, block in _blocks(table).items() if row.height else ():
            scenario = block["scenario"].capitalize()
            scenario = scenario if scenario in ("Baseline", "Adverse") else "Historical"
            cells.append((scenario, block["year"], variable, row[name][0]))
            units[variable] = "growth percent" if "growth" in block["what"].lower() else "percent"
    if not cells:
        raise unknown(f"country in {file}", country, offered)
    lines.append(choice_line(file, "country", country, offered))
    long = pl.DataFrame(cells, ["scenario", "year", "variable", "value"], orient="row")
    wide = long.pivot("variable", index=["scenario", "year"], aggregate_function="first")
    return Table(file, wide, separator=",", workbook=file)


def _countries(table: Table) -> list[pl.Series]:
    """The columns before the first year, which hold each row's name and perhaps its code."""
    first = table.frame.columns.index(next(iter(_blocks(table))))
    labels = [as_text(column) for column in table.frame[:, :first] if not holds_numbers(column)]
    if not labels:
        raise RiskcoreError(f"{table.name} has no column of countries before its years. Add one.")
    return labels
