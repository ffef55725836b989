"""The control that stands beside a warning or an error, and puts it right."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import streamlit as st

from pages.parts.session import Session
from pages.parts.widgets import guarded, pick, plain
from riskcore import Definitions
from riskcore.carrying import from_its_date
from riskcore.data.definitions import ANSWERS
from riskcore.messages import Question, Remedy
from riskcore.scenarios.older import answered

STATUS_OPTIONS = ("current", "default", "prepaid", "removed", "unknown", "30", "60", "90", "120")

_CONTROLS = {  # each setting's button, and the label of its box
    "role": ("Set the role", "Column for the role {}"),
    "status": ("Say what it means", "'{}' means"),
    "unit": ("State the unit", "Unit of '{}'"),
    "missing": ("Mark as missing", "Stands for missing in '{}'"),
    "select": ("Choose", "{}"),
    "date-format": ("State the format", "Date format of '{}'"),
    "filter": ("Add the filter", "Keep only"),
    "derive": ("Derive it", "Derived covariate"),
    "reentry": ("Cured loans", "After a cure, a loan is"),
    "gaps": ("Periods with no row", "Periods with no row"),
    "starts": ("Date the periods", "Date of the first period"),
    "frequency": ("Set the frequency", "Length of a period"),
    "day-first": ("Set the date order", "Date order"),
    "decimal-comma": ("Set the decimal mark", "Decimal mark"),
}
GAPS: dict[Any, str] = {"hold": "A row holds until the next", "skip": "Not at risk"}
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
    elif (
        setting in _CONTROLS
        and (remedy.value or "{}" not in _CONTROLS[setting][1])
        and not files.stored
    ):
        with st.popover(_CONTROLS[setting][0], key=f"{key} open"), st.form(key, border=False):
            name, answer = _inputs(session, remedy, f"{key} value")
            if st.form_submit_button("Apply", type="primary"):
                with guarded():
                    session.redefine(definitions.answering(setting, name, answer))
                    st.rerun()
    elif setting in _ELSEWHERE and not _ELSEWHERE[setting][0].endswith(f"_{session.page}.py"):
        st.page_link(_ELSEWHERE[setting][0], label=_ELSEWHERE[setting][1])


def _inputs(session: Session, remedy: Remedy, key: str) -> tuple[str, str]:
    """Draws the box, and gives what it is about, if anything, and the answer."""
    setting = remedy.setting
    asking = _CONTROLS[setting][1]
    name, _, value = remedy.value.rpartition("=") if "{}" in asking else ("", "", remedy.value)
    label = plain(asking.format(name))
    if setting == "role":
        reading = (session.pending or session.portfolio).reading
        columns = {line.name: line.name for line in reading.where(part="column")}
        return name, pick(label, {"": "(none)"} | columns, value, key)
    if setting in ANSWERS or "|" in value:
        options = list(ANSWERS.get(setting) or value.split("|"))
        now = value or (None if session.pending else session.portfolio.calendar.frequency)
        return name, _answer(
            label, setting, options, key, options.index(now) if now in options else 0
        ) or ""
    return name, st.text_input(
        label, "" if value in ("UNIT", "VALUE", "FORMAT") else value, key=key
    )


def _answer(
    label: str, setting: str, options: Sequence[str], key: str, index: int | None
) -> str | None:
    """Statuses, units and formats can be typed as well."""
    status = setting == "status"
    return st.selectbox(
        label,
        STATUS_OPTIONS if status else options,
        index,
        (lambda each: GAPS.get(each) or status_label(each))
        if status or setting in ANSWERS
        else str,
        key,
        accept_new_options=setting in ("status", "unit", "date-format"),
        width=260,
    )


def question_form(question: Question, stated: Definitions, key: str) -> Definitions | None:
    """A box per thing asked. Once it is sent, `stated` with the answers."""
    answers = {}
    with st.form(key, border=False):
        with st.container(horizontal=True):
            for part in question.parts:
                for name in part.keys:
                    label = plain(_CONTROLS[part.setting][1].format(name))
                    box = f"{key} {part.setting} {name}"
                    answers[part.setting, name] = _answer(
                        label, part.setting, part.options, box, None
                    )
        if not st.form_submit_button("Read it this way", type="primary"):
            return None
    for (setting, name), answer in answers.items():
        if answer:
            stated = stated.answering(setting, name, answer)
    return stated
