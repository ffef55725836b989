"""How a backtest runs."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from riskcore.data import columns as c
from riskcore.data.dates import read_span
from riskcore.data.portfolio import Portfolio
from riskcore.messages import RiskcoreError, check_choice
from riskcore.validation.windows import MacroPath

Weighting = Literal["count", "balance"]
GRADE = "Grade"
STATE = "Starting state"

_DEFAULTS_TO_START = 100


@dataclass(frozen=True, kw_only=True)
class BacktestPlan:
    """How a backtest runs.

    first_origin: as the file writes it; if None, once there is enough history to fit on.
    refit_every: periods; a year if None.
    window: train on only so many periods before each refit; on all if None.
    macro_path: what the forecasts assume after each origin.
    weighting: rates by number of loans or by balance.
    by: also report by this covariate, or by "Vintage", "Grade" or "Starting state".
    correlation: between loans' defaults, for the interval and the traffic light; if None, it
        follows from the common factor's variance at each origin.
    exact: refit on all loans, even where a sample of a large book would do. Comparisons follow it.
    """

    first_origin: str | int | None = None
    refit_every: int | None = None
    window: int | None = None
    macro_path: MacroPath = "forecast"
    weighting: Weighting = "count"
    by: str | None = None
    correlation: float | None = None
    exact: bool = False

    def __post_init__(self) -> None:
        check_choice("macro path", self.macro_path, MacroPath)
        check_choice("weighting", self.weighting, Weighting)
        if any(periods is not None and periods < 1 for periods in (self.refit_every, self.window)):
            raise RiskcoreError(
                "The refit interval and the training window need at least 1 period."
            )
        if not 0 <= (self.correlation or 0) < 1:
            raise RiskcoreError("The default correlation must be a fraction, such as 0.01.")


def first_origin(portfolio: Portfolio, plan: BacktestPlan) -> int:
    """Unless chosen: once there are two years of history, and 100 defaults or half of all."""
    calendar, periods = portfolio.calendar, portfolio.periods
    if plan.first_origin is None:
        totals = portfolio.totals([pl.col(c.PERIOD)], defaults=pl.col(c.DEFAULT))
        enough = totals["defaults"].cumsum() >= min(_DEFAULTS_TO_START, portfolio.defaults / 2)
        history = min(2 * calendar.per_year, len(periods) // 2)
        return max(int(totals.loc[enough, c.PERIOD].iloc[0]), periods[0] + history - 1)
    span = read_span(plan.first_origin, calendar, "The first origin")
    origin = next((period for period in span if period in periods), None)
    if origin is None:
        raise RiskcoreError(
            f"The first origin, {plan.first_origin}, is outside the data. Choose one from "
            f"{calendar.label(periods[0])} to {calendar.label(periods[-1])}."
        )
    return origin
