"""Fitting the model that a Spec describes."""

from dataclasses import replace
from typing import Any

from riskcore.data.dates import read_period
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Progress, RiskcoreError, count, silent
from riskcore.models.encoding import Categorical, Numeric
from riskcore.models.hazard import fit_hazards
from riskcore.models.model import Model
from riskcore.models.signs import expected_sign
from riskcore.models.spec import Spec

_EVENTS_PER_TERM = 10


def fit(
    portfolio: Portfolio, spec: Spec | None = None, *, progress: Progress = silent, **choices: Any
) -> Model:
    """Fit a model. `choices` are fields of `Spec`, such as `family` and `covariates`."""
    spec = replace(spec or Spec(), **choices)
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
    model = fit_hazards(portfolio, spec, progress)
    return replace(model, notes=(*model.notes, *dict.fromkeys(_remarks(model, portfolio))))


def _remarks(model: Model, portfolio: Portfolio) -> list[str]:
    notes: list[str] = []
    if model.events < _EVENTS_PER_TERM * model.parameters:
        notes.append(
            Caution(
                f"{count(model.events, 'default')} are few for {count(model.parameters, 'term')}; "
                "the estimates are unstable. Use fewer terms or more loans."
            )
        )
    estimates = dict(zip(model.coefficients["term"], model.coefficients["estimate"], strict=True))
    for encoding in model.encodings:
        name, label = encoding.term.name, encoding.term.label
        if isinstance(encoding, Categorical):
            pooled = f", with {count(len(encoding.pooled), 'rare level')} pooled" * bool(
                encoding.pooled
            )
            notes.append(
                f"'{label}' is measured against '{encoding.levels[0] or 'missing'}'{pooled}."
            )
        if isinstance(encoding, Numeric) and encoding.has_missing:
            notes.append(f"Rows where '{label}' is missing are kept, with a term of their own.")
        macro = portfolio.covariates[name].is_macro
        if macro and estimates.get(label, 0) * expected_sign(portfolio, name) < 0:
            notes.append(
                Caution(
                    f"'{label}' has the opposite sign to the one expected: through this term a "
                    "recession lowers defaults. Remove it before running scenarios."
                )
            )
    return notes
