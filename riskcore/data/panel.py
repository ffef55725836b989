"""From a table with a row per loan and period to typed columns in time order."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import MONTHS, Calendar, Frequency
from riskcore.data.dates import Dates, read_dates
from riskcore.data.definitions import Definitions
from riskcore.data.outcomes import read_outcomes
from riskcore.data.quality import Quality
from riskcore.data.roles import LOAN_ROLES
from riskcore.data.tables import Table
from riskcore.data.values import as_levels, as_numbers, as_text, is_numeric, plain_name
from riskcore.messages import Caution, RiskcoreError, listing

_TYPICAL_TERM_YEARS = 27
_LONGEST_SPAN_YEARS = 200


class PanelReader:
    """Reads each role's column of one table on one calendar."""

    def __init__(
        self,
        table: Table,
        roles: Mapping[str, str],
        definitions: Definitions,
        quality: Quality,
        notes: list[str],
    ) -> None:
        self.table, self.roles, self.definitions = table, roles, definitions
        self.quality, self.notes = quality, notes
        self.loan = as_levels(table.frame[roles["id"]]).alias(c.LOAN)
        dates = self._dates("period", numbered=False)
        self.calendar = self._calendar(dates)
        self.period = dates.periods(self.calendar, table.where(roles["period"])).alias(c.PERIOD)
        self._check_span()

    def frame(self, covariates: list[str]) -> pl.DataFrame:
        """Every row of the table, sorted by loan and period."""
        frame = pl.DataFrame([self.loan, self.period, *map(self._covariate, covariates)])
        frame = frame.hstack(read_outcomes(self.table, self.roles, self.notes))
        frame = frame.with_columns(
            pl.lit(self._draws()).alias(c.DRAW),
            self._age().cast(pl.Float64).alias(c.AGE),
            self._number("balance").alias(c.BALANCE),
            (self._number("rate") * self._rate_scale()).alias(c.RATE),
            self._periods("resolved").cast(pl.Float64).alias(c.RESOLVED),
            self._number("lgd" if "lgd" in self.roles else "loss").alias(c.LGD),
        )
        frame = frame.with_columns(self._remaining().cast(pl.Float64).alias(c.REMAINING))
        return frame.with_row_index(c.ROW).sort(c.LOAN, c.PERIOD, maintain_order=True)

    def _dates(self, role: str, numbered: bool) -> Dates:
        name = self.roles[role]
        where = self.table.where(name)
        return read_dates(self.table.frame[name], where, self.definitions.day_first, numbered)

    def _periods(self, role: str) -> pl.Expr:
        if role not in self.roles:
            return pl.lit(None, pl.Int64)
        dates = self._dates(role, numbered=not self.calendar.dated)
        return pl.lit(dates.periods(self.calendar, self.table.where(self.roles[role])))

    def _calendar(self, dates: Dates) -> Calendar:
        chosen, found = self.definitions.frequency, dates.frequency
        if found is None:
            return Calendar(chosen or self._guess_frequency(), dated=False)
        if chosen and chosen != found and dates.values.n_unique() > 1:
            raise RiskcoreError(
                f"{self.table.where(self.roles['period'])} has dates a {found} apart, but the "
                f"frequency is set to {chosen}. Set it to {found}, or leave it to be detected."
            )
        return Calendar(chosen or found, dated=True)

    def _guess_frequency(self) -> Frequency:
        name = self.roles["period"]
        for frequency in MONTHS:
            if frequency in plain_name(name):
                return frequency
        guess: Frequency = "month"
        reason = "nothing says how long one is"
        if {"origination", "maturity"} <= self.roles.keys():
            ends = [
                as_numbers(self.table.frame[self.roles[r]]) for r in ("origination", "maturity")
            ]
            term = (ends[1] - ends[0]).median()
            if isinstance(term, float) and term > 0:
                years = {each: term * months / 12 for each, months in MONTHS.items()}
                guess = min(years, key=lambda f: abs(math.log(years[f] / _TYPICAL_TERM_YEARS)))
                reason = f"a typical loan runs for {term:.0f} of them"
        self.notes.append(
            Caution(
                f"Periods in '{name}' are numbered and {reason}, so they are taken as {guess}s. "
                "Confirm the frequency (--frequency): every yearly figure depends on it."
            )
        )
        return guess

    def _check_span(self) -> None:
        periods, where = self.period.drop_nulls(), self.table.where(self.roles["period"])
        if periods.is_empty():
            raise RiskcoreError(f"{where} is empty. Give the role 'period' to another column.")
        low, high = periods.sort()[0], periods.sort()[-1]
        if high - low > _LONGEST_SPAN_YEARS * 12:
            raise RiskcoreError(
                f"{where} runs from {self.calendar.label(low)} to {self.calendar.label(high)}, "
                "which no loan history does. Correct the stray value, or write periods as dates."
            )

    def _draws(self) -> pl.Series:
        assert isinstance(self.loan.dtype, pl.Enum)
        hashes = pd.util.hash_array(self.loan.dtype.categories.to_numpy(), categorize=False)
        return pl.Series((hashes >> np.uint64(11)) / 2.0**53).gather(self.loan.to_physical())

    def _covariate(self, name: str) -> pl.Series:
        column = self.table.frame[name]
        role = next((role for role in self.roles if self.roles[role] == name), None)
        numeric_role = role is not None and LOAN_ROLES[role].fits is is_numeric
        if role == "region" or not (numeric_role or is_numeric(column)):
            return as_levels(column)
        return self._numbers(name, report=True)

    def _numbers(self, name: str, report: bool = False) -> pl.Series:
        column = self.table.frame[name]
        numbers = as_numbers(column)
        if report and numbers.null_count() > column.null_count():
            unread = as_text(column).is_not_null() & numbers.is_null()
            examples = listing(
                f"'{cell[:20]}'" for cell in as_text(column.filter(unread)).unique().sort()[:3]
            )
            self.quality.record(
                f"Not a number in '{name}'",
                "changed",
                self.loan.filter(unread),
                f"{{rows}} with text such as {examples} count as missing.",
                serious=True,
            )
        return numbers

    def _number(self, role: str) -> pl.Expr:
        if role not in self.roles:
            return pl.lit(None, pl.Float64)
        name = self.roles[role]
        if not is_numeric(self.table.frame[name]):
            raise RiskcoreError(
                f"{self.table.where(name)} does not hold numbers, which the role '{role}' needs. "
                "Correct the column, or give the role to another."
            )
        return pl.lit(self._numbers(name, report=role in ("age", "loss", "lgd")))

    def _rate_scale(self) -> int:
        """Judged on the earliest rates, so that later rows cannot change the reading."""
        rates = pl.select(self.period, rate=self._number("rate")).filter(pl.col("rate") > 0)
        earliest = rates.filter(pl.col(c.PERIOD) == pl.col(c.PERIOD).min())["rate"].median()
        if isinstance(earliest, float) and earliest < 0.3:
            self.notes.append(f"'{self.roles['rate']}' is read as a fraction: 0.05 is 5% a year.")
            return 100
        return 1

    def _span(self, role: str) -> pl.Expr:
        """A length of time in periods. The name gives its unit; else the periods' own."""
        unit = re.search(r"month|quarter|year", plain_name(self.roles.get(role, "")))
        months = next((MONTHS[each] for each in MONTHS if unit and each == unit[0]), None)
        if months is None and role == "term":
            longest = pl.select(self._number(role).max()).item() or 0
            months = 12 if 0 < longest <= 40 else 1 if longest > 200 else None
        scale = (months or self.calendar.months) / self.calendar.months
        return (self._number(role) * scale).round()

    def _age(self) -> pl.Expr:
        stated = pl.coalesce(pl.col(c.PERIOD) - self._periods("origination"), self._span("age"))
        seen = pl.col(c.PERIOD) - pl.col(c.PERIOD).min().over(c.LOAN) + 1
        if not {"origination", "age"} & self.roles.keys():
            self.notes.append(
                Caution(
                    "There is no origination date or loan age, so age counts from each loan's "
                    "first row. That is wrong for loans that were older when first reported."
                )
            )
            return seen
        blank = pl.select(self.period).with_columns(blank=stated.is_null())["blank"]
        if not blank.any():
            return stated
        self.quality.record(
            "No origination date",
            "changed",
            self.loan.filter(blank),
            "on {rows} of {loans}, age follows from the loan's earlier rows or its first row.",
        )
        born = (pl.col(c.PERIOD) - stated).forward_fill().over(c.LOAN, order_by=c.PERIOD)
        return pl.coalesce(pl.col(c.PERIOD) - born, seen)

    def _remaining(self) -> pl.Expr:
        return pl.coalesce(
            self._periods("maturity") - pl.col(c.PERIOD),
            self._span("remaining"),
            self._span("term") - pl.col(c.AGE),
        )
