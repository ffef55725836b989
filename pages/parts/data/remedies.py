"""The control that stands beside a warning or an error, and puts it right."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from pages.parts.session import Session
from pages.parts.widgets import guarded, pick, plain
from riskcore import Definitions
from riskcore.carrying import from_its_date
from riskcore.data.calendar import MONTHS
from riskcore.messages import Question, Remedy
from riskcore.scenarios.older import answered

FREQUENCIES: dict[Any, str] = {name: name.capitalize() for name in MONTHS}
DATE_ORDERS: dict[Any, str] = {True: "Day first", False: "Month first"}
DECIMAL_MARKS: dict[Any, str] = {False: "Point: 1,234.5", True: "Comma: 1.234,5"}
STATUS_OPTIONS = ("current", "default", "prepaid", "removed", "unknown", "30", "60", "90", "120")

_FIELDS: dict[str, tuple[str, str, dict[Any, str]]] = {
    "frequency": ("frequency", "Length of a period", FREQUENCIES),
    "day-first": ("day_first", "Date order", DATE_ORDERS),
    "decimal-comma": ("decimal_comma", "Decimal mark", DECIMAL_MARKS),
    "reentry": ("reentry", "After a cure, a loan", {True: "Is at risk again", False: "Stays out"}),
}
_ASKING = {
    "role": "Column for the role {}",
    "status": "'{}' means",
    "unit": "Unit of '{}'",
    "missing": "Stands for missing in '{}'",
    "select": "{}",
}
_BUTTONS = {
    "role": "Set the role",
    "status": "Say what it means",
    "unit": "State the unit",
    "missing": "Mark as missing",
    "select": "Choose",
    "filter": "Add the filter",
    "derive": "Derive it",
    "reentry": "Cured loans",
    "starts": "Date the periods",
    "frequency": "Set the frequency",
    "day-first": "Set the date order",
    "decimal-comma": "Set the decimal mark",
}
_ELSEWHERE = {
    "role": ("pages/1_Data.py", "Columns' roles"),
    "covariates": ("pages/3_Models.py", "Model settings"),
    "extraordinary": ("pages/3_Models.py", "Model settings"),
    "prior": ("pages/3_Models.py", "Model settings"),
    "priors": ("pages/3_Models.py", "Model settings"),
    "survey": ("pages/1_Data.py", "Load a survey"),
    "lgd": ("pages/6_Scenarios.py", "Loss assumptions"),
    "lgd-method": ("pages/6_Scenarios.py", "Loss assumptions"),
}


def status_label(status: str) -> str:
    """A status as a box offers it."""
    return f"{status} days past due" if status.isdecimal() else status.capitalize()


def control(session: Session, remedy: Remedy, key: str) -> None:
    """A button that opens the one setting which a remedy names."""
    files, definitions = session.draft()
    setting = remedy.setting
    key = session.key(key)
    if setting == "refit":
        st.button("Refit to this data", key, on_click=session.choose, kwargs={"fitted": None})
    elif setting == "older-paths":
        for answer in remedy.value.split("|"):
            study = session.study.with_scenarios(partial(answered, paths_are=answer))
            placed = (from_its_date(study, session.portfolio),)
            label = f"Take its paths as {answer}"
            st.button(label, f"{key} {answer}", on_click=session.replace_study, args=placed)
    elif setting in _BUTTONS and (remedy.value or setting not in _ASKING) and not files.stored:
        with st.popover(_BUTTONS[setting], key=f"{key} open"), st.form(key, border=False):
            change = _inputs(session, remedy, key)
            if st.form_submit_button("Apply", type="primary"):
                with guarded():
                    session.redefine(change(definitions))
                    st.rerun()
    elif setting in _ELSEWHERE and not _ELSEWHERE[setting][0].endswith(f"_{session.page}.py"):
        st.page_link(_ELSEWHERE[setting][0], label=_ELSEWHERE[setting][1])


def _inputs(session: Session, remedy: Remedy, key: str) -> Callable[[Definitions], Definitions]:
    """Draws the boxes, and gives the change that they describe."""
    setting = remedy.setting
    if setting in _FIELDS:
        field, label, options = _FIELDS[setting]
        now = remedy.value or (None if session.pending else session.portfolio.calendar.frequency)
        chosen: Any = pick(label, options, now, f"{key} value")
        return lambda definitions: replace(definitions, **{field: chosen})
    if setting == "starts":
        start = st.text_input("Date of the first period", key=f"{key} value", placeholder="2000Q1")
        return lambda definitions: replace(definitions, starts=start or None)
    if setting in ("filter", "derive"):
        label = "Keep only" if setting == "filter" else "Derived covariate"
        text = st.text_input(label, remedy.value, key=f"{key} value")
        return lambda definitions: definitions.stating(setting, text)
    name, _, value = remedy.value.rpartition("=")
    reading = session.pending.reading if session.pending else session.portfolio.reading
    label = plain(_ASKING[setting].format(name))
    if setting == "role":
        columns = {line.name: line.name for line in reading.where(part="column")}
        answer = pick(label, {"": "(none)"} | columns, value, f"{key} value")
    elif "|" in value:
        answer = _answer(label, setting, value.split("|"), f"{key} value", 0) or ""
    else:
        answer = st.text_input(
            label, "" if value in ("UNIT", "VALUE") else value, key=f"{key} value"
        )
    return lambda definitions: definitions.stating(setting, f"{name}={answer}")


def _answer(
    label: str, setting: str, options: Sequence[str], key: str, index: int | None
) -> str | None:
    """Statuses and units can be typed as well: any number of days, or a unit that changes."""
    status = setting == "status"
    return st.selectbox(
        label,
        STATUS_OPTIONS if status else options,
        index,
        status_label if status else str,
        key,
        accept_new_options=setting in ("status", "unit"),
        width=260,
    )


def question_form(question: Question, stated: Definitions, key: str) -> Definitions | None:
    """A box per thing asked. Once it is sent, `stated` with the answers."""
    setting = question.setting
    with st.form(key, border=False):
        with st.container(horizontal=True):
            answers = {
                name: _answer(
                    plain(_ASKING[setting].format(name)),
                    setting,
                    question.options,
                    f"{key} {name}",
                    None,
                )
                for name in question.keys
            }
        if not st.form_submit_button("Read it this way", type="primary"):
            return None
    for name, answer in answers.items():
        if answer:
            stated = stated.stating(setting, f"{name}={answer}")
    return stated
