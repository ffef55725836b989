"""Faults that are put into simulated files on purpose, for a workshop to find."""

from datetime import date
from typing import Literal

import numpy as np
import polars as pl

Exercise = Literal["late-entry", "leak", "leap"]
TITLES: dict[Exercise, str] = {
    "late-entry": "A bought book with a padded history",
    "leak": "A leaked column",
    "leap": "Unemployment leaps in 2020",
}

_PURCHASE = date(2018, 1, 1)
_LEAP_STARTS = date(2020, 4, 1)
_LEAP_POINTS = 10
_LEAP_KEPT_A_MONTH = 0.8

_month = pl.col("month")
_days_late = pl.col("days_past_due")


def loans_for(exercise: Exercise | None, loans: pl.DataFrame) -> pl.DataFrame:
    """Whole loans, as the exercise's file has them."""
    if exercise == "late-entry":
        # The buyer takes no loan in default, and the months before are filled in as paid.
        owned = _month >= _PURCHASE
        bought = _days_late.filter(owned).first().over("loan_id") < 90
        return loans.filter(bought).with_columns(_days_late * owned)
    if exercise == "leak":
        return loans.with_columns(reminders=_days_late.is_between(1, 60).sum().over("loan_id"))
    return loans


def economy_for(exercise: Exercise | None, economy: pl.DataFrame) -> pl.DataFrame:
    """The economy as published. Borrowers never feel the leap, as if their incomes were kept up."""
    if exercise != "leap":
        return economy
    months = (economy["month"] >= _LEAP_STARTS).cum_sum().to_numpy().astype(float)
    leap = np.where(months > 0, _LEAP_POINTS * _LEAP_KEPT_A_MONTH ** (months - 1), 0)
    return economy.with_columns((pl.col("unemployment_rate") + pl.Series(leap)).round(3))
