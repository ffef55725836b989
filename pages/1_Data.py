"""Data: load files, confirm how they are read, and see what was found."""

import streamlit as st

from pages.parts import widgets
from pages.parts.data import uploads
from pages.parts.data.forms import definitions_form, roles_form
from pages.parts.data.simulating import simulate
from pages.parts.data.study_file import open_study, refit_button, study_file
from pages.parts.session import Session
from pages.parts.shell import page
from riskcore.report import tables, words
from riskcore.report.figures.forecast import macro_path
from riskcore.report.formats import as_csv


def quality(session: Session) -> None:
    """The rows that were left out, changed or found odd."""
    found = session.portfolio.quality
    st.write(words.quality_summary(session.portfolio))
    widgets.table(found.table(), "Data quality")
    widgets.download(lambda: as_csv(found.loans()), "The loans concerned", "findings_by_loan.csv")


def macro(session: Session) -> None:
    """The macro series, one drawn."""
    portfolio = session.portfolio
    if not portfolio.economy.series:
        st.write("There are no macro series. Load a macro file to backtest and stress with them.")
        return
    name = widgets.pick("Series", list(portfolio.economy.series), None, session.key("series"))
    widgets.chart(macro_path([], name, portfolio), "Macro series")
    widgets.table(tables.macro(portfolio.economy, portfolio.calendar), "Macro series")


def draw(session: Session) -> None:
    """The upload boxes, what was found, and the forms that change it."""
    uploads.uploads(session)
    portfolio = session.portfolio
    if session.pending:
        st.error(widgets.plain(session.pending.error), icon=":material/error:")
        st.info(
            "The upload is not loaded yet. Add a file, or correct the choices below. "
            f"The other pages still show {widgets.plain(portfolio.name)}."
        )
        st.button("Discard this upload", on_click=session.discard_pending)
        roles_form(session)
        open_study(session)
        return
    widgets.answer(words.portfolio_summary(portfolio))
    saved = session.study.fitted
    widgets.warnings(session.analysis.notes)
    if saved and session.study.saved_for(session.study.spec):
        st.success(widgets.plain(f"A study is open, with its model fitted to {saved.data.name}."))
    refit_button(session)
    widgets.remarks(portfolio.notes, "What was found", expanded=True)
    sections = {
        "Roles": roles_form,
        "Definitions": definitions_form,
        "Quality": quality,
        "Covariates": lambda _: widgets.table(tables.covariates(portfolio), "Covariates"),
        "Macro": macro,
        "Survey": uploads.survey,
        "Templates": lambda _: uploads.templates(),
        "Simulate": simulate,
        "Study": study_file,
    }
    for name in widgets.open_tab(list(sections), "data section"):
        sections[name](session)
    st.button("Start again", on_click=session.restart, help="Forget uploads and choices.")


page("Data", draw)
