"""A table's columns as numbers and classes, with their codes for missing and their units."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import polars as pl

from riskcore.data import columns as c
from riskcore.data.definitions import Definitions
from riskcore.messages import Note, Remedy, RiskcoreError, listing, match_name
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_levels, as_numbers, as_text, holds_numbers, is_numeric
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.outcomes import read_switch
from riskcore.readers.loans.roles import LOAN_ROLES

Unit = Literal["fraction", "percent", "basis points"]

_PERCENT_PER: dict[Unit, float] = {"fraction": 100, "percent": 1, "basis points": 0.01}
_UNIT_WORDING: dict[Unit, str] = {
    "fraction": "as a fraction: 0.05 is 5%",
    "basis points": "in basis points: 500 is 5%",
}
# The lowest and highest that a typical value can be, if it is written in percent.
_RATE_IN_PERCENT = (0.3, 100)
_LTV_IN_PERCENT = (3, 1000)
_LGD_IN_PERCENT = (3, 150)
_LEDGER_NEGATIVES_PER_POSITIVE = 10
_LONGEST_CELL_QUOTED = 20


def unit_of_ratio(role: str, typical: float) -> Unit:
    """The unit of an interest rate or an LTV, from the size of a typical value."""
    lowest, highest = _RATE_IN_PERCENT if role == "rate" else _LTV_IN_PERCENT
    if typical < lowest:
        return "fraction"
    return "basis points" if typical > highest else "percent"


def unit_of_lgd(typical: float) -> Unit:
    """The unit of a realised LGD, from the size of a typical value that is above zero."""
    lowest, highest = _LGD_IN_PERCENT
    return "percent" if lowest < typical <= highest else "fraction"


def has_ledger_sign(balances: pl.Series) -> bool:
    """Whether what is owed is written as a negative amount."""
    return (balances < 0).sum() > _LEDGER_NEGATIVES_PER_POSITIVE * (balances > 0).sum()


class Values:
    """Reads one batch's columns that are neither dates nor outcomes. `loan` is each row's id."""

    def __init__(
        self, table: Table, roles: Mapping[str, str], definitions: Definitions, memo: Memo
    ) -> None:
        self.table = table
        self.roles = roles
        self.memo = memo
        self.missing_codes = {
            match_name("column", name, table.frame.columns): [float(code) for code in codes]
            for name, codes in definitions.missing.items()
        }
        ids = table.frame[roles["id"]] if "id" in roles else table.row_numbers()
        self.loan = as_levels(ids).alias(c.LOAN)
        self._read: dict[str, pl.Series] = {}

    def covariate(self, name: str) -> pl.Series:
        """Numbers or classes, as the column's role demands or else as its cells suggest."""
        column = self.table.frame[name]
        role = next((role for role in self.roles if self.roles[role] == name), None)
        if role == "modified":
            return read_switch(column).cast(pl.Float64)
        numeric_role = role is not None and LOAN_ROLES[role].numeric
        if role != "region" and (numeric_role or self._is_numeric(name)):
            return self._numbers(name)
        levels = as_levels(column, any_case=True)
        if codes := [f"{code:g}" for code in self.missing_codes.get(name, ())]:
            return as_levels(as_text(levels).replace(codes, None))
        return levels

    def number(self, role: str) -> pl.Expr:
        """The numbers in a role's column, in the file's unit; null if no column has the role."""
        if role not in self.roles:
            return pl.lit(None, pl.Float64)
        name = self.roles[role]
        if not self.memo.once(("numbers", name), lambda: holds_numbers(self.table.frame[name])):
            raise RiskcoreError(
                f"{self.table.where(name)} does not hold numbers, which the role '{role}' needs. "
                "Correct the column, or give the role to another.",
                Remedy("role", f"{role}=COLUMN"),
            )
        return pl.lit(self._numbers(name))

    def percent_per_unit(self, role: str, period: pl.Series) -> float:
        """What turns a rate or LTV into percent. The earliest rows decide, so later ones cannot."""
        values = pl.select(period, value=self.number(role)).filter(pl.col("value") > 0)
        typical = values.filter(pl.col(c.PERIOD) == pl.col(c.PERIOD).min())["value"].median()
        unit = unit_of_ratio(role, typical) if isinstance(typical, float) else "percent"
        if unit != "percent":
            name = self.roles[role]
            text = f"'{name}' is read {_UNIT_WORDING[unit]}."
            self.memo.notes.append(Note(text, "reading", name))
        return _PERCENT_PER[unit]

    def loss(self) -> pl.Expr:
        """The realised LGD as a fraction if a column has that role, or else the loss in money."""
        if "lgd" not in self.roles:
            return self.number("loss")
        unit = self.memo.once("lgd", self._lgd_unit)
        return self.number("lgd") / (100 if unit == "percent" else 1)

    def without_missing_codes(self, role: str) -> Table:
        """The table with the values that stand for missing blanked in one role's column."""
        name = self.roles.get(role, "")
        if not (codes := self.missing_codes.get(name)):
            return self.table
        column = self.table.frame[name]
        blanked = column.set(as_numbers(column).is_in(codes).fill_null(False), None)
        return replace(self.table, frame=self.table.frame.with_columns(blanked))

    def _lgd_unit(self) -> Unit:
        values = pl.select(self.number("lgd")).to_series()
        typical = values.filter(values > 0).median()
        unit = unit_of_lgd(typical) if isinstance(typical, float) else "fraction"
        if unit == "percent":
            name = self.roles["lgd"]
            self.memo.notes.append(Note(f"'{name}' is read in percent.", "reading", name))
        return unit

    def _is_numeric(self, name: str) -> bool:
        return self.memo.once(("numeric", name), lambda: is_numeric(self.table.frame[name]))

    def _numbers(self, name: str) -> pl.Series:
        """Kept once read, so that a column's findings are counted once."""
        if name not in self._read:
            numbers = as_numbers(self.table.frame[name])
            self._record_text(name, numbers)
            numbers = self._with_usual_sign(name, numbers)
            self._read[name] = self._blank_missing_codes(name, numbers)
        return self._read[name]

    def _record_text(self, name: str, numbers: pl.Series) -> None:
        column = self.table.frame[name]
        if numbers.null_count() <= column.null_count():
            return
        blank = numbers.is_null()
        cells = as_text(column.filter(blank))
        first_few = cells.drop_nulls().unique().sort()[:3]
        examples = listing(f"'{cell[:_LONGEST_CELL_QUOTED]}'" for cell in first_few)
        self.memo.quality.record(
            f"Not a number in '{name}'",
            "changed",
            self.loan.filter(blank).filter(cells.is_not_null()),
            f"{{rows}} with text such as {examples} counted as missing.",
            serious=True,
            subject=name,
        )

    def _with_usual_sign(self, name: str, numbers: pl.Series) -> pl.Series:
        is_balance = name in (self.roles.get("balance"), self.roles.get("original_balance"))
        if is_balance and self.memo.once(("sign", name), lambda: has_ledger_sign(numbers)):
            text = f"'{name}' is negative, as in a ledger; its sign is turned."
            self.memo.notes.append(Note(text, "changed", name))
            return -numbers
        return numbers

    def _blank_missing_codes(self, name: str, numbers: pl.Series) -> pl.Series:
        if not (codes := self.missing_codes.get(name)):
            return numbers
        coded = numbers.is_in(codes).fill_null(False)
        wording = f"{{rows}} with {listing(f'{code:g}' for code in codes)} counted as missing."
        self.memo.quality.record(
            f"Missing in '{name}'", "changed", self.loan.filter(coded), wording, subject=name
        )
        return numbers.set(coded, None)
