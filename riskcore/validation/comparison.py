"""Models side by side, on the same loans, periods and horizon, none of them seen in training."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from riskcore.data.portfolio import Portfolio
from riskcore.forecast.projection import check_horizon
from riskcore.messages import Progress, RiskcoreError, check_choice, count, silent
from riskcore.models.estimation.equation import Z_95
from riskcore.models.families.transition import state_name, suits
from riskcore.models.fitting import fit_model
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.validation import metrics
from riskcore.validation.windows import MacroPath, Window, cross_section_window, forecast_origins

Split = Literal["loan", "date"]

_TRAINING_SHARE = 0.7
_MOST_LOANS = 200_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has a row per model, averaged over splits; `windows` are the first split's PDs."""

    horizon: int
    table: pd.DataFrame
    by_state: pd.DataFrame
    windows: Mapping[str, Window]
    notes: tuple[str, ...]

    def confusion(self, model: str, cut_off: float) -> pd.DataFrame:
        window = self.windows[model]
        flagged, bad = window.predicted >= cut_off, window.defaulted
        sides = {"PD at or above the cut-off": flagged, "PD below it": ~flagged}
        rows = [
            (name, int((side & bad).sum()), int((side & ~bad).sum()))
            for name, side in sides.items()
        ]
        return pd.DataFrame(rows, columns=["forecast", "defaulted", "did_not_default"])


def compare(
    portfolio: Portfolio,
    specs: Mapping[str, Spec],
    *,
    horizon: int | None = None,
    split: Split = "loan",
    repeats: int = 1,
    progress: Progress = silent,
) -> Comparison:
    """Fit each model to 70% of the loans, or of the periods, and score it on the rest."""
    check_choice("split", split, Split)
    if not specs or not 1 <= repeats <= 100:
        raise RiskcoreError("A comparison needs at least one model, and 1 to 100 repeats.")
    horizon, repeats = check_horizon(portfolio, horizon), repeats if split == "loan" else 1
    portfolio, notes = portfolio.sample_of(_MOST_LOANS)
    fits: dict[str, Model] = {}
    splits = []
    for repeat in range(repeats):
        training, held_out, origins = _divide(portfolio, horizon, split, repeat)
        windows = {}
        for done, (name, spec) in enumerate(specs.items()):
            progress((repeat + done / len(specs)) / repeats, f"Fitting and scoring: {name}")
            model = fit_model(training, spec)
            fits.setdefault(name, model)
            found = [] if portfolio.timed else [cross_section_window(model, held_out)]
            if portfolio.timed and origins:
                path: MacroPath = "actual" if split == "loan" else "forecast"
                known = training if split == "loan" else portfolio
                found += forecast_origins(
                    model, held_out, origins[::-1], [horizon], [path], None, known
                ).values()
            if not found:
                raise _too_little(portfolio, horizon)
            windows[name] = Window.join(found)
        splits.append(windows)
    table = _scores(splits)
    # AICs are shown for the largest group that shares a likelihood and rows.
    kinds = [(model.likelihood, model.rows) for model in fits.values()]
    usual = max(kinds, key=kinds.count)
    table.insert(
        1,
        "aic",
        [m.aic if kind == usual else np.nan for m, kind in zip(fits.values(), kinds, strict=True)],
    )
    table.insert(1, "terms", [model.parameters for model in fits.values()])
    notes += _notes(portfolio, horizon, split, repeats, next(iter(splits[0].values())))
    return Comparison(horizon, table, _by_state(splits[0]), splits[0], tuple(notes))


def _too_little(portfolio: Portfolio, horizon: int) -> RiskcoreError:
    return RiskcoreError(
        f"Too little is left to hold out, for a horizon of {portfolio.calendar.span(horizon)}. "
        "Choose a shorter horizon, or load more loans."
    )


def _divide(
    portfolio: Portfolio, horizon: int, split: Split, repeat: int
) -> tuple[Portfolio, Portfolio, range]:
    first, last = portfolio.periods[0], portfolio.periods[-1]
    if split == "loan":
        training, held_out = portfolio.split_loans(_TRAINING_SHARE, repeat)
    else:
        portfolio.require_history("Hold-outs by date")
        first = min(first + int(_TRAINING_SHARE * (last - first)), last - horizon)
        training, held_out = portfolio.until(first), portfolio
    if not training.partitions or not held_out.partitions:
        raise _too_little(portfolio, horizon)
    return training, held_out, range(last - horizon, first - 1, -horizon)


