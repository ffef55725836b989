"""Looking back along a loan's rows, in a frame sorted by loan and period."""

from dataclasses import dataclass

import polars as pl

from riskcore.data.columns import CLOSED, DEFAULT, LOAN, PREPAID

EXITS = pl.col(DEFAULT) | pl.col(PREPAID) | pl.col(CLOSED)


@dataclass(frozen=True, eq=False)
class ByLoan:
    """Expressions that stay within a loan.

    They are far cheaper than grouping, since each loan's rows are adjacent.
    """

    loan: pl.Expr

    @property
    def first(self) -> pl.Expr:
        """Whether the row is its loan's earliest."""
        return (self.loan != self.loan.shift()).fill_null(True)

    @property
    def last(self) -> pl.Expr:
        """Whether the row is its loan's final one."""
        return (self.loan != self.loan.shift(-1)).fill_null(True)

    def before(self, value: pl.Expr) -> pl.Expr:
        """The value on the loan's previous row."""
        return pl.when(~self.first).then(value.shift())

    def latest(self, value: pl.Expr) -> pl.Expr:
        """The loan's most recent value that is not null."""
        source = pl.when(value.is_not_null()).then(self.loan).forward_fill()
        return pl.when(source == self.loan).then(value.forward_fill())

    def happened(self, event: pl.Expr) -> pl.Expr:
        """Whether the event took place on an earlier row of the loan."""
        loan_of_last_event = pl.when(event).then(self.loan).forward_fill().shift()
        return (loan_of_last_event == self.loan).fill_null(False)


BY_LOAN = ByLoan(pl.col(LOAN).to_physical())
