"""The plain forecasts that a model must beat, and a table of all side by side."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from riskcore.data.columns import plain_name
from riskcore.data.covariates import trend_name
from riskcore.data.dates import read_period
from riskcore.data.history import forward_rates
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.collateral import ltv_name
from riskcore.models.families import OWN_PD, STATED
from riskcore.models.spec import Spec, Term
from riskcore.validation.backtests import Backtest

TEXTBOOK = "Textbook logit"
LAST_YEAR = "Last year's rate"


def textbook(portfolio: Portfolio) -> Spec:
    """Four age terms, score, current LTV, rate, investor, GDP growth and unemployment, as far as
    the data has them, with no competing prepayment. LTV is capped against outliers.
    """
    known = portfolio.covariates
    roles = portfolio.roles

    def named(pattern: str) -> str | None:
        return next((name for name in known if re.search(pattern, plain_name(name))), None)

    gdp = roles.get("gdp")
    if gdp and portfolio.economy.series[gdp].compounding:
        gdp = trend_name(gdp, True)
    ltv = ltv_name(portfolio)
    names = (
        named(r"fico|score"),
        ltv,
        roles.get("rate"),
        named(r"investor|occupancy"),
        gdp,
        roles.get("unemployment"),
    )
    return Spec(
        family="logit",
        covariates=tuple(
            Term(name, capped=name == ltv) for name in names if name and name in known
        ),
        baseline="polynomial",
        prepayment=False,
    )


def own_pd(portfolio: Portfolio, spec: Spec) -> dict[str, Spec]:
    """The file's own PD as a rival, if it has one and that is not the model in use."""
    if "pd" not in portfolio.roles or spec.family == OWN_PD:
        return {}
    return {STATED[OWN_PD].title: Spec(family=OWN_PD)}


def with_rivals(
    portfolio: Portfolio, result: Backtest, others: Mapping[str, Backtest]
) -> pd.DataFrame:
    """The backtest's windows, with a column for each other model and for last year's rate."""
    year = portfolio.calendar.per_year
    windows = result.windows
    past = forward_rates(portfolio, result.plan.weighting == "balance", result.chosen)["rate"]
    origins = [read_period(label, portfolio.calendar, "An origin") for label in windows["origin"]]
    yearly = past.reindex(np.array(origins) - year).to_numpy()
    forecasts = {name: other.windows["predicted"] for name, other in others.items()}
    return windows.assign(**forecasts, **{LAST_YEAR: 1 - (1 - yearly) ** (result.horizon / year)})


def side_by_side(
    windows: pd.DataFrame, result: Backtest, others: Mapping[str, Backtest]
) -> pd.DataFrame:
    """All on the complete windows for which every one has a forecast."""
    columns = {"Current model": "predicted"} | {name: name for name in (*others, LAST_YEAR)}
    usable = [column for column in columns.values() if windows[column].notna().any()]
    shared = windows[windows["complete"]].dropna(subset=usable)
    observed = shared["observed"].sum() or np.nan
    backtests = {"Current model": result, **others}
    rows = []
    for name, column in columns.items():
        misses = (shared[column] - shared["observed"]).abs().sum(min_count=1)
        predicted = shared[column].sum(min_count=1)
        row = {"model": name, "error": misses / observed, "ratio": predicted / observed}
        # Last year's rate is one figure for the book, so it ranks no loans.
        if name in backtests:
            row |= backtests[name].windows.loc[shared.index, ["auc", "brier"]].mean().to_dict()
            lights = backtests[name].windows.loc[shared.index, "light"]
            row["green_share"] = (lights == "green").mean()
        rows.append(row)
    return pd.DataFrame(rows, columns=["model", "error", "ratio", "auc", "brier", "green_share"])


league = side_by_side  # its name in the first release
