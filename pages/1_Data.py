"""Data: load files, confirm how they are read, and see what was found."""

import streamlit as st

from pages.parts import reading, widgets
from pages.parts.definitions_form import definitions_form, roles_form
from pages.parts.shell import guarded, page
from pages.parts.state import Desk
from riskcore import Study
from riskcore.report import tables, words
from riskcore.report.figures.forecast import macro_path
from riskcore.report.formats import as_csv


def study_file(desk: Desk) -> None:
    st.caption("A study holds your choices and no loan rows. The command line takes it as --study.")
    study = desk.study
    widgets.download(study.to_json, "Save the study", "study.json")
    if saved := st.file_uploader("Open a study", "json", key=desk.key("study")):
        with guarded():
            desk.load(desk.data.files, Study.from_json(saved.getvalue(), saved.name))
            st.rerun()


def quality(desk: Desk) -> None:
    found = desk.portfolio.quality
    st.write(words.quality_summary(desk.portfolio))
    widgets.table(found.table(), "Data quality")
    widgets.download(lambda: as_csv(found.loans()), "The loans concerned", "findings_by_loan.csv")


def macro(desk: Desk) -> None:
    portfolio = desk.portfolio
    if not portfolio.economy.series:
        st.write("There are no macro series. Load a macro file to backtest and stress with them.")
        return
    name = widgets.pick("Series", list(portfolio.economy.series), None, desk.key("series"))
    widgets.chart(macro_path([], name, portfolio), "Macro series")
    widgets.table(tables.macro(portfolio.economy, portfolio.calendar), "Macro series")


def draw(desk: Desk) -> None:
    reading.uploads(desk)
    portfolio = desk.portfolio
    if desk.pending:
        st.error(widgets.plain(desk.pending.error), icon=":material/error:")
        st.info(
            "The upload is not loaded yet. Add a file, or correct the choices below. "
            f"The other pages still show {widgets.plain(portfolio.name)}."
        )
        st.button("Discard this upload", on_click=desk.discard_pending)
        roles_form(desk)
        return
    widgets.answer(words.portfolio_summary(portfolio))
    widgets.warnings(portfolio.notes)
    widgets.remarks(portfolio.notes, "What was found", expanded=True)
    sections = {
        "Roles": roles_form,
        "Definitions": definitions_form,
        "Quality": quality,
        "Covariates": lambda _: widgets.table(tables.covariates(portfolio), "Covariates"),
        "Macro": macro,
        "Survey": reading.survey,
        "Templates": lambda _: reading.templates(),
        "Study": study_file,
    }
    for tab, section in zip(
        st.tabs(list(sections), key="data section"), sections.values(), strict=True
    ):
        with tab:
            section(desk)
    st.button("Start again", on_click=desk.restart, help="Forget uploads and choices.")


page("Data", draw)
