"""Models side by side, on the same loans, periods and horizon, none of them seen in training."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from riskcore.compute import each_part
from riskcore.data.columns import state_name
from riskcore.data.portfolio import FEW_PARTITIONS, Portfolio
from riskcore.forecast.experience import experience_at_risk
from riskcore.forecast.projection import check_horizon
from riskcore.messages import (
    Note,
    Progress,
    RiskcoreError,
    Unsupported,
    check_choice,
    count,
    silent,
)
from riskcore.models.cycle import levels_at
from riskcore.models.estimation.equation import Z_95
from riskcore.models.families import STATED
from riskcore.models.fitting import fit_model, resolved_family
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.models.terms.scope import external_covariates
from riskcore.scenarios.baseline import MacroBaseline
from riskcore.validation import metrics
from riskcore.validation.windows import (
    MacroPath,
    Window,
    cross_section_window,
    forecast_origins,
    thinning_notes,
)

Split = Literal["loan", "date"]

_TRAINING_SHARE = 0.7
MOST_LOANS = 200_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has a row per model, averaged over splits; `windows` are the first split's PDs."""

    horizon: int
    table: pd.DataFrame
    by_state: pd.DataFrame
    windows: Mapping[str, Window]
    notes: tuple[Note, ...]
    errors: Mapping[str, float] = field(default_factory=dict)  # as a backtest's, in the first split

    def confusion(self, model: str, cut_off: float) -> pd.DataFrame:
        """Loans by whether a model's PD reached the cut-off, and whether they defaulted."""
        window = self.windows[model]
        flagged = window.predicted >= cut_off
        bad = window.defaulted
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
    baseline: MacroBaseline | None = None,
    exact: bool = False,
    progress: Progress = silent,
) -> Comparison:
    """Fit each model to 70% of the loans, or of the periods, and score it on the rest.

    Unless `exact`, a sample of a large book's training loans serves for the fits.
    """
    repeats = checked_repeats(specs, split, repeats)
    horizon = check_horizon(portfolio, horizon)
    portfolio, notes = portfolio.sample_of(MOST_LOANS)
    # Held-out loans live through the training periods, so their macro path is known.
    path: MacroPath = "actual" if split == "loan" else "forecast"
    first_fits: dict[str, Model] = {}
    errors: dict[str, float] = {}
    splits = []
    for repeat in range(repeats):
        training, held_out, origins = divide(portfolio, horizon, split, repeat)
        thinning = 1 if exact else training.thinning(training.periods[-1])
        training = training.one_in(thinning)
        known = training if split == "loan" else portfolio
        score = partial(_fit_and_score, training, known, held_out, origins, horizon, path, baseline)
        # Small fits keep the cores busier with a model each than with a partition each.
        small = len(training.partitions) <= FEW_PARTITIONS
        scored = each_part(score, list(specs.values())) if small else map(score, specs.values())
        progress(repeat / repeats, "Fitting and scoring the models")
        windows = {}
        for done, (name, (model, window, error)) in enumerate(zip(specs, scored, strict=True), 1):
            progress((repeat + done / (len(specs) + 1)) / repeats, f"Scored: {name}")
            windows[name] = window
            first_fits.setdefault(name, model)
            errors.setdefault(name, error)
        splits.append(windows)
    table = _scores(splits)
    table.insert(1, "terms", [model.parameters for model in first_fits.values()])
    table.insert(2, "aic", _comparable_aics(list(first_fits.values())))
    notes += _notes(portfolio, horizon, split, repeats, next(iter(splits[0].values())))
    notes += thinning_notes(thinning)
    return Comparison(horizon, table, _by_state(splits[0]), splits[0], tuple(notes), errors)


def checked_repeats(specs: Mapping[str, Spec], split: Split, repeats: int) -> int:
    """The number of splits. There is only one by date."""
    check_choice("split", split, Split)
    if not specs or not 1 <= repeats <= 100:
        raise RiskcoreError("A comparison needs at least one model, and 1 to 100 repeats.")
    return 1 if split == "date" else repeats


def _fit_and_score(
    training: Portfolio,
    known: Portfolio,
    held_out: Portfolio,
    origins: range,
    horizon: int,
    path: MacroPath,
    baseline: MacroBaseline | None,
    spec: Spec,
) -> tuple[Model, Window, float]:
    model = fit_model(training, spec)
    if not training.timed:
        return model, cross_section_window(model, held_out), np.nan
    experience = experience_at_risk(model, training)
    levels = None
    if factors := experience.factors:
        found_levels = levels_at(factors, model, known, origins[::-1])
        levels = dict(zip(origins[::-1], found_levels, strict=True))
    found = forecast_origins(
        model,
        held_out,
        origins[::-1],
        [horizon],
        [path],
        levels=levels,
        experience=experience,
        baseline=baseline,
    )
    if not found:
        raise _too_little(held_out, horizon)
    window = Window.join([found[key] for key in sorted(found)])
    observed, expected = np.array(
        [(w.defaulted.mean(), w.expected.mean()) for w in found.values()]
    ).T
    error = np.abs(expected - observed).sum() / (observed.sum() or np.nan)
    return model, window.where(~window.censored), float(error)


