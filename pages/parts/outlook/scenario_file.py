"""A scenario's file: the box for it, how it was read, and the controls that overrule that."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.data.remedies import question_form
from pages.parts.data.study_file import divert_studies
from pages.parts.outlook.scenario_form import use
from pages.parts.session import ScenarioFile, Session
from riskcore import Definitions, RiskcoreError, Scenario, read_scenario
from riskcore.data.reading import Line
from riskcore.messages import Question
from riskcore.report import tables
from riskcore.scenarios.scenario import CHANGED

_HINT = "A Federal Reserve, Bank of England or EBA scenario, or any table of future values."
_WIDTH = 220


def _read(session: Session, upload: ScenarioFile) -> None:
    """If it cannot be read this way, the scenario stays as it was and the error waits."""
    try:
        scenario = read_scenario(upload.file, session.portfolio, **upload.stated.statements)
    except RiskcoreError as error:
        session.scenario_file = replace(upload, error=error)
        session.replace_study(session.study)
    else:
        session.scenario_file = replace(upload, error=None, name=scenario.name)
        use(session, scenario)
    st.rerun()


def upload_box(session: Session) -> None:
    """A box for a file of future macro values."""
    if not (fold := widgets.fold("A supervisor's file")).open:
        return
    with fold:
        key = session.key("scenario file")
        if file := st.file_uploader(
            "Scenario file", key=key, help=_HINT, label_visibility="collapsed"
        ):
            with widgets.guarded():
                divert_studies(session, file)
                _read(session, ScenarioFile(file))


def trouble(session: Session) -> None:
    """Why the latest file is not in use, and the boxes that can answer that."""
    upload = session.scenario_file
    if upload is None or upload.error is None:
        return
    error = upload.error
    with st.container(border=True), widgets.guarded():
        st.error(widgets.plain(error), icon=":material/error:")
        key = session.key("scenario question")
        stated = None
        if isinstance(error, Question):
            stated = question_form(error, upload.stated, key)
        elif error.remedy and error.remedy.value:
            name = error.remedy.value.rpartition("=")[0]
            with st.form(key, border=False):
                label = widgets.plain(f"{name}: {error.remedy.setting.replace('select', 'period')}")
                answer = st.text_input(label.replace("role", "column"), width=_WIDTH)
                if st.form_submit_button("Read it this way", type="primary"):
                    stated = upload.stated.stating(error.remedy.setting, f"{name}={answer}")
        if stated:
            _read(session, replace(upload, stated=stated))
        st.caption("The figures below are not from this file.")
        st.button("Discard the file", on_click=setattr, args=(session, "scenario_file", None))


def reading(session: Session, scenario: Scenario) -> None:
    """Which column feeds which series, as what, whether it was shifted, and what was ignored."""
    if not scenario.reading:
        return
    with st.expander("How the scenario's file was read", expanded=True):
        table = tables.reading(scenario.reading, brief=True)
        widgets.table(
            table,
            "Scenario reading",
            list(table.filter(["item", "read_as", "unit", "basis", "reason"])),
        )
        widgets.warnings(scenario.notes)
        upload = session.scenario_file
        if upload is None or upload.name != scenario.name.removesuffix(CHANGED):
            st.caption("To read it another way, load the file again.")
            return
        with widgets.guarded():
            _editor(session, scenario, upload)


def _editor(session: Session, scenario: Scenario, upload: ScenarioFile) -> None:
    columns = {line.name: line for line in scenario.reading.where(part="column")}
    first_fed = next(name for name, line in columns.items() if line.meaning != "ignore")
    series = {"ignore": "Ignored"} | {name: name for name in session.portfolio.economy.series}
    stated = upload.stated
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = widgets.pick(
            "Column", list(columns), first_fed, session.key("file column"), width=_WIDTH
        )
        line = columns[name]
        key = session.key(f"file column {name}")
        feeds = widgets.pick("Feeds", series, line.meaning, f"{key} feeds", width=_WIDTH)
        offered = [line.unit, "", *line.alternatives] if feeds == line.meaning else [""]
        unit = st.selectbox(
            "As",
            list(dict.fromkeys(offered)),
            format_func=lambda each: each or "Detect",
            key=f"{key} unit {feeds}",
            accept_new_options=True,
            help="You can type one too, such as: growth in fraction, or: rebased from 100",
            width=_WIDTH,
        )
        for choice in scenario.reading.where(part="choice"):
            label = widgets.plain(choice.name.capitalize())
            value = widgets.pick(
                label, choice.alternatives, choice.meaning, session.key(label), width=_WIDTH
            )
            if value != choice.meaning:  # the other country's or sheet's columns are not these
                stated = Definitions(select=stated.select | {choice.name: value})
        if st.button("Read it again", type="primary"):
            if stated is upload.stated:
                stated = _restated(stated, line, feeds, unit or "")
            _read(session, replace(upload, stated=stated))


def _restated(stated: Definitions, line: Line, feeds: str, unit: str) -> Definitions:
    stated = stated.without(line.name).stating("role", f"{feeds}={line.name}")
    if unit and feeds != "ignore":
        return replace(stated, units=stated.units | {line.name: unit})
    return stated
