"""Incomes for loans, from the survey households of the same year and payment quantile."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Unsupported

DRAWS = 20
_MOST_QUANTILES = 50


def _payment(rows: Rows) -> Floats:
    """Balance over remaining term, which ranks loans as their payments would."""
    return rows.own(c.BALANCE) / rows.periods_left


@dataclass(frozen=True)
class Incomes:
    """Per year from `first_year`: the loans' payment quantiles, and log incomes for each.

    The draws are evenly spaced quantiles of the households' incomes, so they need no seed.
    """

    first_year: int
    edges: tuple[tuple[float, ...], ...]
    draws: tuple[tuple[tuple[float, ...], ...], ...]

    def of(self, rows: Rows) -> Floats:
        """Loans by draws. A projection keeps those of its origin."""
        years = rows.partition.period[rows.index] // rows.portfolio.calendar.per_year
        year, payment, edges = (
            np.clip(years - self.first_year, 0, len(self.edges) - 1),
            _payment(rows),
            np.array(self.edges),
        )
        quantile = np.where(
            np.isnan(payment), edges.shape[1] // 2, (payment[:, None] > edges[year]).sum(axis=1)
        )
        return np.array(self.draws)[year, quantile]


def match_incomes(portfolio: Portfolio, notes: list[str]) -> Incomes:
    survey, per_year = portfolio.survey, portfolio.calendar.per_year
    years = range(portfolio.periods[0] // per_year, portfolio.periods[-1] // per_year + 1)
    if survey is None or not (known := survey.filter(pl.col("year") <= years[-1])).height:
        raise Unsupported(
            f"Integrating income out needs a survey with a year up to {years[-1]}. Load "
            "one (--survey)."
        )

    def sample(part: Partition) -> Floats:
        rows = Rows.history(
            portfolio, part, np.flatnonzero(part.numbers(c.DRAW) < 5 * portfolio.sample_share)
        )
        return np.array([rows.period // per_year, _payment(rows)])

    year_of, payments = np.concatenate(portfolio.map(sample), axis=1)
    if np.isnan(payments).all():
        raise Unsupported("Matching loans to the survey needs a column with the role 'balance'.")
    waves = {
        year: wave["income"].log().to_numpy()
        for (year,), wave in known.partition_by("year", as_dict=True).items()
    }
    groups = int(np.clip(min(map(len, waves.values())) // DRAWS, 1, _MOST_QUANTILES))
    middles, centre = (np.arange(DRAWS) + 0.5) / DRAWS, float(waves[min(waves)].mean())
    edges, draws = [], []
    for year in years:
        own = payments[(year_of == year) & ~np.isnan(payments)]
        edges.append(
            tuple(
                np.nanquantile(
                    own if len(own) else payments, np.arange(1, groups) / groups
                ).tolist()
            )
        )
        wave = waves[max((each for each in waves if each <= year), default=min(waves))]
        draws.append(
            tuple(
                tuple((np.quantile(part, middles) - centre).tolist())
                for part in np.array_split(wave, groups)
            )
        )
    notes.append(
        f"Income is integrated out: {DRAWS} log incomes per row, from the survey's "
        f"latest year up to the row's, in the same one of {groups} payment quantiles."
    )
    return Incomes(years[0], tuple(edges), tuple(draws))
