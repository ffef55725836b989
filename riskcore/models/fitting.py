"""Fitting the model that a Spec describes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskcore.data.dates import read_period
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Progress, RiskcoreError, count, listing, silent
from riskcore.models.families import transition
from riskcore.models.families.hazard import fit_hazards
from riskcore.models.families.heterogeneity import fit_heterogeneity
from riskcore.models.families.latent import fit_latent_classes
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.models.terms.encoding import Categorical, Numeric
from riskcore.models.terms.learning import is_behaviour
from riskcore.models.terms.signs import expected_sign

_FITTERS: dict[str, Callable[[Portfolio, Spec, bool, Progress], Model]] = {
    "transition": transition.fit_transitions,
    "heterogeneity": fit_heterogeneity,
    "latent-class": fit_latent_classes,
}
_FOR_ONE_FAMILY = {
    "transition_link": "transition",
    "borrower_effect": "heterogeneity",
    "income": "heterogeneity",
    "classes": "latent-class",
    "horizon": "fixed-horizon",
}
_EVENTS_PER_TERM = 10
_LAG_MONTHS = {"macro_lag": (0, 1, 2, 3, 6, 9, 12), "behaviour_lag": (12, 18, 24)}


def fit(
    portfolio: Portfolio, spec: Spec | None = None, *, progress: Progress = silent, **choices: Any
) -> Model:
    """Fit a model. `choices` are fields of `Spec`, such as `family` and `covariates`."""
    return fit_model(portfolio, replace(spec or Spec(), **choices), True, progress)


def fit_model(
    portfolio: Portfolio, spec: Spec, full: bool = False, progress: Progress = silent
) -> Model:
    """Without `full`, only what a forecast needs: no clustered errors, tests or marginal
    effects.
    """
    if spec.train_until is not None:
        last = read_period(spec.train_until, portfolio.calendar, "The end of training")
        if last < portfolio.periods[0]:
            raise RiskcoreError(
                f"Training ends in {spec.train_until}, before the first loan. Choose a later one."
            )
        portfolio = portfolio.until(last)
    if not 0 < portfolio.defaults < portfolio.rows:
        raise RiskcoreError(
            f"A model needs rows with and without a default; {portfolio.defaults:,} of "
            f"{portfolio.rows:,} rows up to {portfolio.calendar.name(portfolio.periods[-1])} have "
            "one. Check the default definition, or use a longer history."
        )
    settled = replace(spec, family=resolved_family(portfolio, spec))
    lags = {}
    if spec.choose_lags:
        settled, lags["Lags by AIC"] = _best_lags(portfolio, settled, progress)
    model = _fit_family(portfolio, settled, full, progress)
    table = _with_expected_signs(model, portfolio)
    notes = tuple(
        dict.fromkeys([*model.notes, *_remarks(model, table, portfolio), *_unused(settled)])
    )
    return replace(model, spec=spec, table=table, notes=notes, tables={**model.tables, **lags})


def resolved_family(portfolio: Portfolio, spec: Spec) -> str:
    """The family that is fitted: the one named, or what "auto" becomes on this portfolio."""
    if spec.family != "auto":
        return spec.family
    return "transition" if spec.covariates is None and transition.suits(portfolio) else "logit"


def _fit_family(portfolio: Portfolio, spec: Spec, full: bool, progress: Progress = silent) -> Model:
    return _FITTERS.get(spec.family, fit_hazards)(portfolio, spec, full, progress)


def _best_lags(portfolio: Portfolio, spec: Spec, progress: Progress) -> tuple[Spec, pd.DataFrame]:
    """Missing lags get a term of their own, so every candidate is fitted to the same rows."""
    tried, judge = [], replace(spec, family="logit") if spec.family == "boosted" else spec
    names = _fit_family(portfolio, judge, False).covariates
    matters = {
        "macro_lag": any(portfolio.covariates[name].is_macro for name in names),
        "behaviour_lag": any(is_behaviour(portfolio, name) for name in names),
    }
    for field, months in _LAG_MONTHS.items():
        if getattr(spec, field) is not None or not matters[field]:
            continue
        scores: dict[int, float] = {}
        for lag in dict.fromkeys(each // portfolio.calendar.months for each in months):
            progress(0.0, f"Trying a lag of {portfolio.calendar.span(lag)}")
            scores[lag] = _fit_family(portfolio, replace(judge, **{field: lag}), False).aic  # type: ignore[arg-type]
        best: dict[str, Any] = {field: min(scores, key=scores.__getitem__)}
        spec, judge = replace(spec, **best), replace(judge, **best)
        tried += [
            (field.removesuffix("_lag"), lag, aic, lag == best[field])
            for lag, aic in scores.items()
        ]
    return spec, pd.DataFrame(tried, columns=["terms", "lag", "aic", "chosen"])


def _with_expected_signs(model: Model, portfolio: Portfolio) -> pd.DataFrame:
    """`expected_sign` is 1, -1, or 0 where theory does not say."""
    signs = {
        name: expected_sign(portfolio, encoding.term.name)
        for encoding in model.encodings
        if isinstance(encoding, Numeric) and encoding.term.shape in ("linear", "log", "segments")
        for name in encoding.names[: len(encoding.names) - encoding.has_missing]
    }
    table = model.table
    direction = [
        0 if "prepay" in name else -1 if "cure" in name else 1 for name in table["equation"]
    ]
    flip = -1 if model.family in ("loglogistic", "weibull") else 1
    return table.assign(
        expected_sign=np.array([signs.get(t, 0) for t in table["term"]], int)
        * np.array(direction, int)
        * flip
    )


def _unused(spec: Spec) -> list[str]:
    usual = Spec()
    unused = [
        name
        for name, family in _FOR_ONE_FAMILY.items()
        if family != spec.family and getattr(spec, name) != getattr(usual, name)
    ]
    return [f"Settings of other families, with no effect here: {listing(unused)}."] * bool(unused)


def _remarks(model: Model, table: pd.DataFrame, portfolio: Portfolio) -> list[str]:
    notes: list[str] = []
    terms = len(model.coefficients)
    if model.events < _EVENTS_PER_TERM * terms:
        notes.append(
            Caution(
                f"With {count(model.events, 'default')} for {count(terms, 'term')}, the estimates "
                "are unstable. Use fewer terms or more loans."
            )
        )
    if outside := model.statistics.get("outside_unit_interval"):
        notes.append(
            f"{outside:.1%} of fitted values lie outside 0 to 1, and are cut off there "
            "in forecasts. Read this model as a ranking."
        )
    perverse = set(table["term"][table["estimate"] * table["expected_sign"] < 0])
    for encoding in model.encodings if len(table) else ():
        label = encoding.term.label
        if encoding.term.name in portfolio.economy.policies and label not in set(table["term"]):
            notes.append(
                Caution(
                    f"'{label}' does not vary in the training data, so it has no effect "
                    "on forecasts."
                )
            )
        if isinstance(encoding, Categorical):
            pooled = f", with {count(len(encoding.pooled), 'rare level')} pooled" * bool(
                encoding.pooled
            )
            notes.append(
                f"'{label}' is measured against '{encoding.levels[0] or 'missing'}'{pooled}."
            )
            continue
        if not isinstance(encoding, Numeric):
            notes.append(f"'{label}' is measured against '{encoding.labels[0]}'.")
        if encoding.has_missing:
            notes.append(f"Rows where '{label}' is missing are kept, with a term of their own.")
        if portfolio.covariates[encoding.term.name].is_macro and perverse & set(encoding.names):
            notes.append(
                Caution(
                    f"'{label}' has the opposite sign to the one expected: through this term a "
                    "recession lowers defaults. Remove it before running scenarios."
                )
            )
    return notes
