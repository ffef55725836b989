"""Projections of the loans in view, and all that follows from them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from riskcore.analysis.base import Base
from riskcore.cohorts import forecasting as cohort_forecasting
from riskcore.cohorts.panel import Cohorts, from_loans
from riskcore.compute import Flags
from riskcore.data import single_loans
from riskcore.data.book import book_of, reconciliation
from riskcore.data.single_loans import Values
from riskcore.explore import columns
from riskcore.fitted import long_run_of
from riskcore.forecast import breakdown, option, sensitivity, tails
from riskcore.forecast.capital import Capital, capital, grade_of
from riskcore.forecast.caveats import OF_SCENARIO
from riskcore.forecast.loan import LoanOutlook, LoanScore, loan_outlook, loan_score
from riskcore.forecast.outlook import Outlook, outlook
from riskcore.forecast.projection import Projection, Projector, check_horizon
from riskcore.forecast.provisions import Provisions, provisions
from riskcore.forecast.uncertainty import ModelError, Uncertainty, model_error, uncertainty
from riskcore.messages import Caution, Unsupported, listing, silent
from riskcore.models.cycle import factor_paths
from riskcore.models.spec import Spec
from riskcore.scenarios.baseline import BaselineRecord, baseline_record
from riskcore.scenarios.older import check_start
from riskcore.scenarios.presets import from_today
from riskcore.scenarios.scenario import Scenario
from riskcore.validation.opinions import Opinions, opinions

_QUICK_LOANS = 100_000  # so few are projected before a progress bar could be read


class Forecasting(Base):
    """The part of `Analysis` that looks ahead."""

    def projector(self) -> Projector:
        """What all projections share: the model, the LGD, the loans in view and the baseline."""
        model = self._model()

        def build() -> Projector:
            self.from_date(self.study.baseline.scenario)  # for its question
            if self._rules:
                whole = self._all_loans.projector()
                return whole.but(whole.whole_book.only(self._draws()))
            if self._is_today:
                return self.study.projector(self.portfolio, model)
            today = self.with_view().projector()
            pieces = (today.loss, today.lgd, today.experience, today.macro_baseline.in_the_past)
            return Projector(model, self.dated(), *pieces)

        return self._remember(
            "Forecasting the economy", self._projector_key, build, bool(self._rules)
        )

    def from_date(self, scenario: Scenario | None) -> Scenario:
        """The scenario from the view's date. Levels with no footing are from the last period."""
        portfolio = self.portfolio
        scenario = scenario or Scenario()
        if not self._is_the_studys_data:
            check_start(scenario, portfolio.economy.until(portfolio.periods[-1]))
        scenario = from_today(scenario, portfolio)
        return scenario.on(portfolio.economy.until(self._as_of), portfolio.calendar)

    def from_today(self, scenario: Scenario) -> Scenario:
        """A scenario that was made on the view's date, as it sets out from the last period."""
        then = scenario.on(self.portfolio.economy.until(self._as_of), self.portfolio.calendar)
        return from_today(then, self.portfolio)

    @property
    def _is_the_studys_data(self) -> bool:
        return bool(self.study.fitted and not self.study.fitted.differences(self.portfolio))

    def projection(
        self, scenario: Scenario | None = None, horizon: int | None = None
    ) -> Projection:
        """PD and expected loss of the active loans in view, by default under the baseline."""
        projector = self.projector()
        lacking = scenario.left_out(self.portfolio.economy) if scenario else []
        scenario = self.from_date(scenario)
        columns.checked(self.portfolio, [each.where for each in scenario.shocks if each.where])
        result = self._remember(
            "Projecting the loans",
            (self._projector_key, scenario.canonical, horizon),
            partial(projector.project, scenario.canonical, horizon),
            quiet=projector.book.loans < _QUICK_LOANS,
        )
        named = (
            Caution(f"{scenario.name}: {note}", note.kind, note.subject)
            if note.subject == OF_SCENARIO
            else note
            for note in result.notes
        )
        result = replace(result, scenario=scenario, notes=(*named, *scenario.notes, *lacking))
        return self._carrying(result, with_model=True, in_view=True)

    def bridge(self, scenario: Scenario | None = None, horizon: int | None = None) -> pd.DataFrame:
        """From the PD of the model's equations to that projection's, an adjustment at a time."""
        inputs = (self.projector(), self.from_date(scenario).canonical, horizon)
        return self._ask("Tracing the PD", Projector.bridge, *inputs)

    def uncertainty(
        self, scenario: Scenario | None = None, horizon: int | None = None
    ) -> Uncertainty:
        """A 95% range around that projection's PD and loss, and what it is made of."""
        periods = check_horizon(self.portfolio, horizon)
        inputs = (
            self.projector(),
            self.from_date(scenario).canonical,
            periods,
            self._model_error(),
        )
        return self._ask("Working out the range", uncertainty, *inputs)

    def opinions(self, scenario: Scenario | None = None, horizon: int | None = None) -> Opinions:
        """That projection by each of the main families, fitted with the study's other settings."""

        def project(spec: Spec) -> Projection:
            return self.with_study(self.study, silent).with_spec(spec).projection(scenario, horizon)

        return opinions(self._model(), self.portfolio, project, self.progress)

    def baseline_record(self) -> BaselineRecord:
        """The baseline's own backtest, a year ahead, beside a forecast of no change."""
        portfolio = self.dated()
        names = self.projector().series
        inputs = (self.study.baseline.in_the_past, names)
        work = partial(baseline_record, *inputs, portfolio)
        return self._remember("Backtesting the baseline", (inputs, self._as_of), work)

    def common_factor(self) -> pd.DataFrame:
        """By period, the part of the credit cycle that the model's terms do not explain."""
        projector = self.with_view().projector()
        inputs = (projector.factors, projector.model, projector.calendar)
        return self._remember("Finding the factor", self._model_key, lambda: factor_paths(*inputs))

    def reconciliation(self) -> pd.DataFrame:
        """From the file's total on the view's date to the book, and the loans in view by state."""
        self.portfolio.require_history("Reconciliations")

        def work() -> pd.DataFrame:
            book = book_of(self.dated()) if not self._rules else self.snapshot().book
            assert book is not None
            return reconciliation(
                self.dated(), book, book.only(self._draws()) if self._rules else None
            )

        return self._remember("Tying out the book", self._loans_key, work, quiet=True)

    def provisions(self) -> Provisions:
        """IFRS 9 and CECL allowances of the loans in view, weighted over the saved scenarios."""
        held = self._all_loans._provisions()
        if self._rules:
            held = replace(
                held, by_loan=self._those_in_view(held.by_loan), book=self.reconciliation()
            )
        if self._is_today and not self._rules:
            held = held.with_overlays(self.study.overlays)
        elif self.study.overlays:
            text = "Overlays belong to the whole book in its last period, and are left out here."
            held = replace(held, notes=(Caution(text, "left out", "overlays"), *held.notes))
        return self._carrying(held, with_model=True, in_view=True)

    def _provisions(self) -> Provisions:
        """Of all loans, without overlays."""
        projector = self.projector()
        scenarios = self.study.weighted_scenarios

        def work() -> Provisions:
            projections = [self.projection(each) for each in scenarios]
            held = provisions(projector, projections)
            inherited = (note for each in projections for note in each.notes if note.kind != "view")
            return replace(held, notes=(*held.notes, *inherited))

        inputs = (self._projector_key, scenarios, [each.notes for each in scenarios])
        return self._remember("Staging the loans", inputs, work)

    def capital(self) -> Capital:
        """Basel IRB capital and rating grades of the loans in view, from the baseline's PDs."""
        whole = self._all_loans
        projector = whole.projector()
        baseline = whole.projection()
        saved = self.study.saved_for(self.study.spec)

        def work() -> Capital:
            long_run = (saved and saved.long_run) or long_run_of(self.portfolio)
            return capital(projector, baseline, *long_run)

        needed = self._remember("Working out capital", whole._projector_key, work)
        if self._rules:
            needed = replace(needed, by_loan=self._those_in_view(needed.by_loan))
        return self._carrying(needed, with_model=True, in_view=True)

    def segments(
        self, by: str, scenario: Scenario | None = None, horizon: int | None = None
    ) -> pd.DataFrame:
        """A projection by today's values of a covariate, or by vintage."""
        return breakdown.by_segment(self.projector(), self.projection(scenario, horizon), by)

    def waterfall(self, scenario: Scenario) -> pd.DataFrame:
        """From the baseline's lifetime loss to the scenario's, a driver at a time."""
        work = partial(sensitivity.waterfall, progress=self.progress)
        return self._ask(
            "Splitting the loss", work, self.projector(), self.from_date(scenario).canonical
        )

    def tornado(self) -> pd.DataFrame:
        """Lifetime loss with each macro series in turn lower and higher."""
        work = partial(sensitivity.tornado, progress=self.progress)
        return self._ask("Moving each series", work, self.projector())

    def outlook(self, with_default_rate: bool = False) -> Outlook:
        """The economy's fan charts, drawn from the study's seed, and its impulse responses."""
        inputs = (self.projector(), with_default_rate, self.study.seed)
        return self._ask("Simulating the economy", outlook, *inputs)

    def loss_distribution(self, paths: int = 400) -> tails.LossDistribution:
        """Nine-quarter losses over so many macro paths, drawn from the study's seed."""
        work = partial(tails.loss_distribution, progress=self.progress, error=self._model_error())
        result = self._ask("Simulating losses", work, self.projector(), paths, self.study.seed)
        return self._carrying(result, with_model=True, in_view=True)

    def reverse_stress(self, loss: float, paths: int = 400) -> tails.ReverseStress:
        """The most likely macro path whose nine-quarter loss is `loss`."""
        work = partial(tails.reverse_stress, progress=self.progress)
        found = self._ask("Searching for the scenario", work, self.projector(), loss)
        return replace(found, overall_chance=self.loss_distribution(paths).chance_of(loss))

    def cohorts(
        self, scenario: Scenario | None = None, horizon: int = 0, rates: Cohorts | None = None
    ) -> cohort_forecasting.CohortOutlook:
        """The study's cohort regression, on the whole book or on a file of `rates`."""
        spec = self.study.cohorts
        baseline = self.study.baseline
        scenario = self.with_view().from_date(scenario)
        if rates is not None:
            return cohort_forecasting.translated_outlook(
                rates, spec, scenario, self.portfolio, horizon, baseline
            )
        grouping = (self.portfolio, spec.grid, spec.covariates, spec.by_balance)
        data = self._ask("Adding up the cohorts", from_loans, *grouping)
        result = self._remember(
            "Backtesting the cohorts",
            (spec, scenario.canonical, horizon, baseline),
            partial(
                cohort_forecasting.cohort_outlook, data, spec, scenario.canonical, horizon, baseline
            ),
        )
        return self._carrying(replace(result, notes=(*result.notes, *scenario.notes)))

    # One loan, whatever the view's rules. With no id, it is the typical active loan.

    def loan_values(self, loan: str | None = None) -> Values:
        """The values of a loan that can be changed, as they are in the last period."""
        book = self._all_loans.projector().book if self.portfolio.timed else self.portfolio
        inputs = (self._model_key, self._as_of, loan)
        work = partial(single_loans.loan_values, book, loan)
        return self._remember("Finding the loan", inputs, work, quiet=True)

    def loan(
        self,
        loan: str | None = None,
        scenario: Scenario | None = None,
        changes: Values | None = None,
    ) -> LoanOutlook:
        """A loan's PD and loss period by period, and what sets it apart from the typical loan."""
        whole = self._all_loans
        book = whole.projection(scenario)
        return loan_outlook(whole.projector(), book, loan, changes or {}, self.loan_values())

    def loan_score(self, loan: str | None = None, changes: Values | None = None) -> LoanScore:
        """In a cross-section, a loan's PD and what sets it apart from the typical loan."""
        if self.portfolio.timed:
            raise Unsupported("These loans have a history, so a PD needs a horizon. Use `loan`.")
        inputs = (self._model(), self.portfolio, loan, changes or {})
        return self._carrying(self._ask("Scoring the loan", loan_score, *inputs), with_model=True)

    def option_terms(self, loan: str | None = None) -> option.OptionTerms:
        """A loan's LTV, rate and term, as inputs to the model of the borrower's option."""
        return self._ask("Finding the loan's terms", option.terms_of_loan, self.portfolio, loan)

    def borrower_option(self, terms: option.OptionTerms) -> option.OptionResult:
        """When a borrower who always takes the cheapest course defaults or prepays."""
        return self._ask("Solving the lattice", option.solve_option, terms)

    def option_sensitivity(self, terms: option.OptionTerms) -> pd.DataFrame:
        """That borrower's lifetime PD, with each input lower and higher."""
        return self._ask("Varying the inputs", option.option_sensitivity, terms)

    def option_loans(self, terms: option.OptionTerms, loans: int) -> pd.DataFrame:
        """A simulated panel of such borrowers, drawn from the study's seed."""
        return option.simulate_option_loans(terms, loans, self.study.seed)

    def _model_error(self) -> ModelError:
        return self._all_loans._ask(
            "Measuring the model's misses", model_error, self._all_loans.projector()
        )

    # Which loans are in view. Grades and stages need the model.

    @property
    def _projector_key(self) -> object:
        return self._model_key, self.study.loss, self.study.baseline, self._loans_key

    def _key_of(self, given: object) -> object:
        return self._projector_key if isinstance(given, Projector) else super()._key_of(given)

    @property
    def _loans_key(self) -> object:
        """The view, and if it has a rule on grades or stages, the choices behind those."""
        if not any(columns.is_modelled(self.portfolio, each.column) for each in self._rules):
            return self._view_key
        return self._view_key, self._all_loans._projector_key, self.study.weighted_scenarios

    def _scores(self) -> pd.DataFrame:
        """Every loan's PD, and its 12-month loss if it has dates, in the snapshot's order."""
        whole = self._all_loans
        snapshot = self.snapshot()

        def work() -> pd.DataFrame:
            if self.portfolio.timed:
                return snapshot.aligned(whole.projector().scores())
            model = self._model()
            return pd.DataFrame(
                {"pd": np.hstack(snapshot.each(lambda rows: model.hazards(rows)[0]))}
            )

        return self._remember("Scoring the loans", whole._projector_key, work)

    def _allowances(self) -> pd.DataFrame:
        """Every loan's stage and allowance, in the snapshot's order."""
        whole = self._all_loans
        return self._remember(
            "Listing the allowances",
            (whole._projector_key, self.study.weighted_scenarios),
            lambda: self.snapshot().aligned(
                whole._provisions().by_loan[["loan", "stage", "allowance"]]
            ),
            quiet=True,
        )

    def _column(self, name: str) -> columns.Column:
        """Any column of the snapshot."""
        if not columns.is_modelled(self.portfolio, name):
            return self.snapshot().column(name)
        levels = columns.MODELLED[name]
        if name == columns.STAGE:
            return pd.Categorical.from_codes(self._allowances()["stage"] - 1, levels)
        pds = self._scores()["pd"].to_numpy()
        return pd.Categorical.from_codes(
            np.where(np.isnan(pds), len(levels) - 1, grade_of(pds)), levels
        )

    def _in_view(self, may_be_empty: bool = False) -> Flags:
        """For each loan of the snapshot."""
        plain = self._selection().rules
        chosen = self.snapshot().meeting(plain)
        for rule in (each for each in self._rules if each not in plain):
            chosen = chosen & columns.meets(rule, self._column(rule.column))
        if not may_be_empty and not chosen.any():
            date = self.portfolio.calendar.name(self._as_of)
            raise Unsupported(
                f"No loan {f'on the book in {date} ' if self.portfolio.timed else ''}meets "
                f"{listing(self._rules)}. Widen the view, or choose another date."
            )
        return chosen

    def _draws(self) -> np.ndarray:
        return self.snapshot().loans["draw"].to_numpy()[self._in_view()]

    def _those_in_view(self, by_loan: pd.DataFrame) -> pd.DataFrame:
        ids = self.snapshot().ids[self._in_view()]
        return by_loan[ids.get_indexer(by_loan["loan"]) >= 0].reset_index(drop=True)
