"""The book on one date, a row per loan, from which every view of that date is cut."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from riskcore.cache import Cache, cached_property
from riskcore.compute import Flags, Floats, Ints
from riskcore.data import columns as c
from riskcore.data.book import STATES, Book, State, book_of, state_of
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.explore.bands import Bands, bands_of
from riskcore.explore.columns import Column, levels, rows_meeting, values
from riskcore.explore.view import Rule
from riskcore.forecast.collateral import ltv_of
from riskcore.forecast.projection import loan_ids
from riskcore.messages import Unsupported

Result = TypeVar("Result")
_CUTS_REMEMBERED = 64
_IN_TROUBLE: tuple[State, ...] = ("late", "defaulted")


def score_name(portfolio: Portfolio) -> str | None:
    """The number that its name shows to be a credit score."""
    numbers = (name for name, each in portfolio.covariates.items() if not each.categorical)
    return next((name for name in numbers if re.search("fico|score", c.plain_name(name))), None)


def qualities(rows: Rows) -> dict[str, Floats]:
    """LTV and the rate as fractions, and the score. Each is NaN where it is unknown."""
    portfolio = rows.portfolio
    ltv = ltv_of(rows)
    if not portfolio.timed and np.isnan(ltv).all():
        ltv = rows.optional(portfolio.roles.get("original_ltv", "")) / portfolio.original_ltv_unit
    return {
        "ltv": np.broadcast_to(ltv, rows.shape),
        "interest_rate": rows.optional(c.RATE) / 100,
        "score": rows.optional(score_name(portfolio) or ""),
    }


class Snapshot:
    """Every loan of the portfolio's last period; for a file with no dates, every loan.

    Columns are read when they are first asked for, so a wide file costs no more than a narrow one.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.book: Book | None = book_of(portfolio) if portfolio.timed else None
        self._parts = [self.book.active, self.book.defaulted] if self.book else [portfolio]
        self._columns: dict[str, Column] = {}
        self._cuts = Cache(_CUTS_REMEMBERED)
        if not any(each.partitions for each in self._parts):
            raise Unsupported(
                f"No loan is on the book in {portfolio.calendar.name(portfolio.periods[-1])}. "
                "Choose an earlier date."
            )

    def each(self, work: Callable[[Rows], Result]) -> list[Result]:
        """The results for the loans of each partition, in the order of `loans`."""
        portfolio = self.portfolio
        last = portfolio.periods[-1]

        def on_date(part: Partition) -> Result:
            index = part.rows_in(last, last) if portfolio.timed else np.arange(len(part))
            return work(Rows.history(portfolio, part, index))

        return [result for each in self._parts for result in each.map(on_date)]

    @cached_property
    def loans(self) -> pd.DataFrame:
        """Each loan's id, balance and main qualities, and whether it is late or in default."""
        portfolio = self.portfolio

        def describe(rows: Rows) -> pd.DataFrame:
            found = {
                "loan": loan_ids(rows),
                "draw": rows.own(c.DRAW),
                "exposure": rows.optional(c.BALANCE).clip(0),
                **qualities(rows),
            }
            if not portfolio.timed:
                return pd.DataFrame(found | {"bad": rows.partition.default[rows.index]})
            state = state_of(rows.partition, rows.index)
            age = rows.own(c.AGE) / portfolio.calendar.per_year
            standing = {name: state == STATES.index(name) for name in _IN_TROUBLE}
            return pd.DataFrame(found | {"age_in_years": age} | standing)

        return pd.concat(self.each(describe), ignore_index=True)

    @cached_property
    def ids(self) -> pd.Index:
        """For looking loans up."""
        return pd.Index(self.loans["loan"])

    def column(self, name: str) -> Column:
        """One that is not modelled."""
        if name not in self._columns:
            parts = self.each(lambda rows: values(rows, name))
            if (known := levels(self.portfolio, name)) is None:
                self._columns[name] = np.concatenate(parts)
            else:
                codes = np.concatenate([pd.Categorical(part).codes for part in parts])
                self._columns[name] = pd.Categorical.from_codes(codes, known)
        return self._columns[name]

    def meeting(self, rules: Sequence[Rule]) -> Flags:
        """Whether each loan meets all these rules, none of them on a modelled column."""
        return np.all([np.ones(len(self.loans), bool), *map(self._meeting, rules)], axis=0)

    def _meeting(self, rule: Rule) -> Flags:
        return self._cuts.once(
            repr(rule), lambda: np.concatenate(self.each(lambda rows: rows_meeting(rule, rows)))
        )

    def bands(self, name: str, edges: Sequence[float] | None) -> Bands:
        """At these edges, or as suits the loans."""
        return self._cuts.once(
            repr((name, edges)), lambda: bands_of(self.portfolio, name, self.column(name), edges)
        )

    def places(self, bands: Bands) -> Ints:
        """Each loan's segment."""
        return self._cuts.once(repr(bands), lambda: bands.place(self.column(bands.column)))

    def holds(self, ids: pd.Index) -> Flags:
        """Whether each of those loans is on this book. `isin` is far slower on text."""
        return self.ids.get_indexer(ids) >= 0

    def aligned(self, by_loan: pd.DataFrame) -> pd.DataFrame:
        """A table with a column `loan`, in the order of `loans`; NaN for those that it lacks."""
        return by_loan.set_index("loan").reindex(self.ids).reset_index(drop=True)
