"""Fitting the model that a Spec describes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskcore.data.columns import LOAN_AGE, OUTCOMES
from riskcore.data.dates import read_span
from riskcore.data.portfolio import Portfolio
from riskcore.messages import (
    Caution,
    Note,
    Progress,
    Remedy,
    RiskcoreError,
    Unsupported,
    count,
    listing,
    silent,
)
from riskcore.models.estimation.equation import missing_terms
from riskcore.models.families import AUTOMATIC, FAMILIES, STATED, model_class, transition
from riskcore.models.macro_notes import (
    DOWNTURN,
    downturns,
    extraordinary_periods,
    macro_notes,
)
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.models.terms.encoding import Binned, Categorical, Numeric, Simple
from riskcore.models.terms.learning import bin_named, is_behaviour, references_of
from riskcore.models.terms.signs import sign_to_show
from riskcore.screening.bins import short
from riskcore.screening.leaks import unusable_columns

_EVENTS_PER_TERM = 10  # the rule of thumb of Peduzzi and others (1996)
_NEXT_TO_ZERO = 0.5  # standard errors
_LAG_MONTHS = {"macro": (0, 1, 2, 3, 6, 9, 12), "behaviour": (12, 18, 24)}
_SHAPES_WITH_SLOPES = ("linear", "log", "segments")


def fit(
    portfolio: Portfolio, spec: Spec | None = None, *, progress: Progress = silent, **choices: Any
) -> Model:
    """Fit a model. `choices` are fields of `Spec`, such as `family` and `covariates`."""
    return fit_model(portfolio, replace(spec or Spec(), **choices), True, progress)


def fit_model(
    portfolio: Portfolio, spec: Spec, full: bool = False, progress: Progress = silent
) -> Model:
    """As `fit`. Without `full` it spares the clustered errors, tests and marginal effects."""
    if spec.family in STATED:
        stated = _fit_family(portfolio, spec, full, progress)
        return replace(stated, table=_with_expected_signs(stated, portfolio))
    portfolio = _training_data(portfolio, spec)
    settled = replace(spec, family=resolved_family(portfolio, spec))
    tables = {}
    if spec.choose_lags:
        settled, tables["Lags by AIC"] = _best_lags(portfolio, settled, progress)
    model = _fit_family(portfolio, settled, full, progress)
    model = replace(model, table=_with_expected_signs(model, portfolio))
    if portfolio.timed:
        depth = {DOWNTURN: min(downturns(model, portfolio).values(), default=0.0)}
        model = replace(model, statistics={**model.statistics, **depth})
    leaps = extraordinary_periods(model, portfolio)
    if len(leaps):
        tables["Extraordinary periods"] = leaps
    notes = [
        *model.notes,
        *macro_notes(model, portfolio, leaps),
        *_notes_on_fit(model),
        *_notes_on_terms(model, portfolio),
        *_notes_on_references(model, portfolio),
        *_notes_on_caps(model),
        *_notes_if_empty(model, portfolio, spec),
        *_unused_settings(settled),
    ]
    return replace(
        model, spec=spec, notes=tuple(dict.fromkeys(notes)), tables={**model.tables, **tables}
    )


def resolved_family(portfolio: Portfolio, spec: Spec) -> str:
    """The family that is fitted: the one named, or what "auto" becomes on this portfolio."""
    if spec.family != AUTOMATIC:
        return spec.family
    return "transition" if spec.is_automatic and transition.suits(portfolio) else "logit"


def _training_data(portfolio: Portfolio, spec: Spec) -> Portfolio:
    """The rows up to `train_until`, which must hold both outcomes."""
    if portfolio.roles.keys().isdisjoint(OUTCOMES):
        raise RiskcoreError(
            f"{portfolio.name} has no column of defaults, so no model can be fitted to it. Give "
            "one the role 'default', or score these loans with a study saved on their history.",
            Remedy("study", "FILE"),
        )
    if spec.train_until is not None:
        last = read_span(spec.train_until, portfolio.calendar, "The end of training")[-1]
        if last < portfolio.periods[0]:
            raise RiskcoreError(
                f"Training ends in {spec.train_until}, before the first loan. Choose a later one."
            )
        portfolio = portfolio.until(last)
    if not 0 < portfolio.defaults < portfolio.rows:
        raise Unsupported(
            f"A model needs rows with and without a default; {portfolio.defaults:,} of "
            f"{portfolio.rows:,} rows up to {portfolio.calendar.name(portfolio.periods[-1])} have "
            "one. Check the default definition, or use a longer history."
        )
    return portfolio


def _fit_family(portfolio: Portfolio, spec: Spec, full: bool, progress: Progress = silent) -> Model:
    return model_class(spec.family).fit(portfolio, spec, full, progress)


def _best_lags(portfolio: Portfolio, spec: Spec, progress: Progress) -> tuple[Spec, pd.DataFrame]:
    """The Spec with each open lag set to the one of lowest AIC, and the table of those tried.

    Missing lags get a term of their own, so every candidate is fitted to the same rows.
    """
    judge = spec.family if FAMILIES[spec.family].has_aic else "logit"

    def trial(**changes: Any) -> Model:
        return _fit_family(portfolio, replace(spec, family=judge, **changes), full=False)

    names = trial().covariates
    in_model = {
        "macro": any(portfolio.covariates[name].is_macro for name in names),
        "behaviour": any(is_behaviour(portfolio, name) for name in names),
    }
    chosen: dict[str, Any] = {}
    tried = []
    for terms, months in _LAG_MONTHS.items():
        setting = f"{terms}_lag"
        if getattr(spec, setting) is not None or not in_model[terms]:
            continue
        aics: dict[int, float] = {}
        for lag in dict.fromkeys(each // portfolio.calendar.months for each in months):
            progress(0.0, f"Trying a lag of {portfolio.calendar.span(lag)}")
            aics[lag] = trial(**chosen, **{setting: lag}).aic
        chosen[setting] = min(aics, key=aics.__getitem__)
        tried += [(terms, lag, aic, lag == chosen[setting]) for lag, aic in aics.items()]
    return replace(spec, **chosen), pd.DataFrame(tried, columns=["terms", "lag", "aic", "chosen"])


def _with_expected_signs(model: Model, portfolio: Portfolio) -> pd.DataFrame:
    """The model's table with `expected_sign`: 1, -1, or 0 where theory does not say."""
    blanks = missing_terms(model.encodings)
    on_risk = {
        name: sign_to_show(portfolio, encoding.term.name)
        for encoding in model.encodings
        if isinstance(encoding, Numeric) and encoding.term.shape in _SHAPES_WITH_SLOPES
        for name in encoding.names
        if name not in blanks
    }
    directions = {outcome.name: outcome.direction for outcome in model.outcomes}
    table = model.table
    terms = zip(table["term"], table["equation"], strict=True)
    signs = np.array([on_risk.get(term, 0) * directions[equation] for term, equation in terms], int)
    # What raises risk shortens the time to default.
    return table.assign(expected_sign=-signs if model.ratio == "time" else signs)