def _comparable_aics(models: list[Model]) -> list[float]:
    """AICs of the largest group that shares a likelihood and rows, and NaN for the others."""
    kinds = [(model.likelihood, model.rows) for model in models]
    usual = max(kinds, key=kinds.count)
    return [model.aic if (model.likelihood, model.rows) == usual else np.nan for model in models]


def _too_little(portfolio: Portfolio, horizon: int) -> RiskcoreError:
    return Unsupported(
        f"Too little is left to hold out, for a horizon of {portfolio.calendar.span(horizon)}. "
        "Choose a shorter horizon, or load more loans."
    )


def divide(
    portfolio: Portfolio, horizon: int, split: Split, repeat: int
) -> tuple[Portfolio, Portfolio, range]:
    """The loans to train on, those to score, and the origins of windows that do not overlap."""
    first = portfolio.periods[0]
    last = portfolio.periods[-1]
    if split == "loan":
        training, held_out = portfolio.split_loans(_TRAINING_SHARE, repeat)
    else:
        portfolio.require_history("Hold-outs by date")
        first = min(first + int(_TRAINING_SHARE * (last - first)), last - horizon)
        training = portfolio.until(first)
        held_out = portfolio
    origins = range(last - horizon, first - 1, -horizon)
    if not training.partitions or not held_out.partitions or (portfolio.timed and not origins):
        raise _too_little(portfolio, horizon)
    return training, held_out, origins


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
    margin = Z_95 * np.sqrt(table.pop("variance"))
    best = table["auc"].fillna(0).idxmax()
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
        if not window.months_late.any():
            continue
        for state in np.unique(window.months_late):
            loans = window.where(window.months_late == state)
            bad = loans.defaulted
            pds = loans.predicted
            scores = (bad.mean(), pds.mean(), metrics.auc(bad, pds), metrics.brier(bad, pds))
            rows.append((name, state_name(state), len(bad), *scores))
    return pd.DataFrame(
        rows, columns=["model", "state", "loans", "observed", "predicted", "auc", "brier"]
    )


def _notes(
    portfolio: Portfolio, horizon: int, split: Split, repeats: int, window: Window
) -> list[Note]:
    what = f"{portfolio.calendar.horizon_name(horizon)} PD" if portfolio.timed else "PD"
    how = (
        f"the first 70% of the periods, and its {what} scored on the rest, with macro "
        "paths forecast from each origin"
    )
    if split == "loan":
        how = f"70% of the loans, and its {what} scored on the rest"
        if portfolio.economy.series:
            how += ", under the macro path that followed"
    size = (
        f"{count(len(window.defaulted), 'forecast')} with "
        f"{count(int(window.defaulted.sum()), 'default')}"
    )
    if repeats > 1:
        size += f", in the first of {repeats} splits"
    aic = (
        "AIC is from the training rows, and shown only where the likelihood and rows are the same."
    )
    return [Note(f"Each model is fitted to {how}: {size}.", "method"), Note(aic, "method")]


def usual_variants(portfolio: Portfolio, spec: Spec) -> dict[str, Spec]:
    """A model, and the same with one choice changed at a time."""
    variants = {"Current model": spec}
    if spec.family in STATED:
        return variants | {"Automatic model": Spec()}
    if spec.scope == "all" and external_covariates(portfolio):
        variants["Without macro terms"] = replace(spec, scope="loan")
        if not portfolio.timed:
            variants["Macro terms only"] = replace(spec, scope="macro")
    if resolved_family(portfolio, spec) != "logit":
        variants["Logit hazard" if portfolio.timed else "Logit"] = replace(spec, family="logit")
    if spec.family != "cloglog":
        variants["Cloglog hazard" if portfolio.timed else "Cloglog"] = replace(
            spec, family="cloglog"
        )
    if portfolio.timed and spec.baseline != "polynomial":
        variants["Logit, four-term baseline"] = replace(spec, family="logit", baseline="polynomial")
    return variants


def estimates_side_by_side(models: Mapping[str, Model]) -> pd.DataFrame:
    """A row per model and term of its equation for default, or for the first move towards it."""
    columns = ["equation", "term", "estimate", "std_error", "p_value"]
    tables = [
        model.table.loc[model.coefficients.index, columns].assign(model=name)
        for name, model in models.items()
    ]
    return pd.concat(tables, ignore_index=True)[["model", *columns]]
