"""Reading each loan's contract: resets and their limits, interest-only periods and balloons."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.columns import is_lifetime_pd, plain_name
from riskcore.messages import Caution, Remedy, RiskcoreError, listing
from riskcore.readers.formats.cells import as_numbers, as_text
from riskcore.readers.formats.ratios import (
    SIZES,
    Sizes,
)
from riskcore.readers.loans.outcomes import is_flag, read_switch
from riskcore.readers.loans.outcomes.words import repayment_method, words_of
from riskcore.readers.loans.timeline import LONGEST_LIFE_YEARS, Timeline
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
_MOST_SHARE_OVER_CAP = 0.1


def contract_columns(values: Values, time: Timeline) -> Iterator[pl.Expr]:
    """A column for each term that the file gives. The interest rate has been read already."""
    roles = values.roles
    # A margin of 0.25 cannot tell its own unit, so the interest rate's serves unless it is tiny.
    rate = values.memo.units.get(roles.get("rate", ""))
    in_fractions = rate is not None and rate.value == "fraction"
    sizes = Sizes(1, 1, 30, usual="fraction") if in_fractions else Sizes(0.1, 0.1, 30, high=0)
    for role, column in _RATES.items():
        if role in roles:
            yield values.in_percent(role, sizes).alias(column)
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
            yield values.share(role, SIZES["pd"]).alias(column)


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
