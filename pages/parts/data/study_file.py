"""Saving and opening a study."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from pages.parts.shell import guarded
from riskcore import RiskcoreError, Study


def save_study(session: Session, look: widgets.Look = "tertiary") -> None:
    study, portfolio, model = session.study, session.portfolio, session.model_at_hand()

    def content() -> str:
        try:
            return study.with_fit(portfolio, model).to_json()
        except RiskcoreError:  # choices are worth keeping even if no model fits yet
            return replace(study, fitted=None).to_json()

    widgets.download(content, "Save the study", "study.json", look)


def open_study(session: Session) -> None:
    if saved := st.file_uploader("Open a study", "json", key=session.key("study")):
        with guarded():
            study = Study.from_json(saved.getvalue(), saved.name)
            session.load(session.draft()[0], study)
            st.rerun()


def study_file(session: Session) -> None:
    st.caption(
        "A study holds your choices and the fitted model, and no loan rows. Load your files, then "
        "open it; with next month's files, its model scores them without refitting."
    )
    save_study(session)
    open_study(session)


def refit_button(session: Session) -> None:
    fitted = session.study.fitted
    if fitted and fitted.differences(session.portfolio):
        st.button("Refit to this data", on_click=session.choose, kwargs={"fitted": None})
