"""Reading each loan's contract: resets and their limits, interest-only periods and balloons."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.columns import is_lifetime_pd, plain_name
from riskcore.messages import Caution, Remedy, RiskcoreError, listing
from riskcore.readers.formats.cells import as_numbers, as_text
from riskcore.readers.loans.batches import Decided
from riskcore.readers.loans.outcomes import is_flag, read_switch
from riskcore.readers.loans.outcomes.words import repayment_method, words_of
from riskcore.readers.loans.timeline import LONGEST_LIFE_YEARS, Timeline
from riskcore.readers.loans.units import PERCENT_IN, names_percent
from riskcore.readers.loans.values import Values

_RATES = {
    "original_rate": c.FIRST_RATE,
    "margin": c.MARGIN,
    "rate_cap": c.RATE_CAP,
    "rate_floor": c.RATE_FLOOR,
    "reset_cap": c.RESET_CAP,
}
_AGES = {"first_reset": c.FIRST_RESET, "interest_only": c.INTEREST_ONLY}
_PDS = {"origination_pd": c.ORIGINATION_PD, "pd": c.OWN_PD}
_DATED = "__dated"  # after a column's name while it holds a period, and not yet an age
_LEAST_BASIS_POINTS = 30
_LEAST_USUAL_MARGIN = 0.1  # percent
_HIGHEST_USUAL_PD = 0.1
_MOST_SHARE_OVER_CAP = 0.1


def contract_columns(values: Values, time: Timeline) -> Iterator[pl.Expr]:
    """A column for each term that the file gives. The interest rate has been read already."""
    roles = values.roles
    for role, column in _RATES.items():
        if role in roles:
            unit = values.memo.unit(roles[role], partial(_unit_like_rate, values, role))
            yield (values.number(role) * PERCENT_IN[unit]).alias(column)
    for role, column in _AGES.items():
        if role in roles:
            yield _age_or_date(values, time, role, column)
    if "reset_every" in roles:
        yield pl.lit(time.span("reset_every")).alias(c.RESET_EVERY)
    if "balloon" in roles:
        yield _balloon(values).alias(c.BALLOON)
    if "repayment" in roles:
        yield pl.lit(_methods(values)).alias(c.LEVEL_PRINCIPAL)
    for role, column in _PDS.items():
        if role in roles:
            unit = values.memo.unit(roles[role], partial(_unit_of_pd, values, role))
            yield (values.number(role) * PERCENT_IN[unit] / 100).alias(column)


def with_contracts(frame: pl.DataFrame, values: Values, per_year: int) -> pl.DataFrame:
    """Those columns in their final form, once each row's age and remaining term are known."""
    originated = pl.col(c.PERIOD) - pl.col(c.AGE)
    for column in _AGES.values():
        if column + _DATED in frame.columns:
            age = (pl.col(column + _DATED) - originated).clip(1)
            frame = frame.with_columns(age.alias(column)).drop(column + _DATED)
    if c.FIRST_RESET in frame.columns:
        frame = frame.with_columns(pl.when(pl.col(c.FIRST_RESET) > 0).then(c.FIRST_RESET))
    if c.LEVEL_PRINCIPAL in frame.columns:
        frame = _with_methods(frame)
    if c.RATE_CAP in frame.columns:
        frame = _with_ceilings(frame, values)
    if c.ORIGINATION_PD in frame.columns:
        for_life = is_lifetime_pd(values.roles["origination_pd"])
        periods = pl.col(c.AGE) + pl.col(c.REMAINING) if for_life else per_year
        chance = pl.col(c.ORIGINATION_PD)
        per_period = 1 - (1 - pl.when(chance.is_between(0, 1)).then(chance)) ** (1 / periods)
        frame = frame.with_columns(per_period.alias(c.ORIGINATION_PD))
    return frame


def _unit_like_rate(values: Values, role: str) -> Decided:
    """A margin of 0.25 cannot tell its own unit, so the interest rate's serves."""
    sizes = pl.select(values.number(role).abs()).to_series()
    rate = values.memo.units.get(values.roles.get("rate", ""))
    if (sizes >= _LEAST_BASIS_POINTS).sum() > (sizes > 0).sum() / 2:
        return Decided("basis points", "guessed", "by its size")
    if rate and rate.value == "fraction" and not (sizes >= 1).any():
        return Decided("fraction", "guessed", "as the interest rate")
    if (
        role == "margin"
        and 0 < (sizes.drop_nulls().to_numpy().max(initial=0)) < _LEAST_USUAL_MARGIN
    ):
        _doubt(values, role, "is read in percent like the interest rate, though it is tiny")
        return Decided("percent", "guessed", "as the interest rate")
    return Decided("percent", "certain")


def _doubt(values: Values, role: str, reading: str) -> None:
    name = values.roles[role]
    text = f"'{name}' {reading}. If that is wrong, state its unit."
    remedy = Remedy("unit", f"{name}={'|'.join(PERCENT_IN)}")
    values.memo.notes.append(Caution(text, "reading", name, remedy))


