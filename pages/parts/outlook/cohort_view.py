"""The Scenarios page's tab for portfolio and cohort models."""

from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import Scenario
from riskcore.cohorts import forecasting, panel, regression
from riskcore.messages import Caution
from riskcore.report import words
from riskcore.report.figures import cohorts as figures
from riskcore.screening.segments import segment_choices

_METHODS: dict[Any, str] = {"log-odds": "Log odds", "linear": "Linear", "tobit": "Tobit"}
_UNFELT = Caution(
    "The scenario changes none of this model's macro series, so it equals the baseline."
)


def _settings(session: Session) -> regression.CohortSpec:
    spec, portfolio, key = session.study.cohorts, session.portfolio, session.key
    with st.expander("Settings, or a file of default rates"):
        hint = (
            "A period, a default rate (or defaults and loans), and any cohort names, covariates "
            "and macro series."
        )
        if file := st.file_uploader("Default rates by period", key=key("rates"), help=hint):
            session.cohort_file = panel.read_cohorts(file)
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
            if not session.cohort_file:
                own = segment_choices(portfolio)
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
    return session.study.cohorts


def cohort_view(session: Session, scenario: Scenario) -> None:
    headline, spec, portfolio = st.container(), _settings(session), session.portfolio
    data = session.cohort_file or session.data.remember(
        "Adding up the cohorts",
        spec,
        lambda _: panel.from_loans(portfolio, spec.grid, spec.covariates, spec.by_balance),
    )
    own = forecasting.translated(scenario, portfolio, data) if session.cohort_file else scenario
    model, year = regression.fit_cohorts(data, spec), data.calendar.per_year
    curves = {
        f"Cohorts, {name}": forecasting.forecast_cohorts(model, data, each)
        for name, each in (("baseline", None), ("scenario", own))
    }
    loans = None if session.cohort_file else session.projection(scenario)
    if loans:
        curves |= {
            f"Loans, {name}": each.term_structure.head(5 * year)
            for name, each in (("baseline", session.projection()), ("scenario", loans))
        }
        windows = session.data.remember(
            "Backtesting the cohorts", spec, lambda _: forecasting.backtest_cohorts(data, spec)
        )
    else:
        windows = forecasting.backtest_cohorts(data, spec)
    with headline:
        widgets.answer(
            f"{data.name}. "
            f"{words.cohort_summary(curves['Cohorts, scenario'], windows, year, loans)}"
        )
        widgets.warnings(data.notes)
        felt = set(own.series(data.economy)) & set(model.macro)
        if scenario.series(portfolio.economy) and not felt:
            widgets.warnings([_UNFELT])
    left, right = st.columns(2)
    with left:
        widgets.chart(
            figures.cohort_forecasts(curves, data.calendar), "Cohort and loan-level forecasts"
        )
    with right:
        widgets.chart(figures.cohort_backtest(windows, data.calendar), "Cohort backtest")
    widgets.table(model.table, "Cohort estimates")
    widgets.remarks([*data.notes, *model.notes], "Notes on the cohort model")
