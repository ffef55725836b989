"""Rolling-origin backtests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl

from riskcore.data import columns as c
from riskcore.data.dates import read_period
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import check_horizon
from riskcore.messages import Caution, Progress, RiskcoreError, check_choice, count, silent
from riskcore.models.fitting import fit_model
from riskcore.models.spec import Spec
from riskcore.validation.metrics import auc, brier, rate_interval
from riskcore.validation.windows import MacroPath, Window, forecast_windows

_DEFAULTS_TO_START = 100


@dataclass(frozen=True, eq=False)
class Backtest:
    """`windows` has a row per origin. Summaries use the complete windows only."""

    horizon: int
    windows: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def complete(self) -> pd.DataFrame:
        return self.windows[self.windows["complete"]]

    @property
    def error(self) -> float:
        """The sum of absolute misses over the sum of observed rates."""
        return self._per_observed((self.complete["predicted"] - self.complete["observed"]).abs())

    @property
    def ratio(self) -> float:
        """Predicted over observed."""
        return self._per_observed(self.complete["predicted"])

    @property
    def mean_auc(self) -> float:
        return float(self.complete["auc"].mean())

    def _per_observed(self, values: pd.Series) -> float:
        observed = self.complete["observed"].sum()
        return float(values.sum() / observed) if observed else np.nan


def backtest(
    portfolio: Portfolio,
    spec: Spec | None = None,
    *,
    horizon: int | None = None,
    first_origin: str | int | None = None,
    refit_every: int | None = None,
    macro_path: MacroPath = "forecast",
    progress: Progress = silent,
) -> Backtest:
    """Forecast from each origin with what was known then. Horizon and refits default to a year."""
    horizons = [check_horizon(portfolio, horizon)]
    return backtest_horizons(
        portfolio, spec or Spec(), horizons, first_origin, refit_every, macro_path, progress
    )[0]


def backtest_horizons(
    portfolio: Portfolio,
    spec: Spec,
    horizons: Sequence[int],
    first_origin: str | int | None,
    refit_every: int | None,
    macro_path: MacroPath,
    progress: Progress,
) -> list[Backtest]:
    """A backtest per horizon, all from the same fits."""
    portfolio.require_history("Backtests")
    check_choice("macro path", macro_path, MacroPath)
    calendar, last = portfolio.calendar, portfolio.periods[-1]
    every = calendar.per_year if refit_every is None else refit_every
    if every < 1:
        raise RiskcoreError(f"The refit interval is {every}. Give at least 1 period.")
    origins = range(_first_origin(portfolio, first_origin), last + 1)
    tables: list[list[dict]] = [[] for _ in horizons]
    troubled = 0
    for done, origin in enumerate(origins):
        progress(done / len(origins), f"Forecasting from {calendar.name(origin)}")
        if done % every == 0:
            model, trained = fit_model(portfolio.until(origin), spec), origin
            troubled += any(isinstance(note, Caution) for note in model.notes)
        windows = forecast_windows(model, portfolio, origin, horizons, macro_path)
        for table, horizon, window in zip(tables, horizons, windows, strict=False):
            place = {"origin": origin, "until": origin + horizon, "trained_until": trained}
            labels = {name: calendar.label(period) for name, period in place.items()}
            table.append(labels | _scores(window, origin + horizon <= last))
    if not tables[0]:
        raise RiskcoreError("No loan is active at any origin. Choose an earlier first origin.")
    macro = "a VAR fitted up to each origin" if macro_path == "forecast" else "what really followed"
    notes = [
        f"The model is refitted every {calendar.span(every)} on all earlier data, with any "
        f"automatic choice made again. Macro paths come from {macro}.",
        "Windows that run past the data are marked incomplete and left out of every summary.",
    ]
    if troubled:
        notes.append(
            f"{count(troubled, 'refit')} came with a warning, such as few defaults or separation."
        )
    return [
        Backtest(h, pd.DataFrame(t), tuple(notes)) for h, t in zip(horizons, tables, strict=True)
    ]


def _scores(window: Window, complete: bool) -> dict[str, float]:
    loans, defaults = len(window.predicted), int(window.defaulted.sum())
    low, high = rate_interval(defaults, loans)
    observed = {
        "defaults": defaults,
        "observed": defaults / loans,
        "observed_low": float(low),
        "observed_high": float(high),
        "auc": auc(window.defaulted, window.predicted),
        "brier": brier(window.defaulted, window.predicted),
    }
    forecast = {"complete": complete, "loans": loans, "predicted": float(window.predicted.mean())}
    return forecast | (observed if complete else dict.fromkeys(observed, np.nan))


def default_first_origin(portfolio: Portfolio) -> int:
    """Once there are two years of history, and 100 defaults or half of all there are."""
    totals = portfolio.totals([pl.col(c.PERIOD)], defaults=pl.col(c.DEFAULT))
    enough = totals["defaults"].cumsum() >= min(_DEFAULTS_TO_START, portfolio.defaults / 2)
    history = min(2 * portfolio.calendar.per_year, len(portfolio.periods) // 2)
    return max(int(totals.loc[enough, c.PERIOD].iloc[0]), portfolio.periods[0] + history - 1)


def _first_origin(portfolio: Portfolio, chosen: str | int | None) -> int:
    if chosen is None:
        return default_first_origin(portfolio)
    calendar, periods = portfolio.calendar, portfolio.periods
    origin = read_period(chosen, calendar, "The first origin")
    if origin not in periods:
        raise RiskcoreError(
            f"The first origin, {chosen}, is outside the data. Choose one from "
            f"{calendar.label(periods[0])} to {calendar.label(periods[-1])}."
        )
    return origin
