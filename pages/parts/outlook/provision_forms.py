"""The Provisions page's controls: the scenarios' weights, and overlays."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import Overlay, Scenario, preset
from riskcore.report.choices import PRESET_TITLES

_ROUNDING = 0.11  # thirds may be typed as 33.3
_UNITS = {False: "Money", True: "% of the modelled allowance"}


def weights(session: Session) -> None:
    """The weights, typed together in percent. Giving the one being worked on a weight saves it."""
    study = session.study
    saved = {each.name: each.weight for each in study.weighted_scenarios}
    total = sum(saved.values()) or 1
    scenarios = study.compared_scenarios
    with st.container(horizontal=True, vertical_alignment="bottom"):
        form = st.form(session.key("weights"), border=False, width="content")
        _add_scenario(session, [each.name for each in scenarios])
    with form, st.container(horizontal=True, vertical_alignment="bottom"):
        typed = {
            each.name: st.number_input(
                f"Weight of {widgets.plain(each.name)} (%)",
                0.0,
                100.0,
                round(100 * saved.get(each.name, 0) / total, 8),
                5.0,
                "%g",
                session.key(f"weight {each.name}"),
                width=190,
            )
            for each in scenarios
        }
        applied = st.form_submit_button("Apply the weights")
    if applied and abs(sum(typed.values()) - 100) > _ROUNDING:
        st.error(f"The weights add up to {sum(typed.values()):g}%. Make their total 100%.")
    elif applied:
        kept = (each for each in scenarios if each.name in saved or typed[each.name])
        weighted = tuple(replace(each, weight=typed[each.name] / 100) for each in kept)
        session.replace_study(replace(study, scenarios=weighted))
        st.rerun()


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
