"""The simulated-likelihood hazard: income integrated out, and a lasting borrower effect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.compute import Floats, map_parts, sum_parts
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, Progress, Unsupported
from riskcore.models.estimation.equation import DEFAULT, PREPAYMENT, Estimate
from riskcore.models.estimation.newton import climb, prior_precision
from riskcore.models.estimation.solver import Chunk, Scaling, solve
from riskcore.models.families.binary import Binary, estimate_binary
from riskcore.models.families.income import match_incomes
from riskcore.models.families.mixture import Kinds, MixtureModel, initial_ltv, loan_blocks, mix
from riskcore.models.model import results
from riskcore.models.spec import Spec
from riskcore.models.terms.choosing import TermChooser
from riskcore.models.terms.encoding import INTERCEPT, column_names

INCOME, SPREAD = "ln income", "Borrower effect (standard deviation)"
_NODES = 21
_BLOCK_CELLS = 400_000


def _quadrature(effect: bool) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes and weights for a standard normal, without the negligible ones."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES if effect else 1)
    kept = weights > 1e-8 * weights.sum()
    return nodes[kept], weights[kept] / weights[kept].sum()


def _sums(chunk: Chunk, centre: Floats, theta: Floats, nodes: Floats, weights: Floats) -> list:
    """The last two parameters are income's effect and the borrower effect's size.

    A loan's likelihood is averaged over the borrower effect as a whole, since that lasts.
    """
    incomes, scale = chunk.more
    size, draws = len(theta), incomes.shape[1]
    likelihood, gradient, information, slopes = 0.0, np.zeros(size), np.zeros((size, size)), 0.0
    for rows, starts in loan_blocks(chunk, _BLOCK_CELLS // len(nodes) // max(draws, 8)):
        x, y, income = chunk.x[:, rows] - centre[:, None], chunk.y[rows], incomes[rows]
        effect = scale[rows, None] * nodes
        odds = np.exp(np.clip((theta[:-2] @ x)[:, None] + theta[-1] * effect, -60, 30))
        lasts = 1 / (1 + odds[:, :, None] * np.exp(np.clip(theta[-2] * income, -30, 30))[:, None])
        powers = np.stack([np.ones_like(income), income, income**2], axis=2) / draws
        chance = 1 - lasts
        slope = lasts * chance
        # Rows by nodes: the outcome's chance, and its first and second derivatives over that
        # chance.
        found = np.maximum(
            np.where(
                y[:, None], (chance @ powers[:, :, :1])[..., 0], (lasts @ powers[:, :, :1])[..., 0]
            ),
            1e-300,
        )
        signed = np.where(y, 1.0, -1.0)[:, None, None] / found[..., None]
        raw = slope @ powers[:, :, :2]
        first, second = raw * signed, (slope * (lasts - chance)) @ powers * signed
        a, b = first[..., 0], first[..., 1]
        by_row = [a.T[:, None] * x, b.T[:, None], (a * effect).T[:, None]]
        scores = np.concatenate([np.add.reduceat(each, starts, axis=2) for each in by_row], axis=1)
        terms = np.add.reduceat(np.log(found), starts).T + np.log(weights)[:, None]
        part, part_gradient, posterior, lost = mix(terms, scores)
        posterior = np.repeat(posterior, np.diff(starts, append=len(y)), axis=1).T
        aa, ab, bb = (
            posterior * (u * v - second[..., k])
            for k, (u, v) in enumerate([(a, a), (a, b), (b, b)])
        )
        cross = x @ np.column_stack([ab.sum(axis=1), (aa * effect).sum(axis=1)])
        corner = np.array(
            [[bb.sum(), (ab * effect).sum()], [(ab * effect).sum(), (aa * effect**2).sum()]]
        )
        information += np.block([[(x * aa.sum(axis=1)) @ x.T, cross], [cross.T, corner]]) - lost
        likelihood, gradient, slopes = (
            likelihood + part,
            gradient + part_gradient,
            slopes + (posterior * raw[..., 0]).sum(),
        )
    return [likelihood, gradient, information, slopes]


def fit_heterogeneity(
    portfolio: Portfolio, spec: Spec, full: bool, progress: Progress
) -> MixtureModel:
    portfolio.require_history("Models of hidden differences")
    scaled, effect = spec.borrower_effect == "ltv", spec.borrower_effect != "none"
    if scaled and not portfolio.roles.keys() & {"ltv", "original_ltv"}:
        raise Unsupported(
            "Scaling the borrower effect needs a column with the role 'original_ltv'."
        )
    chooser = TermChooser(portfolio, spec)
    notes, encodings = chooser.notes, chooser.choose(DEFAULT, arrears=False)
    with_income = portfolio.survey is not None if spec.income is None else spec.income
    incomes = match_incomes(portfolio, notes) if with_income else None

    def more(rows: Rows) -> tuple[Floats, Floats]:
        size = rows.shape[-1]
        return incomes.of(rows) if incomes else np.zeros((size, 1)), initial_ltv(
            rows
        ) if scaled else np.ones(size)

    chunks = DEFAULT.chunks(portfolio, encodings, more)
    plain, scaling, (nodes, weights) = solve(chunks), Scaling.of(chunks), _quadrature(effect)
    passes: list[float] = []

    def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
        progress(min(0.1 + len(passes) / 15, 0.9), "Maximising the simulated likelihood")
        likelihood, gradient, information, slopes = sum_parts(
            lambda c: _sums(c, scaling.centre, theta, nodes, weights), chunks
        )
        passes.append(slopes / portfolio.rows)
        return likelihood, gradient, information

    uncentre = np.eye(len(scaling.centre) + 2)
    uncentre[:-2, :-2] = scaling.uncentre
    start = np.linalg.solve(uncentre, np.append(plain.estimates, [0, 0.5 * effect]))
    free, separated = (
        np.append(~plain.aliased, [with_income, effect]),
        np.append(plain.separated, [False, False]),
    )
    penalty = prior_precision(np.append(scaling.unit, [0, 0])) * separated
    fit = climb(evaluate, start, penalty, np.zeros(len(start)), 1e-7, free).mapped(uncentre)
    fit.estimates[-1] = abs(fit.estimates[-1])
    *beta, income_effect, spread = fit.estimates.tolist()
    asked = np.append(np.ones(len(beta), bool), [with_income, effect])
    names = np.array([*column_names(encodings), INCOME, SPREAD])
    equation = Binary("logit", tuple(encodings), tuple(beta))
    main = Estimate.of(
        equation, "default", names[asked].tolist(), replace(fit, separated=separated).only(asked)
    )
    table = main.table
    table["marginal_effect"] = (passes[-1] * table["estimate"]).where(
        ~table["term"].isin([INTERCEPT, SPREAD])
    )
    fits = [main, *plain_prepayment(portfolio, chooser, full)]
    if effect:
        notes.append(
            "The borrower effect is normal among loans as they enter the data; its sign "
            "means nothing."
        )
    if spread > 3:
        notes.append(
            Caution(
                f"A borrower effect of {spread:.1f} is barely identified and hard to "
                "integrate. Try the model without it."
            )
        )
    kinds = Kinds(
        tuple(weights.tolist()), tuple((spread * nodes).tolist()), (0.0,) * len(nodes), scaled
    )
    tables = (
        {"Default by income group": _by_income(chunks, fit.estimates)} if incomes and full else {}
    )
    return MixtureModel(
        **results(
            spec,
            fits,
            notes,
            likelihood="default",
            rows=portfolio.rows,
            events=portfolio.defaults,
            tables=tables,
        ),
        default=equation,
        prepayment=fits[1].equation if len(fits) > 1 else None,
        kinds=kinds,
        incomes=incomes,
        income_effect=income_effect,
    )


def plain_prepayment(portfolio: Portfolio, chooser: TermChooser, full: bool) -> list[Estimate]:
    exposed, prepaid = PREPAYMENT.size(portfolio)
    if not (chooser.spec.prepayment and 0 < prepaid < exposed):
        return []
    return [
        estimate_binary(
            "logit", portfolio, PREPAYMENT, chooser.choose(PREPAYMENT, arrears=False), full
        )
    ]


def _by_income(chunks: Sequence[Chunk], theta: Floats) -> pd.DataFrame:
    """Each default is shared among its row's incomes by how likely they make it."""
    edges = np.quantile(
        np.concatenate(map_parts(lambda c: c.more[0][::97].ravel(), chunks)), [0.2, 0.4, 0.6, 0.8]
    )

    def add(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        income = chunk.more[0]
        odds = np.exp(
            np.minimum(
                (theta[:-2] @ chunk.x[:, chunk.y])[:, None] + theta[-2] * income[chunk.y], 30
            )
        )
        chance, group = odds / (1 + odds), np.searchsorted(edges, income)
        shares = (chance / chance.sum(axis=1, keepdims=True)).ravel()
        return np.bincount(group[chunk.y].ravel(), shares, 5), np.bincount(
            group.ravel(), minlength=5
        ) / income.shape[1]

    defaults, rows = sum_parts(add, chunks)
    return pd.DataFrame(
        {
            "income_fifth": ["Lowest", "Second", "Middle", "Fourth", "Highest"],
            "hazard": defaults / np.maximum(rows, 1e-9),
        }
    )
