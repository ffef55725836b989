"""Data: load files, confirm how they are read, and see what was found."""

import streamlit as st

from pages.parts import reading, widgets
from pages.parts.shell import guarded, page
from pages.parts.state import Desk
from riskcore import Study
from riskcore.report import tables, words


def study_file(desk: Desk) -> None:
    st.caption("A study holds your choices and no loan rows. The command line takes it as --study.")
    study = desk.study
    widgets.download(study.to_json, "Save the study", "study.json")
    if saved := st.file_uploader("Open a study", "json", key=desk.key("study")):
        with guarded():
            desk.load(desk.data.files, Study.from_json(saved.getvalue(), saved.name))
            st.rerun()


def draw(desk: Desk) -> None:
    reading.uploads(desk)
    portfolio = desk.portfolio
    if desk.pending:
        st.info(
            f"{widgets.plain(desk.pending[0].loans.name)} is not loaded yet: set its roles below. "
            f"The other pages still show {widgets.plain(portfolio.name)}."
        )
        st.button("Discard this upload", on_click=desk.discard_pending)
        reading.definitions_form(desk)
        return
    widgets.answer(words.portfolio_summary(portfolio))
    widgets.warnings(portfolio.notes)
    widgets.remarks(portfolio.notes, "What was found", expanded=True)
    roles, quality, covariates, study = st.tabs(["Roles", "Quality", "Covariates", "Study"])
    with roles:
        reading.definitions_form(desk)
    with quality:
        st.write(f"{portfolio.quality.rows_read:,} rows read, {portfolio.rows:,} at risk and used.")
        widgets.table(portfolio.quality.table(), "Data quality")
    with covariates:
        widgets.table(tables.covariates(portfolio), "Covariates")
    with study:
        study_file(desk)
    st.button("Start again", on_click=desk.restart, help="Forget uploads and choices.")


page("Data", draw)
