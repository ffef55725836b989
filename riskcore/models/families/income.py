"""Incomes for loans, from the survey households of the same year and payment quantile."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, Remedy, Unsupported

DRAWS = 20
_MOST_QUANTILES = 50
_SAMPLE_MULTIPLE = 5  # of the usual sample for quantiles, since these are taken year by year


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
        """Log incomes, as loans by draws. A projection keeps those of its origin."""
        years = rows.partition.period[rows.index] // rows.portfolio.calendar.per_year
        year = np.clip(years - self.first_year, 0, len(self.edges) - 1)
        edges = np.array(self.edges)
        payment = _payment(rows)
        quantile = (payment[:, None] > edges[year]).sum(axis=1)
        quantile[np.isnan(payment)] = edges.shape[1] // 2  # the middle one
        return np.array(self.draws)[year, quantile]

    @property
    def note(self) -> Note:
        """How the incomes were matched, for the model's reader."""
        return Note(
            f"Income is integrated out: {DRAWS} log incomes per row, from the survey's latest "
            f"year up to the row's, in the same one of {len(self.draws[0])} payment quantiles.",
            "method",
        )


def match_incomes(portfolio: Portfolio) -> Incomes:
    """Cut each year's loans and households into the same number of quantiles of payment.

    Log incomes are measured from their mean in the survey's first year.
    """
    per_year = portfolio.calendar.per_year
    years = range(portfolio.periods[0] // per_year, portfolio.periods[-1] // per_year + 1)
    waves = _log_incomes_by_year(portfolio, years[-1])
    year_of, payments = _sampled_payments(portfolio)
    fewest_households = min(len(wave) for wave in waves.values())
    groups = int(np.clip(fewest_households // DRAWS, 1, _MOST_QUANTILES))
    centre = float(waves[min(waves)].mean())
    cuts = np.arange(1, groups) / groups
    middles = (np.arange(DRAWS) + 0.5) / DRAWS

    def edges_in(year: int) -> tuple[float, ...]:
        own = payments[(year_of == year) & ~np.isnan(payments)]
        return tuple(np.nanquantile(own if len(own) else payments, cuts).tolist())

    def draws_in(year: int) -> tuple[tuple[float, ...], ...]:
        latest = max((each for each in waves if each <= year), default=min(waves))
        by_payment = np.array_split(waves[latest], groups)
        return tuple(tuple((np.quantile(group, middles) - centre).tolist()) for group in by_payment)

    return Incomes(years[0], tuple(map(edges_in, years)), tuple(map(draws_in, years)))


def _log_incomes_by_year(portfolio: Portfolio, last_year: int) -> dict[int, Floats]:
    """Households stay in the survey's order, which is by payment."""
    survey = portfolio.survey
    known = None if survey is None else survey.filter(pl.col("year") <= last_year)
    if known is None or known.is_empty():
        raise Unsupported(
            f"Integrating income out needs a survey with a year up to {last_year}. Load one.",
            Remedy("survey"),
        )
    waves = known.partition_by("year", as_dict=True)
    return {year: wave["income"].log().to_numpy() for (year,), wave in waves.items()}


def _sampled_payments(portfolio: Portfolio) -> tuple[Floats, Floats]:
    """The year and the payment of each row, for a sample of the loans."""

    def sample(part: Partition) -> Floats:
        drawn = part.numbers(c.DRAW) < _SAMPLE_MULTIPLE * portfolio.sample_share
        rows = Rows.history(portfolio, part, np.flatnonzero(drawn))
        return np.array([rows.period // portfolio.calendar.per_year, _payment(rows)])

    years, payments = np.concatenate(portfolio.map(sample), axis=1)
    if np.isnan(payments).all():
        raise Unsupported("Matching loans to the survey needs a column with the role 'balance'.")
    return years, payments
