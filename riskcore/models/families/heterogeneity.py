"""The simulated-likelihood hazard: income integrated out, and a lasting borrower effect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from riskcore.compute import Flags, Floats, Ints, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, Note, Progress, Unsupported
from riskcore.models.estimation.equation import DEFAULT, PREPAYMENT, Estimate
from riskcore.models.estimation.newton import Solution, climb, prior_precision
from riskcore.models.estimation.solver import Chunk, Scaling, solve
from riskcore.models.families.binary import Binary, estimate_binary
from riskcore.models.families.hazard import TINY, fits_prepayment
from riskcore.models.families.income import match_incomes
from riskcore.models.families.income_groups import income_tables
from riskcore.models.families.mixture import (
    LEAST_LOG_ODDS,
    MOST_LOG_ODDS,
    Kinds,
    MixtureModel,
    initial_ltv,
    loan_blocks,
    mix,
)
from riskcore.models.model import shared_fields
from riskcore.models.spec import Spec
from riskcore.models.terms.automatic import chooser_for
from riskcore.models.terms.encoding import INTERCEPT, Encoding, column_names

INCOME = "ln income"
SPREAD = "Borrower effect (standard deviation)"

_NODES = 21
_NEGLIGIBLE_WEIGHT = 1e-8
_BLOCK_CELLS = 400_000  # of rows by nodes by draws, worked on at a time
_LEAST_CELLS_PER_NODE = 8  # what a row's other arrays take, however few its draws
_STARTING_SPREAD = 0.5  # at 0 the likelihood is level in the spread, and the search would stay
_LARGEST_SOUND_SPREAD = 3
_TOLERANCE = 1e-7
_USUAL_PASSES = 15  # for the progress bar


class HeterogeneityModel(MixtureModel):
    """A logit hazard with a normal random intercept per loan, averaged over survey incomes.

    Its kinds of borrower are the nodes of the quadrature.
    """

    @classmethod
    def fit(cls, portfolio: Portfolio, spec: Spec, full: bool, progress: Progress) -> Self:
        """Maximise `_log_likelihood` for default. Prepayment is a plain logit."""
        portfolio.require_history("Models of hidden differences")
        by_ltv = spec.borrower_effect == "ltv"
        with_effect = spec.borrower_effect != "none"
        if by_ltv and not portfolio.roles.keys() & {"ltv", "original_ltv"}:
            raise Unsupported(
                "Scaling the borrower effect needs a column with the role 'original_ltv'."
            )
        chooser = chooser_for(portfolio, spec)
        encodings = chooser.choose(DEFAULT, arrears=False)
        with_income = portfolio.survey is not None if spec.income is None else spec.income
        incomes = match_incomes(portfolio) if with_income else None
        if incomes:
            chooser.notes.append(incomes.note)

        def borrowers(rows: Rows) -> _Borrowers:
            size = rows.shape[-1]
            return _Borrowers(
                incomes=incomes.of(rows) if incomes else np.zeros((size, 1)),
                effect_scale=initial_ltv(rows) if by_ltv else np.ones(size),
                year=rows.period // portfolio.calendar.per_year,
            )

        chunks = DEFAULT.chunks(portfolio, encodings, borrowers)
        quadrature = _Quadrature.of(_NODES if with_effect else 1)
        fit, slopes = _maximise(chunks, quadrature, with_income, with_effect, progress)
        *_, income_effect, spread = fit.estimates.tolist()
        fits = [_as_estimate(fit, encodings, slopes / portfolio.rows, with_income, with_effect)]
        if fits_prepayment(portfolio, spec):
            terms = chooser.choose(PREPAYMENT, arrears=False)
            fits.append(estimate_binary("logit", portfolio, PREPAYMENT, terms, full))
        if with_effect:
            chooser.notes.extend(_notes_on_effect(spread))
        tables = {}
        if incomes and full:
            tables = income_tables(portfolio, chunks, fit.estimates[:-2], income_effect)
        fields = shared_fields(
            spec,
            fits,
            chooser.notes,
            likelihood="default",
            rows=portfolio.rows,
            events=portfolio.defaults,
            tables=tables,
        )
        return cls(
            **fields,
            default=fits[0].equation,
            prepayment=fits[1].equation if len(fits) > 1 else None,
            kinds=Kinds(
                shares=tuple(quadrature.weights.tolist()),
                default=tuple((spread * quadrature.nodes).tolist()),
                prepayment=tuple(0.0 for _ in quadrature.nodes),
                scaled_by_ltv=by_ltv,
            ),
            incomes=incomes,
            income_effect=income_effect,
        )


@dataclass(frozen=True, eq=False)
class _Borrowers:
    """What a chunk holds: rows by draws of log income, and each row's multiple of the effect."""

    incomes: Floats
    effect_scale: Floats
    year: Ints


