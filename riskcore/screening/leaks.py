"""Columns that must not be covariates: outcomes, identifiers and dates."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from riskcore.compute import Flags, Floats, Ints
from riskcore.data.columns import DRAW, is_measure, plain_name
from riskcore.data.covariates import Covariate
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio

AFTER_OUTCOME = "known only after the outcome"

_LEAST_CASES = 10
_SAMPLE_LOANS = 20_000
_NEARLY_ALL = 0.98
_LEAST_IDENTIFIERS = 50
_SERIAL_RANGE = 3  # times the number of loans, within which whole numbers look serial
_FEW_LEVELS = 20
_SAME_GAP_SHARE = 0.95
_ONE_ENTRY_SHARE = 0.9  # of loans with the same first period, from which any constant follows it
_ID_NAME = re.compile(r"(^|_)(id|identifier|uuid|key|ref|reference)$|^(index|unnamed_0|row)$")
_NUMBER_NAME = re.compile(r"(^|_)(nr|no|nbr|num|number|seq|code)($|_)|id$")
_LEAST_DIGITS = 7
_DATE_NAME = re.compile(r"(^|_)(date|dt)($|_)")


def unusable_columns(portfolio: Portfolio, among: Collection[str] | None = None) -> dict[str, str]:
    """Column to the reason for keeping it out, by its name or by its content."""
    reasons = {name: AFTER_OUTCOME for name, use in portfolio.uses.items() if use == "outcome"}
    trusted = {*portfolio.roles.values(), *portfolio.definitions.uses}
    suspects = [
        covariate
        for covariate in portfolio.covariates.values()
        if covariate.kind == "recorded"
        and covariate.name in portfolio.uses
        and covariate.name not in trusted
        and (among is None or covariate.name in among)
    ]
    if not suspects:
        return reasons
    loans = _sample_loans(portfolio, suspects)
    for suspect in suspects:
        values = loans.last_values[suspect.name]
        plain = plain_name(suspect.name)
        exits = (loans.defaulted, loans.prepaid)
        if _ID_NAME.search(plain) or _identifies(values, suspect, portfolio.loans):
            reasons[suspect.name] = "an identifier"
        elif any(_reveals(values, happened, suspect.categorical) for happened in exits):
            reasons[suspect.name] = f"{AFTER_OUTCOME}: a loan's last row gives its exit away"
        elif not suspect.categorical and _is_lifetime(loans, suspect.name):
            reasons[suspect.name] = f"{AFTER_OUTCOME}: it is the time for which a loan was followed"
        elif _DATE_NAME.search(plain) or _is_first_period(values, loans.first_period):
            reasons[suspect.name] = "a date"
    return reasons


@dataclass(frozen=True, eq=False)
class _Loans:
    """An entry per loan. Among the values, text stands as its code, and a blank as NaN."""

    defaulted: Flags
    prepaid: Flags
    first_period: Ints
    last_period: Ints
    first_values: dict[str, Floats]
    last_values: dict[str, Floats]


def _sample_loans(portfolio: Portfolio, covariates: Sequence[Covariate]) -> _Loans:
    share = _SAMPLE_LOANS / portfolio.loans

    def sample(part: Partition) -> _Loans:
        chosen = part.numbers(DRAW)[part.ends] < share
        ends = part.ends[chosen]
        starts = part.starts[chosen]
        return _Loans(
            defaulted=part.default[ends],
            prepaid=part.prepaid[ends],
            first_period=part.period[starts],
            last_period=part.period[ends],
            first_values={each.name: _values(part, each, starts) for each in covariates},
            last_values={each.name: _values(part, each, ends) for each in covariates},
        )

    parts = portfolio.map(sample)
    return _Loans(
        defaulted=np.concatenate([part.defaulted for part in parts]),
        prepaid=np.concatenate([part.prepaid for part in parts]),
        first_period=np.concatenate([part.first_period for part in parts]),
        last_period=np.concatenate([part.last_period for part in parts]),
        first_values={
            each.name: np.concatenate([part.first_values[each.name] for part in parts])
            for each in covariates
        },
        last_values={
            each.name: np.concatenate([part.last_values[each.name] for part in parts])
            for each in covariates
        },
    )


def _values(part: Partition, covariate: Covariate, rows: Ints) -> Floats:
    if not covariate.categorical:
        return part.numbers(covariate.name)[rows].astype(float)
    codes = part.codes(covariate.name)[rows].astype(float)
    return np.where(codes < 0, np.nan, codes)


def _is_lifetime(loans: _Loans, name: str) -> bool:
    """Whether the first rows of loans that default already tell how long they will last."""
    values = loans.first_values[name]
    known = loans.defaulted & ~np.isnan(values)
    lasted = (loans.last_period - loans.first_period)[known]
    if known.sum() < _LEAST_CASES or not np.ptp(lasted) or not np.ptp(values[known]):
        return False
    return bool(np.corrcoef(values[known], lasted)[0, 1] > _NEARLY_ALL)


def _is_first_period(values: Floats, first_period: Ints) -> bool:
    """Whether it is each loan's first period, counted from any start."""
    gaps = np.nan_to_num(values - first_period, nan=np.inf)
    middle = len(gaps) // 2
    usual_gap = np.sort(gaps)[middle]
    if not np.isfinite(usual_gap) or np.mean(gaps == usual_gap) <= _SAME_GAP_SHARE:
        return False
    entries_differ = np.mean(first_period == np.sort(first_period)[middle]) < _ONE_ENTRY_SHARE
    same_numbers = usual_gap == 0 and np.ptp(first_period) > 0
    return bool(entries_differ or same_numbers)


def _identifies(values: Floats, covariate: Covariate, loans: int) -> bool:
    """Whether it is text that differs for most loans, or a number that differs for all.

    Amounts can too, so the number must be serial, named as one, or long and of a fixed length.
    """
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < _LEAST_IDENTIFIERS:
        return False
    if covariate.categorical:
        return len(distinct) > len(values) / 2
    if np.any(distinct % 1) or len(distinct) < _NEARLY_ALL * len(values):
        return False
    serial = len(distinct) == len(values) and np.ptp(distinct) < _SERIAL_RANGE * loans
    if is_measure(covariate.name):
        return bool(serial)
    digits = [len(f"{each:.0f}") for each in distinct[[0, -1]]]
    long = digits[0] == digits[1] >= _LEAST_DIGITS
    return bool(serial or long or _NUMBER_NAME.search(plain_name(covariate.name)))


def _reveals(values: Floats, happened: Flags, categorical: bool) -> bool:
    """Whether one rule on the column picks out the loans with this exit and no others."""
    cases = int(happened.sum())
    others = len(happened) - cases
    if min(cases, others) < _LEAST_CASES:
        return False
    filled = ~np.isnan(values) if categorical else np.nan_to_num(values) != 0
    often_filled = filled.sum() >= 2 * _LEAST_CASES
    if often_filled and happened[filled].mean() >= _NEARLY_ALL > happened.mean():
        return True
    _, level = np.unique(np.nan_to_num(values, nan=-np.inf), return_inverse=True)
    gap = np.bincount(level, happened) / cases - np.bincount(level, ~happened) / others
    if categorical and len(gap) <= _FEW_LEVELS:
        distance = np.abs(gap).sum() / 2  # total variation: the best grouping of the levels
    else:
        distance = np.abs(gap.cumsum()).max()  # Kolmogorov-Smirnov: the best threshold
    return bool(distance >= _NEARLY_ALL)
