"""Numbers as people write them: separators, decimal commas, currency and percent signs."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import polars as pl

from riskcore.data.definitions import Definitions
from riskcore.messages import Note, Question, listing
from riskcore.readers.formats.cells import NEARLY_ALL, SAMPLE_CELLS, as_text, sample_cells
from riskcore.readers.formats.dates import join_year_and_part, with_stated_dates
from riskcore.readers.formats.missing import without_missing
from riskcore.readers.formats.tables import Table

_SIGNS = (
    r"(?i)[\s'\u2019%\p{Sc}]|^(US|R|A|C|NZ)\$|^(USD|EUR|GBP|CHF|kr\.?) ?|(USD|EUR|GBP|CHF|kr\.?)$"
)
_WITH_POINT = r"^[+-]?(\d*|[1-9]\d{0,2}(,\d\d)*(,\d{3})+)(\.\d+)?([eE][+-]?\d+)?$"
_WITH_COMMA = r"^[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?([eE][+-]?\d+)?$"
_LEAST_CELLS = 100  # in a sample; with fewer, the filled cells are sought out


def _bare(cells: pl.Series) -> pl.Series:
    """Without currency signs, percent signs and spaces; (12) and 12- become -12."""
    return (
        cells.str.replace_all(_SIGNS, "")
        .str.replace("[\u2212\u2013\u2011]", "-")
        .str.replace(r"^\((.+)\)$|^(\d.*)-$", "-${1}${2}")
    )


@dataclass(frozen=True)
class _Evidence:
    """Cells that can only be read with a decimal point, only with a comma, or either way."""

    point: int
    comma: int
    either: str | None  # an example
    plain: bool  # whether every cell is a bare number already


def _evidence(column: pl.Series) -> _Evidence | None:
    """None for a column that does not hold numbers."""
    cells = sample_cells(column)
    if len(cells) < _LEAST_CELLS:
        cells = as_text(column).drop_nulls().head(SAMPLE_CELLS)
    if not _may_be_numbers(cells):
        return None
    bare = _bare(cells)
    point = bare.str.contains(_WITH_POINT)
    comma = bare.str.contains(_WITH_COMMA)
    if not len(cells) or (point | comma).sum() < NEARLY_ALL * len(cells):
        return None
    either = cells.filter(point & comma & bare.str.contains(r"[.,]"))
    return _Evidence(
        point=int((point & ~comma).sum()),
        comma=int((comma & ~point).sum()),
        either=either[0] if len(either) else None,
        plain=column.cast(pl.Float64, strict=False).count() == as_text(column).count(),
    )


def _may_be_numbers(cells: pl.Series) -> bool:
    """A quick look at a few cells, which rules out most columns of text."""
    bare = _bare(cells.gather_every(1 + len(cells) // _LEAST_CELLS))
    return bool((bare.str.contains(_WITH_POINT) | bare.str.contains(_WITH_COMMA)).any())


def _most_use_commas(columns: Collection[_Evidence]) -> bool | None:
    """None if as many columns have decimal points as have decimal commas."""
    commas = sum(each.comma > each.point for each in columns)
    points = sum(each.point > each.comma for each in columns)
    return None if commas == points else commas > points


def number_styles(table: Table, decimal_comma: bool | None) -> dict[str, bool]:
    """For each column of numbers that needs rewriting, whether it has decimal commas.

    A column's own cells decide; failing that the user, the other columns, and the separator.
    """
    text = (column for column in table.frame if column.dtype == pl.String)
    found = {column.name: evidence for column in text if (evidence := _evidence(column))}
    usual = _most_use_commas(found.values()) if decimal_comma is None else decimal_comma
    styles = {}
    for name, evidence in found.items():
        comma = evidence.comma > evidence.point if evidence.comma or evidence.point else usual
        doubtful = table.separator == ";" or (table.separator != "," and not evidence.plain)
        if comma is None and evidence.either and doubtful:
            raise Question(
                f"{table.where(name)} has numbers such as {evidence.either}, where the mark could "
                "separate thousands or decimals. Say which.",
                "",
                ["decimal point", "decimal comma"],
                "decimal-comma",
            )
        if not evidence.plain or (comma and evidence.either):
            styles[name] = bool(comma)
    return styles


def plain_numbers(table: Table, definitions: Definitions) -> Table:
    """The columns of numbers with bare digits and decimal points. Other cells stay as they are."""
    styles = number_styles(without_missing(table, definitions), definitions.decimal_comma)
    signed = {name for name in styles if sample_cells(table.frame[name]).str.ends_with("%").any()}

    def rewrite(name: str, comma: bool) -> pl.Series:
        cells = table.frame[name]
        bare = _bare(cells)
        fits = bare.str.contains(_WITH_COMMA if comma else _WITH_POINT) & bare.str.contains(r"\d")
        bare = bare.str.replace_all("." if comma else ",", "", literal=True).str.replace(",", ".")
        return bare.zip_with(fits.fill_null(False), cells)

    frame = table.frame.with_columns(rewrite(name, comma) for name, comma in styles.items())
    notes = list(table.notes)
    if commas := [name for name, comma in styles.items() if comma]:
        text = f"{table.name}: read with decimal commas: {listing(commas)}."
        notes.append(Note(text, "reading", table.name))
    return replace(table, frame=frame, notes=tuple(notes), signed=table.signed | signed)


def plain_cells(table: Table, definitions: Definitions) -> Table:
    """With its dates and numbers as riskcore writes them."""
    return join_year_and_part(plain_numbers(with_stated_dates(table, definitions), definitions))
