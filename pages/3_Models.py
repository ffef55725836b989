"""Models: the fitted model, and others beside it."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from pages.parts import widgets
from pages.parts.models.cohort_view import cohort_view
from pages.parts.models.comparison import comparison
from pages.parts.models.families import families
from pages.parts.models.form import model_form
from pages.parts.models.next_move import next_move
from pages.parts.models.terms import automatic_terms, reference_classes
from pages.parts.session import Session
from pages.parts.shell import page
from pages.parts.widgets import guarded
from riskcore import Analysis, Model
from riskcore.report import model_words, tables
from riskcore.report.figures import models as figures
from riskcore.report.figures.curves import curves, what_if


def estimates(session: Session, model: Model) -> None:
    """One equation's estimates, drawn and listed."""
    equations = tables.equations(model)
    if not equations:
        st.write("This model has no table of estimates. See its diagnostics.")
        return
    name = next(iter(equations))
    if len(equations) > 1:
        titles = {each: model_words.equation_title(each) for each in equations}
        name = widgets.pick("Equation", titles, None, session.key("equation"), width=360)
    if not model.is_stated:
        figure = figures.forest(equations[name], session.analysis.steps())
        widgets.chart(figure, "Estimates with 95% intervals")
        st.caption(
            "Each effect with its 95% interval: for a number, that of a round step of about one "
            "standard deviation. Orange is against the expected sign."
        )
    if model.is_stated or st.toggle("All statistics, in own units", key=session.key("own units")):
        widgets.table(tables.readable_estimates(model, equations[name]), "Estimates")
    else:
        widgets.table(tables.effects(model, equations[name], session.analysis.steps()), "Effects")
        if ratio := model.ratio:
            st.caption(f"The ratio is the {ratio} ratio for one step, with its 95% interval.")
    widgets.open_folds({"The compared models' estimates, side by side": partial(beside, session)})


def beside(session: Session) -> None:
    """The comparison's models, fitted to all loans."""
    widgets.table(tables.side_by_side(session.analysis.estimates()), "Estimates side by side")
    st.caption(model_words.ESTIMATES_CAPTION)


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
    if name == "Income gap by year":
        widgets.chart(figures.income_gap(table, calendar), name)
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
    st.caption(widgets.plain(model_words.TRUTH_CAPTION))
    widgets.table(table, "Estimates and the simulated truth")


def details(session: Session, model: Model) -> None:
    """The model's other tables, one at a time."""
    analysis = session.analysis
    views: dict[str, Callable[[], None]] = {}
    for name in tables.model_tables(analysis):
        views[name] = partial(family_table, analysis, name, session.key("dependence"))
    if "borrower_effect" in model.traits.settings:
        views["Four variants"] = partial(variants, analysis)
    if session.portfolio.simulated:
        views["Truth"] = partial(truth, analysis)
    views[widgets.pick("Show", list(views), None, session.key(f"of {list(views)}"), width=280)]()


def draw(session: Session) -> None:
    """The model and its settings, above the comparison, its estimates and its other tables."""
    headline = st.container()
    settings = st.expander("Settings")
    with settings, guarded():
        session.choose(spec=model_form(session))
    model = session.analysis.model()
    with settings:
        reference_classes(session, model)
    with headline:
        widgets.answer(f"{model_words.model_summary(model)} It drives every other page.")
        if any(note.kind == "other data" for note in model.notes) and session.study.fitted:
            st.button("Refit to this data", on_click=session.choose, kwargs={"fitted": None})
        automatic_terms(session, model)
    views = {
        "Families": partial(families, session),
        "Comparison": partial(comparison, session),
        "Estimates": partial(estimates, session, model),
        "Next move": partial(next_move, session),
        "Diagnostics": partial(details, session, model),
        "Cohort regression": partial(cohort_view, session),
    }
    if not session.portfolio.has_arrears:
        del views["Next move"]
    for name in widgets.open_tab(list(views), "model_tab"):
        with guarded():
            views[name]()
    widgets.warnings(model.notes)
    widgets.remarks(model.notes)


page("Models", draw)
