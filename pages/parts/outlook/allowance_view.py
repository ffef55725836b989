"""The Provisions tab: stages, overlays, and the tie to the file."""

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import Overlay, Scenario
from riskcore.report import tables
from riskcore.report.formats import as_csv, money, percent

_UNITS = {False: "Money", True: "% of the modelled allowance"}


def allowances(session: Session, _: Scenario) -> None:
    """IFRS 9 and CECL, weighted over the saved scenarios."""
    held = session.analysis.provisions()
    figures = {"IFRS 9 allowance": money(held.ifrs9)}
    if held.adjustments:
        figures["Of which overlays"] = money(held.ifrs9 - held.modelled)
    figures["CECL allowance"] = money(held.cecl)
    figures["Collateral cover"] = percent(session.analysis.projection().collateral_cover, 0)
    widgets.metrics(figures)
    st.caption(widgets.plain(f"Scenario weights: {held.weights}. Set them under 'Compare'."))
    widgets.warnings(held.notes)
    widgets.titled_tables(tables.provision_tables(held))
    widgets.download(
        lambda: as_csv(held.by_loan), "Each loan's stage and allowance", "allowances.csv"
    )
    with widgets.guarded():
        _overlays(session)
    widgets.remarks(held.notes, "Stage triggers and assumptions", expanded=True)


def _overlays(session: Session) -> None:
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
