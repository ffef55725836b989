"""Numbers as people write them: separators, decimal commas, currency and percent signs."""

from dataclasses import dataclass, replace

import polars as pl

from riskcore.messages import RiskcoreError, listing
from riskcore.readers.formats.cells import as_text
from riskcore.readers.formats.tables import Table

_SIGNS = (
    r"(?i)[\s'\u2019%\p{Sc}]|^(US|R|A|C|NZ)\$|^(USD|EUR|GBP|CHF|kr\.?) ?|(USD|EUR|GBP|CHF|kr\.?)$"
)
_WITH_POINT = r"^[+-]?(\d*|[1-9]\d{0,2}(,\d\d)*(,\d{3})+)(\.\d+)?([eE][+-]?\d+)?$"
_WITH_COMMA = r"^[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?([eE][+-]?\d+)?$"


def _bare(cells: pl.Series) -> pl.Series:
    return (
        cells.str.replace_all(_SIGNS, "")
        .str.replace("\u2212", "-", literal=True)
        .str.replace(r"^\((.+)\)$|^(\d.*)-$", "-${1}${2}")
    )


@dataclass(frozen=True)
class _Evidence:
    """Cells that can only be read with a decimal point, only with a comma, or either way."""

    point: int
    comma: int
    either: str | None
    plain: bool


def _evidence(column: pl.Series) -> _Evidence | None:
    """None for a column that does not hold numbers."""
    cells = as_text(column.gather_every(1 + len(column) // 20_000)).drop_nulls()
    if len(cells) < 100:
        cells = as_text(column).drop_nulls().head(20_000)
    bare = _bare(cells)
    point, comma = bare.str.contains(_WITH_POINT), bare.str.contains(_WITH_COMMA)
    if not len(cells) or (point | comma).sum() < 0.9 * len(cells):
        return None
    either = cells.filter(point & comma & bare.str.contains(r"[.,]"))
    plain = column.cast(pl.Float64, strict=False).count() == as_text(column).count()
    only = int((point & ~comma).sum()), int((comma & ~point).sum())
    return _Evidence(*only, either[0] if len(either) else None, plain)


def number_styles(table: Table, decimal_comma: bool | None) -> dict[str, bool]:
    """For each column of numbers that needs rewriting, whether it has decimal commas.

    A column's own cells decide; failing that the user, the other columns, and the separator.
    """
    text = (column for column in table.frame if column.dtype == pl.String)
    found = {column.name: e for column in text if (e := _evidence(column))}
    votes = sum((e.comma > e.point) - (e.point > e.comma) for e in found.values())
    usual = decimal_comma if decimal_comma is not None else votes > 0 if votes else None
    styles = {}
    for name, evidence in found.items():
        comma = evidence.comma > evidence.point if evidence.comma or evidence.point else usual
        doubtful = table.separator == ";" or (table.separator != "," and not evidence.plain)
        if comma is None and evidence.either and doubtful:
            raise RiskcoreError(
                f"{table.where(name)} has numbers such as {evidence.either}, where the mark could "
                "separate thousands or decimals. Say which under 'Decimal mark' (--decimal-comma "
                "or --decimal-point)."
            )
        if not evidence.plain or (comma and evidence.either):
            styles[name] = bool(comma)
    return styles


def plain_numbers(table: Table, styles: dict[str, bool]) -> Table:
    """Those columns with bare digits and decimal points. Other cells stay as they are."""

    def rewrite(name: str, comma: bool) -> pl.Series:
        cells = table.frame[name]
        bare = _bare(cells)
        fits = bare.str.contains(_WITH_COMMA if comma else _WITH_POINT) & bare.str.contains(r"\d")
        bare = bare.str.replace_all("." if comma else ",", "", literal=True).str.replace(",", ".")
        return bare.zip_with(fits.fill_null(False), cells)

    commas = [name for name, comma in styles.items() if comma]
    note = [f"{table.name}: read with decimal commas: {listing(commas)}."] * bool(commas)
    frame = table.frame.with_columns(rewrite(name, comma) for name, comma in styles.items())
    return replace(table, frame=frame, notes=(*table.notes, *note))
