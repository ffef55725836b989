"""The Scenarios page's controls."""

from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from pages.parts import widgets
from pages.parts.outlook.levers import levers
from pages.parts.session import Session
from pages.parts.widgets import guarded
from riskcore import RiskcoreError, Scenario, preset
from riskcore.report.choices import PRESET_TITLES
from riskcore.report.figures.forecast import bare_path
from riskcore.report.scenario_words import as_given
from riskcore.scenarios.links import scenario_from_link
from riskcore.scenarios.older import answered, check_start
from riskcore.scenarios.scenario import marked


def use(session: Session, scenario: Scenario) -> None:
    """Make it the scenario being worked on, and set the widgets from it. Unsaved work is kept."""
    left = session.study.scenario
    kept = (Scenario(), scenario, *session.study.scenarios, *session.unsaved)
    if left and not _is_preset(left) and all(left.canonical != each.canonical for each in kept):
        session.unsaved = (*session.unsaved, left)
    session.unsaved = tuple(each for each in session.unsaved if each is not scenario)
    session.replace_study(replace(session.study, scenario=scenario))


def _is_preset(scenario: Scenario) -> bool:
    untouched = scenario.canonical == Scenario(paths=scenario.paths).canonical
    return scenario.name in PRESET_TITLES and untouched and not scenario.reading


def is_reserved(name: str, scenario: Scenario) -> bool:
    """Whether saving it under this name would pass it off as a preset, or as its file unchanged."""
    if name == scenario.name and _is_preset(scenario):
        return name == Scenario().name
    reserved = [*PRESET_TITLES, *PRESET_TITLES.values()]
    reserved += filter(None, [scenario.changed_from])
    return name.casefold() in map(str.casefold, reserved)


def current_scenario(session: Session) -> Scenario:
    """That of a shared link, once; else the study's; else a severe recession, if data allows."""
    today = session.analysis.with_view()
    session.study = session.study.with_stress(session.portfolio)
    if link := widgets.from_address("scenario"):
        widgets.to_address("scenario", None)
        with guarded():
            session.linked = scenario_from_link(link)
    if linked := session.linked:
        try:
            check_start(linked, session.portfolio.economy.until(session.portfolio.periods[-1]))
            placed = today.from_date(linked)
            today.projector().path(placed)
        except RiskcoreError as error:
            _waiting(session, linked, error)
        else:
            widgets.warnings(linked.left_out(session.portfolio.economy))
            own = (session.study.scenario or Scenario(), *session.study.scenarios)
            if not (same := [each for each in own if each.canonical == placed.canonical]):
                session.came_by_link = placed
            if not same or same[0] is not own[0]:
                use(session, same[0] if same else placed)
            session.linked = None
    return session.study.scenario or Scenario()


def _waiting(session: Session, linked: Scenario, error: RiskcoreError) -> None:
    """Why a link is not in use, with the answers to its question if it has one."""
    st.info(widgets.plain(f"The link's scenario is not in use yet. {error}"))
    _as_it_came(linked)
    with st.container(horizontal=True):
        for answer in ("changes", "levels") if error.remedy else ():
            arguments = (session, "linked", answered(linked, answer))
            st.button(f"Take its paths as {answer}", on_click=setattr, args=arguments)
        st.button("Discard the link", on_click=setattr, args=(session, "linked", None))


def _as_it_came(scenario: Scenario) -> None:
    st.write(widgets.plain(f"{scenario.name}: {' '.join(as_given(scenario, None))}"))
    paths = (
        bare_path(name, (), {scenario.name: path}, None) for name, path in scenario.paths.items()
    )
    widgets.small_charts(paths, "The link's path")


def edited(session: Session, scenario: Scenario, more: Any) -> Scenario:
    """The scenario as the controls now describe it, marked as changed once they have moved."""
    key = session.key("starting scenario")
    start = st.session_state.setdefault(key, scenario)
    _starting_point(session, start)
    return marked(levers(session, scenario, start, more), start)


def _starting_point(session: Session, start: Scenario) -> None:
    """A box of presets, saved scenarios and those that were left unsaved."""
    unsaved = {
        f"{each.name} (unsaved {number})": each for number, each in enumerate(session.unsaved, 1)
    }
    own = {each.name: each for each in session.study.scenarios} | unsaved
    known = PRESET_TITLES | {name: name for name in own}
    names = known | {start.name: known.get(start.name, start.name)}
    chosen = widgets.pick("Start from", names, start.name, session.key("preset"))
    if chosen != start.name:
        with guarded():
            scenario = own.get(chosen) or preset(chosen, session.portfolio)
            session.analysis.projector().path(scenario)
            use(session, session.analysis.with_view().from_date(scenario))
            st.rerun()


def saving(session: Session, scenario: Scenario) -> None:
    """A name and a button. Saved scenarios are compared, can be weighted, and are in the report."""
    name = st.text_input(
        "Name", scenario.name, key=session.key(f"name of {scenario.name}"), max_chars=60
    ).strip()
    taken = is_reserved(name, scenario)
    hint = "Give it a name of its own first." if taken else None
    others = [each.name for each in session.study.scenarios if each.canonical != scenario.canonical]
    label = "Replace the saved one" if name in others else "Save this scenario"
    if st.button(label, help=hint, disabled=taken or not name):
        saved = {each.name: each for each in session.study.weighted_scenarios}
        # Saving a scenario to look at it must not move the provisions.
        weight = saved[name].weight if name in saved else 0.0
        saved[name] = replace(scenario, name=name, weight=weight)
        session.choose(scenarios=tuple(saved.values()))
        use(session, saved[name])
        st.rerun()


def path_editor(session: Session, scenario: Scenario, path: pd.DataFrame) -> None:
    """Edited values become the scenario's path, with the sliders' national changes folded in."""
    shown = path.head(5 * session.portfolio.calendar.per_year)
    with st.form(session.key("path form"), border=False):
        required = {
            name: st.column_config.NumberColumn(required=True, format="%.2f") for name in shown
        }
        edited = st.data_editor(
            shown, column_config=required, disabled=["period"], key=session.key("path editor")
        )
        if st.form_submit_button("Use the edited path"):
            paths = {name: tuple(edited[name].fillna(shown[name])) for name in edited}
            confined = tuple(each for each in scenario.shocks if each.where)
            changed = replace(
                scenario, name="Edited path", shocks=confined, paths=paths, footing={}
            )
            session.analysis.projector().path(changed)
            use(session, session.analysis.from_today(changed))
            st.rerun()
