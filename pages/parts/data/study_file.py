"""Saving and opening a study."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from pages.parts.widgets import guarded
from riskcore import RiskcoreError, Study


def save_study(session: Session, look: widgets.Look = "tertiary") -> None:
    """A button that downloads the study, with its model."""
    analysis = session.data.analysis.with_study(session.study)

    def content() -> str:
        try:
            return analysis.fitted_study().to_json()
        except RiskcoreError:  # choices are worth keeping even if no model fits yet
            return replace(analysis.study, fitted=None).to_json()

    widgets.download(content, "Save the study", "study.json", look)


def open_study(session: Session) -> None:
    """A box for a study file, whose definitions are applied to the loaded files."""
    if saved := st.file_uploader("Open a study", "json", key=session.key("study")):
        with guarded():
            study = Study.from_json(saved.getvalue(), saved.name)
            session.load(session.draft()[0], study)
            st.rerun()


def study_file(session: Session) -> None:
    """The Data page's tab for saving and opening."""
    st.caption(
        "A study holds your choices and the fitted model, and no loan rows. Load your files, then "
        "open it; with next month's files, its model scores them without refitting."
    )
    save_study(session)
    open_study(session)
