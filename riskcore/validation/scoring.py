"""A backtest's tables: each window's forecast beside what happened, whole and by segment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from riskcore.compute import Flags, Floats, Ints
from riskcore.data.columns import state_name
from riskcore.data.history import Fate, incidence
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.capital import GRADES, grade_of
from riskcore.models.cycle import Level, spread_over
from riskcore.validation import significance
from riskcore.validation.losses import loss_scores
from riskcore.validation.metrics import brier, rate_interval
from riskcore.validation.plan import GRADE, STATE, BacktestPlan
from riskcore.validation.windows import MacroPath, Window


class Scores:
    """One horizon's rows, gathered as the origins pass. `labels` name each segmentation's codes."""

    def __init__(
        self,
        portfolio: Portfolio,
        plan: BacktestPlan,
        horizon: int,
        labels: Mapping[str, list[str]],
    ) -> None:
        self.portfolio = portfolio
        self.plan = plan
        self.horizon = horizon
        self.labels = labels
        self.windows: list[dict[str, Any]] = []
        self.segments: list[dict[str, Any]] = []
        self.kept: dict[int, Window] = {}
        self.ends: list[Window] = []

    def add(
        self,
        origin: int,
        refit: int,
        by_path: Mapping[MacroPath, Window],
        levels: Sequence[Level],
        keep: bool,
    ) -> None:
        """Score the forecast from one origin, by the model fitted up to `refit`."""
        label = self.portfolio.calendar.label
        window = by_path[self.plan.macro_path]
        until = origin + self.horizon
        complete = until <= self.portfolio.periods[-1]
        place = {"origin": label(origin), "until": label(until), "complete": complete}
        row: dict[str, Any] = place | {"trained_until": label(refit)}
        correlation = self.plan.correlation
        if correlation is None:
            spread = spread_over(levels, self.horizon)
            correlation = significance.correlation_for(spread, window.predicted.mean())
        row |= self._scores(window, complete, correlation) | {"correlation": correlation}
        if len(by_path) > 1:
            row |= self._split_miss(by_path, row["observed"], complete)
        self.windows.append(row)
        self.ends = [*self.ends[:1], window]
        if keep:
            self.kept[origin] = window
        codes, names = self._segments(window)
        for code in np.unique(codes):
            scores = self._scores(window.where(codes == code), complete, correlation)
            self.segments.append(place | {"segment": names[code]} | scores)

    def _split_miss(
        self, by_path: Mapping[MacroPath, Window], observed: float, complete: bool
    ) -> dict[str, float]:
        """What knowing the macro path would have put right, and what it would not."""
        forecast = by_path["forecast"]
        actual = by_path["actual"]
        hindsight = self._rate(actual, actual.predicted) if complete else np.nan
        lost = loss_scores(actual.losses, actual.balance, complete)["predicted_loss"]
        return {
            "predicted_with_hindsight": hindsight,
            "predicted_loss_with_hindsight": lost if complete else np.nan,
            "miss_from_macro": self._rate(forecast, forecast.predicted) - hindsight,
            "miss_from_model": hindsight - observed,
        }

    def _segments(self, window: Window) -> tuple[Ints, Sequence[str]]:
        if not self.labels or self.plan.by is None:
            return np.zeros(0, int), []
        if self.plan.by == GRADE:
            return grade_of(window.predicted), list(GRADES)
        if self.plan.by == STATE:
            states = range(window.months_late.max() + 1)
            return window.months_late, [state_name(state) for state in states]
        return window.segments[0], self.labels[self.plan.by]

    def _weights(self, window: Window) -> Floats | None:
        by_balance = self.plan.weighting == "balance" and window.balance.any()
        return window.balance if by_balance else None

    def _rate(self, window: Window, values: Floats | Flags) -> float:
        return float(np.average(values, weights=self._weights(window)))

    def _effective_loans(self, window: Window) -> int:
        """Kish's effective size: unequal balances carry the information of fewer loans."""
        weights = self._weights(window)
        if weights is None:
            return len(window.predicted)
        return max(round(weights.sum() ** 2 / (weights**2).sum()), 1)

    def _scores(self, window: Window, complete: bool, correlation: float) -> dict[str, Any]:
        size = self._effective_loans(window)
        predicted = self._rate(window, window.predicted)
        predicted_low, predicted_high = significance.prediction_interval(
            size, predicted, correlation
        )
        forecast = {
            "loans": len(window.predicted),
            "predicted": predicted,
            "predicted_low": predicted_low,
            "predicted_high": predicted_high,
            "predicted_prepayment": self._rate(window, window.predicted_prepaid),
        }
        fate = Fate(window.defaulted, window.prepaid, window.censored, window.followed)
        (observed,), (prepaid,) = incidence(fate.counts(self.horizon, self._weights(window)))
        observed_low, observed_high = rate_interval(observed * size, size)
        p_value = significance.two_sided(size, round(observed * size), predicted, correlation)
        outcome = {
            "defaults": int(window.defaulted.sum()),
            "observed": observed,
            "observed_low": float(observed_low),
            "observed_high": float(observed_high),
            "observed_prepayment": prepaid,
            "auc": window.auc,
            "brier": brier(window.defaulted, window.expected),
            "p_value": p_value,
        }
        losses = loss_scores(window.losses, window.balance, complete)
        losses["observed_loss"] *= observed / (self._rate(window, window.defaulted) or 1)
        if not self.portfolio.roles.keys() & {"loss", "lgd"}:
            losses |= dict.fromkeys(["observed_loss", "observed_lgd", "open_share"], np.nan)
        if not complete:
            return forecast | dict.fromkeys(outcome, np.nan) | {"light": None} | losses
        return forecast | outcome | {"light": significance.light(p_value)} | losses
