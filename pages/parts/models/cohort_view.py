"""The Models page's tab for portfolio and cohort models."""

from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.data.study_file import divert_studies
from pages.parts.session import Session
from riskcore import read_cohorts
from riskcore.report import words
from riskcore.report.choices import segments
from riskcore.report.figures import cohorts as figures

_METHODS: dict[Any, str] = {"log-odds": "Log odds", "linear": "Linear", "tobit": "Tobit"}


def _settings(session: Session) -> None:
    spec = session.study.cohorts
    portfolio = session.portfolio
    key = session.key
    with st.expander("Settings, or a file of default rates"):
        hint = (
            "A period, a default rate (or defaults and loans), and any cohort names, covariates "
            "and macro series."
        )
        if file := st.file_uploader("Default rates by period", key=key("rates"), help=hint):
            divert_studies(session, file)
            session.cohort_file = read_cohorts(file)
            session.replace_study(session.study)
            st.rerun()
        if session.cohort_file:
            st.button(
                "Back to cohorts of the loans",
                on_click=setattr,
                args=(session, "cohort_file", None),
            )
        with st.container(horizontal=True, vertical_alignment="bottom"):
            choices: dict[str, Any] = {
                "method": widgets.pick("Regression", _METHODS, spec.method, key("method"))
            }
            choices["lag"] = st.number_input(
                "Macro lag (periods)", 0, 60, spec.lag, key=key("cohort lag")
            )
            if portfolio.timed and not session.cohort_file:
                own = segments(portfolio)
                numeric = [name for name in own if not portfolio.covariates[name].categorical]
                choices["grid"] = tuple(
                    st.multiselect("Grid", own, list(spec.grid), key=key("grid"), max_selections=3)
                )
                choices["covariates"] = tuple(
                    st.multiselect(
                        "Mean covariates", numeric, list(spec.covariates), key=key("means")
                    )
                )
                choices["by_balance"] = st.toggle("By balance", spec.by_balance, key("by balance"))
    session.choose(cohorts=replace(spec, **choices))


def cohort_view(session: Session) -> None:
    """The cohort regression's forecast and record, beside the loan-level model's."""
    headline = st.container()
    st.caption(
        "Regress default rates on the economy when you have rates but no loans, or too few "
        "defaults for a model of loans, or want a second opinion on a stress. It cannot tell one "
        "loan from another, and needs a history with a downturn in it."
    )
    stressed = (
        session.study.with_stress(session.portfolio) if session.portfolio.timed else session.study
    )
    scenarios = {each.name: each for each in stressed.compared_scenarios}
    session.under = widgets.pick("Scenario", list(scenarios), None, session.key("under"), width=280)
    scenario = scenarios[session.under]
    _settings(session)
    if not session.cohort_file:
        session.portfolio.require_history("Cohorts of the loans")
    analysis = session.analysis
    result = analysis.cohorts(scenario, rates=session.cohort_file)
    calendar = result.data.calendar
    curves = {"Cohorts, baseline": result.baseline, f"Cohorts, {scenario.name}": result.forecast}
    loans = None if session.cohort_file else analysis.projection(scenario)
    if loans:
        steps = len(result.forecast)
        curves["Loans, baseline"] = analysis.projection().term_structure.head(steps)
        curves[f"Loans, {scenario.name}"] = loans.term_structure.head(steps)
    with headline:
        widgets.answer(f"{result.data.name}. {words.cohort_summary(result, loans, scenario.name)}")
        widgets.warnings(result.notes)
    left, right = st.columns(2)
    with left:
        widgets.chart(figures.cohort_forecasts(curves, calendar), "Cohort and loan-level forecasts")
    with right:
        widgets.chart(figures.cohort_backtest(result.windows, calendar), "Cohort backtest")
    widgets.table(result.model.table, "Cohort estimates")
    widgets.remarks(result.notes, "Notes on the cohort model")
