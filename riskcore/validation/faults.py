"""Where a backtested model went wrong, on windows that do not overlap."""

import numpy as np
import pandas as pd

from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Unsupported
from riskcore.screening.ranking import stability
from riskcore.validation import metrics, significance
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
    return significance.by_grade(window.defaulted, window.predicted, result.plan.correlation)


def window_tests(portfolio: Portfolio, result: Backtest) -> pd.DataFrame:
    """The initial AUC is the first model's, over the last windows of its own training data."""
    reference, first, h = _kept(result)[0], min(result.models), result.horizon
    earlier = [first - back * h for back in (3, 2, 1)]
    trained = forecast_origins(result.models[first], portfolio, earlier, [h], ["actual"]).values()
    pairs = [
        (metrics.auc(w.defaulted, w.predicted), w.defaulted.sum())
        for w in trained
        if 0 < w.defaulted.mean() < 1
    ]
    initial = (
        float(np.average([a for a, _ in pairs], weights=[n for _, n in pairs])) if pairs else np.nan
    )
    edges = np.unique(np.quantile(reference.predicted, np.arange(1, 10) / 10))
    rows = []
    for origin, window in result.kept.items():
        bad, pd_ = window.defaulted, window.predicted
        case = len(bad), int(bad.sum()), float(pd_.mean())
        deciles = (
            np.bincount(np.searchsorted(edges, w.predicted), minlength=10)
            for w in (reference, window)
        )
        rows.append(
            {
                "origin": portfolio.calendar.label(origin),
                "jeffreys_p": significance.jeffreys(*case),
                "correlated_p": significance.correlated(*case, result.plan.correlation),
                "hosmer_lemeshow_p": significance.hosmer_lemeshow(bad, pd_),
                "auc": metrics.auc(bad, pd_),
                "initial_auc": initial,
                "auc_decline_p": significance.auc_decline(bad, pd_, initial),
                "psi": stability(*deciles),
            }
        )
    return pd.DataFrame(rows)


def covariate_stability(result: Backtest) -> pd.DataFrame:
    """PSI of each covariate, the latest complete window against the first."""
    first, last = _kept(result)[0], _kept(result)[-1]
    rows = [
        (
            name,
            stability(
                *(np.bincount(w.segments[place], minlength=len(labels)) for w in (first, last))
            ),
        )
        for place, (name, labels) in enumerate(result.labels.items())
        if name != c.VINTAGE
    ]
    return pd.DataFrame(rows, columns=["name", "psi"]).sort_values(
        "psi", ascending=False, ignore_index=True
    )


def actual_against_expected(portfolio: Portfolio, result: Backtest) -> pd.DataFrame:
    """By origin, and by the segments of vintage, age and every covariate."""
    windows = _kept(result)
    joined = Window.join(windows)
    origins = np.repeat(np.arange(len(windows)), [len(window.predicted) for window in windows])
    cuts = [(c.CALENDAR_PERIOD, [str(portfolio.calendar.label(o)) for o in result.kept], origins)]
    cuts += [
        (name, labels, joined.segments[place])
        for place, (name, labels) in enumerate(result.labels.items())
    ]
    tables = []
    for name, labels, codes in cuts:
        sums = (None, joined.defaulted, joined.predicted, joined.predicted * (1 - joined.predicted))
        loans, defaults, expected, variance = (
            np.bincount(codes, each, len(labels)) for each in sums
        )
        table = {
            "name": name,
            "segment": labels,
            "loans": loans,
            "defaults": defaults,
            "expected": expected,
        }
        table |= {
            "ratio": defaults / np.where(expected > 0, expected, np.nan),
            "z": (defaults - expected) / np.sqrt(np.maximum(variance, 1)),
        }
        tables.append(pd.DataFrame(table)[loans > 0])
    return pd.concat(tables, ignore_index=True)


def worst_segments(table: pd.DataFrame, most: int = 10) -> pd.DataFrame:
    """Those whose defaults lie the most standard deviations from the forecast."""
    segments = table[
        (table["name"] != c.CALENDAR_PERIOD)
        & (table["loans"] < table.groupby("name")["loans"].transform("sum"))
    ]
    return segments.sort_values("z", key=abs, ascending=False, ignore_index=True).head(most)
