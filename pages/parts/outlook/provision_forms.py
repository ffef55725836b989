"""The Provisions page's controls: the scenarios' weights, and overlays."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import Overlay, Scenario, preset
from riskcore.report.choices import PRESET_TITLES

_UNITS = {False: "Money", True: "% of the modelled allowance"}


def weights(session: Session) -> None:
    """A box per scenario, in percent. Giving the one being worked on a weight saves it."""
    study = session.study
    saved = {each.name: each.weight for each in study.weighted_scenarios}
    scale = 100 if sum(saved.values()) <= 2 else 1  # a study may hold fractions or percentages
    scenarios = study.compared_scenarios
    with st.container(horizontal=True, vertical_alignment="bottom"):
        given = {each.name: round(scale * float(saved.get(each.name, 0)), 8) for each in scenarios}
        typed = {
            name: st.number_input(
                f"Weight of {widgets.plain(name)}",
                0.0,
                None,
                weight,
                5.0,
                "%g",
                session.key(f"weight {name}"),
                width=190,
            )
            for name, weight in given.items()
        }
        if typed != given:
            kept = (each for each in scenarios if each.name in saved or typed[each.name])
            weighted = tuple(replace(each, weight=typed[each.name] / scale) for each in kept)
            session.replace_study(replace(study, scenarios=weighted))
            st.rerun()
        _add_scenario(session, [each.name for each in scenarios])


def _add_scenario(session: Session, taken: list[str]) -> None:
    unsaved = {each.name: each for each in session.unsaved}
    offered = PRESET_TITLES | {name: f"{name} (unsaved)" for name in unsaved}
    options = {None: "Choose one"} | {
        name: text for name, text in offered.items() if name not in taken
    }
    if name := widgets.pick("Add a scenario", options, None, session.key("add"), width=220):
        with widgets.guarded():
            added: Scenario = unsaved.get(name) or preset(name, session.portfolio)
            session.unsaved = tuple(each for each in session.unsaved if each is not added)
            scenarios = (*session.study.weighted_scenarios, replace(added, weight=0.0))
            session.replace_study(replace(session.study, scenarios=scenarios))
            st.rerun()


def overlays(session: Session) -> None:
    """A form that adds one, and a button that removes each."""
    given = session.study.overlays
    with (
        st.form(session.key("overlay"), clear_on_submit=True),
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        reason = st.text_input("Reason for an overlay", max_chars=200)
        amount = st.number_input("Amount", value=0.0)
        relative = st.selectbox("In", list(_UNITS), format_func=_UNITS.__getitem__)
        added = st.form_submit_button("Add the overlay")
    for place, each in enumerate(given):
        if st.button(
            widgets.plain(f"Remove: {each}"), session.key(f"drop {place}"), type="tertiary"
        ):
            session.choose(overlays=given[:place] + given[place + 1 :])
            st.rerun()
    if added:
        overlay = Overlay(reason.strip(), amount / 100 if relative else amount, relative)
        session.choose(overlays=(*given, overlay))
        st.rerun()
