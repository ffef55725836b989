"""Models: the fitted model, and others beside it."""

import streamlit as st

import riskcore
from pages.parts import widgets
from pages.parts.data.simulating import truth
from pages.parts.data.study_file import refit_button
from pages.parts.models.comparison import comparison
from pages.parts.models.form import model_form
from pages.parts.session import Session
from pages.parts.shell import guarded, page
from riskcore import Model
from riskcore.models.families.mixture import MixtureModel
from riskcore.report import tables, words
from riskcore.report.figures import models as figures
from riskcore.report.figures.curves import curves, what_if
from riskcore.validation.arrears import roll_history
from riskcore.validation.mixtures import class_curves, four_variants


def estimates(session: Session, model: Model) -> None:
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


def family_table(session: Session, name: str) -> None:
    table = session.model_tables()[name]
    if name == "Partial dependence":
        term = widgets.pick("Term", list(table["term"].unique()), None, session.key("dependence"))
        widgets.chart(figures.partial_dependence(table[table["term"] == term]), name)
    if name == "Roll rates":
        rates = session.data.remember(
            "Following the roll rates", (), lambda _: roll_history(session.portfolio)
        )
        widgets.chart(
            figures.roll_history(rates, session.portfolio.calendar), "Roll rates over time"
        )
    if name == "Classes" and isinstance(model := session.model(), MixtureModel):
        table_of_curves = session.data.remember(
            "Projecting each class",
            session.model_key,
            lambda _: class_curves(model, session.portfolio),
        )
        widgets.chart(
            what_if(table_of_curves, "Class", session.portfolio.calendar), "Cumulative PD by class"
        )
    widgets.table(table, name)


def variants(session: Session) -> None:
    portfolio, model = session.portfolio, session.model()
    by_period = session.data.remember(
        "Scoring each period",
        session.model_key,
        lambda _: riskcore.hazard_curves(portfolio, model, axis="period"),
    )
    widgets.chart(
        curves(by_period, "hazard", portfolio.calendar), "Fitted against observed default rate"
    )
    table = session.data.remember(
        "Fitting four variants", model.spec, lambda p: four_variants(portfolio, model.spec, p)
    )
    widgets.table(table, "Four variants")


def draw(session: Session) -> None:
    headline = st.container()
    with st.expander("Settings"):
        session.choose(spec=model_form(session))
    refit_button(session)
    model = session.model()
    with headline:
        widgets.answer(f"{words.model_summary(model)} It drives every other page.")
        widgets.warnings(model.notes)
    names = ["Estimates"] * (not model.table.empty) + list(session.model_tables())
    names += ["Four variants"] * (model.family == "heterogeneity")
    names += ["Truth"] * session.portfolio.simulated
    for name in widgets.open_tab(names, f"model view {names}"):
        if name == "Estimates":
            estimates(session, model)
        elif name == "Truth":
            truth(session)
        elif name == "Four variants":
            variants(session)
        else:
            family_table(session, name)
    widgets.remarks(model.notes)
    with guarded():
        comparison(session)


page("Models", draw)
