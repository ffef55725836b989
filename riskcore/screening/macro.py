"""Macro candidates against the next period's default or roll rate."""

import numpy as np
import pandas as pd

from riskcore.compute import Floats, sum_parts
from riskcore.data.columns import MONTHS_LATE
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows

_LAG_MONTHS = (0, 3, 6, 12)
_LEAST_PERIODS = 10
_COLUMNS = ["name", "lag", "slope", "t", "p_value", "periods"]


def screen_macro(portfolio: Portfolio, state: int | None = None) -> pd.DataFrame:
    """A t-test per candidate and lag, with Newey-West errors, strongest first.

    The rate is regressed on the candidate alone. The errors (Newey and West, 1987) reach over a
    year, or over the square root of the number of periods if that is longer.
    With `state`, the rate is that of rolling on from so many months late.
    """
    names = [name for name, covariate in portfolio.covariates.items() if covariate.is_macro]
    if not names:
        return pd.DataFrame(columns=_COLUMNS)
    from statsmodels.regression.linear_model import OLS

    periods = np.array(portfolio.periods)
    rate = _rates(portfolio, state)
    part = portfolio.partitions[0]
    national = portfolio.economy.national()
    tests = []
    for lag in dict.fromkeys(months // portfolio.calendar.months for months in _LAG_MONTHS):
        # Any one loan serves to read the national series, moved to the period before each rate.
        ahead = (periods - 1 - lag - part.period[0])[:, None]
        rows = Rows(portfolio, part, national, np.zeros(1, int), ahead)
        for name in names:
            x = rows.values(name).ravel()
            used = ~np.isnan(x) & ~np.isnan(rate)
            if used.sum() >= _LEAST_PERIODS and np.ptp(x[used]) and np.ptp(rate[used]):
                reach = max(portfolio.calendar.per_year, int(used.sum() ** 0.5))
                regression = OLS(rate[used], np.column_stack([np.ones(used.sum()), x[used]]))
                fit = regression.fit(cov_type="HAC", cov_kwds={"maxlags": reach}, use_t=True)
                tests.append((name, lag, fit.params[1], fit.tvalues[1], fit.pvalues[1], used.sum()))
    return pd.DataFrame(tests, columns=_COLUMNS).sort_values("p_value", ignore_index=True)


def _rates(portfolio: Portfolio, state: int | None) -> Floats:
    """The default or roll rate in each period; NaN where no loan is exposed."""

    def add(part: Partition) -> list[np.ndarray]:
        if state is None:
            exposed = np.ones(len(part), bool)
            happens = part.default
        else:
            exposed = part.months_late_before == state
            happens = exposed & (part.default | (part.numbers(MONTHS_LATE) > state))
        place = part.period - portfolio.periods[0]
        return [np.bincount(place, each, len(portfolio.periods)) for each in (happens, exposed)]

    events, rows = sum_parts(add, portfolio.partitions)
    return events / np.where(rows > 0, rows, np.nan)
