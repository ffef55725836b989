"""Latent classes: unobserved groups with their own levels of default and prepayment."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import softmax

from riskcore.compute import Floats, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Progress
from riskcore.models.estimation.equation import DEFAULT, PREPAYMENT, Estimate
from riskcore.models.estimation.newton import Solution, climb, prior_precision
from riskcore.models.estimation.solver import Chunk, Scaling, solve
from riskcore.models.families.binary import Binary
from riskcore.models.families.mixture import Kinds, MixtureModel, loan_blocks, mix
from riskcore.models.model import results
from riskcore.models.spec import Spec
from riskcore.models.terms.choosing import TermChooser
from riskcore.models.terms.encoding import column_names, design

_MOST_CLASSES = 4
_STARTS = ((1.5, -1.0), (1.5, 1.0), (-1.0, 1.5))  # a new class's shifts in default and prepayment
_SEARCH_ROWS = 60_000
_SHIFT_PRIOR = 1 / 25  # keeps a class that never defaults finite


def _sums(chunk: Chunk, centres: Sequence[Floats], theta: Floats) -> list:
    """Both equations' centred terms, then per extra class its two shifts and its log odds."""
    sizes = [len(centre) for centre in centres]
    spans, extras = (
        (slice(0, sizes[0]), slice(sizes[0], sum(sizes))),
        np.vstack([[0, 0, 0], theta[sum(sizes) :].reshape(-1, 3)]),
    )
    classes, shares = len(extras), softmax(extras[:, 2])
    odds_at = sum(sizes) + 2 + 3 * np.arange(classes - 1)
    likelihood, gradient, information = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
    for rows, starts in loan_blocks(chunk, 5000):
        defaulted = chunk.y[rows]
        sides = (
            (chunk.x, defaulted, 1.0),
            (chunk.more[0], chunk.more[1][rows], ~defaulted * chunk.more[2]),
        )
        terms, scores, kept = (
            np.log(shares)[:, None],
            np.zeros((classes, len(theta), len(starts))),
            [],
        )
        for side, (design_, y, exposed) in enumerate(sides):
            x = design_[:, rows] - centres[side][:, None]
            eta = np.clip(theta[spans[side]] @ x + extras[:, side, None], -60, 30)
            lasts = 1 / (1 + np.exp(eta))
            terms = terms + np.add.reduceat((eta * y + np.log(lasts)) * exposed, starts, axis=1)
            scores[:, spans[side]] = np.add.reduceat(
                ((y - 1 + lasts) * exposed)[:, None] * x, starts, axis=2
            )
            scores[np.arange(1, classes), odds_at - 2 + side] = scores[1:, spans[side].start]
            kept.append((x, lasts * (1 - lasts) * exposed))
        scores[:, odds_at] = (np.eye(classes) - shares)[:, 1:, None]
        part, part_gradient, posterior, lost = mix(terms, scores)
        posterior = np.repeat(posterior, np.diff(starts, append=len(defaulted)), axis=1)
        for side, (x, weight) in enumerate(kept):
            span, at, weight = spans[side], odds_at - 2 + side, weight * posterior
            cross = x @ weight[1:].T
            information[span, span] += (x * weight.sum(axis=0)) @ x.T
            information[span, at] += cross
            information[at, span] += cross.T
            information[at, at] += cross[0]
        information[np.ix_(odds_at, odds_at)] += (
            len(starts) * (np.diag(shares) - np.outer(shares, shares))[1:, 1:]
        )
        likelihood, gradient, information = (
            likelihood + part,
            gradient + part_gradient,
            information - lost,
        )
    return [likelihood, gradient, information]


