"""Data: load files, confirm how they are read, and see what was found."""

import streamlit as st

from pages.parts import reading, widgets
from pages.parts.definitions_form import definitions_form, roles_form
from pages.parts.shell import page
from pages.parts.simulating import simulate
from pages.parts.state import Desk
from pages.parts.study_file import open_study, refit_button, study_file
from riskcore.report import tables, words
from riskcore.report.figures.forecast import macro_path
from riskcore.report.formats import as_csv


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
        open_study(desk)
        return
    widgets.answer(words.portfolio_summary(portfolio))
    saved = desk.study.fitted
    widgets.warnings([*(saved.differences(portfolio) if saved else ()), *portfolio.notes])
    if saved and desk.study.saved_for(desk.study.spec):
        st.success(widgets.plain(f"A study is open, with its model fitted to {saved.data.name}."))
    refit_button(desk)
    widgets.remarks(portfolio.notes, "What was found", expanded=True)
    sections = {
        "Roles": roles_form,
        "Definitions": definitions_form,
        "Quality": quality,
        "Covariates": lambda _: widgets.table(tables.covariates(portfolio), "Covariates"),
        "Macro": macro,
        "Survey": reading.survey,
        "Templates": lambda _: reading.templates(),
        "Simulate": simulate,
        "Study": study_file,
    }
    for name in widgets.open_tab(list(sections), "data section"):
        sections[name](desk)
    st.button("Start again", on_click=desk.restart, help="Forget uploads and choices.")


page("Data", draw)