@dataclass(frozen=True, eq=False)
class _Quadrature:
    """Gauss-Hermite nodes and weights for a standard normal, without the negligible ones."""

    nodes: Floats
    weights: Floats

    @classmethod
    def of(cls, points: int) -> "_Quadrature":
        nodes, weights = np.polynomial.hermite_e.hermegauss(points)
        kept = weights > _NEGLIGIBLE_WEIGHT * weights.sum()
        return cls(nodes[kept], weights[kept] / weights[kept].sum())


def _maximise(
    chunks: Sequence[Chunk],
    quadrature: _Quadrature,
    with_income: bool,
    with_effect: bool,
    progress: Progress,
) -> tuple[Solution, float]:
    """From the plain logit. Also gives the sum over the rows of the hazard's slope in xβ."""
    logit = solve(chunks)
    scaling = Scaling.of(chunks)
    slopes_by_pass: list[float] = []

    def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
        done = min(0.1 + len(slopes_by_pass) / _USUAL_PASSES, 0.9)
        progress(done, "Maximising the simulated likelihood")
        likelihood, gradient, information, slopes = sum_parts(
            lambda chunk: _log_likelihood(chunk, scaling.centre, theta, quadrature), chunks
        )
        slopes_by_pass.append(slopes)
        return likelihood, gradient, information

    uncentre = block_diag(scaling.uncentre, np.eye(2))
    start = np.append(logit.estimates, [0, _STARTING_SPREAD if with_effect else 0])
    start = np.linalg.solve(uncentre, start)
    free = np.append(~logit.aliased, [with_income, with_effect])
    separated = np.append(logit.separated, [False, False])
    penalty = prior_precision(np.append(scaling.unit, [0, 0])) * separated
    # The logit has found the separated terms; with units of 0 the search looks for no more.
    fit = climb(evaluate, start, penalty, np.zeros(len(start)), _TOLERANCE, free).mapped(uncentre)
    fit.estimates[-1] = abs(fit.estimates[-1])  # the likelihood is even in the spread
    return replace(fit, separated=separated), slopes_by_pass[-1]


def _log_likelihood(
    chunk: Chunk, centre: Floats, theta: Floats, quadrature: _Quadrature
) -> list[float | Floats]:
    """The log-likelihood, its gradient and information, and the sum of the hazard's slopes in xβ.

    `theta` is β, then income's effect g, then the spread s of the borrower effect. At a node u,
    a row with scale m has the hazard h(u): the mean over its log incomes v of
    logistic(xβ + g v + s m u). The effect lasts, so a loan's history is averaged over it whole:

        L = Σ over nodes of w(u) Π over the loan's rows of h(u)^y (1 - h(u))^(1 - y)

    The quadrature is that of Butler and Moffitt (1982); for the averaging over draws, see Train,
    Discrete Choice Methods with Simulation (2009).
    """
    draws = chunk.more.incomes.shape[1]
    block_rows = _BLOCK_CELLS // len(quadrature.nodes) // max(draws, _LEAST_CELLS_PER_NODE)
    likelihood = 0.0
    gradient = np.zeros(len(theta))
    information = np.zeros((len(theta), len(theta)))
    slopes = 0.0
    for rows, starts in loan_blocks(chunk, block_rows):
        x = chunk.x[:, rows] - centre[:, None]
        y = chunk.y[rows]
        effect = chunk.more.effect_scale[rows, None] * quadrature.nodes
        log_odds = (theta[:-2] @ x)[:, None] + theta[-1] * effect
        terms = _row_terms(log_odds, chunk.more.incomes[rows], theta[-2], y)
        log_joint = np.add.reduceat(terms.log_chance, starts).T
        log_joint += np.log(quadrature.weights)[:, None]
        mixed = mix(log_joint, _scores(terms, x, effect, starts), np.diff(starts, append=len(y)))
        posterior = mixed.posterior.T
        likelihood += mixed.log_likelihood
        gradient += mixed.gradient
        information += _information(terms, x, effect, posterior) - mixed.lost_information
        slopes += (posterior * terms.hazard_slope).sum()
    return [likelihood, gradient, information, slopes]


