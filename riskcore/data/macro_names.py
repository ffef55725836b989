"""Telling macro series from other columns, by their names or by their values."""

import re
from collections.abc import Iterable

import polars as pl

from riskcore.data.columns import PERIOD, plain_name

MACRO_NAMES = {
    "house_prices": (
        r"(?!.*commercial).*(hpi|(house|home|property|housing)_?price|case_shiller|housecost).*",
        r".*(residential.*(price|estate|property)|(^|_)(rre|rppi)(_|$)).*",
    ),
    "unemployment": (r".*(unemp|unrate|jobless).*|uer?|ur",),
    "gdp": (r"(.*_)?real_gdp.*", r".*(gdp|gross_domestic).*"),
    "inflation": (r".*(inflation|cpi|hicp|consumer_price).*",),
    "market_rate": (r".*(mortgage_?(interest_)?rate|mortgage\d+|market_?rate|pmms).*",),
}
"""For each role, patterns for a series' plain name, best first."""

_SUFFIX = r"(_(time|t|pct|percent|usd|eur|gbp))?"


def best_named(patterns: Iterable[str], names: Iterable[str]) -> list[str]:
    """The names that fit the first pattern that any of them fits."""
    names = list(names)
    fitting = ([name for name in names if is_named(pattern, name)] for pattern in patterns)
    return next(filter(None, fitting), [])


def is_named(pattern: str, name: str) -> bool:
    """Whether a name fits a pattern, with or without an ending such as _pct."""
    return bool(re.fullmatch(f"({pattern}){_SUFFIX}", plain_name(name)))


def macro_role(name: str) -> str:
    """The role that a name suggests for a macro series, or ""."""
    return next((role for role, each in MACRO_NAMES.items() if best_named(each, [name])), "")


def in_loan_file(
    frame: pl.DataFrame, names: Iterable[str], region: str | None
) -> dict[str, str | None]:
    """Columns that move over time but are equal for all loans in a period, or in a region's.

    Each is given with the column of regions that it depends on, if any.
    """
    found: dict[str, str | None] = {}
    for by in dict.fromkeys([None, region]):
        keys = [PERIOD, by] if by else [PERIOD]
        rest = [name for name in names if name not in found and _mostly_numbers(frame[name])]
        if not rest or frame.height < 2 * frame.n_unique(keys):
            continue
        groups = frame.select(*keys, *rest).drop_nulls(keys).group_by(keys)
        low = groups.min().sort(keys)
        high = groups.max().sort(keys)
        for name in rest:
            distinct = pl.col(name).drop_nulls().n_unique().over(by or pl.lit(0))
            moves = (low.select(distinct.max()).item() or 0) > 1
            if moves and (low[name] == high[name]).all():
                found[name] = by
    return found


def _mostly_numbers(column: pl.Series) -> bool:
    return column.dtype.is_float() and column.count() > len(column) / 2
