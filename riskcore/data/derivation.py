"""The formula of each kind of covariate, for history and for projections."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from riskcore.compute import Floats, Ints
from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.contracts import Instalments

if TYPE_CHECKING:
    from riskcore.data.rows import Rows

_LEAST_LTV = 1e-9  # keeps the logarithm of a repaid loan's LTV finite
# The balance over schedule: arrears that it overlooks, and its bounds in percent.
_MONTHS_OF_SLACK = 3
_MOST_OVER_SCHEDULE = 10
_LEAST_OVER_SCHEDULE = 0.01


def derive(rows: "Rows", name: str) -> Floats:
    """A numeric covariate in those rows, by its kind."""
    covariate = rows.portfolio.covariates[name]
    source = covariate.source
    year = rows.portfolio.calendar.per_year
    match covariate.kind:
        case "recorded" | "arrears":
            return rows.recorded(source)
        case "age":
            return rows.own(c.AGE) + rows.aged
        case "remaining":
            return rows.own(c.REMAINING) - rows.aged
        case "balance":
            return rows.recorded(source) * rows.outstanding
        case "ltv" if not rows.projected:
            return rows.recorded(source)
        case "ltv":
            since = np.minimum(rows.period, rows.origin)
            return _moved_ltv(rows, rows.recorded(source), rows.outstanding, since)
        case "indexed ltv":
            return _moved_ltv(rows, rows.own(source), _share_of_original(rows), _indexed_from(rows))
        case "incentive":
            return rows.rate - rows.market_rate(source, rows.period)
        case "payment shock":
            return _payment_shock(rows)
        case "negative equity":
            return _negative_equity(rows, rows.values(source) / rows.portfolio.ltv_unit)
        case "house value":
            return _house_value(rows, source)
        case "schedule":
            return _over_schedule(rows, source)
        case "vintage":
            return rows.vintage
        case "period":
            return rows.period.astype(float)
        case "spread":
            first = replace(rows, index=rows.partition.first_row[rows.index])
            return first.own(c.RATE) - rows.market_rate(source, rows.originated)
        case "real balance":
            return rows.recorded(source) * rows.outstanding / _price_level(rows, rows.period)
        case "real original":
            return rows.own(source) / _price_level(rows, rows.originated)
        case "policy":
            return _intervention(rows, name, source)
        case "macro":
            return rows.macro(source, rows.period)
        case "growth":
            return rows.between(source, rows.period - year, rows.period, _growth)
        case "change":
            return rows.between(source, rows.period, rows.period - year, np.subtract)


def _payment_shock(rows: "Rows") -> Floats:
    """Most loans can have none, so it is worked out for the others alone."""
    exposed = ~np.isnan(rows.optional(c.FIRST_RESET)) | (rows.optional(c.INTEREST_ONLY) > 0)
    if exposed.all():
        periodic = rows.rate / (100 * rows.portfolio.calendar.per_year)
        return Instalments.of(rows).shock(periodic, rows.own(c.AGE) + rows.aged)
    if not exposed.any():
        return np.zeros(len(exposed))
    index = np.arange(len(rows.partition))[rows.index][exposed]
    elapsed = None if rows.elapsed is None else rows.elapsed[exposed]
    shocks = np.zeros(rows.shape)
    shocks[..., exposed] = _payment_shock(replace(rows, index=index, elapsed=elapsed))
    return shocks


def _intervention(rows: "Rows", name: str, segment: str) -> Floats:
    """1 while it is in force, for the loans that the column `segment` marks, or for all."""
    spans = rows.economy.policies[name]
    within = [(rows.period >= span.start) & (rows.period < span.stop) for span in spans]
    in_force = np.any(within, axis=0).astype(float)
    return in_force * rows.own(segment) if segment in rows.partition.columns else in_force


def _over_schedule(rows: "Rows", original: str) -> Floats:
    """In percent, within 10 either way, less what the missed months up to default explain."""
    age = np.maximum(rows.recorded(c.AGE), 0)
    rate = np.nan_to_num(rows.recorded(c.RATE)) / 100 / rows.portfolio.calendar.per_year
    term = np.maximum(age + rows.recorded(c.REMAINING), 1)
    slack = max(_MONTHS_OF_SLACK, rows.portfolio.definitions.default_after_months)
    if rows.portfolio.calendar.months > _MONTHS_OF_SLACK:
        slack += rows.portfolio.calendar.months  # a balance stops at a default early in a year
    earlier = np.maximum(age - slack / rows.portfolio.calendar.months, 0)
    unpaid = np.fmin(np.nan_to_num(rows.optional(c.INTEREST_ONLY)), term - 1)
    due, due_earlier = (
        rows.own(original) * share_outstanding(rate, term - unpaid, np.maximum(at - unpaid, 0))
        for at in (age, earlier)
    )
    owed = rows.recorded(c.BALANCE)
    gap = np.maximum(owed - due_earlier, 0) + np.minimum(owed - due, 0)
    percent = 100 * gap / np.where(due > 0, due, np.nan)
    percent = np.clip(percent, -_MOST_OVER_SCHEDULE, _MOST_OVER_SCHEDULE)
    # Rounding to cents would mark the rows at the very edge of the slack: the defaults.
    return np.where(np.abs(percent) < _LEAST_OVER_SCHEDULE, 0, percent)


def _negative_equity(rows: "Rows", ltv: Floats) -> Floats:
    """Phi(log(LTV) / (volatility * sqrt(years since origination))), with LTV as a fraction.

    A house's log price strays from the index by a random walk that starts at origination.
    """
    years = np.maximum(rows.own(c.AGE) + rows.aged, 1) / rows.portfolio.calendar.per_year
    spread = rows.portfolio.definitions.price_volatility * np.sqrt(years)
    return ndtr(np.log(np.maximum(ltv, _LEAST_LTV)) / spread)


def _house_value(rows: "Rows", ltv_name: str) -> Floats:
    """The last recorded balance over its LTV, moved with house prices since."""
    last = replace(rows, ahead=np.minimum(rows.ahead, 0), elapsed=None)
    ltv = last.values(ltv_name) / rows.portfolio.ltv_unit
    value = last.recorded(c.BALANCE) / np.where(ltv > 0, ltv, np.nan)
    since = np.minimum(rows.period, rows.origin)
    return value / _moved_ltv(rows, np.ones(1), np.ones(1), since)


def _price_level(rows: "Rows", period: Ints) -> Floats:
    """Against the portfolio's first period, from a price index or a yearly rate in percent."""
    series = rows.economy.series[rows.economy.roles["inflation"]]
    if not series.compounding:
        growth = np.log1p(series.values / 100) / rows.portfolio.calendar.per_year
        series = replace(series, values=np.exp(growth.cumsum(axis=1)))
    return series.at(period) / series.at(np.array(max(rows.portfolio.periods[0], series.start)))


