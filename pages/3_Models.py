"""Models: the fitted model, and others beside it."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from pages.parts import widgets
from pages.parts.models.comparison import comparison
from pages.parts.models.form import model_form
from pages.parts.session import Session
from pages.parts.shell import page
from pages.parts.widgets import guarded
from riskcore import Analysis, Model
from riskcore.report import tables, words
from riskcore.report.figures import models as figures
from riskcore.report.figures.curves import curves, what_if


def estimates(session: Session, model: Model) -> None:
    """One equation's estimates, drawn and listed."""
    equations = tables.equations(model)
    if not equations:
        return
    name = next(iter(equations))
    if len(equations) > 1:
        name = widgets.pick("Equation", list(equations), None, session.key("equation"), width=260)
    widgets.chart(figures.forest(equations[name]), "Estimates with 95% intervals")
    st.caption(
        "Each estimate with its 95% interval, in standard errors. Orange is against the "
        "expected sign."
    )
    widgets.table(tables.readable_estimates(model, equations[name]), "Estimates")


def family_table(analysis: Analysis, name: str, key: str) -> None:
    """One of the family's own tables, under its chart if it has one."""
    table = tables.model_tables(analysis)[name]
    calendar = analysis.portfolio.calendar
    if name == "Partial dependence":
        term = widgets.pick("Term", list(table["term"].unique()), None, key)
        widgets.chart(figures.partial_dependence(table[table["term"] == term]), name)
    if name == "Roll rates":
        figure = figures.roll_history(analysis.roll_history(), calendar)
        widgets.chart(figure, "Roll rates over time")
    if name == "Classes":
        widgets.chart(what_if(analysis.class_curves(), "Class", calendar), "Cumulative PD by class")
    widgets.table(table, name)


def variants(analysis: Analysis) -> None:
    """The heterogeneity model's fit by period, and its four variants."""
    figure = curves(analysis.curves(axis="period"), "hazard", analysis.portfolio.calendar)
    widgets.chart(figure, "Fitted against observed default rate")
    widgets.table(analysis.four_variants(), "Four variants")


def truth(analysis: Analysis) -> None:
    """Estimates from simulated loans, beside the parameters that they were drawn from."""
    table = analysis.against_truth()
    st.caption(widgets.plain(words.TRUTH_CAPTION))
    widgets.table(table, "Estimates and the simulated truth")


def draw(session: Session) -> None:
    """The model's settings and estimates, then the comparison."""
    headline = st.container()
    with st.expander("Settings"):
        session.choose(spec=model_form(session))
    analysis = session.analysis
    model = analysis.model()
    with headline:
        widgets.answer(f"{words.model_summary(model)} It drives every other page.")
        widgets.warnings(model.notes)
    views: dict[str, Callable[[], None]] = {}
    if not model.table.empty:
        views["Estimates"] = partial(estimates, session, model)
    for name in tables.model_tables(analysis):
        views[name] = partial(family_table, analysis, name, session.key("dependence"))
    if "borrower_effect" in model.traits.settings:
        views["Four variants"] = partial(variants, analysis)
    if session.portfolio.simulated:
        views["Truth"] = partial(truth, analysis)
    for name in widgets.open_tab(list(views), f"model view {list(views)}"):
        views[name]()
    widgets.remarks(model.notes)
    with guarded():
        comparison(session)


page("Models", draw)
