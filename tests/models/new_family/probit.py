"""A family that riskcore lacks, written as it would be in riskcore/models/families."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from riskcore.compute import sum_parts
from riskcore.models.estimation.equation import Estimate
from riskcore.models.estimation.newton import maximise
from riskcore.models.estimation.solver import Scaling
from riskcore.models.families.hazard import HazardModel
from riskcore.models.terms.encoding import Encoding, column_names, predictor


@dataclass(frozen=True)
class Probit:
    encodings: tuple[Encoding, ...]
    slopes: tuple[float, ...]

    def chance(self, rows):
        score = predictor(self.encodings, np.array(self.slopes), rows)
        return np.broadcast_to(norm.cdf(score), rows.shape)


class ProbitModel(HazardModel):
    equation_type = Probit
    likelihood_of = "default"

    @classmethod
    def estimate(cls, portfolio, outcome, encodings, full):
        chunks = outcome.chunks(portfolio, encodings)
        scaling = Scaling.of(chunks)

        def log_likelihood(chunk, beta):
            x = (chunk.x - scaling.centre[:, None]) * np.where(chunk.y, 1, -1)
            z = beta @ x
            mills = np.exp(norm.logpdf(z) - norm.logcdf(z))
            return norm.logcdf(z).sum(), x @ mills, (x * mills * (mills + z)) @ x.T

        def evaluate(beta):
            return sum_parts(lambda chunk: log_likelihood(chunk, beta), chunks)

        fit = maximise(evaluate, np.zeros(len(scaling.unit)), scaling.unit).mapped(scaling.uncentre)
        equation = Probit(tuple(encodings), tuple(fit.estimates.tolist()))
        return Estimate.of(equation, outcome.name, column_names(encodings), fit, ratios=False)
