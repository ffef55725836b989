"""What loans can be told apart by, and which rows meet a view's rules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Ints
from riskcore.data import columns as c
from riskcore.data.book import ARREARS_BUCKETS, STATES, arrears_of, state_of
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.rules import MISSING as MISSING
from riskcore.data.rules import Column as Column
from riskcore.data.rules import among, dates_meet
from riskcore.data.rules import meets as meets
from riskcore.explore.view import Rule
from riskcore.forecast.capital import GRADES
from riskcore.messages import RiskcoreError, match_name

STATE = "Loan state"
ARREARS = "Arrears bucket"
GRADE = "Grade"
STAGE = "Stage"
IN_DEFAULT = "In default"
# These come from the model, so they are known on one date at a time.
MODELLED: dict[str, list[str]] = {GRADE: [*GRADES, IN_DEFAULT], STAGE: ["1", "2", "3"]}
_BEST_FIRST = ("performing", "cured", "late", "defaulted")
CLASSES = (ARREARS, GRADE, STAGE, STATE)  # those between which loans migrate
_OF_STANDING: dict[str, list[str]] = {STATE: list(_BEST_FIRST), ARREARS: list(ARREARS_BUCKETS)}
_DECIMALS = 9  # so that a derived LTV of 80 is 80


def choices(portfolio: Portfolio) -> list[str]:
    """The loans' own covariates, and their standing. A column of the file wins over our names."""
    own = [
        name
        for name, each in portfolio.covariates.items()
        if not each.is_macro and each.kind not in ("period", "vintage")
    ]
    if not portfolio.timed:
        return list(dict.fromkeys([*own, GRADE]))
    standing = [ARREARS, STATE] if portfolio.has_arrears else [STATE]
    return list(dict.fromkeys([c.VINTAGE, *own, *standing, GRADE, STAGE]))


def column_name(portfolio: Portfolio, name: str) -> str:
    """The choice that was meant. A column with one of these roles stands for what it gives."""
    stands_for = {"origination": c.VINTAGE, "delinquency": c.MONTHS_LATE}
    known = choices(portfolio)
    for role, derived in stands_for.items():
        if name == portfolio.roles.get(role) and name not in known and derived in known:
            return derived
    return match_name("column to explore", name, known)


def is_modelled(portfolio: Portfolio, name: str) -> bool:
    """Whether the column comes from the model."""
    return name in MODELLED and name not in portfolio.covariates


def levels(portfolio: Portfolio, name: str) -> list[str] | None:
    """Every level of a column of text, in order; None for a number."""
    if name not in portfolio.covariates:
        return (MODELLED | _OF_STANDING)[name]
    return portfolio.levels(name) if portfolio.covariates[name].categorical else None


def values(rows: Rows, name: str) -> Column:
    """A column that is not modelled, as it stands at the end of each row's period."""
    portfolio = rows.portfolio
    found = levels(portfolio, name)
    if found is None:
        numbers = np.broadcast_to(rows.values(name), rows.shape)
        covariate = portfolio.covariates[name]
        if covariate.kind == "vintage" and not portfolio.calendar.dated:
            return numbers * portfolio.calendar.per_year  # the number of the year's first period
        return numbers.round(_DECIMALS) if covariate.kind == "indexed ltv" else numbers
    if name in portfolio.covariates:
        own, names = rows.labels(name)
        codes = np.append(pd.Index(found).get_indexer(names), -1)[own]
    elif name == STATE:
        codes = np.array([found.index(each) for each in STATES])[
            state_of(rows.partition, rows.index)
        ]
    else:
        codes = arrears_of(rows.partition, rows.index, portfolio.calendar)
    return pd.Categorical.from_codes(codes, found, validate=False)


def rows_meeting(rule: Rule, rows: Rows) -> Flags:
    """As `meets`. The column of origination dates takes dates, where 2006 is all of 2006."""
    portfolio = rows.portfolio
    if rule.column != portfolio.roles.get("origination") or not portfolio.timed:
        return meets(rule, values(rows, column_name(portfolio, rule.column)))
    return dates_meet(rule, rows.origin - rows.own(c.AGE), portfolio.calendar)


def checked(portfolio: Portfolio, rules: Sequence[Rule]) -> tuple[Rule, ...]:
    """The rules under the portfolio's own names, once each is seen to make sense."""
    first_row = Rows.history(portfolio, portfolio.partitions[0], np.zeros(1, int))
    named = []
    for rule in rules:
        name = column_name(portfolio, rule.column)
        if rule.column == portfolio.roles.get("delinquency") and name != rule.column:
            raise RiskcoreError(f"Arrears are counted in months. Write the rule on '{name}'.")
        if rule.column != portfolio.roles.get("origination"):
            rule = Rule(name, rule.relation, rule.values)
        if is_modelled(portfolio, name):
            among(rule, MODELLED[name])
        else:
            rows_meeting(rule, first_row)
        named.append(rule)
    return tuple(named)


@dataclass(frozen=True, eq=False)
class Selection:
    """Tells which rows of any partition meet some rules, none of them on a modelled column."""

    portfolio: Portfolio
    rules: tuple[Rule, ...]

    def __call__(self, part: Partition, index: Ints | None = None) -> Flags:
        """For some rows, or for all."""
        rows = Rows.history(self.portfolio, part, index)
        chosen = np.ones(rows.shape, bool)
        for rule in self.rules:
            chosen &= rows_meeting(rule, rows)
        return chosen

    def by_first_row(self, part: Partition) -> Flags:
        """For all rows, by their loan's first."""
        return np.repeat(self(part, part.starts), part.ends - part.starts + 1)
