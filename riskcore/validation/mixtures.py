"""Views of the models of hidden differences."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.data import columns as c
from riskcore.data.portfolio import Portfolio
from riskcore.data.single_loans import what_if
from riskcore.forecast.projection import Projector
from riskcore.messages import Progress, silent
from riskcore.models.families.mixture import Kinds, MixtureModel
from riskcore.models.fitting import fit_model
from riskcore.models.spec import Spec


def four_variants(portfolio: Portfolio, spec: Spec, progress: Progress = silent) -> pd.DataFrame:
    """With and without period effects and the borrower effect: a row per variant and term."""
    effect = "plain" if spec.borrower_effect == "none" else spec.borrower_effect
    variants = {
        "Neither": replace(spec, period_effects=False, borrower_effect="none"),
        "Period effects": replace(spec, period_effects=True, borrower_effect="none"),
        "Borrower effect": replace(spec, period_effects=False, borrower_effect=effect),
        "Both": replace(spec, period_effects=True, borrower_effect=effect),
    }
    tables: list[pd.DataFrame] = []
    for name, variant in variants.items():
        progress(len(tables) / 4, f"Fitting the variant: {name}")
        model = fit_model(portfolio, replace(variant, family="heterogeneity", prepayment=False))
        terms = model.coefficients
        shown = terms[~terms["term"].str.startswith(c.CALENDAR_PERIOD)]
        tables.append(shown.assign(variant=name, aic=model.aic))
    columns = ["variant", "term", "estimate", "std_error", "marginal_effect", "aic"]
    return pd.concat(tables, ignore_index=True)[columns]


def class_curves(model: MixtureModel, portfolio: Portfolio) -> pd.DataFrame:
    """The typical active loan's cumulative PD, were it known to be of each class."""
    typical = what_if(portfolio, [{}])
    uncorrected = replace(model.spec, recalibrate=False)
    shifts = zip(model.kinds.default, model.kinds.prepayment, strict=True)
    tables = []
    for number, (default, prepayment) in enumerate(shifts, 1):
        pure = replace(model, kinds=Kinds((1.0,), (default,), (prepayment,)), spec=uncorrected)
        table = Projector(pure, portfolio).of(typical).project().term_structure
        tables.append(table[["step", "cumulative_pd"]].assign(value=np.float64(number)))
    return pd.concat(tables, ignore_index=True)
