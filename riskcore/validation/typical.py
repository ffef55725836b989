"""What the model says of the typical active loan, with one thing varied."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.partition import from_text, to_text
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.single_loans import quintiles, what_if
from riskcore.forecast.engine import chain
from riskcore.forecast.projection import Projector
from riskcore.messages import RiskcoreError, Unsupported
from riskcore.models.model import Model
from riskcore.scenarios.baseline import MacroBaseline

_DRAW_STEP = 1e-6  # copies of a loan are told apart by their draws


def what_if_curves(
    model: Model, portfolio: Portfolio, covariate: str, baseline: MacroBaseline | None = None
) -> pd.DataFrame:
    """Cumulative PD of the typical active loan, with one covariate at each of its quintiles."""
    projector = Projector(model, portfolio, baseline=baseline)
    tables = []
    for value in _quintiles(portfolio, covariate):
        result = projector.of(what_if(portfolio, [{covariate: value}])).project()
        tables.append(result.term_structure.assign(value=value)[["value", "step", "cumulative_pd"]])
    return pd.concat(tables, ignore_index=True)


def what_if_by_period(model: Model, portfolio: Portfolio, covariate: str) -> pd.DataFrame:
    """Its 12-month PD at each quintile, had it stood so in each past period.

    The economy is the one that followed, and there is no common factor.
    """
    year = portfolio.calendar.per_year
    origins = np.array(portfolio.periods[:-year])
    if not len(origins):
        raise Unsupported("PDs by period need more than a year of history. Load a longer file.")
    tables = []
    for value in _quintiles(portfolio, covariate):
        copies = _in_periods(what_if(portfolio, [{covariate: value}]), origins)
        (part,) = copies.partitions
        rows = Rows(copies, part, portfolio.economy, part.ends, np.arange(1, year + 1)[:, None])
        periods = [portfolio.calendar.label(period) for period in part.period[part.ends]]
        pds = chain(*model.hazards(rows)).default.sum(axis=0)
        tables.append(pd.DataFrame({"value": value, "period": periods, "pd": pds}))
    return pd.concat(tables, ignore_index=True)


def _quintiles(portfolio: Portfolio, covariate: str) -> list[float | str]:
    portfolio.require_history("Curves of the typical loan")
    if values := quintiles(portfolio, covariate):
        return values
    raise RiskcoreError(f"No active loan has a value of '{covariate}'. Choose another covariate.")


def _in_periods(single: Portfolio, periods: np.ndarray) -> Portfolio:
    """Copies of a portfolio's one loan, whose histories end in these periods."""
    history = to_text(single.partitions[0].table())
    copies = (
        history.with_columns(
            pl.col(c.PERIOD) + int(period - single.periods[-1]),
            pl.lit(f"{number:04d}").alias(c.LOAN),
            pl.col(c.DRAW) + number * _DRAW_STEP,
        )
        for number, period in enumerate(periods)
    )
    return replace(single, partitions=(from_text(pl.concat(copies)),))


@dataclass(frozen=True, eq=False)
class _AtAges(Rows):
    """Rows whose age is `ages`, while all that follows from age, such as LTV, stands still."""

    ages: Floats = field(default_factory=lambda: np.zeros(0))

    def values(self, name: str) -> Floats:
        is_age = self.portfolio.covariates[name].kind == "age"
        return self.ages + self.ahead if is_age else super().values(name)


def age_baseline(model: Model, portfolio: Portfolio) -> pd.DataFrame:
    """The effect of age alone: the first equation's chance at each age, over that at one year."""
    portfolio.require_history("Baselines by loan age")
    if model.is_stated or not model.equations:
        raise Unsupported("This model has no equation with an effect of age. Choose a fitted one.")
    seen = np.concatenate(portfolio.map(lambda part: np.unique(part.numbers(c.AGE))))
    ages = np.arange(max(seen.min(), 1), max(seen.max(), 1) + 1, dtype=float)
    single = what_if(portfolio, [{}])
    (part,) = single.partitions
    rows = _AtAges(single, part, portfolio.economy, part.ends.repeat(len(ages)), ages=ages)
    # The multinomial equation gives a row for default and one for prepayment.
    chance = np.atleast_2d(model.equations[0].chance(rows))[0]
    # Cox's baseline is zero at ages without a default, so the nearest age with one serves.
    distance = np.where(chance > 0, np.abs(ages - portfolio.calendar.per_year), np.inf)
    reference = chance[distance.argmin()] or np.nan
    return pd.DataFrame({"age": ages.astype(int), "against_one_year": chance / reference})