def _notes_on_references(model: Model, portfolio: Portfolio) -> list[Note]:
    """A reference moves no PD, and an early refit may lack it, so a missing one is no error."""
    notes: list[Note] = []
    for name, wanted in references_of(portfolio, model.spec).items():
        classes: list[str] = []
        found = False
        for each in (each for each in model.encodings if each.term.name == name):
            if isinstance(each, Categorical):
                classes = [level for level in each.levels if level]
                found = (each.levels[0] or "").casefold() == wanted.casefold()
            elif isinstance(each, Binned):
                classes = list(each.labels)
                found = bin_named(portfolio, each, wanted) is not None
        if not found:
            known = (
                f"Choose among {listing(classes, 12)}." if classes else "It has no classes there."
            )
            text = f"The reference '{wanted}' is no class of '{name}' in the model. {known}"
            notes.append(Caution(text, "no effect", name))
    return notes


def _notes_on_caps(model: Model) -> list[Note]:
    """The printed equation is wrong for extreme values unless these limits are applied first."""
    caps = [
        f"'{encoding.term.label}' to {short(encoding.limits[0])} and {short(encoding.limits[1])}"
        for encoding in model.encodings
        if isinstance(encoding, Numeric) and encoding.limits and encoding.term.capped
    ]
    if not caps:
        return []
    text = (
        "Values beyond a term's floor or cap count as that limit, in the fit and in forecasts. "
        f"Winsorised: {'; '.join(dict.fromkeys(caps))}."
    )
    return [Note(text, "method")]


