"""Latent classes: unobserved groups with their own levels of default and prepayment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import softmax

from riskcore.compute import Flags, Floats, Ints, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, Progress
from riskcore.models.estimation.equation import DEFAULT, PREPAYMENT, Estimate
from riskcore.models.estimation.newton import Solution, climb, prior_precision
from riskcore.models.estimation.solver import Chunk, Scaling, solve
from riskcore.models.families.binary import Binary
from riskcore.models.families.hazard import fits_prepayment
from riskcore.models.families.mixture import (
    LEAST_LOG_ODDS,
    MOST_LOG_ODDS,
    Kinds,
    MixtureModel,
    loan_blocks,
    mix,
)
from riskcore.models.model import shared_fields
from riskcore.models.spec import Spec
from riskcore.models.terms.automatic import chooser_for
from riskcore.models.terms.encoding import Encoding, column_names, design

_MOST_CLASSES = 4  # that BIC may choose
_PER_CLASS = 3  # parameters: a shift in default, one in prepayment, and the log odds of its share
_NEW_CLASS_STARTS = ((1.5, -1.0, -1.0), (1.5, 1.0, -1.0), (-1.0, 1.5, -1.0))
_CLASS_PRIOR = 1 / 25  # a precision, which keeps a class that never defaults finite
_FAINT_PRIOR = 0.01  # of the usual one, since a sample may be separated where the whole is not
_SEARCH_ROWS = 60_000
_LEAST_SEARCH_LOANS = 500
_BLOCK_ROWS = 5000
_ONE_CLASS_TOLERANCE = 1e-7
_TRIAL_TOLERANCE = 1e-2
_TOLERANCE = 1e-5


class LatentClassModel(MixtureModel):
    """A finite mixture of logit hazards, whose classes share slopes and differ in intercepts."""

    @classmethod
    def fit(cls, portfolio: Portfolio, spec: Spec, full: bool, progress: Progress) -> Self:
        """Maximise `_log_likelihood`, adding classes up to `spec.classes` or while BIC falls."""
        portfolio.require_history("Models of hidden differences")
        chooser = chooser_for(portfolio, spec)
        prepays = fits_prepayment(portfolio, spec)
        default_terms = chooser.choose(DEFAULT, arrears=False)
        prepayment_terms = chooser.choose(PREPAYMENT, arrears=False) if prepays else []
        search = _Search(portfolio, default_terms, prepayment_terms, prepays)
        tried = search.add_classes(spec.classes, progress)
        fit = search.uncentred(tried[-1] if spec.classes else min(tried, key=search.bic))

        layout = search.layout(fit.estimates)
        default = _as_estimate(DEFAULT.name, default_terms, fit, layout.default)
        fits = [default]
        if prepays:
            fits.append(_as_estimate(PREPAYMENT.name, prepayment_terms, fit, layout.prepayment))
        kinds = Kinds(
            shares=tuple(layout.shares(fit.estimates).tolist()),
            default=tuple(_by_class(fit.estimates, layout.default.shifts).tolist()),
            prepayment=tuple(_by_class(fit.estimates, layout.prepayment.shifts).tolist()),
        )
        by_bic = pd.DataFrame(
            {
                "classes": range(1, len(tried) + 1),
                "log_likelihood": [each.log_likelihood for each in tried],
                "bic": [search.bic(each) for each in tried],
            }
        )
        fields = shared_fields(
            spec,
            fits,
            [*chooser.notes, _note_on_classes(spec, len(kinds.shares))],
            likelihood="default and prepayment",
            rows=portfolio.rows,
            events=portfolio.defaults,
            parameters=int((~fit.aliased).sum()),
            tables={"Classes": _class_table(kinds), "Classes by BIC": by_bic},
        )
        prepayment = fits[1].equation if prepays else None
        return cls(**fields, default=default.equation, prepayment=prepayment, kinds=kinds)


class _Places(NamedTuple):
    """Where one equation's parameters stand: its terms, and its shift in each later class."""

    terms: slice
    shifts: Ints


@dataclass(frozen=True, eq=False)
class _Layout:
    """The order of the parameters: both equations' terms, then three per class after the first."""

    default: _Places
    prepayment: _Places
    share_odds: Ints

    def shares(self, theta: Floats) -> Floats:
        return softmax(_by_class(theta, self.share_odds))


def _by_class(theta: Floats, places: Ints) -> Floats:
    """A parameter of each class. The first class is the reference, and has 0."""
    return np.append(0, theta[places])


@dataclass(frozen=True, eq=False)
class _Prepayments:
    """What a chunk holds beside its defaults: the design and the events of prepayment."""

    x: Floats
    prepaid: Flags


