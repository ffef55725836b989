"""Rolling-origin backtests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Lazy, each_part
from riskcore.data import columns as c
from riskcore.data.dates import read_period
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.capital import GRADES, grade_of
from riskcore.forecast.projection import check_horizon
from riskcore.messages import Caution, Progress, RiskcoreError, check_choice, count, silent
from riskcore.models.estimation.equation import Z_95
from riskcore.models.families.transition import state_name
from riskcore.models.fitting import fit_model
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.screening.segments import Segmenter, segment_choices, segmenter
from riskcore.validation import significance
from riskcore.validation.metrics import auc, brier, rate_interval
from riskcore.validation.windows import MacroPath, Window, forecast_origins

Weighting = Literal["count", "balance"]
GRADE, STATE = "Grade", "Starting state"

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
    correlation: between loans' defaults, for the interval and the traffic light.
    """

    first_origin: str | int | None = None
    refit_every: int | None = None
    window: int | None = None
    macro_path: MacroPath = "forecast"
    weighting: Weighting = "count"
    by: str | None = None
    correlation: float = significance.CORRELATION

    def __post_init__(self) -> None:
        check_choice("macro path", self.macro_path, MacroPath)
        check_choice("weighting", self.weighting, Weighting)
        if any(periods is not None and periods < 1 for periods in (self.refit_every, self.window)):
            raise RiskcoreError(
                "The refit interval and the training window need at least 1 period."
            )
        if not 0 <= self.correlation < 1:
            raise RiskcoreError("The default correlation must be a fraction, such as 0.01.")


@dataclass(frozen=True, eq=False)
class Backtest:
    """`windows` has a row per origin, and `segments` per origin and segment.

    Summaries use the complete windows only. `kept` holds the loans of complete windows that do
    not overlap, by origin, with their codes among the `labels` of each segmentation.
    """

    horizon: int
    plan: BacktestPlan
    windows: pd.DataFrame
    segments: pd.DataFrame
    notes: tuple[str, ...]
    models: Mapping[int, Model] = field(repr=False)
    kept: Mapping[int, Window] = field(repr=False)
    labels: Mapping[str, list[str]] = field(repr=False)

    @property
    def complete(self) -> pd.DataFrame:
        return self.windows[self.windows["complete"]]

    @property
    def error(self) -> float:
        """The sum of absolute misses over the sum of observed rates."""
        return self.error_of("predicted")

    def error_of(self, column: str) -> float:
        known = self.complete.dropna(subset=column)
        observed = known["observed"].sum()
        return (
            float((known[column] - known["observed"]).abs().sum() / observed)
            if observed
            else np.nan
        )

    @property
    def ratio(self) -> float:
        """Predicted over observed."""
        observed = self.complete["observed"].sum()
        return float(self.complete["predicted"].sum() / observed) if observed else np.nan

    @property
    def ratio_margin(self) -> float:
        """Half the width of the ratio's 95% interval, allowing for overlapping windows."""
        if np.isnan(self.ratio):
            return np.nan
        misses = self.complete["predicted"] - self.ratio * self.complete["observed"]
        return (
            Z_95
            * significance.overlapping_error(misses.to_numpy(), self.horizon)
            / self.complete["observed"].mean()
        )

    @property
    def mean_auc(self) -> float:
        return float(self.complete["auc"].mean())


def backtest(
    portfolio: Portfolio,
    spec: Spec | None = None,
    *,
    horizon: int | None = None,
    progress: Progress = silent,
    **plan: Any,
) -> Backtest:
    """Forecast from each origin with what was known then. `plan` are fields of `BacktestPlan`."""
    horizons = [check_horizon(portfolio, horizon)]
    return backtest_horizons(
        portfolio, spec or Spec(), horizons, BacktestPlan(**plan), progress=progress
    )[0]


