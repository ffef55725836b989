"""Whether a model stays the same over time."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from riskcore.compute import Floats, Ints, sum_parts
from riskcore.data import columns as c
from riskcore.data.history import history
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.engine import Run, Start, active_loans, roll
from riskcore.forecast.experience import experience_at_risk
from riskcore.messages import Unsupported
from riskcore.models.cycle import levels_at
from riskcore.models.estimation.equation import DEFAULT
from riskcore.models.estimation.newton import invert
from riskcore.models.estimation.solver import Chunk, probability, solve
from riskcore.models.model import Model
from riskcore.models.terms.encoding import factors
from riskcore.validation.backtests import Backtest
from riskcore.validation.windows import macro_for

_DRAWS = 2000
_RUN_OFF_YEARS = 10


def coefficient_drift(portfolio: Portfolio, result: Backtest) -> pd.DataFrame:
    """The default equation at each refit."""
    tables = [
        model.coefficients[["term", "estimate", "std_error"]].assign(
            trained_until=portfolio.calendar.label(period)
        )
        for period, model in result.models.items()
    ]
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class Break:
    """The largest score statistic for a change in all coefficients after `period`."""

    period: str | int
    statistic: float
    p_value: float


def structural_break(model: Model, portfolio: Portfolio) -> Break:
    """In a logit hazard on the default equation's terms, at up to seven dates that part the
    defaults.

    The p-value allows for the search, by seeded draws of the scores' normal law.
    """
    shares = history(portfolio)["defaults"].cumsum() / portfolio.defaults
    dates = np.unique([shares.index[shares >= share][0] for share in np.arange(2, 9) / 10])
    dates = dates[dates < portfolio.periods[-1]]
    if not len(dates):
        raise Unsupported("The history is too short to test for a break. Load more periods.")
    scores, information = _scores_between(dates, model, portfolio)
    observed = _break_statistics(scores[None], information)[:, 0]
    by_chance = _break_statistics(_drawn_scores(information), information).max(axis=0)
    best = int(np.argmax(observed))
    p_value = (1 + (by_chance >= observed[best]).sum()) / (1 + _DRAWS)
    return Break(portfolio.calendar.label(dates[best]), float(observed[best]), float(p_value))


def _scores_between(dates: Ints, model: Model, portfolio: Portfolio) -> tuple[Floats, Floats]:
    """The pooled fit's score and information in each span between the dates.

    The shapes are (spans, terms) and (spans, terms, terms), scaled so that the information adds
    up to the identity.
    """
    encodings = [
        encoding
        for encoding in model.equations[0].encodings
        if factors([encoding])[0].term.name != c.CALENDAR_PERIOD
    ]
    chunks = DEFAULT.chunks(portfolio, encodings, lambda rows: np.searchsorted(dates, rows.period))
    fit = solve(chunks)
    estimated = ~(fit.aliased | fit.separated)

    def add(chunk: Chunk) -> tuple[Floats, Floats]:
        chance = probability(fit.estimates @ chunk.x, "logit")
        span_of_row = chunk.more
        scores = []
        information = []
        for span in range(len(dates) + 1):
            within = span_of_row == span
            x = chunk.x[np.ix_(estimated, within)]
            p = chance[within]
            scores.append(x @ (chunk.y[within] - p))
            information.append((x * (p * (1 - p))) @ x.T)
        return np.array(scores), np.array(information)

    scores, information = sum_parts(add, chunks)
    whiten = np.linalg.cholesky(invert(information.sum(axis=0)))
    return scores @ whiten, whiten.T @ information @ whiten


def _drawn_scores(information: Floats) -> Floats:
    """Scores as they fall when nothing changes: normal, with the information as covariance."""
    variances, axes = np.linalg.eigh(information)
    roots = axes * np.sqrt(variances.clip(0))[:, None]
    normals = np.random.default_rng(0).standard_normal((_DRAWS, *variances.shape))
    return np.einsum("sij,dsj->dsi", roots, normals)


def _break_statistics(scores: Floats, information: Floats) -> Floats:
    """The score statistic by date and draw, from scores by draw, span and term.

    With score S and information I before the date, and total score T, it is G' (I - I I)⁻ G,
    where G = S - I T.
    """
    statistics = []
    for spans in range(1, len(information)):
        early = information[:spans].sum(axis=0)
        gap = scores[:, :spans].sum(axis=1) - scores.sum(axis=1) @ early
        variances, axes = np.linalg.eigh(early - early @ early)
        varies = variances > 1e-6
        statistics.append(((gap @ axes[:, varies]) ** 2 / variances[varies]).sum(axis=1))
    return np.array(statistics)


def run_off(portfolio: Portfolio, result: Backtest, origin: int) -> pd.DataFrame:
    """The loans active at one of the refits, run forward by that day's model, and as they fared."""
    model = result.models[origin]
    steps = min(portfolio.periods[-1] - origin, _RUN_OFF_YEARS * portfolio.calendar.per_year)
    if steps < 1:
        raise Unsupported("No period follows that origin. Choose an earlier one.")

    def totals(run: Run) -> tuple[int, pd.DataFrame]:
        rows, flows = run.rows, run.flows
        to_default = rows.partition.wait("default", rows.index)
        to_prepayment = rows.partition.wait("prepaid", rows.index)
        # A loan that defaults, cures and then prepays has left by default.
        prepaid = to_prepayment <= np.minimum(to_default, steps)
        after_maturity = (0, steps - len(flows.default))
        by_step = {
            "predicted_default": np.pad(flows.default.sum(axis=1, dtype=float), after_maturity),
            "predicted_prepayment": np.pad(
                flows.prepayment.sum(axis=1, dtype=float), after_maturity
            ),
            "observed_default": np.bincount(to_default[to_default <= steps] - 1, minlength=steps),
            "observed_prepayment": np.bincount(to_prepayment[prepaid] - 1, minlength=steps),
        }
        return rows.shape[-1], pd.DataFrame(by_step)

    path = macro_for(model, portfolio, origin, steps, result.plan.macro_path, result.baseline)
    experience = experience_at_risk(model, portfolio.until(origin, result.plan.window))
    factors = experience.factors
    levels = levels_at(factors, model, portfolio, [origin])[0] if factors else ()
    start = Start(path, experience.adjustments(model, portfolio.definitions, levels))
    book = active_loans(model, portfolio, origin, steps, result.chosen)
    if not (blocks := roll(book, start, steps, totals)):
        raise Unsupported("No loan in view was active then. Choose another origin.")
    loans, tables = zip(*blocks, strict=True)
    table = reduce(pd.DataFrame.add, tables).cumsum() / sum(loans)
    table.insert(0, "step", np.arange(1, steps + 1))
    return table
