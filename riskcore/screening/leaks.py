"""Columns that must not be covariates: outcomes, identifiers and dates."""

import re
from collections.abc import Collection

import numpy as np

from riskcore.compute import Flags, Floats
from riskcore.data.columns import DRAW, plain_name
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio

AFTER_OUTCOME = "known only after the outcome"

_LEAST_CASES = 10
_SAMPLE_LOANS = 20_000
_NEARLY_ALL = 0.98
_ID_NAME = re.compile(r"(^|_)(id|identifier|uuid|key|ref|reference)$|^(index|unnamed_0|row)$")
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
    share = _SAMPLE_LOANS / portfolio.loans

    def last_rows(part: Partition) -> list[np.ndarray]:
        chosen = part.numbers(DRAW)[part.ends] < share
        starts, ends = part.starts[chosen], part.ends[chosen]
        columns = []
        for each in suspects:
            values = (part.codes if each.categorical else part.numbers)(each.name)[ends].astype(
                float
            )
            columns.append(np.where(values < 0, np.nan, values) if each.categorical else values)
        return [part.default[ends], part.prepaid[ends], part.period[starts], *columns]

    defaulted, prepaid, entered, *columns = map(
        np.concatenate, zip(*portfolio.map(last_rows), strict=True)
    )
    for suspect, values in zip(suspects, columns, strict=True):
        plain = plain_name(suspect.name)
        if _ID_NAME.search(plain) or _identifies(values, suspect.categorical, portfolio.loans):
            reasons[suspect.name] = "an identifier"
        elif any(_reveals(values, exit_, suspect.categorical) for exit_ in (defaulted, prepaid)):
            reasons[suspect.name] = f"{AFTER_OUTCOME}: a loan's last row gives its exit away"
        elif _DATE_NAME.search(plain) or _follows(values, entered):
            reasons[suspect.name] = "a date"
    return reasons


def _follows(values: Floats, entered: Floats) -> bool:
    """Whether it is each loan's first period, counted from any start."""
    gaps = np.nan_to_num(values - entered, nan=np.inf)
    usual = np.sort(gaps)[len(gaps) // 2]
    spread = np.mean(entered == np.sort(entered)[len(entered) // 2]) < 0.9
    return bool(
        np.isfinite(usual)
        and np.mean(gaps == usual) > 0.95
        and (spread or (not usual and np.ptp(entered)))
    )


def _identifies(values: Floats, categorical: bool, loans: int) -> bool:
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 50:
        return False
    if categorical:
        return len(distinct) > len(values) / 2
    serial = np.all(distinct % 1 == 0) and np.ptp(distinct) < 3 * loans
    return bool(serial and len(distinct) == len(values))


def _reveals(values: Floats, happened: Flags, categorical: bool) -> bool:
    """Whether one rule on the column picks out the loans with this exit and no others."""
    cases, others = int(happened.sum()), int((~happened).sum())
    if min(cases, others) < _LEAST_CASES:
        return False
    filled = ~np.isnan(values) if categorical else np.nan_to_num(values) != 0
    if (
        filled.sum() >= 2 * _LEAST_CASES
        and happened[filled].mean() >= _NEARLY_ALL > happened.mean()
    ):
        return True
    _, level = np.unique(np.nan_to_num(values, nan=-np.inf), return_inverse=True)
    gap = np.bincount(level, happened) / cases - np.bincount(level, ~happened) / others
    # Kolmogorov-Smirnov distance for numbers; for a few levels, the best grouping of them.
    few = categorical and len(gap) <= 20
    return bool((np.abs(gap).sum() / 2 if few else np.abs(gap.cumsum()).max()) >= _NEARLY_ALL)