def backtest_horizons(
    portfolio: Portfolio,
    spec: Spec,
    horizons: Sequence[int],
    plan: BacktestPlan,
    *,
    progress: Progress = silent,
    detail: bool = True,
) -> list[Backtest]:
    """A backtest per horizon, all from the same fits. A rival's needs no `detail`."""
    portfolio.require_history("Backtests")
    if plan.weighting == "balance" and not portfolio.roles.keys() & {"balance", "original_balance"}:
        raise RiskcoreError(
            "Rates by balance need a column with the role 'balance'. Weight by count."
        )
    calendar, last = portfolio.calendar, portfolio.periods[-1]
    every, origins = (
        plan.refit_every or calendar.per_year,
        range(_first_origin(portfolio, plan), last + 1),
    )
    other: MacroPath = "actual" if plan.macro_path == "forecast" else "forecast"
    paths = [plan.macro_path, other][: 1 + detail]
    cuts = _segmenters(portfolio, plan) if detail else {}
    labels = {name: cut(portfolio.partitions[0], np.zeros(1, int))[1] for name, cut in cuts.items()}
    apart = {h: set(range(last - h, origins[0] - 1, -h)) if detail else set() for h in horizons}
    wanted = {
        o: list(cuts.values())
        for o in origins
        if plan.by in cuts or any(o in each for each in apart.values())
    }
    results = [_Collector(portfolio, plan, horizon, labels) for horizon in horizons]
    models: dict[int, Model] = {}
    batches = [range(refit, min(refit + every, last + 1)) for refit in origins[::every]]

    def run(batch: range) -> tuple[Model, dict[tuple[int, int, MacroPath], Window]]:
        model = fit_model(portfolio.until(batch[0], plan.window), spec)
        return model, forecast_origins(model, portfolio, batch, horizons, paths, wanted)

    progress(0.0, "Fitting the first model")
    # A small portfolio keeps the cores busier with a refit each than with a partition each.
    few = len(portfolio.partitions) <= 4 and not isinstance(portfolio.partitions, Lazy)
    done = each_part(run, batches) if few else map(run, batches)
    for batch, (model, windows) in zip(batches, done, strict=True):
        refit, models[batch[0]] = batch[0], model
        progress(
            (batch.stop - origins[0]) / len(origins), f"Forecast from {calendar.name(batch[-1])}"
        )
        for result in results:
            for origin in (o for o in batch if (o, result.horizon, paths[0]) in windows):
                by_path = {path: windows[origin, result.horizon, path] for path in paths}
                result.add(origin, refit, by_path, keep=origin in apart[result.horizon])
    if not results[0].rows:
        raise RiskcoreError("No loan is active at any origin. Choose an earlier first origin.")
    notes = _notes(portfolio, spec, plan, every, models)
    return [
        Backtest(
            r.horizon,
            plan,
            pd.DataFrame(r.rows),
            pd.DataFrame(r.segments),
            notes,
            models,
            r.kept,
            labels,
        )
        for r in results
    ]


def _segmenters(portfolio: Portfolio, plan: BacktestPlan) -> dict[str, Segmenter]:
    own = [] if plan.by in (None, GRADE, STATE) else [plan.by or ""]
    names = dict.fromkeys([*own, c.VINTAGE, c.LOAN_AGE, *segment_choices(portfolio)[:25]])
    year, last = portfolio.calendar.per_year, portfolio.periods[-1]
    typical = portfolio.sample_of(3000)[0]
    return {
        name: segmenter(
            typical, name, lambda part: np.flatnonzero(part.snapshots(year, last + year))
        )
        for name in names
    }