def _notes_if_empty(model: Model, portfolio: Portfolio, spec: Spec) -> list[Note]:
    """An automatic model with no covariate gives every loan of an age the same PD."""
    informative = [name for name in model.covariates if name != LOAN_AGE]
    if informative or not spec.is_automatic:
        return []
    kept_out = unusable_columns(portfolio)
    why = (
        f"none has an Information Value of {spec.min_iv:g} and stays significant beside the others"
    )
    if kept_out:
        why += f", and these are kept out: {listing(kept_out, 10)}"
    text = (
        f"The automatic model has no covariate, so it cannot tell loans apart: {why}. Check the "
        "columns' roles, or name the covariates."
    )
    return [Caution(text, "weak estimate", remedy=Remedy("covariates"))]


def _unused_settings(spec: Spec) -> list[Note]:
    """Settings that were changed from their defaults, and that only other families read."""
    usual = Spec()
    own = FAMILIES[spec.family].settings
    special = dict.fromkeys(
        name for family in (FAMILIES | STATED).values() for name in family.settings
    )
    unused = [
        name for name in special if name not in own and getattr(spec, name) != getattr(usual, name)
    ]
    if not unused:
        return []
    text = f"Settings of other families, with no effect here: {listing(unused)}."
    return [Note(text, "no effect")]


def _notes_on_fit(model: Model) -> list[Note]:
    notes: list[Note] = []
    terms = len(model.coefficients)
    if model.events < _EVENTS_PER_TERM * terms:
        text = (
            f"With {count(model.events, 'default')} for {count(terms, 'term')}, the estimates "
            "are unstable. Use fewer terms or more loans."
        )
        notes.append(Caution(text, "weak estimate"))
    if outside := model.statistics.get("outside_unit_interval"):
        text = (
            f"{outside:.1%} of fitted values lie outside 0 to 1, and are cut off there "
            "in forecasts. Read this model as a ranking."
        )
        notes.append(Note(text, "method"))
    return notes


def _notes_on_terms(model: Model, portfolio: Portfolio) -> list[Note]:
    table = model.table
    if table.empty:
        return []
    estimated = set(table["term"])
    opposite = table["estimate"] * table["expected_sign"] < 0
    if model.spec.is_automatic:
        # Selection saw the right sign in its sample, so an estimate this close to zero is zero.
        opposite &= table["estimate"].abs() > _NEXT_TO_ZERO * table["std_error"]
    wrong_sign = set(table["term"][opposite])
    notes: list[Note] = []
    for encoding in model.encodings:
        name = encoding.term.name
        label = encoding.term.label
        if name in portfolio.economy.policies and label not in estimated:
            text = (
                f"'{label}' does not vary in the training data, so it has no effect on forecasts."
            )
            notes.append(Caution(text, "no effect", name))
        notes += _notes_on_encoding(encoding)
        if portfolio.covariates[name].is_macro and wrong_sign.intersection(encoding.names):
            text = (
                f"'{label}' has the opposite sign to the one expected: through this term a "
                "recession lowers defaults. Remove it before running scenarios."
            )
            notes.append(Caution(text, "weak estimate", name))
    return notes


def _notes_on_encoding(encoding: Simple) -> list[Note]:
    """A term's reference level, and what becomes of its missing values."""
    label = encoding.term.label
    texts = []
    if isinstance(encoding, Categorical):
        text = f"'{label}' is measured against '{encoding.levels[0] or 'missing'}'"
        if encoding.pooled:
            text += f", with {count(len(encoding.pooled), 'rare level')} pooled"
        texts.append(f"{text}.")
    else:
        if isinstance(encoding, Binned):
            texts.append(f"'{label}' is measured against '{encoding.labels[encoding.reference]}'.")
        if encoding.has_missing:
            texts.append(f"Rows where '{label}' is missing are kept, with a term of their own.")
    return [Note(text, "method", encoding.term.name) for text in texts]
