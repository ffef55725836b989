"""The text columns of a long macro table: which names the series, and which the region."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from riskcore.data.columns import PERIOD, plain_name
from riskcore.data.reading import Line
from riskcore.messages import Note, Question, Remedy, listing, match_name
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_text

Levels = Mapping[str, Iterable[str]]
"""The values of each of the loans' text columns."""

REGION = re.compile(r"region|state|geo|area|country|province|msa|place|location|type|category")

COUNTRY = re.compile(r"country|^geo$|^location$|^ref(erence)?_area")
_SERIES = re.compile(r"(series|variable|indicator|measure|name|item|metric)(_?(id|name|code))?")
_FREQUENCY = re.compile(r"freq(uency)?($|_)")
_VALUE = re.compile(r"(obs_)?value|val|level|obs_value_observation_value")
_EUROSTAT_TOTAL_OR_INDEX = re.compile(r"TOTAL|I\d\d(_\w+)?")
_MOST_OPTIONS_LISTED = 45
_MOST_OPTIONS_KEPT = 300


@dataclass(frozen=True)
class Dimensions:
    """The text columns that tell a period's rows apart, and what each stands for."""

    columns: list[str]
    label: str | None  # names each row's series
    region: str | None
    joined_by: str | None  # the loans' column that holds those regions


def is_eurostat(table: Table) -> bool:
    """Whether it has the column in which Eurostat's downloads name their data set."""
    return "DATAFLOW" in table.frame.columns


def select(
    table: Table,
    text: list[str],
    chosen: Mapping[str, str],
    levels: Levels | None,
    notes: list[Note],
    lines: list[Line],
) -> Table:
    """The rows that have the value `chosen` for each text column, or Eurostat's usual one.

    Of several frequencies, that with the most rows is taken.
    """
    stated = _by_column(table, text, chosen)
    for name in sorted(text, key=lambda name: bool(_FREQUENCY.match(plain_name(name)))):
        column = as_text(table.frame[name])
        options = _options(column)
        value = stated.get(name)
        if value is None and len(options) > 1:
            if _FREQUENCY.match(plain_name(name)):
                value = column.drop_nulls().mode().sort()[-1]
            elif is_eurostat(table):
                value = _usual_eurostat_value(table, column, levels)
        if value is not None:
            # Of a cell such as "DE:Germany", either part will do.
            coded = (each for each in options if value.lower() in re.split(": ?", each.lower()))
            value = match_name(f"'{name}' in {table.name}", next(coded, value), options)
            table = table.keep((column == value).fill_null(False))
            wording = f"{table.name}: {name} {value} is used. Another can be selected."
            notes.append(Note(wording, "reading", table.name, Remedy("select", f"{name}={value}")))
            line = Line(
                file=table.name,
                source="macro",
                part="choice",
                name=name,
                meaning=value,
                basis="stated" if name in stated else "guessed",
                alternatives=tuple(options[:_MOST_OPTIONS_KEPT]),
            )
            lines.append(line)
    return table


def _by_column(table: Table, text: list[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """The choices by the table's own names. A country is found by its name or by its code."""
    columns = {plain_name(name): name for name in text}
    countries = [name for plain, name in columns.items() if COUNTRY.search(plain)]
    found = {}
    for key, value in chosen.items():
        name = columns.get(plain_name(key))
        if COUNTRY.search(plain_name(key)) and countries:
            holding = (
                n for n in countries if value.lower() in as_text(table.frame[n]).str.to_lowercase()
            )
            name = next(holding, name or countries[0])
        if name:
            found[name] = value
    return found


def _usual_eurostat_value(table: Table, column: pl.Series, levels: Levels | None) -> str | None:
    """The total, or the index with the latest base year. None keeps countries as regions."""
    if usual := [each for each in _options(column) if _EUROSTAT_TOTAL_OR_INDEX.fullmatch(each)]:
        return max(usual)
    if column.name == "geo" and (levels is None or _matches(column, levels)):
        return None
    raise _ask(table, column)


def find_dimensions(
    table: Table,
    rows: pl.DataFrame,
    text: list[str],
    numbers: list[str],
    levels: Levels | None,
    one_region: bool,
) -> Dimensions:
    """A column that is neither the series' name nor the region is a `Question` for the user."""
    columns = _telling_columns(rows, text)
    label = next((name for name in columns if _names_series(name)), None)
    region, joined_by = _region([name for name in columns if name != label], rows, levels or {})
    # An average of regions can stand for a country, but not an average of countries.
    if region and not joined_by and (one_region or (_is_country(region) and region != "geo")):
        raise _ask(table, rows[region])
    rest = [name for name in columns if name not in (label, region)]
    only_values = len(numbers) == 1 and _VALUE.fullmatch(plain_name(numbers[0]))
    if rest and label is None and only_values and not any(map(_is_country, text)):
        label = rest.pop(0)
    if rest:
        raise _ask(table, rows[rest[0]])
    return Dimensions(columns, label, region, joined_by)


def _is_country(column: str) -> bool:
    return bool(COUNTRY.search(plain_name(column)))


def _names_series(column: str) -> bool:
    return bool(_SERIES.fullmatch(plain_name(column)))


def _telling_columns(rows: pl.DataFrame, text: list[str]) -> list[str]:
    """Without those that are constant or follow from the others, as a name does from a code."""
    label = next((name for name in text if _names_series(name)), None)
    several_per_period = rows[PERIOD].n_unique() < rows.height
    columns = [n for n in text if n == label or (several_per_period and rows[n].n_unique() > 1)]
    for name in reversed(columns):
        others = [each for each in columns if each != name]
        if others and name != label and rows.n_unique(others) == rows.n_unique(columns):
            columns = others
    return columns


def _region(
    columns: list[str], rows: pl.DataFrame, levels: Levels
) -> tuple[str | None, str | None]:
    """The file's column of regions, and the loans' column most of whose values it has."""
    matches = [
        (shared, name, own)
        for name in columns
        for own, shared in _matches(rows[name], levels).items()
    ]
    if matches:
        _, region, joined_by = max(matches)
        return region, joined_by
    return next((name for name in columns if REGION.search(plain_name(name))), None), None


def _matches(column: pl.Series, levels: Levels) -> dict[str, int]:
    """The loans' columns that have most of their values in this one, with how many that is."""
    offered = set(column.drop_nulls().str.to_lowercase())
    matches = {}
    for name, values in levels.items():
        own = {value.lower() for value in values}
        if len(own & offered) > len(own) / 2:
            matches[name] = len(own & offered)
    return matches


def _options(column: pl.Series) -> list[str]:
    return column.drop_nulls().unique().sort().to_list()


def _ask(table: Table, column: pl.Series) -> Question:
    options = _options(column)
    listed = listing(options, _MOST_OPTIONS_LISTED)
    text = f"{table.name} holds a series for each '{column.name}': {listed}. Choose one."
    return Question(text, column.name, options)
