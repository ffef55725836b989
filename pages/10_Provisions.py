"""Provisions: allowances and capital today, and year by year under each scenario."""

from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.outlook import provision_forms
from pages.parts.outlook.loss_form import loss_assumptions, staging_assumptions
from pages.parts.session import Session
from pages.parts.shell import page
from pages.parts.widgets import guarded
from riskcore.report import scenario_words, tables
from riskcore.report.figures import stress
from riskcore.report.formats import as_csv, money, percent

_SHEETS: dict[Any, str] = {"run-off": "Run-off", "constant": "Constant"}


def today(session: Session) -> None:
    """The stages, why loans are in them, and the tie to the file."""
    held = session.analysis.provisions()
    widgets.titled_tables(tables.provision_tables(held))
    widgets.download(
        lambda: as_csv(held.by_loan), "Each loan's stage and allowance", "allowances.csv"
    )
    widgets.remarks(held.notes, "Stage triggers and assumptions", expanded=True)


def by_year(session: Session) -> None:
    """The supervisor's table, for one scenario at a time, beside every scenario's impairment."""
    headline = st.container()
    scenarios = {each.name: each for each in session.study.compared_scenarios}
    with st.container(horizontal=True):
        names = list(scenarios)
        name = widgets.pick(
            "Year by year under", names, names[-1], session.key(f"of {names}"), width=320
        )
        sheet = widgets.pick(
            "Balance sheet", _SHEETS, session.study.balance_sheet, session.key("sheet"), width=200
        )
    session.choose(balance_sheet=sheet)
    result = session.analysis.years(scenarios[name])
    with headline:
        widgets.answer(scenario_words.years_summary(result))
    left, right = st.columns(2)
    with left:
        widgets.chart(stress.stages(result), "Exposure by stage and year")
    widgets.table(tables.by_year(result.table), "By year")
    widgets.warnings(result.notes)
    widgets.remarks(result.notes, "Assumptions", expanded=True)
    with right:
        every = [session.analysis.years(each) for each in scenarios.values()]
        widgets.chart(stress.impairment(every), "Impairment by year and scenario")


def capital(session: Session) -> None:
    """IRB capital and rating grades today."""
    needed = session.analysis.capital()
    widgets.metrics(
        {
            "IRB capital": money(needed.capital),
            "Risk-weighted assets": money(needed.risk_weighted_assets),
        }
    )
    st.caption("Today's, from long-run PDs. 'By year' follows it through each scenario.")
    widgets.table(needed.grades, "Rating grades")
    widgets.download(
        lambda: as_csv(needed.by_loan), "Each loan's grade, score and weight", "capital.csv"
    )
    widgets.remarks(needed.notes, "Method", expanded=True)


_VIEWS = {
    "By year": by_year,
    "Stages today": today,
    "Capital": capital,
    "Overlays": provision_forms.overlays,
}


def draw(session: Session) -> None:
    """The scenarios that are weighed and the allowances, above a tab for each question."""
    session.portfolio.require_history("Provisions")
    session.study = session.study.with_stress(session.portfolio)
    headline = st.container()
    provision_forms.weights(session)
    figures = st.container()
    views = st.container()
    session.choose(loss=loss_assumptions(session))
    session.choose(loss=staging_assumptions(session))
    with headline:
        held = session.analysis.provisions()
        session.under = held.weights
        widgets.answer(f"The IFRS 9 allowance is {money(held.ifrs9)}. It weighs {held.weights}.")
    with figures:
        shown = {"IFRS 9 allowance": money(held.ifrs9)}
        if held.adjustments:
            shown["Of which overlays"] = money(held.ifrs9 - held.modelled)
        shown["CECL allowance"] = money(held.cecl)
        shown["Collateral cover"] = percent(session.analysis.projection().collateral_cover, 0)
        widgets.metrics(shown)
    with views:
        for name in widgets.open_tab(list(_VIEWS), "provision_tab"):
            with guarded():
                _VIEWS[name](session)
        widgets.warnings(held.notes)


page("Provisions", draw)
