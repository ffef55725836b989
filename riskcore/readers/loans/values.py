"""A table's columns as numbers and classes, and the units of its ratios."""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.data.reading import Decided
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import (
    as_levels,
    as_numbers,
    as_text,
    holds_numbers,
    is_numeric,
    sample_cells,
)
from riskcore.readers.formats.ratios import (
    PERCENT_IN,
    Sizes,
    unit_of_ratio,
)
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.outcomes import read_switch
from riskcore.readers.loans.roles import LOAN_ROLES

_LEDGER_NEGATIVES_PER_POSITIVE = 10
_LONGEST_CELL_QUOTED = 20
_LEAST_DISTINCT_NUMBERS = 20  # with fewer, a column of numbers and words may well be of classes
_MOST_PLACEHOLDERS = 6


def has_ledger_sign(balances: pl.Series) -> bool:
    """Whether what is owed is written as a negative amount."""
    return (balances < 0).sum() > _LEDGER_NEGATIVES_PER_POSITIVE * (balances > 0).sum()


class Values:
    """Reads one batch's columns that are neither dates nor outcomes. `loan` is each row's id."""

    def __init__(self, table: Table, roles: Mapping[str, str], memo: Memo) -> None:
        self.table = table
        self.roles = roles
        self.memo = memo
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
        if role is None:
            self.memo.once(("placeholders", name), lambda: self._warn_of_placeholders(column))
        return as_levels(column, any_case=True)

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

    def in_percent(self, role: str, sizes: Sizes, period: pl.Series | None = None) -> pl.Expr:
        """A ratio's column, in percent. With each row's `period`, the earliest tell its unit."""
        numbers = self.number(role)
        if role not in self.roles:
            return numbers
        name = self.roles[role]

        def decide() -> Decided:
            values = self._numbers(name)
            first = None
            if period is not None and (values > 0).any():
                earliest = period.filter(values > 0).min()
                first = values.filter((values > 0) & period.eq_missing(earliest)).to_numpy()
            signed = name in self.table.signed
            unit, notes = unit_of_ratio(values.to_numpy(), sizes, name, signed, first)
            self.memo.notes += notes
            return unit

        return numbers * PERCENT_IN[self.memo.unit(name, decide)]

    def share(self, role: str, sizes: Sizes) -> pl.Expr:
        """A ratio's column, as a fraction."""
        self.in_percent(role, sizes)
        return self.number(role) / (100 / PERCENT_IN[self.memo.units[self.roles[role]].value])

    def _warn_of_placeholders(self, column: pl.Series) -> None:
        """A few words such as ND5, if they are frequent, turn a column of numbers into classes."""
        cells = sample_cells(column).unique().sort()
        words = cells.filter(as_numbers(cells).is_null()).to_list()
        if 0 < len(words) <= _MOST_PLACEHOLDERS and len(cells) > _LEAST_DISTINCT_NUMBERS:
            name = column.name
            text = (
                f"'{name}' holds numbers and {listing(words, _MOST_PLACEHOLDERS)}, so it is read "
                "as classes. If those stand for missing, say so."
            )
            remedy = Remedy("missing", f"{name}={','.join(words)}")
            self.memo.notes.append(Caution(text, "reading", name, remedy))

    def _is_numeric(self, name: str) -> bool:
        return self.memo.once(("numeric", name), lambda: is_numeric(self.table.frame[name]))

    def _numbers(self, name: str) -> pl.Series:
        """Kept once read, so that a column's findings are counted once."""
        if name not in self._read:
            numbers = as_numbers(self.table.frame[name])
            self._record_text(name, numbers)
            self._read[name] = self._with_usual_sign(name, numbers)
        return self._read[name]

    def _record_text(self, name: str, numbers: pl.Series) -> None:
        column = self.table.frame[name]
        if numbers.null_count() <= column.null_count():
            return
        blank = numbers.is_null()
        cells = as_text(column.filter(blank))
        first_few = cells.drop_nulls().unique().sort()[:_MOST_PLACEHOLDERS]
        examples = listing(f"'{cell[:_LONGEST_CELL_QUOTED]}'" for cell in first_few)
        self.memo.quality.record(
            f"Not a number in '{name}'",
            "changed",
            self.loan.filter(blank).filter(cells.is_not_null()),
            f"{{rows}} with text such as {examples} counted as missing. If that is right, say so.",
            serious=True,
            subject=name,
            remedy=Remedy("missing", f"{name}={','.join(first_few)}"),
        )

    def _with_usual_sign(self, name: str, numbers: pl.Series) -> pl.Series:
        is_balance = name in (self.roles.get("balance"), self.roles.get("original_balance"))
        if is_balance and self.memo.once(("sign", name), lambda: has_ledger_sign(numbers)):
            text = f"'{name}' is negative, as in a ledger; its sign is turned."
            self.memo.notes.append(Note(text, "changed", name))
            return -numbers
        return numbers
