"""The Data page's uploads, and its form for roles and definitions."""

from dataclasses import replace
from typing import Any, get_args

import streamlit as st

from pages.parts.shell import guarded
from pages.parts.state import Desk, working
from pages.parts.widgets import pick
from riskcore import Definitions, RiskcoreError, Study
from riskcore.data.calendar import MONTHS
from riskcore.data.definitions import Use
from riskcore.data.reading import Files, open_files
from riskcore.data.roles import LOAN_ROLES, MACRO_ROLES, column_uses, detect_roles
from riskcore.data.tables import read_table

_DATE_ORDERS = {None: "Detect", True: "Day first", False: "Month first"}


def _changed(name: str) -> None:
    st.session_state[f"{name} changed"] = True


def uploads(desk: Desk) -> None:
    left, right = st.columns(2)
    loans = left.file_uploader(
        "Loan file", key="loans", on_change=_changed, args=("loans",),
        help="CSV or Parquet, with a row per loan and period.",
    )  # fmt: skip
    macro = right.file_uploader(
        "Macro files (optional)", accept_multiple_files=True, key="macro", on_change=_changed,
        args=("macro",), help="A period column, and a column per series.",
    )  # fmt: skip
    new_loans, new_macro = (st.session_state.pop(f"{k} changed", False) for k in ("loans", "macro"))
    with guarded():
        if new_loans and loans:
            with working("Opening the files"):
                files = open_files(loans, macro)
            _try(desk, files, Study())
        elif new_macro:
            files, definitions = desk.pending or (desk.data.files, desk.study.definitions)
            roles = {role: name for role, name in definitions.roles.items() if role in LOAN_ROLES}
            files = replace(files, macro=tuple(map(read_table, macro)))
            _try(desk, files, _study_for(desk, files, replace(definitions, roles=roles)))


def _study_for(desk: Desk, files: Files, definitions: Definitions) -> Study:
    """Choices made for other loans do not carry over."""
    same = files.loans is desk.data.files.loans
    return replace(desk.study if same else Study(), definitions=definitions)


def _try(desk: Desk, files: Files, study: Study) -> None:
    try:
        desk.load(files, study)
    except RiskcoreError:
        if files.loans is not desk.data.files.loans:
            desk.pending = files, study.definitions
            desk.replace_study(desk.study)
        raise
    st.rerun()


def definitions_form(desk: Desk) -> None:
    files, definitions = desk.pending or (desk.data.files, desk.study.definitions)
    portfolio = None if desk.pending else desk.portfolio
    columns = files.loans.frame.columns
    roles = dict(portfolio.roles) if portfolio else detect_roles(files.loans, definitions)
    uses = column_uses(columns, roles, definitions)
    with st.form(desk.key("definitions"), border=False):
        settings = _settings(desk, definitions)
        submitted = st.form_submit_button("Confirm roles and frequency", type="primary")
        offered = dict.fromkeys(LOAN_ROLES, tuple(columns))
        if portfolio and portfolio.economy.series:
            offered |= dict.fromkeys(MACRO_ROLES, tuple(portfolio.economy.series))
        chosen = {}
        with st.container(horizontal=True):
            for role, names in offered.items():
                options = {"": "(none)"} | {name: name for name in names}
                label = (LOAN_ROLES | MACRO_ROLES)[role].label
                chosen[role] = pick(label, options, roles.get(role), desk.key(role), width=230)
        kept_out = {
            use: st.multiselect(
                label, list(uses), [n for n in uses if uses[n] == use], key=desk.key(use)
            )
            for use, label in zip(
                get_args(Use)[1:], ("Known only after the outcome", "Ignored"), strict=True
            )
        }
    if submitted:
        wanted: dict[str, Any] = dict.fromkeys(uses, "covariate")
        wanted |= {name: use for use, names in kept_out.items() for name in names}
        changed_uses = {name: use for name, use in wanted.items() if use != uses[name]}
        definitions = replace(
            definitions, roles=chosen, uses=definitions.uses | changed_uses, **settings
        )
        with guarded():
            _try(desk, files, _study_for(desk, files, definitions))


def _settings(desk: Desk, definitions: Definitions) -> dict[str, Any]:
    found = definitions.frequency if desk.pending else desk.portfolio.calendar.frequency
    frequencies = {None: "Detect"} | {name: name.capitalize() for name in MONTHS}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        return {
            "frequency": pick("Frequency", frequencies, found, desk.key("frequency"), width=230),
            "default_after": st.number_input(
                "Default from (days past due)", 1, None, definitions.default_after, 30,
                key=desk.key("default after"), width=230,
            ),
            "day_first": pick(
                "Date order", _DATE_ORDERS, definitions.day_first, desk.key("order"), width=230
            ),
            "reentry": st.toggle("Cured loans re-enter", definitions.reentry, desk.key("reentry")),
        }  # fmt: skip
