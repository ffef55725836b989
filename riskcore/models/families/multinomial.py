"""The multinomial logit: performing, default or prepaid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from riskcore.compute import Flags, Floats, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import RiskcoreError
from riskcore.models.estimation.equation import DEFAULT, PREPAYMENT, Estimate, Outcome
from riskcore.models.estimation.newton import global_tests, maximise
from riskcore.models.estimation.solver import Chunk, Scaling
from riskcore.models.families.binary import LARGEST_PREDICTOR
from riskcore.models.families.hazard import HazardModel, fits_prepayment
from riskcore.models.spec import Spec
from riskcore.models.terms.choosing import TermChooser
from riskcore.models.terms.encoding import INTERCEPT, Encoding, column_names, predictor

_SMALLEST_PREDICTOR = -300  # keeps the odds clear of underflow


@dataclass(frozen=True)
class Multinomial:
    """`default` and `prepayment` are each exit's estimates against performing, intercept first."""

    encodings: tuple[Encoding, ...]
    default: tuple[float, ...]
    prepayment: tuple[float, ...]

    def chance(self, rows: Rows) -> Floats:
        """Of default and of prepayment, along a new first axis."""
        predictors = [
            np.broadcast_to(predictor(self.encodings, np.array(estimates), rows), rows.shape)
            for estimates in (self.default, self.prepayment)
        ]
        return _chances(np.stack(predictors))


class MultinomialModel(HazardModel):
    """One equation for both exits, which is held in `default`."""

    equation_type = Multinomial
    likelihood_of = "default and prepayment"

    @classmethod
    def exits(cls, portfolio: Portfolio, spec: Spec) -> tuple[Outcome, Outcome]:
        """Both are required."""
        if not fits_prepayment(portfolio, spec):
            raise RiskcoreError(
                "The multinomial logit needs prepayments, and there are none. Use the logit."
            )
        return super().exits(portfolio, spec)

    @classmethod
    def choose_terms(
        cls, chooser: TermChooser, outcomes: Sequence[Outcome]
    ) -> dict[Outcome, list[Encoding]]:
        """The one equation takes every term that is chosen for either exit."""
        by_exit = super().choose_terms(chooser, outcomes)
        return {DEFAULT: list(dict.fromkeys([*by_exit[DEFAULT], *by_exit[PREPAYMENT]]))}

    @classmethod
    def estimate(
        cls, portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
    ) -> Estimate:
        """By Newton's method on `_log_likelihood`, from the model with only intercepts."""
        chunks = outcome.chunks(portfolio, encodings, lambda rows: _Exits(rows.partition.prepaid))
        scaling = Scaling.of(chunks)
        names = column_names(encodings)

        def evaluate(beta: Floats) -> tuple[float, Floats, Floats]:
            likelihood, gradient, information = sum_parts(
                lambda chunk: _log_likelihood(chunk, scaling.centre, beta), chunks
            )
            return likelihood, gradient, information

        exits = np.array([portfolio.defaults, portfolio.prepayments])
        intercepts = [0, len(names)]
        null = np.zeros(2 * len(names))
        null[intercepts] = np.log(exits / max(portfolio.rows - exits.sum(), 1))
        unit = np.tile(scaling.unit, 2)
        fit = maximise(evaluate, null, unit)
        if full:
            fit = replace(fit, tests=global_tests(evaluate, fit, null, unit > 0))
        fit = fit.mapped(block_diag(scaling.uncentre, scaling.uncentre))
        beta = fit.estimates.reshape(2, -1)
        equation = Multinomial(tuple(encodings), tuple(beta[0].tolist()), tuple(beta[1].tolist()))
        result = Estimate.of(equation, "default or prepayment", [*names, *names], fit)
        table = result.table
        table["equation"] = np.repeat([DEFAULT.name, PREPAYMENT.name], len(names))[~fit.aliased]
        if full:
            effects = _marginal_effects(chunks, beta, portfolio.rows).ravel()[~fit.aliased]
            table["marginal_effect"] = np.where(table["term"] == INTERCEPT, np.nan, effects)
        return result

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """The equation's own two chances, which already allow for each other."""
        default, prepayment = self.default.chance(rows)
        return default, prepayment


@dataclass(frozen=True, eq=False)
class _Exits:
    """What a chunk holds beside its defaults."""

    prepaid: Flags


def _chances(predictors: Floats) -> Floats:
    """Exits by rows: exp(xβⱼ) / (1 + exp(xβ₁) + exp(xβ₂))."""
    odds = np.exp(np.clip(predictors, _SMALLEST_PREDICTOR, LARGEST_PREDICTOR))
    return odds / (1 + odds.sum(axis=0))


def _log_likelihood(chunk: Chunk, centre: Floats, beta: Floats) -> tuple[float, Floats, Floats]:
    """Σ y₁ xβ₁ + y₂ xβ₂ - ln(1 + exp(xβ₁) + exp(xβ₂)), with its gradient and information.

    This is the discrete-time model of competing risks in Allison (1982).
    """
    x = chunk.x - centre[:, None]
    y = np.stack([chunk.y, chunk.more.prepaid])
    predictors = beta.reshape(2, -1) @ x
    chance = _chances(predictors)
    default, prepayment = chance
    likelihood = (predictors * y).sum() + np.log1p(-chance.sum(axis=0)).sum()
    gradient = ((y - chance) @ x.T).ravel()
    of_default = (x * (default * (1 - default))) @ x.T
    of_prepayment = (x * (prepayment * (1 - prepayment))) @ x.T
    cross = -(x * (default * prepayment)) @ x.T
    return likelihood, gradient, np.block([[of_default, cross], [cross, of_prepayment]])


def _marginal_effects(chunks: Sequence[Chunk], beta: Floats, rows: int) -> Floats:
    """Exits by terms: the mean over the rows of pⱼ (βⱼ - p₁ β₁ - p₂ β₂)."""

    def add(chunk: Chunk) -> tuple[Floats]:
        chance = _chances(beta @ chunk.x)
        return (np.diag(chance.sum(axis=1)) - chance @ chance.T,)

    (slopes,) = sum_parts(add, chunks)
    return slopes @ beta / rows
