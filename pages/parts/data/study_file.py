"""Saving a study, and opening one in whichever box it is dropped."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from pages.parts.widgets import guarded
from riskcore import RiskcoreError, Study, with_results
from riskcore.readers.formats import is_study


def save_study(session: Session, look: widgets.Look = "tertiary", backtest: bool = False) -> None:
    """A button that downloads the study, with its model and results."""
    analysis = session.data.analysis.with_study(session.study)

    def content() -> str:
        try:
            return with_results(analysis, backtest).to_json()
        except RiskcoreError:  # choices are worth keeping even if no model fits yet
            return replace(analysis.study, fitted=None, results=None).to_json()

    widgets.download(content, "Save the study", "study.json", look)


def studies_in(files: Sequence[Any]) -> dict[str, Study]:
    """The studies among some uploads, by their files' names."""
    found = (file for file in files if is_study(bytes(file.getbuffer()[:1000])))
    return {file.name: Study.from_json(file.getvalue(), file.name) for file in found}


def divert_studies(session: Session, *files: Any) -> None:
    """A study in a box for other files goes to the Review page."""
    if studies := studies_in(files):
        session.review(studies)
        st.rerun()


def open_study(session: Session) -> None:
    """A box for a study, which is applied to the loaded files, or reviewed if there are none."""
    if saved := st.file_uploader("Open a study", key=session.key("study")):
        with guarded():
            study = Study.from_json(saved.getvalue(), saved.name)
            files = session.draft()[0]
            for_other_data = study.fitted and study.fitted.data.name != files.loans.name
            if for_other_data and not files.sources.get("loans") and session.data.shared:
                session.review({saved.name: study})
            else:
                session.adopt(files, study)
            st.rerun()


def study_file(session: Session) -> None:
    """The Data page's tab for saving and opening."""
    st.caption(
        "A study holds your choices, the fitted model and the totals, and no loan rows. Load your "
        "files, then open it; with next month's files, its model scores them without refitting. "
        "Opened with no loans, it is shown for review."
    )
    save_study(session)
    open_study(session)
