"""The Models page's settings."""

from dataclasses import replace
from typing import get_args

import streamlit as st

from pages.parts.state import Desk
from pages.parts.widgets import pick
from riskcore import Spec, Term
from riskcore.models.spec import Baseline, Family

_BASELINES: dict[Baseline, str] = {
    "spline": "Spline",
    "polynomial": "Four terms (t, t², ln t, ln² t)",
    "none": "None",
}


def model_form(desk: Desk) -> Spec:
    spec, portfolio = desk.study.spec, desk.portfolio
    unit = f"{portfolio.calendar.frequency}s"
    with st.container(horizontal=True):
        families = {name: name.capitalize() for name in get_args(Family)}
        family = pick("Model", families, spec.family, desk.key("family"))
        baseline = pick("Age baseline", _BASELINES, spec.baseline, desk.key("baseline"))
        lags = {
            field: st.number_input(
                f"{label} lag ({unit})", 0, 600, getattr(spec, field), key=desk.key(field),
                placeholder="Automatic",
            )
            for field, label in (("macro_lag", "Macro"), ("behaviour_lag", "Behaviour"))
        }  # fmt: skip
    terms = {(t.name if isinstance(t, Term) else t): t for t in spec.covariates or ()}
    names = st.multiselect(
        "Covariates",
        list(dict.fromkeys([*portfolio.covariates, *terms])),
        list(terms),
        key=desk.key("covariates"),
        placeholder="Chosen automatically",
        help="Those you name enter as they are, linearly and in their own units.",
    )
    covariates = (
        spec.covariates if names == list(terms) else tuple(terms.get(n, n) for n in names) or None
    )
    return replace(spec, family=family, baseline=baseline, covariates=covariates, **lags)
