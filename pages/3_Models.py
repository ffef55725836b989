"""Models: the fitted model, and others beside it."""

import streamlit as st

import riskcore
from pages.parts import widgets
from pages.parts.comparing import comparison
from pages.parts.model_form import model_form
from pages.parts.shell import guarded, page
from pages.parts.simulating import truth
from pages.parts.state import Desk
from pages.parts.study_file import refit_button
from riskcore import Model
from riskcore.models.mixture import MixtureModel
from riskcore.report import tables, words
from riskcore.report.figures import models as figures
from riskcore.report.figures.validation import curves, what_if
from riskcore.validation.arrears import roll_history
from riskcore.validation.hidden import class_curves, four_variants


def estimates(desk: Desk, model: Model) -> None:
    equations = tables.equations(model)
    if not equations:
        return
    name = next(iter(equations))
    if len(equations) > 1:
        name = widgets.pick("Equation", list(equations), None, desk.key("equation"), width=260)
    widgets.chart(figures.forest(equations[name]), "Estimates with 95% intervals")
    st.caption(
        "Each estimate with its 95% interval, in standard errors. Orange is against the "
        "expected sign."
    )
    widgets.table(tables.readable_estimates(model, equations[name]), "Estimates")


def family_table(desk: Desk, name: str) -> None:
    table = desk.model_tables()[name]
    if name == "Partial dependence":
        term = widgets.pick("Term", list(table["term"].unique()), None, desk.key("dependence"))
        widgets.chart(figures.partial_dependence(table[table["term"] == term]), name)
    if name == "Roll rates":
        rates = desk.data.remember(
            "Following the roll rates", (), lambda _: roll_history(desk.portfolio)
        )
        widgets.chart(figures.roll_history(rates, desk.portfolio.calendar), "Roll rates over time")
    if name == "Classes" and isinstance(model := desk.model(), MixtureModel):
        table_of_curves = desk.data.remember(
            "Projecting each class", desk.model_key, lambda _: class_curves(model, desk.portfolio)
        )
        widgets.chart(
            what_if(table_of_curves, "Class", desk.portfolio.calendar), "Cumulative PD by class"
        )
    widgets.table(table, name)


def variants(desk: Desk) -> None:
    portfolio, model = desk.portfolio, desk.model()
    by_period = desk.data.remember(
        "Scoring each period",
        desk.model_key,
        lambda _: riskcore.hazard_curves(portfolio, model, axis="period"),
    )
    widgets.chart(
        curves(by_period, "hazard", portfolio.calendar), "Fitted against observed default rate"
    )
    table = desk.data.remember(
        "Fitting four variants", model.spec, lambda p: four_variants(portfolio, model.spec, p)
    )
    widgets.table(table, "Four variants")


def draw(desk: Desk) -> None:
    headline = st.container()
    with st.expander("Settings"):
        desk.choose(spec=model_form(desk))
    refit_button(desk)
    model = desk.model()
    with headline:
        widgets.answer(f"{words.model_summary(model)} It drives every other page.")
        widgets.warnings(model.notes)
    names = ["Estimates"] * (not model.table.empty) + list(desk.model_tables())
    names += ["Four variants"] * (model.family == "heterogeneity")
    names += ["Truth"] * desk.portfolio.simulated
    for name in widgets.open_tab(names, f"model view {names}"):
        if name == "Estimates":
            estimates(desk, model)
        elif name == "Truth":
            truth(desk)
        elif name == "Four variants":
            variants(desk)
        else:
            family_table(desk, name)
    widgets.remarks(model.notes)
    with guarded():
        comparison(desk)


page("Models", draw)