def _balloon(values: Values) -> pl.Expr:
    """An amount. One that never exceeds 100 is a share of the original balance."""
    given = values.number("balloon")
    largest = values.memo.once("largest balloon", lambda: pl.select(given.max()).item() or 0)
    if not 0 < largest <= 100:
        return given
    name = values.roles["balloon"]
    if "original_balance" not in values.roles:
        raise RiskcoreError(
            f"'{name}' looks like a share of the loan. Give a column the role 'original_balance', "
            "or write the balloon as an amount.",
            Remedy("role", "original_balance=COLUMN"),
        )
    text = (
        f"'{name}' is read as a {'percentage' if largest > 1 else 'share'} of the original balance."
    )
    values.memo.notes.append(Caution(text, "reading", name))
    return given / (100 if largest > 1 else 1) * values.number("original_balance")


def _unit_of_pd(values: Values, role: str) -> Decided:
    pds = pl.select(values.number(role)).to_series()
    name = values.roles[role]
    if re.search(r"(^|_)bps?$", plain_name(name)):
        return Decided("basis points", "certain", "by its name")
    if (pds > 1).any() or names_percent(name):
        return Decided("percent", "certain", "by its name or size")
    if (pds > _HIGHEST_USUAL_PD).sum() > pds.count() / 2:
        _doubt(values, role, "is read as fractions, so most PDs are over 10%")
    return Decided("fraction", "guessed", "none is above 1")


def _age_or_date(values: Values, time: Timeline, role: str, column: str) -> pl.Expr:
    """A time from origination or a date. Interest-only may be a flag, for the whole term."""
    cells = values.table.frame[values.roles[role]]
    if values.memo.once(("dated", role), lambda: time.written.dated and _holds_dates(cells)):
        return pl.lit(time.periods(role)).cast(pl.Float64).alias(column + _DATED)
    if role == "interest_only" and values.memo.once(("flag", role), lambda: _is_switch(cells)):
        return pl.when(pl.lit(read_switch(cells))).then(np.inf).alias(column)
    return pl.lit(time.span(role)).alias(column)


def _holds_dates(cells: pl.Series) -> bool:
    if cells.dtype.is_temporal():
        return True
    small = as_numbers(cells) <= 12 * LONGEST_LIFE_YEARS
    return not is_flag(cells) and small.sum() < as_text(cells).count() / 2


def _is_switch(cells: pl.Series) -> bool:
    return is_flag(cells) and not re.search(r"month|year|term|period", plain_name(cells.name))


def _methods(values: Values) -> pl.Series:
    name = values.roles["repayment"]
    cells = values.table.frame[name]
    methods = {cell: repayment_method(word) for cell, word in words_of(cells).items()}
    if unknown := [cell for cell, method in methods.items() if method is None]:
        text = (
            f"In '{name}', these are not understood, and count as level payments: "
            f"{listing(unknown, 20)}. Write level payment, level principal, interest only or "
            "balloon."
        )
        values.memo.notes.append(Caution(text, "reading", name))
    return as_text(cells).replace_strict(methods, default=None, return_dtype=pl.String)


def _with_methods(frame: pl.DataFrame) -> pl.DataFrame:
    """With no period or amount to say otherwise, such a loan repays nothing until maturity."""
    method = pl.col(c.LEVEL_PRINCIPAL)

    def stated(column: str) -> pl.Expr:
        return pl.col(column) if column in frame.columns else pl.lit(None, pl.Float64)

    bullet = ((method == "interest only") & ~(stated(c.INTEREST_ONLY) > 0).fill_null(False)) | (
        (method == "balloon") & stated(c.BALLOON).is_null()
    )
    return frame.with_columns(
        pl.when(bullet).then(np.inf).otherwise(stated(c.INTEREST_ONLY)).alias(c.INTEREST_ONLY),
        (method == "level principal").cast(pl.Float64),
    )


def _with_ceilings(frame: pl.DataFrame, values: Values) -> pl.DataFrame:
    """A cap that lies below many loans' rates is no rate, but the most that one may rise."""
    cap = pl.when(pl.col(c.RATE_CAP) > 0).then(c.RATE_CAP)

    def are_rises() -> bool:
        below = frame.select((cap < pl.col(c.RATE) - 0.01).mean()).item() or 0
        return below > _MOST_SHARE_OVER_CAP

    if not values.memo.once("caps are rises", are_rises):
        return frame.with_columns(cap)
    name = values.roles["rate_cap"]
    text = f"'{name}' is below many loans' rates, so it is read as the most that they may rise."
    values.memo.notes.append(Caution(text, "reading", name))
    first = pl.col(c.RATE).first().over(c.LOAN)
    if c.FIRST_RATE in frame.columns:
        first = pl.coalesce(c.FIRST_RATE, first)
    return frame.with_columns(cap + first)
