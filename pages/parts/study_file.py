"""Saving and opening a study."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.shell import guarded
from pages.parts.state import Desk
from riskcore import RiskcoreError, Study


def save_study(desk: Desk, look: widgets.Look = "tertiary") -> None:
    study, portfolio, model = desk.study, desk.portfolio, desk.model_at_hand()

    def content() -> str:
        try:
            return study.with_fit(portfolio, model).to_json()
        except RiskcoreError:  # choices are worth keeping even if no model fits yet
            return replace(study, fitted=None).to_json()

    widgets.download(content, "Save the study", "study.json", look)


def open_study(desk: Desk) -> None:
    if saved := st.file_uploader("Open a study", "json", key=desk.key("study")):
        with guarded():
            study = Study.from_json(saved.getvalue(), saved.name)
            desk.load(desk.draft()[0], study)
            st.rerun()


def study_file(desk: Desk) -> None:
    st.caption(
        "A study holds your choices and the fitted model, and no loan rows. Load your files, then "
        "open it; with next month's files, its model scores them without refitting."
    )
    save_study(desk)
    open_study(desk)


def refit_button(desk: Desk) -> None:
    fitted = desk.study.fitted
    if fitted and fitted.differences(desk.portfolio):
        st.button("Refit to this data", on_click=desk.choose, kwargs={"fitted": None})
