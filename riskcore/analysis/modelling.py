"""Screening and the model. They learn from the whole history, whatever the view."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from riskcore.analysis.base import Base
from riskcore.messages import Unsupported
from riskcore.models.families.mixture import MixtureModel
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.models.terms.steps import usual_steps
from riskcore.screening.macro import screen_macro
from riskcore.screening.ranking import Ranking
from riskcore.validation import arrears, mixtures, rivals
from riskcore.validation.comparison import (
    Comparison,
    Split,
    compare,
    estimates_side_by_side,
    usual_variants,
)
from riskcore.validation.moves import NextMoves, move_variants, next_moves
from riskcore.validation.truth import against_truth


class Modelling(Base):
    """The part of `Analysis` that screens, fits and compares."""

    def ranking(self) -> Ranking:
        """The covariates by Information Value."""
        study = self.study
        inputs = (study.spec.binning, study.spec.bins, study.screening_horizon)
        ranking = self._remember(
            "Screening the covariates",
            (*inputs, study.screening_state),
            partial(study.screen, self.portfolio),
        )
        return self._carrying(replace(ranking, threshold=study.spec.min_iv))

    def macro_tests(self) -> pd.DataFrame:
        """Each macro series and lag against the next period's default or roll rate."""
        state = self.study.screening_state
        return self._ask("Testing macro series", screen_macro, self.portfolio, state)

    def roll_rates(self) -> pd.DataFrame:
        """The share of each state of arrears that is in each state a period later."""
        return self._ask("Counting the moves", arrears.roll_rates, self.portfolio)

    def roll_history(self) -> pd.DataFrame:
        """Per period and state of arrears, the share that rolled on over the past year."""
        return self._ask("Following the roll rates", arrears.roll_history, self.portfolio)

    def model(self) -> Model:
        """The study's saved model while its spec is unchanged, and otherwise a new fit."""
        return self._carrying(self._model())

    def steps(self) -> dict[str, float]:
        """For each of the model's numeric terms, a round step of about a standard deviation."""
        encodings = [each for equation in self._model().equations for each in equation.encodings]
        work = partial(usual_steps, encodings, self.portfolio)
        return self._remember("Sizing the terms", self._model_key, work)

    def movers_and_stayers(self) -> pd.DataFrame:
        """The model's covariates among loans that rolled on, and those that did not."""
        names = self._model().covariates
        return self._ask("Describing the moves", arrears.movers_and_stayers, self.portfolio, names)

    def class_curves(self) -> pd.DataFrame:
        """The typical loan's cumulative PD, were it known to be of each latent class."""
        model = self._model()
        if not isinstance(model, MixtureModel):
            raise Unsupported("This model has no classes. Choose the latent-class model.")
        return self._ask("Projecting each class", mixtures.class_curves, model, self.portfolio)

    def four_variants(self) -> pd.DataFrame:
        """The heterogeneity model with and without period effects and the borrower effect."""
        work = partial(mixtures.four_variants, progress=self.progress)
        return self._ask("Fitting four variants", work, self.portfolio, self.study.spec)

    def against_truth(self) -> pd.DataFrame:
        """For simulated loans, estimates beside the parameters that they were drawn from."""
        work = partial(against_truth, progress=self.progress)
        return self._ask("Fitting the true terms", work, self.portfolio)

    def compared_specs(self) -> dict[str, Spec]:
        """The study's model, the same with one choice changed at a time, and the kept models."""
        spec = self.study.spec
        own = rivals.own_pd(self.portfolio, spec)
        return usual_variants(self.portfolio, spec) | own | self.study.variants

    def comparison(
        self,
        specs: Mapping[str, Spec] | None = None,
        *,
        horizon: int | None = None,
        split: Split = "loan",
        repeats: int = 1,
    ) -> Comparison:
        """Models on held-out loans or periods: `compared_specs`, unless others are given."""
        work = partial(compare, progress=self.progress)
        options: dict[str, Any] = {"horizon": horizon, "split": split, "repeats": repeats}
        options["baseline"] = self.study.baseline.in_the_past
        options["exact"] = self.study.plan.exact
        specs = specs or self.compared_specs()
        result = self._ask("Comparing the models", work, self.portfolio, specs, **options)
        return self._carrying(result)

    def estimates(self, specs: Mapping[str, Spec] | None = None) -> pd.DataFrame:
        """The estimates of `compared_specs`, or of others, each fitted to all loans."""
        specs = specs or self.compared_specs()
        models = {name: self.with_spec(spec)._model() for name, spec in specs.items()}
        return estimates_side_by_side(models)

    def next_moves(self, *, split: Split = "loan", repeats: int = 1) -> NextMoves:
        """How well the study's terms foretell the next move from each state of arrears."""
        work = partial(next_moves, progress=self.progress)
        specs = move_variants(self.portfolio, self.study.spec)
        options = {"split": split, "repeats": repeats, "exact": self.study.plan.exact}
        result = self._ask("Scoring the next move", work, self.portfolio, specs, **options)
        return self._carrying(result)
