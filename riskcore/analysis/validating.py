"""Curves and backtests: the model beside what happened to the loans in view."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from riskcore.analysis.base import Base, Result, cache_key
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import check_horizon
from riskcore.messages import Note, Remedy, Unsupported
from riskcore.models.spec import Spec
from riskcore.validation import curves, lifetimes, rivals, stability, typical
from riskcore.validation.backtests import Backtest, backtest_horizons
from riskcore.validation.monitoring import Monitoring, monitor
from riskcore.validation.plan import BacktestPlan, first_origin
from riskcore.validation.review import Review

FIRST_ROW = "to each loan as it was first seen"


class Validating(Base):
    """The part of `Analysis` that looks back."""

    def cumulative_default(self, by: str | None = None) -> pd.DataFrame:
        """Observed cumulative default by loan age. It needs no model."""
        return self._ask("Following the loans", curves.cumulative_default, self._followed(), by)

    def life_table(self, by: str | None = None) -> pd.DataFrame:
        """Observed hazards and survival by loan age, Kaplan-Meier's too. It needs no model."""
        return self._ask("Counting the loans by age", curves.hazard_curves, self._followed(), by=by)

    def curves(self, by: str | None = None, axis: str = "age") -> pd.DataFrame:
        """The life table, observed and fitted, by loan "age" or calendar "period"."""
        inputs = (self._followed(), self._model())
        return self._ask(
            "Drawing up the life table", curves.hazard_curves, *inputs, by=by, axis=axis
        )

    def smoothed_hazard(
        self, by: str | None = None, bandwidth: float | None = None
    ) -> lifetimes.SmoothedHazard:
        """The default hazard by loan age, smoothed over `bandwidth` periods, with its band."""
        inputs = (self._followed(), by, bandwidth)
        return self._of_curves(
            self._ask("Smoothing the hazard", lifetimes.smoothed_hazard, *inputs)
        )

    def lifetime_distributions(self, by: str | None = None) -> lifetimes.LifetimeDistributions:
        """Exponential, Weibull, log-logistic and log-normal times to default, ranked by AIC."""
        work = lifetimes.lifetime_distributions
        return self._of_curves(self._ask("Fitting the distributions", work, self._followed(), by))

    def what_if_curves(self, covariate: str) -> pd.DataFrame:
        """The typical active loan's cumulative PD, with a covariate at each of its quintiles."""
        inputs = (self._model(), self.portfolio, covariate, self.study.baseline)
        return self._ask("Projecting typical loans", typical.what_if_curves, *inputs)

    def what_if_by_period(self, covariate: str) -> pd.DataFrame:
        """That loan's 12-month PD at each quintile, in the economy of each past period."""
        inputs = (self._model(), self.portfolio, covariate)
        return self._ask("Placing the typical loan in the past", typical.what_if_by_period, *inputs)

    def age_baseline(self) -> pd.DataFrame:
        """The model's effect of loan age alone, as a ratio to an age of one year."""
        return self._ask("Varying the age", typical.age_baseline, self._model(), self.portfolio)

    def curve_notes(self) -> tuple[Note, ...]:
        """What the curves must say of the view."""
        return self.view_notes(FIRST_ROW)

    def _of_curves(self, result: Result) -> Result:
        noted: Any = self._carrying(result)
        return replace(noted, notes=(*self.curve_notes(), *noted.notes))

    def _followed(self) -> Portfolio:
        """Whole histories up to the view's date, of the loans that were in view when first seen."""
        selection = self._selection()
        if not selection.rules:
            return selection.portfolio

        def narrow() -> Portfolio:
            followed = replace(selection.portfolio, workouts=()).keep(selection.by_first_row)
            if not followed.partitions:
                raise Unsupported("No loan met the view's rules when it was first seen. Widen it.")
            return followed

        return self._remember("Finding the loans", self._view_key, narrow, quiet=True)

    def rivals(self) -> dict[str, Spec]:
        """The models that a backtest sets beside the study's."""
        own = rivals.own_pd(self.portfolio, self.study.spec)
        return {rivals.TEXTBOOK: rivals.textbook(self.portfolio), **own, **self.study.variants}

    def backtest(self, horizon: int | None = None, *, also: Sequence[int] = ()) -> Review:
        """The study's spec from past origins, beside the textbook logit and the kept models.

        The horizons in `also` are scored from the same refits, and are ready when asked for.
        """
        study = self.study
        horizon = check_horizon(
            self.portfolio, study.backtest_horizon if horizon is None else horizon
        )
        specs = self.rivals()

        def review() -> Review:
            own = self._backtest(study.spec, study.plan, horizon, also, detail=True)
            plan = replace(study.plan, by=None)
            others = {
                name: self._backtest(spec, plan, horizon, also, detail=False)
                for name, spec in specs.items()
            }
            notes = (*self.view_notes("at each origin"), *self.carried_notes(), *own.notes)
            return Review(self.dated(), own, others, notes)

        inputs = (
            study.spec,
            specs,
            study.plan,
            horizon,
            study.loss,
            study.baseline.method,
            self.carried_notes(),
        )
        return self._remember(
            "Reviewing the backtest", (inputs, self._view_key), review, quiet=True
        )

    def monitoring(self, horizon: int | None = None) -> Monitoring:
        """The study's saved model, never refitted, from its last period on.

        The horizon is a year unless given, or as much of one as has passed.
        """
        study, portfolio, selection = self.study, self.portfolio, self._selection()
        portfolio.require_history("Backtests")
        if not (saved := study.saved_for(study.spec)):
            raise Unsupported(
                "There is no saved model. Give a study, and leave its model's settings as they are."
            )
        last = saved.data.last_period or study.period_of_results(portfolio.calendar)
        if last is None and study.plan.first_origin is None:
            text = (
                "The study does not say where its data ended. Give that period as the first origin."
            )
            raise Unsupported(text, Remedy("first-origin"))
        start = max(last or first_origin(portfolio, study.plan), portfolio.periods[0])
        if (passed := self._as_of - start) < 1:
            raise Unsupported(
                f"The saved model is tested on what followed {portfolio.calendar.name(start)}, and "
                f"{portfolio.name} has nothing later. Load a later history."
            )
        periods = min(check_horizon(portfolio, horizon or study.backtest_horizon), passed)
        plan = replace(study.plan, first_origin=portfolio.calendar.label(start))

        def work() -> Monitoring:
            (result,) = backtest_horizons(
                selection.portfolio,
                study.spec,
                [periods],
                plan,
                progress=self.progress,
                loss=study.loss,
                baseline=study.baseline,
                chosen=selection if selection.rules else None,
                saved=(self._model(), saved.experience, saved.lgd),
            )
            notes = (*self.view_notes("at each origin"), *self.carried_notes(), *result.notes)
            return monitor(Review(self.dated(), result, {}, notes))

        inputs = (self._model_key, plan, periods, study.loss, study.baseline.method, self._view_key)
        return self._remember("Testing the saved model", inputs, work)

    def structural_break(self, horizon: int | None = None) -> stability.Break:
        """A test for a change in the coefficients, on the terms of the backtest's last refit."""
        refits = self.with_view().backtest(horizon).result.models
        return self._remember(
            "Testing for a break",
            (self.study.spec, self.study.plan),
            partial(stability.structural_break, refits[max(refits)], self.portfolio),
        )

    def _backtest(
        self, spec: Spec, plan: BacktestPlan, horizon: int, also: Sequence[int], detail: bool
    ) -> Backtest:
        task = "Running the backtest" if detail else "Backtesting a rival"
        loss = self.study.loss.without_staging() if detail else None
        baseline = self.study.baseline.in_the_past
        selection = self._selection()
        inputs = (spec, plan, loss, baseline, self._as_of, selection.rules)

        def run() -> Backtest:
            fitted = None
            if selection.rules or not self._is_today:
                fitted = self.with_view()._backtest(spec, plan, horizon, also, detail).models
            horizons = list(dict.fromkeys([horizon, *also]))
            wanted, *rest = backtest_horizons(
                selection.portfolio,
                spec,
                horizons,
                plan,
                progress=self.progress,
                detail=detail,
                loss=loss,
                baseline=baseline,
                fitted=fitted,
                chosen=selection if selection.rules else None,
            )
            for result in rest:
                self._cache.put(cache_key(task, (inputs, result.horizon)), result)
            return wanted

        return self._remember(task, (inputs, horizon), run)
