"""A household survey of incomes and mortgage payments, for loan files that have no incomes."""

import re

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.messages import Note, RiskcoreError, count, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_numbers
from riskcore.readers.formats.numbers import plain_numbers

_COLUMNS = {"year": r"year|yr|wave", "income": r"income|earnings", "payment": r"payment|instal"}


def read_survey(table: Table, definitions: Definitions, notes: list[Note]) -> pl.DataFrame:
    """A row per household, with its year, income and payment, sorted by year and payment."""
    frame = plain_numbers(table, definitions).frame
    names = {role: _first_match(pattern, frame.columns) for role, pattern in _COLUMNS.items()}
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
    text = f"{table.name}: a survey of {count(usable.height, 'household')}{but}."
    notes.append(Note(text, "reading", table.name))
    return usable.sort("year", "payment", "income")


def _first_match(pattern: str, names: list[str]) -> str:
    return next((name for name in names if re.search(pattern, plain_name(name))), "")
