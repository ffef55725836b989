"""Whether a model stays the same over time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Floats, sum_parts
from riskcore.data import columns as c
from riskcore.data.history import history
from riskcore.data.partition import Event
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.engine import Flows, Start, roll
from riskcore.messages import Unsupported
from riskcore.models.correction import corrections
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
    if not len(dates := dates[dates < portfolio.periods[-1]]):
        raise Unsupported("The history is too short to test for a break. Load more periods.")
    encodings = [
        e for e in model.equations[0].encodings if factors([e])[0].term.name != c.CALENDAR_PERIOD
    ]
    chunks = DEFAULT.chunks(portfolio, encodings, lambda rows: np.searchsorted(dates, rows.period))
    fit = solve(chunks)
    used = ~(fit.aliased | fit.separated)

    def add(chunk: Chunk) -> tuple[Floats, Floats]:
        chance = probability(fit.estimates @ chunk.x, "logit")
        parts = [
            (
                chunk.x[np.ix_(used, chunk.more == s)],
                chunk.y[chunk.more == s],
                chance[chunk.more == s],
            )
            for s in range(len(dates) + 1)
        ]
        return np.array([x @ (y - p) for x, y, p in parts]), np.array(
            [(x * (p * (1 - p))) @ x.T for x, _, p in parts]
        )

    scores, information = sum_parts(add, chunks)
    whiten = np.linalg.cholesky(invert(information.sum(axis=0)))
    scores, information = scores @ whiten, whiten.T @ information @ whiten
    values, vectors = np.linalg.eigh(information)
    normals = np.random.default_rng(0).standard_normal((_DRAWS, *scores.shape))
    drawn = np.concatenate(
        [
            scores[None],
            np.einsum("sij,dsj->dsi", vectors * np.sqrt(values.clip(0))[:, None], normals),
        ]
    )
    statistics = []
    for cut in range(1, len(dates) + 1):
        early = information[:cut].sum(axis=0)
        gap = drawn[:, :cut].sum(axis=1) - drawn.sum(axis=1) @ early
        spreads, axes = np.linalg.eigh(early - early @ early)
        statistics.append(
            (((gap @ axes) ** 2)[:, spreads > 1e-6] / spreads[spreads > 1e-6]).sum(axis=1)
        )
    largest, best = np.max(statistics, axis=0), int(np.argmax(np.array(statistics)[:, 0]))
    return Break(
        portfolio.calendar.label(dates[best]),
        float(largest[0]),
        float((largest >= largest[0]).mean()),
    )


def run_off(portfolio: Portfolio, result: Backtest, origin: int) -> pd.DataFrame:
    """The loans active at one of the refits, run forward by that day's model, and as they fared."""
    model = result.models[origin]
    steps = min(portfolio.periods[-1] - origin, _RUN_OFF_YEARS * portfolio.calendar.per_year)
    if steps < 1:
        raise Unsupported("No period follows that origin. Choose an earlier one.")

    def add(rows: Rows, flows: Flows) -> tuple[int, Floats]:
        sums = np.zeros((4, steps))
        sums[:2, : len(flows.default)] = flows.default.sum(axis=1), flows.prepayment.sum(axis=1)
        events: tuple[Event, Event] = ("default", "prepaid")
        for row, event in enumerate(events, 2):
            wait = rows.partition.wait(event, rows.index)
            # A loan that defaults, cures and then prepays has left by default.
            first = wait <= np.minimum(rows.partition.wait("default", rows.index), steps)
            sums[row] = np.bincount(wait[first] - 1, minlength=steps)
        return rows.shape[-1], sums

    path = macro_for(model, portfolio, origin, steps, result.plan.macro_path)
    start = Start(origin, path, corrections(model, portfolio, [origin])[0])
    loans, sums = zip(*roll(model, portfolio, start, steps, add), strict=True)
    names = [
        f"{kind}_{event}"
        for kind in ("predicted", "observed")
        for event in ("default", "prepayment")
    ]
    table = pd.DataFrame(np.sum(sums, axis=0).cumsum(axis=1).T / sum(loans), columns=names)
    table.insert(0, "step", np.arange(1, steps + 1))
    return table
