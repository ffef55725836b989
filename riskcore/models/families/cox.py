"""Cox regression on loan age, with Efron's treatment of ties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from riskcore.compute import Floats, Lazy, map_parts, sum_parts
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, listing
from riskcore.models.estimation.equation import Estimate, Outcome
from riskcore.models.estimation.newton import Solution, global_tests, invert, maximise
from riskcore.models.estimation.solver import Chunk, Scaling
from riskcore.models.terms.encoding import (
    Encoding,
    column_names,
    column_slices,
    label_of,
    predictor,
)

_TAIL_SHARE = 0.1


@dataclass(frozen=True)
class Cox:
    """`baseline` is the hazard at each age from `youngest` on; its last value serves beyond."""

    encodings: tuple[Encoding, ...]
    estimates: tuple[float, ...]  # the first is the offset that centres the terms
    youngest: int
    baseline: tuple[float, ...]

    def intensity(self, rows: Rows) -> Floats:
        place = np.clip(rows.values(c.LOAN_AGE) - self.youngest, 0, len(self.baseline) - 1)
        risk = np.exp(np.minimum(predictor(self.encodings, np.array(self.estimates), rows), 35))
        return np.array(self.baseline)[place.astype(np.intp)] * risk

    def chance(self, rows: Rows) -> Floats:
        return -np.expm1(-self.intensity(rows))


@dataclass(frozen=True, eq=False)
class _RiskSets:
    """Each row is at risk at its own age only, so late entry and changing covariates are exact.

    Chunks are sorted by age, with the first row of each age in `more`.
    """

    chunks: Sequence[Chunk]
    centre: Floats
    ages: range
    spread: Floats

    def by_age(self, beta: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
        """The log-likelihood; and per age the gradient, information, baseline hazard and risk."""
        risk, dying, observed = sum_parts(lambda chunk: self._moments(chunk, beta), self.chunks)
        gradient, information = observed[:, 1:].copy(), np.zeros_like(risk[:, 1:, 1:])
        likelihood, baseline = float(gradient.sum(axis=0) @ beta), np.zeros(len(risk))
        for age in np.flatnonzero(observed[:, 0]):
            share = np.arange(round(observed[age, 0])) / observed[age, 0]
            total = risk[age, 0, 0] - share * dying[age, 0, 0]
            means = (risk[age, 0, 1:] - np.outer(share, dying[age, 0, 1:])) / total[:, None]
            likelihood -= np.log(total).sum()
            baseline[age] = (1 / total).sum()
            gradient[age] -= means.sum(axis=0)
            squares = baseline[age] * risk[age] - (share / total).sum() * dying[age]
            information[age] = squares[1:, 1:] - means.T @ means
        return likelihood, gradient, information, baseline, risk[:, 0, 0]

    def evaluate(self, beta: Floats) -> tuple[float, Floats, Floats]:
        likelihood, gradient, information, _, _ = self.by_age(beta)
        total = information.sum(axis=0)
        # A term that never varies within a risk set leaves only rounding noise.
        flat = np.diag(total) <= 1e-9 * np.abs(self.spread) ** 2
        total[flat], total[:, flat] = 0, 0
        return likelihood, gradient.sum(axis=0), total

    def _moments(self, chunk: Chunk, beta: Floats) -> tuple[Floats, Floats, Floats]:
        size = len(self.centre)
        risk, dying = np.zeros((2, len(self.ages), size, size))
        observed = np.zeros((len(self.ages), size))
        for age in np.flatnonzero(np.diff(chunk.more)):
            rows = slice(chunk.more[age], chunk.more[age + 1])
            z, y = chunk.x[:, rows] - self.centre[:, None], chunk.y[rows]
            weighted = z * np.exp(beta @ z[1:])
            risk[age], dying[age] = weighted @ z.T, weighted[:, y] @ z[:, y].T
            observed[age] = z[:, y].sum(axis=1)
        return risk, dying, observed


def estimate_cox(
    portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
) -> Estimate:
    ends = np.array(portfolio.map(lambda part: [f(part.numbers(c.AGE)) for f in (np.min, np.max)]))
    ages = range(int(ends.min()), int(ends.max()) + 1)

    def in_age_order(chunk: Chunk) -> Chunk:
        order = np.argsort(chunk.more.astype(np.int16), kind="stable")
        starts = np.searchsorted(chunk.more[order], np.arange(ages.start, ages.stop + 1))
        return Chunk(chunk.x.take(order, axis=1), chunk.y[order], more=starts)

    plain = outcome.chunks(portfolio, encodings, lambda rows: rows.own(c.AGE))
    chunks = (
        Lazy(in_age_order, plain) if isinstance(plain, Lazy) else map_parts(in_age_order, plain)
    )
    scaling = Scaling.of(chunks)
    unit = scaling.unit[1:]
    sets, null = _RiskSets(chunks, scaling.centre, ages, unit), np.zeros(len(unit))
    fit = maximise(sets.evaluate, null, unit)
    if full:
        fit = replace(fit, tests=global_tests(sets.evaluate, fit, null, unit > 0))
    _, gradient, information, baseline, risk = sets.by_age(fit.estimates)
    # Beyond the oldest age: the mean over the ages that hold the last tenth of the events.
    expected = baseline * risk
    tail = expected.cumsum() > (1 - _TAIL_SHARE) * expected.sum()
    levels = (*baseline.tolist(), float(expected[tail].sum() / risk[tail].sum()))
    estimates = (float(-fit.estimates @ scaling.centre[1:]), *fit.estimates.tolist())
    equation = Cox(tuple(encodings), estimates, ages.start, levels)
    result = Estimate.of(equation, outcome.name, column_names(encodings)[1:], fit)
    if not full or fit.aliased.all() or outcome.direction == 0:
        return result
    check = _proportionality(encodings, fit, gradient, information, np.array(ages, float))
    notes: list[str] = [
        f"Beyond the oldest age seen ({ages[-1]}), the baseline is held at its late average."
    ]
    if doubtful := list(check["term"][:-1][check["p_value"][:-1] < 0.01]):
        notes.append(
            Caution(
                f"Hazards are not proportional for {listing(doubtful)}: the effect "
                "changes with age."
            )
        )
    return replace(result, notes=(*result.notes, *notes), tables={"Proportional hazards": check})


def _proportionality(
    encodings: Sequence[Encoding],
    fit: Solution,
    gradient: Floats,
    information: Floats,
    ages: Floats,
) -> pd.DataFrame:
    """Score tests that each term's effect does not change in a straight line with age."""
    ages = ages - ages.mean()
    plain, once, twice = (np.tensordot(ages**power, information, 1) for power in range(3))
    variance = twice - once @ invert(plain, ~fit.aliased) @ once
    score, columns = ages @ gradient, np.arange(1, len(fit.estimates) + 1)
    groups = {
        label_of(encoding): span
        for encoding, span in zip(encodings, column_slices(encodings), strict=True)
        if encoding.names
    }
    rows = []
    for name, span in (groups | {"All terms": slice(1, len(columns) + 1)}).items():
        tested = (columns >= span.start) & (columns < span.stop) & ~fit.aliased
        statistic = float(score @ invert(variance, tested) @ score)
        rows.append((name, statistic, int(tested.sum()), chdtrc(tested.sum(), statistic)))
    return pd.DataFrame(rows, columns=["term", "chi_square", "degrees_of_freedom", "p_value"])
