"""The multinomial logit: performing, default or prepaid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from riskcore.compute import Floats, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.equation import Estimate, Outcome
from riskcore.models.estimation.newton import global_tests, maximise
from riskcore.models.estimation.solver import Chunk, Scaling
from riskcore.models.terms.encoding import INTERCEPT, Encoding, column_names, predictor


def _chances(predictors: Floats) -> Floats:
    odds = np.exp(np.clip(predictors, -300, 35))
    return odds / (1 + odds.sum(axis=0))


@dataclass(frozen=True)
class Multinomial:
    encodings: tuple[Encoding, ...]
    default: tuple[float, ...]
    prepayment: tuple[float, ...]

    def chance(self, rows: Rows) -> Floats:
        """Of default and of prepayment, along a new first axis."""
        sides = (
            predictor(self.encodings, np.array(b), rows) for b in (self.default, self.prepayment)
        )
        return _chances(np.stack([np.broadcast_to(side, rows.shape) for side in sides]))


def _sums(chunk: Chunk, centre: Floats, beta: Floats) -> tuple[float, Floats, Floats]:
    x, y = chunk.x - centre[:, None], np.stack([chunk.y, chunk.more])
    predictors = beta.reshape(2, -1) @ x
    chance = _chances(predictors)
    likelihood = (predictors * y).sum() + np.log1p(-chance.sum(axis=0)).sum()
    first, second = ((x * (p * (1 - p))) @ x.T for p in chance)
    cross = -(x * chance.prod(axis=0)) @ x.T
    return likelihood, ((y - chance) @ x.T).ravel(), np.block([[first, cross], [cross, second]])


def estimate_multinomial(
    portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
) -> Estimate:
    chunks = outcome.chunks(portfolio, encodings, lambda rows: rows.partition.prepaid)
    scaling, names = Scaling.of(chunks), column_names(encodings)

    def evaluate(beta: Floats) -> tuple[float, Floats, Floats]:
        likelihood, gradient, information = sum_parts(
            lambda c: _sums(c, scaling.centre, beta), chunks
        )
        return likelihood, gradient, information

    exits = np.array([portfolio.defaults, portfolio.prepayments])
    null, unit = np.zeros(2 * len(names)), np.tile(scaling.unit, 2)
    null[:: len(names)] = np.log(exits / max(portfolio.rows - exits.sum(), 1))
    fit = maximise(evaluate, null, unit)
    if full:
        fit = replace(fit, tests=global_tests(evaluate, fit, null, unit > 0))
    fit = fit.mapped(block_diag(scaling.uncentre, scaling.uncentre))
    beta = fit.estimates.reshape(2, -1)
    equation = Multinomial(tuple(encodings), tuple(beta[0].tolist()), tuple(beta[1].tolist()))
    result = Estimate.of(equation, "default or prepayment", names * 2, fit)
    table = result.table
    table["equation"] = np.repeat(["default", "prepayment"], len(names))[~fit.aliased]
    if full:

        def slopes(chunk: Chunk) -> tuple[Floats]:
            chance = _chances(beta @ chunk.x)
            return (np.diag(chance.sum(axis=1)) - chance @ chance.T,)

        effects = (sum_parts(slopes, chunks)[0] @ beta / portfolio.rows).ravel()[~fit.aliased]
        table["marginal_effect"] = np.where(table["term"] == INTERCEPT, np.nan, effects)
    return result