def fit_latent_classes(
    portfolio: Portfolio, spec: Spec, full: bool, progress: Progress
) -> MixtureModel:
    portfolio.require_history("Models of hidden differences")
    chooser, (exposed, prepaid) = TermChooser(portfolio, spec), PREPAYMENT.size(portfolio)
    prepays = spec.prepayment and 0 < prepaid < exposed
    terms = [
        chooser.choose(DEFAULT, arrears=False),
        chooser.choose(PREPAYMENT, arrears=False) if prepays else [],
    ]

    def chunks_of(loans: Portfolio) -> Sequence[Chunk]:
        return DEFAULT.chunks(
            loans, terms[0], lambda rows: (design(terms[1], rows), rows.partition.prepaid, prepays)
        )

    chunks, second = chunks_of(portfolio), PREPAYMENT.chunks(portfolio, terms[1])
    few = chunks_of(
        portfolio.sample_of(max(500, _SEARCH_ROWS * portfolio.loans // portfolio.rows))[0]
    )
    plain, scalings = (
        [solve(chunks), solve(second) if prepays else _absent()],
        [Scaling.of(chunks), Scaling.of(second)],
    )
    uncentre, centres = block_diag(*(s.uncentre for s in scalings)), [s.centre for s in scalings]
    aliased, separated = (
        np.concatenate([getattr(fit, name) for fit in plain]) for name in ("aliased", "separated")
    )
    prior = prior_precision(np.concatenate([s.unit for s in scalings])) * separated

    def search(data: Sequence[Chunk], start: Floats, tolerance: float) -> Solution:
        def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
            likelihood, gradient, information = sum_parts(
                lambda chunk: _sums(chunk, centres, theta), data
            )
            return likelihood, gradient, information

        extra = (len(start) - len(prior)) // 3
        # A sample may be separated where the whole is not.
        own = (
            prior
            + (data is few) * prior_precision(np.concatenate([s.unit for s in scalings])) / 100
        )
        free = np.append(~aliased, [True, prepays, True] * extra).astype(bool)
        return climb(
            evaluate,
            start * free,
            np.append(own, [_SHIFT_PRIOR] * 3 * extra),
            np.zeros(len(start)),
            tolerance,
            free,
        )

    def bic(fit: Solution) -> float:
        return float(np.log(portfolio.loans) * (~fit.aliased).sum() - 2 * fit.log_likelihood)

    fits = [
        search(
            chunks,
            np.linalg.solve(uncentre, np.concatenate([fit.estimates for fit in plain])),
            1e-7,
        )
    ]
    while len(fits) < (spec.classes or _MOST_CLASSES) and (
        spec.classes or bic(fits[-1]) == min(map(bic, fits))
    ):
        progress(len(fits) / _MOST_CLASSES, f"Searching for {len(fits) + 1} classes")
        tries = (
            search(few, np.append(fits[-1].estimates, [*shifts, -1.0]), 1e-2) for shifts in _STARTS
        )
        fits.append(search(chunks, max(tries, key=lambda fit: fit.log_likelihood).estimates, 1e-5))
    best = fits[-1] if spec.classes else min(fits, key=bic)
    extra = len(best.estimates) - len(prior)
    fit = replace(best, separated=np.append(separated, np.zeros(extra, bool))).mapped(
        block_diag(uncentre, np.eye(extra))
    )
    tried = pd.DataFrame(
        {
            "classes": range(1, len(fits) + 1),
            "log_likelihood": [f.log_likelihood for f in fits],
            "bic": map(bic, fits),
        }
    )
    return _model(portfolio, spec, chooser.notes, terms, prepays, fit, tried)


def _absent() -> Solution:
    return Solution(np.zeros(1), np.zeros((1, 1)), 0.0, np.ones(1, bool), np.zeros(1, bool), True)


def _model(
    portfolio: Portfolio,
    spec: Spec,
    notes: list[str],
    terms: list,
    prepays: bool,
    fit: Solution,
    tried: pd.DataFrame,
) -> MixtureModel:
    names = [column_names(each) for each in terms]
    edge = len(names[0]) + len(names[1])
    extras = np.vstack([[0, 0, 0], fit.estimates[edge:].reshape(-1, 3)])
    kinds = Kinds(
        tuple(softmax(extras[:, 2]).tolist()),
        tuple(extras[:, 0].tolist()),
        tuple(extras[:, 1].tolist()),
    )
    others = [f"Class {number} against class 1" for number in range(2, len(extras) + 1)]
    side = np.array([*[0] * len(names[0]), *[1] * len(names[1]), *[0, 1, 2] * len(others)])
    fits = []
    for place, name in enumerate(["default", "prepayment"][: 1 + prepays]):
        own = fit.only(side == place)
        equation = Binary(
            "logit", tuple(terms[place]), tuple(own.estimates[: len(names[place])].tolist())
        )
        fits.append(Estimate.of(equation, name, names[place] + others, own))
    classes = pd.DataFrame(
        {
            "class": range(1, len(extras) + 1),
            "share": kinds.shares,
            "default_odds_ratio": np.exp(kinds.default),
            "prepayment_odds_ratio": np.exp(kinds.prepayment),
        }
    )
    found = f"{len(extras)} classes" if others else "one class, so this is the plain logit hazard"
    notes.append(
        f"{'There are' if spec.classes else 'BIC favours'} {found}. Shares are among loans as "
        "they enter the data."
    )
    known = {
        "rows": portfolio.rows,
        "events": portfolio.defaults,
        "parameters": int((~fit.aliased).sum()),
    }
    return MixtureModel(
        **results(
            spec,
            fits,
            notes,
            likelihood="default and prepayment",
            tables={"Classes": classes, "Classes by BIC": tried},
            **known,
        ),
        default=fits[0].equation,
        prepayment=fits[1].equation if prepays else None,
        kinds=kinds,
    )
