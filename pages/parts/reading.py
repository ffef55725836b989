"""The Data page's uploads, and what happens when files or definitions change."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.shell import guarded
from pages.parts.state import Desk, Pending, working
from riskcore import Definitions, RiskcoreError, Study
from riskcore.data.files import read_tables
from riskcore.data.reading import Files, names_of, open_files
from riskcore.data.roles import LOAN_ROLES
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


def uploads(desk: Desk) -> None:
    loans, macro = (
        column.file_uploader(label, None, True, f"{name} {desk.starts}", hint, _changed, (name,))
        for column, (name, (label, hint)) in zip(st.columns(2), _BOXES.items(), strict=True)
    )
    new_loans, new_macro = (st.session_state.pop(f"{name} changed", False) for name in _BOXES)
    with guarded():
        if new_loans and loans:
            desk.pending = None
            with working("Opening the files"):
                files = open_files(loans, macro)
            load(desk, files, desk.study.definitions if desk.study.fitted else Definitions())
        elif new_macro:
            files, definitions = desk.draft()
            roles = {role: name for role, name in definitions.roles.items() if role in LOAN_ROLES}
            with working("Opening the files"):
                sources = files.sources | {"macro": names_of(macro)}
                files = replace(files, macro=tuple(read_tables(macro)), sources=sources)
            load(desk, files, replace(definitions, roles=roles, select={}))


def load(desk: Desk, files: Files, definitions: Definitions) -> None:
    """Choices made for other loans carry over only with a saved model, which is there to score
    them.

    Files that fail wait for a correction.
    """
    lasting = desk.study.fitted or files.loans is desk.data.files.loans
    study = desk.study if lasting else Study()
    try:
        desk.load(files, replace(study, definitions=definitions))
    except RiskcoreError as error:
        if files is desk.data.files:
            raise
        desk.pending = Pending(files, definitions, error)
        desk.replace_study(desk.study)
    st.rerun()


def templates() -> None:
    st.caption("Each is a few invented rows in a shape that riskcore reads.")
    for name, label in _TEMPLATES.items():
        widgets.download((TEMPLATES / f"{name}.csv").read_bytes, label, f"{name}_template.csv")


def survey(desk: Desk) -> None:
    st.caption(
        "For the model of hidden differences: a row per household, with year, income and payment."
    )
    if desk.portfolio.survey is not None:
        st.write(f"{desk.portfolio.survey.height:,} households are loaded.")
    if file := st.file_uploader("Household survey", key=desk.key("survey")):
        with guarded():
            files = desk.data.files
            sources = files.sources | {"survey": names_of(file)}
            desk.load(replace(files, survey=read_tables(file)[0], sources=sources), desk.study)
            st.rerun()