class _Search:
    """The search for the maximum, in centred terms. It starts from a plain logit for each exit."""

    def __init__(
        self,
        portfolio: Portfolio,
        default_terms: Sequence[Encoding],
        prepayment_terms: Sequence[Encoding],
        prepays: bool,
    ) -> None:
        def prepayments(rows: Rows) -> _Prepayments:
            return _Prepayments(design(prepayment_terms, rows), rows.partition.prepaid)

        self.loans = portfolio.loans
        self.prepays = prepays
        self.chunks = DEFAULT.chunks(portfolio, default_terms, prepayments)
        sample_loans = max(_LEAST_SEARCH_LOANS, _SEARCH_ROWS * portfolio.loans // portfolio.rows)
        sample, _ = portfolio.sample_of(sample_loans)
        self.sample = DEFAULT.chunks(sample, default_terms, prepayments)

        of_prepayment = PREPAYMENT.chunks(portfolio, prepayment_terms)
        logits = [solve(self.chunks), solve(of_prepayment) if prepays else _dropped_intercept()]
        scalings = [Scaling.of(self.chunks), Scaling.of(of_prepayment)]
        self.default_centre = scalings[0].centre
        self.prepayment_centre = scalings[1].centre
        self.uncentre = block_diag(*(scaling.uncentre for scaling in scalings))
        self.prior = prior_precision(np.concatenate([scaling.unit for scaling in scalings]))
        self.aliased = np.concatenate([logit.aliased for logit in logits])
        self.separated = np.concatenate([logit.separated for logit in logits])
        estimates = np.concatenate([logit.estimates for logit in logits])
        self.start = np.linalg.solve(self.uncentre, estimates)

    def add_classes(self, classes: int | None, progress: Progress) -> list[Solution]:
        """The fits with 1, 2, ... classes. Each new class is tried on a sample, then refined."""
        penalty = self.prior * self.separated
        sample_penalty = penalty + _FAINT_PRIOR * self.prior
        fits = [self._climb(self.chunks, self.start, penalty, _ONE_CLASS_TOLERANCE)]
        while len(fits) < (classes or _MOST_CLASSES):
            progress(len(fits) / _MOST_CLASSES, f"Searching for {len(fits) + 1} classes")
            starts = [np.append(fits[-1].estimates, new) for new in _NEW_CLASS_STARTS]
            trials = [
                self._climb(self.sample, start, sample_penalty, _TRIAL_TOLERANCE)
                for start in starts
            ]
            best = max(trials, key=lambda fit: fit.log_likelihood)
            fits.append(self._climb(self.chunks, best.estimates, penalty, _TOLERANCE))
            improved = self.bic(fits[-1]) <= self.bic(fits[-2])
            if classes is None and not improved:
                break
        return fits

    def bic(self, fit: Solution) -> float:
        """Schwarz's criterion, counting loans, since a class belongs to a loan."""
        return float(np.log(self.loans) * (~fit.aliased).sum() - 2 * fit.log_likelihood)

    def uncentred(self, fit: Solution) -> Solution:
        """For the terms as they are, with the separation that the plain logits found."""
        of_classes = len(fit.estimates) - len(self.start)
        separated = np.append(self.separated, np.zeros(of_classes, bool))
        change = block_diag(self.uncentre, np.eye(of_classes))
        return replace(fit, separated=separated).mapped(change)

    def layout(self, theta: Floats) -> _Layout:
        """Of parameters with as many classes as `theta` has."""
        default_terms = len(self.default_centre)
        terms = len(self.start)
        firsts = np.arange(terms, len(theta), _PER_CLASS)
        return _Layout(
            default=_Places(slice(0, default_terms), firsts),
            prepayment=_Places(slice(default_terms, terms), firsts + 1),
            share_odds=firsts + 2,
        )

    def _climb(
        self, chunks: Sequence[Chunk], start: Floats, term_penalty: Floats, tolerance: float
    ) -> Solution:
        layout = self.layout(start)
        # The sums may go to a cluster, so they must not refer to this object and its rows.
        centres = (self.default_centre, self.prepayment_centre)
        prepays = self.prepays

        def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
            likelihood, gradient, information = sum_parts(
                lambda chunk: _log_likelihood(chunk, theta, layout, centres, prepays), chunks
            )
            return likelihood, gradient, information

        of_classes = len(start) - len(self.start)
        free = np.append(~self.aliased, np.ones(of_classes, bool))
        free[layout.prepayment.shifts] = prepays
        penalty = np.append(term_penalty, np.full(of_classes, _CLASS_PRIOR))
        # The logits have found the separated terms; with units of 0 the search looks for no more.
        return climb(evaluate, start * free, penalty, np.zeros(len(start)), tolerance, free)


def _dropped_intercept() -> Solution:
    """Holds the place of the prepayment equation where there is none."""
    return Solution(
        estimates=np.zeros(1),
        covariance=np.zeros((1, 1)),
        log_likelihood=0.0,
        aliased=np.ones(1, bool),
        separated=np.zeros(1, bool),
        converged=True,
    )


class _Exit(NamedTuple):
    """One equation's part in a block of rows."""

    places: _Places
    x: Floats
    happened: Flags
    exposed: Floats | float  # 1 or 0


def _log_likelihood(
    chunk: Chunk, theta: Floats, layout: _Layout, centres: tuple[Floats, Floats], prepays: bool
) -> tuple[float, Floats, Floats]:
    """The mixture's log-likelihood, its gradient and the information.

    In class k, a row's chance of default is d = logistic(xβ + aₖ), and that of prepayment given no
    default is p = logistic(x'β' + bₖ). With the classes' shares πₖ, a loan's likelihood is

        L = Σ over classes of πₖ Π over the loan's rows of d, (1 - d) p or (1 - d) (1 - p)

    as the row defaults, prepays or lasts. These are the mass points of Heckman and Singer (1984),
    as Deng, Quigley and Van Order (2000) use them for the two exits of a mortgage.
    """
    default_centre, prepayment_centre = centres
    likelihood = 0.0
    gradient = np.zeros(len(theta))
    information = np.zeros((len(theta), len(theta)))
    for rows, starts in loan_blocks(chunk, _BLOCK_ROWS):
        defaulted = chunk.y[rows]
        x = chunk.x[:, rows] - default_centre[:, None]
        exits = [_Exit(layout.default, x, defaulted, exposed=1.0)]
        if prepays:
            x = chunk.more.x[:, rows] - prepayment_centre[:, None]
            exposed = (~defaulted).astype(float)
            exits.append(_Exit(layout.prepayment, x, chunk.more.prepaid[rows], exposed))
        block_likelihood, block_gradient, block_information = _block(exits, starts, theta, layout)
        likelihood += block_likelihood
        gradient += block_gradient
        information += block_information
    return likelihood, gradient, information


def _block(
    exits: Sequence[_Exit], starts: Ints, theta: Floats, layout: _Layout
) -> tuple[float, Floats, Floats]:
    """`_log_likelihood` for the loans whose first rows are `starts`."""
    shares = layout.shares(theta)
    classes = len(shares)
    log_joint = np.log(shares)[:, None]
    scores = np.zeros((classes, len(theta), len(starts)))
    scores[:, layout.share_odds] = (np.eye(classes) - shares)[:, 1:, None]
    variances = []
    for (terms, shifts), x, happened, exposed in exits:
        # Classes by rows.
        log_odds = theta[terms] @ x + _by_class(theta, shifts)[:, None]
        log_odds = np.clip(log_odds, LEAST_LOG_ODDS, MOST_LOG_ODDS)
        lasts = 1 / (1 + np.exp(log_odds))
        log_chance = (log_odds * happened + np.log(lasts)) * exposed
        residual = (happened - 1 + lasts) * exposed
        variances.append(lasts * (1 - lasts) * exposed)
        log_joint = log_joint + np.add.reduceat(log_chance, starts, axis=1)
        scores[:, terms] = np.add.reduceat(residual[:, None] * x, starts, axis=2)
        # Within its class, a shift acts as the intercept does.
        scores[np.arange(1, classes), shifts] = scores[1:, terms.start]
    mixed = mix(log_joint, scores, np.diff(starts, append=len(exits[0].happened)))

    # The information that there would be, were each loan's class known.
    information = np.zeros((len(theta), len(theta)))
    for ((terms, shifts), x, _, _), variance in zip(exits, variances, strict=True):
        weight = variance * mixed.posterior
        cross = x @ weight[1:].T
        information[terms, terms] = (x * weight.sum(axis=0)) @ x.T
        information[terms, shifts] = cross
        information[shifts, terms] = cross.T
        information[shifts, shifts] = cross[0]
    of_shares = len(starts) * (np.diag(shares) - np.outer(shares, shares))
    information[np.ix_(layout.share_odds, layout.share_odds)] = of_shares[1:, 1:]
    return mixed.log_likelihood, mixed.gradient, information - mixed.lost_information


def _as_estimate(
    name: str, encodings: Sequence[Encoding], fit: Solution, places: _Places
) -> Estimate:
    """One equation's results: its terms, and then its shift in each class after the first."""
    own = np.zeros(len(fit.estimates), bool)
    own[places.terms] = True
    own[places.shifts] = True
    shifts = [f"Class {number} against class 1" for number in range(2, len(places.shifts) + 2)]
    equation = Binary("logit", tuple(encodings), tuple(fit.estimates[places.terms].tolist()))
    return Estimate.of(equation, name, column_names(encodings) + shifts, fit.only(own))


def _class_table(kinds: Kinds) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "class": range(1, len(kinds.shares) + 1),
            "share": kinds.shares,
            "default_odds_ratio": np.exp(kinds.default),
            "prepayment_odds_ratio": np.exp(kinds.prepayment),
        }
    )


def _note_on_classes(spec: Spec, classes: int) -> Note:
    basis = "There are" if spec.classes else "BIC favours"
    found = f"{classes} classes" if classes > 1 else "one class, so this is the plain logit hazard"
    return Note(f"{basis} {found}. Shares are among loans as they enter the data.", "method")
