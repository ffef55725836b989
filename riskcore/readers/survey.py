"""A household survey of incomes and mortgage payments, for loan files that have no incomes."""

import re

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.messages import RiskcoreError, count, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers
from riskcore.readers.formats.numbers import number_styles, plain_numbers

_COLUMNS = {"year": r"year|yr|wave", "income": r"income|earnings", "payment": r"payment|instal"}


def read_survey(table: Table, definitions: Definitions, notes: list[str]) -> pl.DataFrame:
    """A row per household, with its year, income and payment."""
    frame = plain_numbers(table, number_styles(table, definitions.decimal_comma)).frame
    names = {
        role: next((n for n in frame.columns if re.search(p, plain_name(n))), "")
        for role, p in _COLUMNS.items()
    }
    if missing := [role for role, name in names.items() if not name]:
        raise RiskcoreError(
            f"{table.name} has no column for {listing(missing)}. A survey needs year, income "
            "and payment."
        )
    survey = pl.DataFrame({role: as_numbers(frame[name]) for role, name in names.items()})
    usable = survey.drop_nulls().filter(pl.col("income") > 0, pl.col("payment") > 0)
    if usable.is_empty():
        raise RiskcoreError(
            f"{table.name} has no household with an income and a payment. Check the columns."
        )
    lost = survey.height - usable.height
    but = f", leaving out {lost:,} with no year, income or payment" if lost else ""
    notes.append(f"{table.name}: a survey of {count(usable.height, 'household')}{but}.")
    return usable.sort("year", "payment", "income")
