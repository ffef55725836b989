"""What is assumed of the estimates until the data says otherwise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.models.estimation.newton import Solution, prior_precision
from riskcore.models.estimation.posterior import Prior
from riskcore.models.families import FAMILIES
from riskcore.models.spec import Spec
from riskcore.models.terms.encoding import Encoding, Numeric, column_slices

# On the log odds of default, per point: a mean and a standard deviation. The docs give the grounds.
PER_POINT = {
    "ltv": (0.016, 0.004),
    "unemployment": (0.04, 0.075),
    "unemployment change": (0.02, 0.075),
    "house_prices": (-0.025, 0.01),
    "payment shock": (0.01, 0.005),
    "gdp": (0.0, 0.03),
}
LATER_SHARE = 1 / 3  # of those means, in a later roll towards default
# Around no effect: from one knot of the age curve to the next, and of any other term for a class
# or for two standard deviations of a number.
AGE_SPREAD = 0.4
TERM_SPREAD = 1.0


def uses_priors(spec: Spec) -> bool:
    """Whether they are asked for, and the family can take them. `spec.family` must be settled."""
    usual = spec.is_automatic or bool(spec.prior_means)
    wanted = usual if spec.priors is None else spec.priors
    return wanted and "priors" in FAMILIES[spec.family].settings


def with_prior(portfolio: Portfolio, spec: Spec, encoding: Encoding, first_step: bool) -> Encoding:
    """A straight line in LTV or a macro series gets its prior, in the covariate's own unit.

    The first step towards default carries the assumed effect. A later one has a share of it.
    """
    if not isinstance(encoding, Numeric) or encoding.term.shape != "linear" or not portfolio.timed:
        return encoding
    covariate = portfolio.covariates[encoding.term.name]
    economy = portfolio.economy
    if covariate.kind in ("ltv", "indexed ltv"):
        name = "ltv"
        whole = portfolio.ltv_unit if covariate.kind == "ltv" else portfolio.original_ltv_unit
        point = whole / 100
    elif covariate.kind == "payment shock":
        name, point = covariate.kind, 1
    elif covariate.is_macro:
        role = economy.role_of(covariate.source)
        is_index = economy.series[covariate.source].compounding
        name = role if covariate.kind == ("growth" if is_index else "macro") else f"{role} change"
        point = 1 if is_index else economy.point(covariate.source)
    else:
        return encoding
    if name not in PER_POINT:
        return encoding
    mean, spread = PER_POINT[name]
    mean = spec.prior_means.get(name, mean) * (1 if first_step else LATER_SHARE)
    scale = (encoding.deviation or 1) / point
    return replace(encoding, prior=(mean * scale, spread * scale))


def prior_of(
    encodings: Sequence[Encoding],
    unit: Floats,
    wanted: bool,
    separated: Flags,
) -> Prior:
    """For columns with these natural units; unless `wanted`, only for the separated ones."""
    mean = np.zeros(len(unit))
    if not wanted:
        return Prior(mean, np.diag(prior_precision(unit) * separated))
    precision = np.diag((unit / TERM_SPREAD) ** 2)
    for each, span in zip(encodings, column_slices(encodings), strict=True):
        if not isinstance(each, Numeric):
            continue
        if each.prior:
            mean[span.start] = each.prior[0]
            precision[span.start, span.start] = each.prior[1] ** -2
        elif each.term.name == c.LOAN_AGE and each.term.shape == "spline" and len(each.knots) > 2:
            # The estimates are the curve's heights above its first knot.
            rises = np.eye(len(each.names)) - np.eye(len(each.names), k=-1)
            precision[span, span] = rises.T @ rises / AGE_SPREAD**2
    return Prior(mean, precision)


def updated(fit: Solution, encodings: Sequence[Encoding], places: Sequence[int]) -> Solution:
    """The estimates b, combined with the terms' stated priors by Bayes' rule for normal laws.

    For the terms P with priors of mean m and variance S, that is b + V[:, P] (V[P, P] + S)⁻¹
    (m - b[P]). `places` are the encodings' first columns.
    """
    given = {
        place: each.prior
        for place, each in zip(places, encodings, strict=True)
        if isinstance(each, Numeric) and each.prior and not fit.aliased[place]
    }
    if not given:
        return fit
    chosen = list(given)
    means, spreads = np.array(list(given.values())).T
    known = fit.covariance[np.ix_(chosen, chosen)]
    gain = fit.covariance[:, chosen] @ np.linalg.pinv(known + np.diag(spreads**2))
    step = gain @ (means - fit.estimates[chosen])
    lost = step[chosen] @ np.linalg.pinv(known) @ step[chosen] / 2
    return replace(fit, estimates=fit.estimates + step, log_likelihood=fit.log_likelihood - lost)


def prior_tables(
    encodings: Sequence[Encoding], of_data: Floats, used: Floats
) -> dict[str, pd.DataFrame]:
    """Each prior beside the estimates without and with it, which have the intercept first."""
    rows = [
        (each.names[0], *each.prior, of_data[span.start], used[span.start])
        for each, span in zip(encodings, column_slices(encodings), strict=True)
        if isinstance(each, Numeric) and each.prior
    ]
    columns = ["term", "prior", "prior_deviation", "from_the_data_alone", "estimate"]
    return {"Priors": pd.DataFrame(rows, columns=columns)} if rows else {}


def against_priors(encodings: Sequence[Encoding], estimates: Floats) -> list[Numeric]:
    """The terms whose estimate has the other sign than their prior."""
    return [
        each
        for each, span in zip(encodings, column_slices(encodings), strict=True)
        if isinstance(each, Numeric) and each.prior and each.prior[0] * estimates[span.start] < 0
    ]
