"""Cohorts by period, added up from loans. `read_cohorts` was released under this path."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from riskcore.cohorts.table import COHORT, LOANS, PREPAYMENT_RATE, RATE, SIZE, Cohorts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, RiskcoreError, count, match_name
from riskcore.readers.cohorts import read_cohorts
from riskcore.screening.segments import ALL_LOANS, Segmenter, segmenter

__all__ = ["Cohorts", "from_loans", "read_cohorts"]

_LEAST_LOANS = 20
_LEAST_WEIGHT = 1e-9  # so that a cohort with no balance left still has means


def from_loans(
    portfolio: Portfolio,
    grid: Sequence[str] = (),
    covariates: Sequence[str] = (),
    by_balance: bool = False,
) -> Cohorts:
    """Loans join a cohort by their first row. Covariates are means weighted by balance."""
    portfolio.require_history("Cohorts")
    numeric = [
        name
        for name, covariate in portfolio.covariates.items()
        if not covariate.categorical and not covariate.is_macro
    ]
    names = [match_name("numeric loan covariate", name, numeric) for name in covariates]
    segmenters = [segmenter(portfolio, name, lambda part: part.starts) for name in grid]

    totals = portfolio.map(lambda part: _totals(portfolio, part, segmenters, names, by_balance))
    table = pd.concat(totals).groupby([COHORT, c.PERIOD], observed=True).sum()
    table = table.reset_index().astype({COHORT: str})
    table[RATE] /= table[SIZE]
    table[PREPAYMENT_RATE] /= table[SIZE]
    for name in names:
        table[name] /= table.pop(_weight_column(name))

    small = table[LOANS] < _LEAST_LOANS
    if small.all():
        raise RiskcoreError(
            f"No cohort has {_LEAST_LOANS} loans in any period. Choose a coarser grid."
        )
    notes = []
    if small.any():
        cells = count(int(small.sum()), "cohort-period")
        notes.append(Note(f"Left out: {cells} with under {_LEAST_LOANS} loans.", "left out"))
    return Cohorts(
        portfolio.name,
        table[~small],
        tuple(names),
        portfolio.economy.national(),
        portfolio.calendar,
        tuple(notes),
    )


def _weight_column(covariate: str) -> str:
    """Holds the balance of the loans for which the covariate is known."""
    return c.PREFIX + covariate


def _totals(
    portfolio: Portfolio,
    part: Partition,
    segmenters: Sequence[Segmenter],
    covariates: Sequence[str],
    by_balance: bool,
) -> pd.DataFrame:
    """The numerators and denominators of the rates and means, by cohort and period."""
    rows = Rows.history(portfolio, part)
    balance = np.nan_to_num(rows.own(c.BALANCE), nan=1).clip(_LEAST_WEIGHT)
    size = balance if by_balance else np.ones(len(part))
    columns = {
        COHORT: _cohort_of_rows(part, segmenters),
        c.PERIOD: part.period,
        LOANS: 1,
        SIZE: size,
        RATE: size * part.default,
        PREPAYMENT_RATE: size * part.prepaid,
    }
    for name in covariates:
        values = rows.values(name)
        columns[name] = balance * values
        columns[_weight_column(name)] = np.where(np.isnan(values), 0, balance)
    return pd.DataFrame(columns).groupby([COHORT, c.PERIOD], observed=True).sum()


def _cohort_of_rows(part: Partition, segmenters: Sequence[Segmenter]) -> pd.Categorical:
    by_covariate = []
    for segment in segmenters:
        codes, names = segment(part, part.starts)
        by_covariate.append(np.array(names)[codes])
    if by_covariate:
        of_loans = [" / ".join(labels) for labels in zip(*by_covariate, strict=True)]
    else:
        of_loans = [ALL_LOANS] * len(part.starts)
    return pd.Categorical(of_loans).repeat(part.ends - part.starts + 1)
