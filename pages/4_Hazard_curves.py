"""Hazard curves: observed and fitted, by loan age or calendar time, and for what-if borrowers."""

from typing import Any

import pandas as pd
import streamlit as st

import riskcore
from pages.parts import widgets
from pages.parts.models.comparison import with_families
from pages.parts.session import Session
from pages.parts.shell import guarded, page
from riskcore import Spec
from riskcore.data.single_loans import editable
from riskcore.report import words
from riskcore.report.figures.curves import LEAST_AT_RISK, MEASURES, curves, what_if
from riskcore.screening.segments import ALL_LOANS, segment_choices
from riskcore.validation.curves import what_if_curves

_MEANINGS = {
    "cumulative_default": "The share of loans that have defaulted, with prepayment competing.",
    "hazard": "The share of the loans at risk that default.",
    "survival": "The share of loans that have neither defaulted nor prepaid.",
    "kaplan_meier": "The share not defaulted if no loan could prepay. It overstates default.",
    "prepayment_hazard": "The share of the loans at risk that prepay.",
}
_AXES: dict[Any, str] = {"age": "Loan age", "period": "Calendar time"}


def borrowers(session: Session) -> None:
    st.subheader("What if the borrower were different?", anchor=False)
    portfolio, model = session.portfolio, session.model()
    names = sorted(editable(portfolio), key=lambda name: name not in model.covariates)
    name = widgets.pick("Covariate", names, None, session.key("what if"), width=300)
    table = session.data.remember(
        "Projecting typical loans",
        (session.model_key, name),
        lambda _: what_if_curves(model, portfolio, name),
    )
    widgets.chart(what_if(table, name, portfolio.calendar), "Cumulative PD by quintile")
    st.caption(
        "The typical active loan under the baseline, with this covariate at the middle of "
        "each fifth of the book."
    )
    widgets.table(
        table[table["step"] == portfolio.calendar.per_year].drop(columns="step"),
        "12-month PD by quintile",
    )


def draw(session: Session) -> None:
    portfolio = session.portfolio
    portfolio.require_history("Curves by loan age")
    headline = st.container()
    with st.container(horizontal=True):
        measure = widgets.pick("Curve", MEASURES, None, session.key("measure"))
        axis = widgets.pick("Against", _AXES, None, session.key("axis"))
        segments = {None: ALL_LOANS} | {name: name for name in segment_choices(portfolio)}
        by = widgets.pick("Segment by", segments, None, session.key("segment"))
        others = with_families(session, "Overlay families", "overlay")

    def life_table(spec: Spec) -> pd.DataFrame:
        model = session.model(spec)
        return session.data.remember(
            "Drawing up the life table",
            (session.key_of(spec), by, axis),
            lambda _: riskcore.hazard_curves(portfolio, model, by=by, axis=axis),
        )

    table = life_table(session.study.spec)
    with headline:
        widgets.answer(words.curves_summary(table, portfolio))
    overlays = {name: life_table(spec) for name, spec in others.items()}
    widgets.chart(
        curves(table, measure, portfolio.calendar, overlays=overlays), "Observed and fitted"
    )
    st.caption(
        f"{_MEANINGS[measure]} Broken lines are models; bands are 95% intervals. Segments are "
        f"set at a loan's first row. Points with under {LEAST_AT_RISK} loans are in the table only."
    )
    counts = ["segment", axis, "at_risk", "defaults", "prepayments"]
    shown = [measure, f"{measure}_low", f"{measure}_high", f"fitted_{measure}"]
    widgets.table(table, "Life table", counts + shown)
    with guarded():
        borrowers(session)


page("Hazard curves", draw)