class _RowTerms(NamedTuple):
    """Rows by nodes: the log chance of the row's outcome, and its derivatives.

    They are by the log odds and by income's effect. The second derivatives have their sign turned.
    """

    log_chance: Floats
    by_odds: Floats
    by_income: Floats
    by_odds_twice: Floats
    by_both: Floats
    by_income_twice: Floats
    hazard_slope: Floats  # of the hazard itself, in the log odds


def _row_terms(log_odds: Floats, incomes: Floats, income_effect: float, y: Flags) -> _RowTerms:
    """From `log_odds` before income, as rows by nodes, and `incomes`, as rows by draws."""
    odds = np.exp(np.clip(log_odds, LEAST_LOG_ODDS, MOST_LOG_ODDS))
    income_ratios = np.exp(np.clip(income_effect * incomes, -MOST_LOG_ODDS, MOST_LOG_ODDS))
    # Rows by nodes by draws.
    lasts = 1 / (1 + odds[:, :, None] * income_ratios[:, None])
    hazard = 1 - lasts
    slope = lasts * hazard
    # A product with these gives the means over the draws of a value times 1, v and v².
    powers = np.stack([np.ones_like(incomes), incomes, incomes**2], axis=2) / incomes.shape[1]
    mean_hazard = (hazard @ powers[:, :, :1])[..., 0]
    mean_lasts = (lasts @ powers[:, :, :1])[..., 0]
    chance = np.maximum(np.where(y[:, None], mean_hazard, mean_lasts), TINY)
    # From derivatives of the hazard to those of the outcome's chance, over that chance.
    relative = np.where(y, 1.0, -1.0)[:, None, None] / chance[..., None]
    mean_slopes = slope @ powers[:, :, :2]
    first = mean_slopes * relative
    second = (slope * (lasts - hazard)) @ powers * relative
    by_odds = first[..., 0]
    by_income = first[..., 1]
    return _RowTerms(
        log_chance=np.log(chance),
        by_odds=by_odds,
        by_income=by_income,
        by_odds_twice=by_odds * by_odds - second[..., 0],
        by_both=by_odds * by_income - second[..., 1],
        by_income_twice=by_income * by_income - second[..., 2],
        hazard_slope=mean_slopes[..., 0],
    )


def _scores(terms: _RowTerms, x: Floats, effect: Floats, starts: Ints) -> Floats:
    """Nodes by parameters by loans: the gradient of a loan's log-likelihood at each node."""
    by_row = [
        terms.by_odds.T[:, None] * x,
        terms.by_income.T[:, None],
        (terms.by_odds * effect).T[:, None],
    ]
    return np.concatenate([np.add.reduceat(each, starts, axis=2) for each in by_row], axis=1)


def _information(terms: _RowTerms, x: Floats, effect: Floats, posterior: Floats) -> Floats:
    """The posterior mean of the information that there would be, were each loan's node known."""
    odds = posterior * terms.by_odds_twice
    both = posterior * terms.by_both
    income = posterior * terms.by_income_twice
    of_terms = (x * odds.sum(axis=1)) @ x.T
    cross = x @ np.column_stack([both.sum(axis=1), (odds * effect).sum(axis=1)])
    income_and_spread = (both * effect).sum()
    corner = np.array(
        [[income.sum(), income_and_spread], [income_and_spread, (odds * effect**2).sum()]]
    )
    return np.block([[of_terms, cross], [cross.T, corner]])


def _as_estimate(
    fit: Solution,
    encodings: Sequence[Encoding],
    mean_slope: float,
    with_income: bool,
    with_effect: bool,
) -> Estimate:
    """The default equation, with rows for income and the spread only if they were asked for."""
    beta = fit.estimates[:-2]
    asked = np.append(np.ones(len(beta), bool), [with_income, with_effect])
    names = np.array([*column_names(encodings), INCOME, SPREAD])[asked].tolist()
    equation = Binary("logit", tuple(encodings), tuple(beta.tolist()))
    result = Estimate.of(equation, DEFAULT.name, names, fit.only(asked))
    table = result.table
    has_effect = ~table["term"].isin([INTERCEPT, SPREAD])
    table["marginal_effect"] = (mean_slope * table["estimate"]).where(has_effect)
    return result


def _notes_on_effect(spread: float) -> list[Note]:
    text = (
        "The borrower effect is normal among loans as they enter the data; its sign means nothing."
    )
    notes = [Note(text, "assumption", SPREAD)]
    if spread > _LARGEST_SOUND_SPREAD:
        text = (
            f"A borrower effect of {spread:.1f} is barely identified and hard to integrate. "
            "Try the model without it."
        )
        notes.append(Caution(text, "weak estimate", SPREAD))
    return notes