def _share_of_original(rows: "Rows") -> Floats:
    original = rows.portfolio.roles.get("original_balance", "")
    if original in rows.partition.columns and "balance" in rows.portfolio.roles:
        lent = rows.own(original)
        return rows.recorded(c.BALANCE) / np.where(lent > 0, lent, np.nan) * rows.outstanding
    age = np.maximum(rows.own(c.AGE), 0)
    term = age + rows.periods_left
    interest_only = np.fmin(np.nan_to_num(rows.optional(c.INTEREST_ONLY)), term - 1)
    paid = np.maximum(age + np.minimum(rows.aged, 0) - interest_only, 0)
    return share_outstanding(rows.periodic_rate, term - interest_only, paid) * rows.outstanding


def _indexed_from(rows: "Rows") -> Ints:
    """Origination, or the start of a house price index that is younger than the loan."""
    prices = rows.economy.roles.get("house_prices")
    start = rows.economy.series[prices].start if prices else None
    if start is None or not (rows.originated < start).any():
        return rows.originated
    return np.maximum(rows.originated, np.minimum(start, np.minimum(rows.period, rows.origin)))


def _moved_ltv(rows: "Rows", ltv: Floats, balance_share: Floats, since: Ints) -> Floats:
    """An LTV from an earlier period, moved with the balance and with house prices."""
    prices = rows.economy.roles.get("house_prices")
    if prices is None:
        return ltv * balance_share
    fall = rows.between(prices, since, rows.period, np.divide)
    if np.isnan(fall).any():
        fall = np.where(since == rows.period, 1.0, fall)
    return ltv * balance_share * fall


def _growth(before: Floats, after: Floats) -> Floats:
    return 100 * (after / before - 1)
