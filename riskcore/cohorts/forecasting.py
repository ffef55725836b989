"""Cohort models under a scenario, and their backtest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.cohorts.panel import COHORT, PREPAYMENT_RATE, RATE, SIZE, Cohorts
from riskcore.cohorts.regression import CohortModel, CohortSpec, fit_cohorts
from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.forecast.engine import chain
from riskcore.forecast.presets import PRESETS, preset
from riskcore.forecast.scenario import Scenario, series_name
from riskcore.forecast.var import baseline
from riskcore.messages import RiskcoreError


def forecast_cohorts(
    model: CohortModel, data: Cohorts, scenario: Scenario | None = None, steps: int = 0
) -> pd.DataFrame:
    """Today's cohorts, with their covariates held and the past year's prepayment rate."""
    origin, year = data.periods[-1], data.calendar.per_year
    steps, now = steps or 5 * year, data.table[data.table[c.PERIOD] == origin]
    path = baseline(data.economy, model.macro, data.calendar, origin, steps)[0]
    path = (scenario or Scenario()).apply(path, data.calendar, origin)
    held = data.table.groupby(COHORT).ffill().loc[now.index].assign(**{COHORT: now[COHORT]})
    ahead = pd.concat(
        [held.assign(**{c.PERIOD: origin + step}) for step in range(1, steps + 1)],
        ignore_index=True,
    )
    rates = model.rates(ahead, path, year).reshape(steps, -1)
    recent = (
        data.table[data.table[c.PERIOD] > origin - year].groupby(COHORT)[PREPAYMENT_RATE].mean()
    )
    flows = chain(rates, (1 - rates) * recent[now[COHORT]].to_numpy())
    weights = now[SIZE].to_numpy() / now[SIZE].sum()
    columns = {"default_rate": rates @ weights, "cumulative_pd": (flows.default @ weights).cumsum()}
    return pd.DataFrame(
        {
            "step": range(1, steps + 1),
            "period": [data.calendar.label(origin + s + 1) for s in range(steps)],
        }
        | columns
    )


def backtest_cohorts(data: Cohorts, spec: CohortSpec, horizon: int = 0) -> pd.DataFrame:
    """Mean rates per period over the horizon, from each origin in the later half, refitted
    yearly.
    """
    year, periods, rows = data.calendar.per_year, data.periods, []
    horizon, table = horizon or year, data.table
    observed = (table[RATE] * table[SIZE]).groupby(table[c.PERIOD]).sum() / table.groupby(c.PERIOD)[
        SIZE
    ].sum()
    origins = [
        origin for origin in periods[len(periods) // 2 : -horizon] if origin in observed.index
    ]
    if not origins:
        raise RiskcoreError("The history is too short for a backtest. Choose a shorter horizon.")
    for done, origin in enumerate(origins):
        known = data.until(origin)
        if done % year == 0:
            model = fit_cohorts(known, spec)
        predicted = forecast_cohorts(model, known, None, horizon)["default_rate"].mean()
        rows.append(
            (
                data.calendar.label(origin),
                observed.loc[origin + 1 : origin + horizon].mean(),
                predicted,
            )
        )
    return pd.DataFrame(rows, columns=["origin", "observed", "predicted"])


def translated(scenario: Scenario, source: Economy, data: Cohorts) -> Scenario:
    """A loan portfolio's scenario for other data: its preset, and its shocks matched by role."""
    roles = {name: role for role, name in source.roles.items() if role in data.economy.roles}
    start = preset(scenario.name, data) if scenario.name in PRESETS else Scenario(scenario.name)
    named = ((series_name(source, shock.series), shock) for shock in scenario.shocks)
    return replace(
        start,
        shocks=tuple(replace(shock, series=roles[name]) for name, shock in named if name in roles),
    )


def mean_miss(windows: pd.DataFrame) -> float:
    return float(
        np.abs(windows["predicted"] - windows["observed"]).sum()
        / (windows["observed"].sum() or np.nan)
    )
