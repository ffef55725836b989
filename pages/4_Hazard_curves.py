"""Hazard curves: observed and fitted, by loan age and segment."""

import streamlit as st

import riskcore
from pages.parts import widgets
from pages.parts.shell import page
from pages.parts.state import Desk
from riskcore.report import words
from riskcore.report.figures.validation import LEAST_AT_RISK, MEASURES, curves
from riskcore.validation.curves import ALL_LOANS, segment_choices

_MEANINGS = {
    "cumulative_default": "The share of loans that have defaulted, with prepayment competing.",
    "hazard": "The share of the loans at risk at an age that default at that age.",
    "survival": "The share of loans that have neither defaulted nor prepaid.",
    "kaplan_meier": "The share not defaulted if no loan could prepay. It overstates default.",
    "prepayment_hazard": "The share of the loans at risk at an age that prepay at that age.",
}


def draw(desk: Desk) -> None:
    portfolio = desk.portfolio
    portfolio.require_history("Curves by loan age")
    headline = st.container()
    with st.container(horizontal=True):
        measure = widgets.pick("Curve", MEASURES, None, desk.key("measure"))
        segments = {None: ALL_LOANS} | {name: name for name in segment_choices(portfolio)}
        by = widgets.pick("Segment by", segments, None, desk.key("segment"))
    model = desk.model()
    table = desk.data.remember(
        "Drawing up the life table",
        (model.spec, by),
        lambda _: riskcore.hazard_curves(portfolio, model, by=by),
    )
    with headline:
        widgets.answer(words.curves_summary(table, portfolio))
    widgets.chart(curves(table, measure, portfolio.calendar), "Observed and fitted by loan age")
    st.caption(
        f"{_MEANINGS[measure]} Dashed lines are the model's; bands are 95% intervals. Segments are "
        f"set at a loan's first row. Ages with under {LEAST_AT_RISK} loans are in the table only."
    )
    counts = ["segment", "age", "at_risk", "defaults", "prepayments"]
    shown = [measure, f"{measure}_low", f"{measure}_high", f"fitted_{measure}"]
    widgets.table(table, "Life table", counts + shown)


page("Hazard curves", draw)
