"""The Data page's uploads, and what happens when files or definitions change."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.data.study_file import divert_studies, studies_in
from pages.parts.progress import working
from pages.parts.session import Session
from pages.parts.widgets import guarded
from riskcore.carrying import for_macro
from riskcore.readers.formats import read_tables
from riskcore.readers.portfolios import names_of, open_files, with_macro
from riskcore.resources import TEMPLATES

_TEMPLATES = {
    "panel": "A row per loan and period",
    "survival": "A row per loan, with dates",
    "time_varying": "Dates and time-varying rows",
    "cross_section": "A row per loan, outcome only",
    "macro": "Macro series",
}
_BOXES = {
    "loans": (
        "Loan files",
        "CSV, Excel, Parquet, SAS or Stata, packed or not; agency files as downloaded.",
    ),
    "macro": (
        "Macro files (optional)",
        "Federal Reserve, FRED, FHFA, Eurostat, or any wide or long table.",
    ),
}


def _changed(name: str) -> None:
    st.session_state[f"{name} changed"] = True


def uploads(session: Session) -> None:
    """The boxes for loan and macro files. What changes in them is loaded."""
    loans, macro = (
        column.file_uploader(label, None, True, f"{name} {session.starts}", hint, _changed, (name,))
        for column, (name, (label, hint)) in zip(st.columns(2), _BOXES.items(), strict=True)
    )
    new_loans, new_macro = (st.session_state.pop(f"{name} changed", False) for name in _BOXES)
    studies = {}
    with guarded():
        dropped = [*(loans if new_loans else ()), *(macro if new_macro else ())]
        studies = studies_in(dropped)
    loans, macro = ([file for file in box if file.name not in studies] for box in (loans, macro))
    with_its_loans = len(studies) == 1 and new_loans and loans
    if studies and not with_its_loans:
        session.review(studies)
        st.rerun()
    in_box = {file.name: file for file in macro}
    before = st.session_state.get("macro in box", ())
    st.session_state["macro in box"] = list(in_box)
    chosen = session.macro_files
    if new_macro:
        chosen = {name: file for name, file in chosen.items() if name not in before} | in_box
    if session.macro_files:
        with st.container(horizontal=True, vertical_alignment="center"):
            held = list(session.macro_files)
            st.caption(widgets.plain(f"Macro files held: {', '.join(held)}"), width="content")
            removals = {f"Remove {name}": [name] for name in held if len(held) > 1}
            for label, names in (removals | {"Remove them": held}).items():
                if st.button(widgets.plain(label), type="tertiary"):
                    chosen = {name: file for name, file in chosen.items() if name not in names}
                    new_macro = True
                    session.starts += 1
                    st.session_state["macro in box"] = []
    with guarded():
        if new_loans and loans:
            with working("Opening the files"):
                files = open_files(loans, list(chosen.values()))

            def load(session: Session) -> None:
                session.macro_files = chosen
                if with_its_loans:
                    session.carried = []
                    session.take(files, next(iter(studies.values())), as_it_is=True)
                else:
                    session.take_new(files)

            if set(session.data.files.sources.get("loans", ())) <= set(files.sources["loans"]):
                load(session)  # another file is added to the book
            else:
                session.replace_book(files.loans.name, load)
            st.rerun()
        elif new_macro:
            files, definitions = session.draft()
            with working("Opening the files"):
                files = with_macro(files, list(chosen.values()))
            session.macro_files = chosen
            session.redefine(for_macro(definitions, session.portfolio, files.macro), files)
            st.rerun()


def question(session: Session) -> None:
    """Whether the loaded book is to be replaced."""
    if not session.asked:
        return
    text, work = session.asked
    with st.container(border=True, horizontal=True, vertical_alignment="center"), guarded():
        st.markdown(widgets.plain(f"{text} Undo can bring it back."))
        yes, no = st.button("Replace it", type="primary"), st.button("Keep it")
        if yes or no:
            session.asked = None
            session.starts += no  # which empties the boxes
            if yes:
                work(session)
            st.rerun()


def templates() -> None:
    """A download for each shape of file."""
    st.caption("Each is a few invented rows in a shape that riskcore reads.")
    for name, label in _TEMPLATES.items():
        widgets.download((TEMPLATES / f"{name}.csv").read_bytes, label, f"{name}_template.csv")


def survey(session: Session) -> None:
    """A box for a household survey."""
    st.caption(
        "For the model of hidden differences: a row per household, with year, income and payment."
    )
    if session.portfolio.survey is not None:
        st.write(f"{session.portfolio.survey.height:,} households are loaded.")
    if file := st.file_uploader("Household survey", key=session.key("survey")):
        with guarded():
            divert_studies(session, file)
            files = session.data.files
            sources = files.sources | {"survey": names_of(file)}
            session.load(
                replace(files, survey=read_tables(file)[0], sources=sources), session.study
            )
            st.rerun()
