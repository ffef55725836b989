"""Blanking the numbers and words that the user says stand for missing."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from riskcore.data.definitions import Definitions
from riskcore.readers.formats.cells import as_numbers, as_text
from riskcore.readers.formats.tables import Table


def coded_cells(table: Table, definitions: Definitions) -> dict[str, pl.Series]:
    """For each column that has such values, which of its cells hold one."""
    found = {}
    for column in table.frame:
        codes = definitions.codes_of(column.name)
        if not codes:
            continue
        numbers = [float(code) for code in codes if not isinstance(code, str)]
        words = [code.lower() for code in codes if isinstance(code, str)]
        coded = as_numbers(column).is_in(numbers).fill_null(False)
        if words:
            coded |= as_text(column).str.to_lowercase().is_in(words).fill_null(False)
        if coded.any():
            found[column.name] = coded
    return found


def blanked(table: Table, coded: Mapping[str, pl.Series]) -> Table:
    """The table without the cells that `coded_cells` found."""
    columns = (pl.when(~flags).then(table.frame[name]).alias(name) for name, flags in coded.items())
    return replace(table, frame=table.frame.with_columns(columns))


def without_missing(table: Table, definitions: Definitions) -> Table:
    """The table with the values that stand for missing blank."""
    return blanked(table, coded_cells(table, definitions))
