"""Cohort models under a scenario, and their backtest."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.cohorts.regression import CohortModel, CohortSpec, fit_cohorts
from riskcore.cohorts.table import COHORT, PREPAYMENT_RATE, RATE, SIZE, Cohorts
from riskcore.data import columns as c
from riskcore.forecast.engine import chain
from riskcore.messages import Caution, Note, RiskcoreError
from riskcore.scenarios.baseline import MacroBaseline
from riskcore.scenarios.presets import History, from_today
from riskcore.scenarios.scenario import Scenario

_MOST_YEARS = 50
_FORECAST_YEARS = 5

_NO_EFFECT = Caution(
    "The scenario changes none of this model's macro series, so it equals the baseline.",
    "no effect",
)


@dataclass(frozen=True, eq=False)
class CohortOutlook:
    """All that a cohort regression says of a scenario.

    baseline, forecast: the tables of `forecast_cohorts`, without and with the scenario.
    windows: the table of `backtest_cohorts`.
    pd: the forecast's cumulative PD at one year, as a fraction.
    """

    data: Cohorts
    model: CohortModel
    baseline: pd.DataFrame
    forecast: pd.DataFrame
    windows: pd.DataFrame
    pd: float
    notes: tuple[Note, ...]


def cohort_outlook(
    data: Cohorts,
    spec: CohortSpec,
    scenario: Scenario,
    horizon: int = 0,
    baseline: MacroBaseline | None = None,
) -> CohortOutlook:
    """Fit, forecast and backtest. `horizon` is the backtest's, in periods; a year if 0.

    A scenario that was made for other data must first be `translated`.
    """
    model = fit_cohorts(data, spec)
    forecast = forecast_cohorts(model, data, scenario, baseline=baseline)
    notes = [*data.notes, *model.notes]
    changed = set(scenario.series(data.economy))
    if changed and changed.isdisjoint(model.macro):
        notes.append(_NO_EFFECT)
    return CohortOutlook(
        data=data,
        model=model,
        baseline=forecast_cohorts(model, data, baseline=baseline),
        forecast=forecast,
        windows=backtest_cohorts(data, spec, horizon, baseline),
        pd=float(forecast["cumulative_pd"].iloc[data.calendar.per_year - 1]),
        notes=tuple(notes),
    )


def translated_outlook(
    data: Cohorts,
    spec: CohortSpec,
    scenario: Scenario,
    source: History,
    horizon: int = 0,
    baseline: MacroBaseline | None = None,
) -> CohortOutlook:
    """As `cohort_outlook`, under a scenario that was made for other data, `source`.

    Of the baseline only the method is used, since its levels and paths name that data's series.
    """
    own = translated(scenario, source, data)
    result = cohort_outlook(data, spec, own, horizon, baseline and baseline.in_the_past)
    if scenario.series(source.economy) and not own.series(data.economy):
        return replace(result, notes=(*result.notes, _NO_EFFECT))
    return result


def forecast_cohorts(
    model: CohortModel,
    data: Cohorts,
    scenario: Scenario | None = None,
    steps: int = 0,
    baseline: MacroBaseline | None = None,
) -> pd.DataFrame:
    """Today's cohorts, with their covariates held and the past year's prepayment rate.

    A row per period ahead, for five years if `steps` is 0: `default_rate` and `cumulative_pd`.
    """
    table = data.table
    origin = data.periods[-1]
    year = data.calendar.per_year
    steps = _checked(steps, data) or _FORECAST_YEARS * year
    periods = range(origin + 1, origin + steps + 1)
    baseline = baseline or MacroBaseline()
    economy, _ = baseline.forecast(data.economy, model.macro, data.calendar, origin, steps)
    economy = (scenario or Scenario()).apply(economy, data.calendar, origin, baseline.method)

    today = table[table[c.PERIOD] == origin]
    held = table.groupby(COHORT).ffill().loc[today.index].assign(**{COHORT: today[COHORT]})
    ahead = pd.concat([held.assign(**{c.PERIOD: period}) for period in periods], ignore_index=True)
    rates = model.rates(ahead, economy, year).reshape(steps, len(today))
    past_year = table[table[c.PERIOD] > origin - year]
    prepayment = past_year.groupby(COHORT)[PREPAYMENT_RATE].mean()[today[COHORT]].to_numpy()
    flows = chain(rates, np.minimum(prepayment, 1 - rates))
    weights = today[SIZE].to_numpy() / today[SIZE].sum()
    return pd.DataFrame(
        {
            "step": range(1, steps + 1),
            "period": [data.calendar.label(period) for period in periods],
            "default_rate": rates @ weights,
            "cumulative_pd": (flows.default @ weights).cumsum(),
        }
    )


def backtest_cohorts(
    data: Cohorts, spec: CohortSpec, horizon: int = 0, baseline: MacroBaseline | None = None
) -> pd.DataFrame:
    """The mean rate per period over the horizon, `observed` and `predicted`, by `origin`.

    The origins are the later half of the history, and the model is refitted once a year.
    """
    table = data.table
    year = data.calendar.per_year
    horizon = _checked(horizon, data) or year
    defaults = (table[RATE] * table[SIZE]).groupby(table[c.PERIOD]).sum()
    rates = defaults / table.groupby(c.PERIOD)[SIZE].sum()
    later_half = data.periods[len(data.periods) // 2 : -horizon]
    origins = [origin for origin in later_half if origin in rates.index]
    if not origins:
        raise RiskcoreError("The history is too short for a backtest. Choose a shorter horizon.")
    windows = []
    for done, origin in enumerate(origins):
        known = data.until(origin)
        if done % year == 0:
            model = fit_cohorts(known, spec)
        ahead = forecast_cohorts(model, known, None, horizon, baseline and baseline.in_the_past)
        windows.append(
            {
                "origin": data.calendar.label(origin),
                "observed": rates.loc[origin + 1 : origin + horizon].mean(),
                "predicted": ahead["default_rate"].mean(),
            }
        )
    return pd.DataFrame(windows)


def _checked(horizon: int, data: Cohorts) -> int:
    longest = _MOST_YEARS * data.calendar.per_year
    if not 0 <= horizon <= longest:
        raise RiskcoreError(
            f"The horizon cannot be {horizon:,}. Choose from 1 to {data.calendar.span(longest)}."
        )
    return horizon


def mean_miss(windows: pd.DataFrame) -> float:
    """The sum of |predicted - observed| over the sum of observed rates; NaN with no defaults."""
    observed = windows["observed"].sum()
    missed = (windows["predicted"] - windows["observed"]).abs().sum()
    return float(missed / observed) if observed else np.nan


def translated(scenario: Scenario, source: History, data: Cohorts) -> Scenario:
    """A loan portfolio's scenario for other data. The baseline, if that has none of its series."""
    placed = from_today(scenario, source)
    if not any(each.series_in(data.economy, name) for name, each in placed.footing.items()):
        return Scenario(scenario.name)
    return replace(from_today(placed, data), policies={}, follow=False)
