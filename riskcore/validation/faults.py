"""Where a backtested model went wrong, on windows that do not overlap."""

from functools import partial

import numpy as np
import pandas as pd

from riskcore.compute import Ints
from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.experience import experience_at_risk
from riskcore.messages import Unsupported
from riskcore.screening.ranking import stability
from riskcore.validation import significance
from riskcore.validation.backtests import Backtest
from riskcore.validation.windows import Window, forecast_origins


def _kept(result: Backtest) -> list[Window]:
    if not result.kept:
        raise Unsupported(
            "No window is complete. Choose an earlier first origin or a shorter horizon."
        )
    return list(result.kept.values())


def grade_tests(result: Backtest) -> pd.DataFrame:
    """On the latest complete window."""
    window = _kept(result)[-1]
    correlation = result.complete["correlation"].iloc[-1]
    return significance.by_grade(window.defaulted, window.expected, correlation)


def window_tests(portfolio: Portfolio, result: Backtest) -> pd.DataFrame:
    """Tests of each window's level, calibration and ranking, and the PSI of its PDs.

    The PSI is against the first window, over that window's deciles.
    """
    first = _kept(result)[0]
    initial_auc = _initial_auc(portfolio, result)
    rows = []
    for origin, window in result.kept.items():
        label = portfolio.calendar.label(origin)
        bad = window.defaulted
        pds = window.expected
        known = ~window.censored
        totals = (len(bad), int(bad.sum()), float(pds.mean()))
        rows.append(
            {
                "origin": label,
                "jeffreys_p": significance.jeffreys(*totals),
                "correlated_p": significance.correlated(*totals, result.correlation_at(label)),
                "hosmer_lemeshow_p": significance.hosmer_lemeshow(bad, pds),
                "auc": window.auc,
                "initial_auc": initial_auc,
                "auc_decline_p": significance.auc_decline(bad[known], pds[known], initial_auc),
                "psi": score_drift(first, window),
            }
        )
    return pd.DataFrame(rows)


def _initial_auc(portfolio: Portfolio, result: Backtest) -> float:
    """The first model's AUC on its last three training windows, weighted by their defaults."""
    refit = min(result.models)
    origins = [refit - back * result.horizon for back in (3, 2, 1)]
    model = result.models[refit]
    experience = experience_at_risk(model, portfolio.until(refit, result.plan.window))
    windows = forecast_origins(
        model,
        portfolio,
        origins,
        [result.horizon],
        ["actual"],
        experience=experience,
        chosen=result.chosen,
    )
    mixed = [window for window in windows.values() if 0 < window.defaulted.mean() < 1]
    if not mixed:
        return np.nan
    aucs = [window.auc for window in mixed]
    return float(np.average(aucs, weights=[window.defaulted.sum() for window in mixed]))


def score_drift(first: Window, later: Window) -> float:
    """The PSI of the PDs, over the first window's deciles."""
    edges = np.unique(np.quantile(first.predicted, np.arange(1, 10) / 10))
    places = (np.searchsorted(edges, each.predicted) for each in (first, later))
    return stability(*(np.bincount(each, minlength=10) for each in places))


def covariate_drift(result: Backtest, first: Window, later: Window) -> dict[str, float]:
    """The PSI of each covariate."""
    return {
        name: stability(
            *(np.bincount(w.segments[place], minlength=len(labels)) for w in (first, later))
        )
        for place, (name, labels) in enumerate(result.labels.items())
        if name != c.VINTAGE
    }


def covariate_stability(result: Backtest) -> pd.DataFrame:
    """PSI of each covariate, the latest complete window against the first."""
    windows = _kept(result)
    table = pd.DataFrame(
        covariate_drift(result, windows[0], windows[-1]).items(), columns=["name", "psi"]
    )
    return table.sort_values("psi", ascending=False, ignore_index=True)


def actual_against_expected(portfolio: Portfolio, result: Backtest) -> pd.DataFrame:
    """By origin, and by the segments of vintage, age and every covariate."""
    windows = _kept(result)
    loans = Window.join(windows)
    origins = [str(portfolio.calendar.label(origin)) for origin in result.kept]
    of_origin = np.repeat(np.arange(len(windows)), [len(window.predicted) for window in windows])
    tables = [_by_segment(loans, c.CALENDAR_PERIOD, origins, of_origin)]
    for place, (name, labels) in enumerate(result.labels.items()):
        tables.append(_by_segment(loans, name, labels, loans.segments[place]))
    return pd.concat(tables, ignore_index=True)


def _by_segment(window: Window, name: str, labels: list[str], codes: Ints) -> pd.DataFrame:
    total = partial(np.bincount, codes, minlength=len(labels))
    defaults = total(weights=window.defaulted)
    expected = total(weights=window.expected)
    variance = total(weights=window.expected * (1 - window.expected))
    table = pd.DataFrame(
        {
            "name": name,
            "segment": labels,
            "loans": total(),
            "defaults": defaults,
            "expected": expected,
            "ratio": defaults / np.where(expected > 0, expected, np.nan),
            # The floor keeps one default in a tiny segment from topping the list.
            "z": (defaults - expected) / np.sqrt(np.maximum(variance, 1)),
        }
    )
    return table[table["loans"] > 0]


def worst_segments(table: pd.DataFrame, most: int = 10) -> pd.DataFrame:
    """Those whose defaults lie the most standard deviations from the forecast."""
    part_of_book = table["loans"] < table.groupby("name")["loans"].transform("sum")
    segments = table[part_of_book & (table["name"] != c.CALENDAR_PERIOD)]
    return segments.sort_values("z", key=abs, ascending=False, ignore_index=True).head(most)
