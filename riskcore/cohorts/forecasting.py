"""Cohort models under a scenario, and their backtest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.cohorts.panel import COHORT, PREPAYMENT_RATE, RATE, SIZE, Cohorts
from riskcore.cohorts.regression import CohortModel, CohortSpec, fit_cohorts
from riskcore.data import columns as c
from riskcore.forecast.engine import chain
from riskcore.messages import RiskcoreError
from riskcore.scenarios.presets import PRESETS, History, preset
from riskcore.scenarios.scenario import Scenario, Shock, series_name
from riskcore.scenarios.var import baseline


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


def translated(scenario: Scenario, source: History, data: Cohorts) -> Scenario:
    """A loan portfolio's scenario for other data, with series matched by role.

    A path keeps its changes from today, and everything keeps its timing in months.
    """
    theirs, ours = source.economy, data.economy
    twins = {name: ours.roles[role] for role, name in theirs.roles.items() if role in ours.roles}
    twins = {
        a: b for a, b in twins.items() if theirs.series[a].compounding == ours.series[b].compounding
    }
    months, own_months = source.calendar.months, data.calendar.months

    def moved_path(name: str, path: Sequence[float]) -> tuple[float, ...]:
        series, twin = theirs.series[name], twins[name]
        start = float(series.at(np.array(source.periods[-1])))
        last = float(ours.series[twin].at(np.array(data.periods[-1])))
        ahead = np.arange(own_months, max(len(path) * months, own_months) + 1, own_months)
        values = np.interp(ahead, np.arange(len(path) + 1) * months, [start, *path])
        if series.compounding:
            return tuple((values * last / start).tolist())
        return tuple((last + (values - start) * ours.point(twin) / theirs.point(name)).tolist())

    def moved_shock(name: str, shock: Shock) -> Shock:
        unit = 1 if shock.relative else ours.point(twins[name]) / theirs.point(name)
        ramp, hold, fade = (
            each and max(round(each * months / own_months), 1)
            for each in (shock.ramp, shock.hold, shock.fade)
        )
        return Shock(twins[name], shock.change * unit, shock.relative, ramp or 1, hold, fade or 1)

    paths = ((series_name(theirs, name), path) for name, path in scenario.paths.items())
    shocks = ((series_name(theirs, shock.series), shock) for shock in scenario.shocks)
    own = tuple(moved_shock(name, shock) for name, shock in shocks if name in twins)
    if scenario.name in PRESETS:
        return replace(preset(scenario.name, data), shocks=own)
    return Scenario(
        scenario.name, own, {twins[n]: moved_path(n, p) for n, p in paths if n in twins}
    )


def mean_miss(windows: pd.DataFrame) -> float:
    return float(
        np.abs(windows["predicted"] - windows["observed"]).sum()
        / (windows["observed"].sum() or np.nan)
    )