def _scores(splits: list[dict[str, Window]]) -> pd.DataFrame:
    rows = [
        {
            "model": name,
            "auc": metrics.auc(w.defaulted, w.predicted),
            "variance": metrics.auc_variance(w.defaulted, w.predicted),
            "ks": metrics.kolmogorov_smirnov(w.defaulted, w.predicted),
            "brier": metrics.brier(w.defaulted, w.predicted),
            "base_brier": metrics.brier(w.defaulted, float(w.defaulted.mean())),
            "log_loss": metrics.log_loss(w.defaulted, w.predicted),
        }
        for windows in splits
        for name, w in windows.items()
    ]
    table = pd.DataFrame(rows).groupby("model", sort=False).mean()
    margin, best = Z_95 * np.sqrt(table.pop("variance")), table["auc"].fillna(0).idxmax()
    table.insert(1, "auc_low", (table["auc"] - margin).clip(lower=0))
    table.insert(2, "auc_high", (table["auc"] + margin).clip(upper=1))
    table.insert(3, "gini", 2 * table["auc"] - 1)

    def against_best(name: str) -> float:
        # Splits share loans, so repeating them does not shrink the variance.
        variances = [
            metrics.auc_variance(s[name].defaulted, s[name].predicted, s[best].predicted)
            for s in splits
        ]
        return metrics.two_sided(table["auc"][best] - table["auc"][name], float(np.mean(variances)))

    table.insert(4, "p_against_best", [against_best(name) for name in table.index])
    return table.reset_index()


def _by_state(windows: dict[str, Window]) -> pd.DataFrame:
    rows = []
    for name, window in windows.items():
        for state in np.unique(window.months_late) if window.months_late.any() else ():
            bad, pd_ = (
                each[window.months_late == state] for each in (window.defaulted, window.predicted)
            )
            scores = (bad.mean(), pd_.mean(), metrics.auc(bad, pd_), metrics.brier(bad, pd_))
            rows.append((name, state_name(state), len(bad), *scores))
    return pd.DataFrame(
        rows, columns=["model", "state", "loans", "observed", "predicted", "auc", "brier"]
    )


def _notes(
    portfolio: Portfolio, horizon: int, split: Split, repeats: int, window: Window
) -> list[str]:
    what = f"{portfolio.calendar.horizon_name(horizon)} PD" if portfolio.timed else "PD"
    how = (
        f"the first 70% of the periods, and its {what} scored on the rest, with macro "
        "paths from a VAR"
    )
    if split == "loan":
        how = f"70% of the loans, and its {what} scored on the rest"
        how += ", under the macro path that followed" * bool(portfolio.economy.series)
    size = (
        f"{count(len(window.defaulted), 'forecast')} with "
        f"{count(int(window.defaulted.sum()), 'default')}"
    )
    return [
        f"Each model is fitted to {how}: {size}"
        + (f", in the first of {repeats} splits." if repeats > 1 else "."),
        "AIC is from the training rows, and shown only where the likelihood and rows are the same.",
    ]


def usual_variants(portfolio: Portfolio, spec: Spec) -> dict[str, Spec]:
    """A model, and the same with one choice changed at a time."""
    variants = {"Current model": spec}
    if portfolio.economy.series and spec.scope == "all":
        variants["Without macro terms"] = replace(spec, scope="loan")
    moves = spec.family == "auto" and spec.covariates is None and suits(portfolio)
    if moves or spec.family not in ("auto", "logit"):
        variants["Logit hazard" if portfolio.timed else "Logit"] = replace(spec, family="logit")
    if spec.family != "cloglog":
        variants["Cloglog hazard" if portfolio.timed else "Cloglog"] = replace(
            spec, family="cloglog"
        )
    if portfolio.timed and spec.baseline != "polynomial":
        variants["Logit, four-term baseline"] = replace(spec, family="logit", baseline="polynomial")
    return variants