class _Collector:
    """One horizon's rows, as the origins pass."""

    def __init__(
        self,
        portfolio: Portfolio,
        plan: BacktestPlan,
        horizon: int,
        labels: Mapping[str, list[str]],
    ) -> None:
        self.portfolio, self.plan, self.horizon, self.labels = portfolio, plan, horizon, labels
        self.rows: list[dict[str, Any]] = []
        self.segments: list[dict[str, Any]] = []
        self.kept: dict[int, Window] = {}

    def add(self, origin: int, refit: int, by_path: Mapping[MacroPath, Window], keep: bool) -> None:
        label, window = self.portfolio.calendar.label, by_path[self.plan.macro_path]
        complete = origin + self.horizon <= self.portfolio.periods[-1]
        place = {
            "origin": label(origin),
            "until": label(origin + self.horizon),
            "complete": complete,
        }
        row: dict[str, Any] = (
            place | {"trained_until": label(refit)} | self._scores(window, complete)
        )
        if len(by_path) > 1:
            foreseen, hindsight = (
                self._mean(by_path[p], by_path[p].predicted) for p in ("forecast", "actual")
            )
            row |= {"predicted_with_hindsight": hindsight if complete else np.nan}
            row |= {
                "miss_from_macro": foreseen - row["predicted_with_hindsight"],
                "miss_from_model": hindsight - row["observed"],
            }
        self.rows.append(row)
        if keep:
            self.kept[origin] = window
        codes, names = self._segments(window)
        for code in np.unique(codes):
            self.segments.append(
                place
                | {"segment": names[code]}
                | self._scores(window.where(codes == code), complete)
            )

    def _segments(self, window: Window) -> tuple[np.ndarray, Sequence[str]]:
        if not self.labels or self.plan.by is None:
            return np.zeros(0, int), []
        if self.plan.by == GRADE:
            return grade_of(window.predicted), list(GRADES)
        if self.plan.by == STATE:
            return window.months_late, [
                state_name(state) for state in range(window.months_late.max() + 1)
            ]
        return window.segments[0], self.labels[self.plan.by]

    def _mean(self, window: Window, values: np.ndarray) -> float:
        by_balance = self.plan.weighting == "balance" and window.balance.any()
        return float(np.average(values, weights=window.balance if by_balance else None))

    def _scores(self, window: Window, complete: bool) -> dict[str, Any]:
        loans, predicted, correlation = (
            len(window.predicted),
            self._mean(window, window.predicted),
            self.plan.correlation,
        )
        # Unequal balances carry the information of fewer loans.
        size = loans
        if self.plan.weighting == "balance" and window.balance.any():
            size = max(round(window.balance.sum() ** 2 / (window.balance**2).sum()), 1)
        low, high = significance.prediction_interval(size, predicted, correlation)
        forecast = {
            "loans": loans,
            "predicted": predicted,
            "predicted_low": low,
            "predicted_high": high,
        }
        forecast["predicted_prepayment"] = self._mean(window, window.predicted_prepaid)
        observed = self._mean(window, window.defaulted)
        p_value = significance.two_sided(size, round(observed * size), predicted, correlation)
        limits = map(float, rate_interval(observed * size, size))
        outcome = {
            "defaults": int(window.defaulted.sum()),
            "observed": observed,
            **dict(zip(("observed_low", "observed_high"), limits, strict=True)),
            "observed_prepayment": self._mean(window, window.prepaid),
            "auc": auc(window.defaulted, window.predicted),
            "brier": brier(window.defaulted, window.predicted),
            "p_value": p_value,
        }
        if not complete:
            return forecast | dict.fromkeys(outcome, np.nan) | {"light": None}
        return forecast | outcome | {"light": significance.light(p_value)}


def _notes(
    portfolio: Portfolio, spec: Spec, plan: BacktestPlan, every: int, models: Mapping[int, Model]
) -> tuple[str, ...]:
    span = portfolio.calendar.span
    macro = (
        "a VAR fitted up to each origin"
        if plan.macro_path == "forecast"
        else "what really followed"
    )
    data = f"the last {span(plan.window)}" if plan.window else "all earlier data"
    data += f", but none after {spec.train_until}" * (spec.train_until is not None)
    notes = [
        f"The model is refitted every {span(every)} on {data}, with any automatic choice made "
        f"again. Macro paths come from {macro}.",
        "Windows that run past the data are marked incomplete and left out of every summary.",
        "The light is a two-sided binomial test with a default correlation of "
        f"{plan.correlation:g}: red below p = 0.01, amber below 0.05, else green.",
    ]
    if troubled := sum(
        any(isinstance(note, Caution) for note in model.notes) for model in models.values()
    ):
        notes.append(
            f"{count(troubled, 'refit')} came with a warning, such as few defaults or separation."
        )
    return tuple(notes)


def _first_origin(portfolio: Portfolio, plan: BacktestPlan) -> int:
    """Unless chosen: once there are two years of history, and 100 defaults or half of all."""
    calendar, periods = portfolio.calendar, portfolio.periods
    if plan.first_origin is None:
        totals = portfolio.totals([pl.col(c.PERIOD)], defaults=pl.col(c.DEFAULT))
        enough = totals["defaults"].cumsum() >= min(_DEFAULTS_TO_START, portfolio.defaults / 2)
        history = min(2 * calendar.per_year, len(periods) // 2)
        return max(int(totals.loc[enough, c.PERIOD].iloc[0]), periods[0] + history - 1)
    origin = read_period(plan.first_origin, calendar, "The first origin")
    if origin not in periods:
        raise RiskcoreError(
            f"The first origin, {plan.first_origin}, is outside the data. Choose one from "
            f"{calendar.label(periods[0])} to {calendar.label(periods[-1])}."
        )
    return origin
