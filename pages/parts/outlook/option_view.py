"""The Loan page's tab for the borrower's option."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import OptionTerms
from riskcore.messages import Unsupported
from riskcore.report import words
from riskcore.report.figures import option as figures
from riskcore.report.formats import as_csv

_PERCENTS = {
    "ltv": "LTV",
    "rate": "Loan rate",
    "market_rate": "Market rate",
    "long_run_rate": "Long-run rate",
    "rate_volatility": "Rate volatility",
    "growth": "House price growth",
    "volatility": "Price volatility",
    "correlation": "Correlation",
    "default_cost": "Cost of default",
    "refinancing_cost": "Fixed refinancing cost",
    "refinancing_share": "Refinancing fee",
    "trigger": "Trigger events a year",
}


def _terms(session: Session) -> OptionTerms:
    terms = OptionTerms()
    loan = None
    if session.portfolio.timed:
        loan = (
            st.text_input(
                "Loan id",
                key=session.key("option loan"),
                placeholder="The median loan",
                persist_state="session",
                width=300,
            ).strip()
            or None
        )
        with suppress(Unsupported):
            terms = session.analysis.option_terms(loan)
    with st.expander("Inputs"), st.container(horizontal=True):
        shared: dict[str, Any] = {"width": 180, "persist_state": "session"}
        typed: dict[str, Any] = {
            "months": st.number_input(
                "Months left", 1, 600, terms.months, key=session.key(f"months {loan}"), **shared
            )
        }
        for name, label in _PERCENTS.items():
            start = None if getattr(terms, name) is None else round(100.0 * getattr(terms, name), 4)
            value = st.number_input(
                f"{label} (%)",
                value=start,
                step=0.5,
                key=session.key(f"option {name} {loan}"),
                placeholder="As today",
                **shared,
            )
            typed[name] = getattr(terms, name) if value is None else value / 100
    return replace(terms, **typed)


def option_view(session: Session) -> None:
    """When a borrower with these terms would choose to default or prepay."""
    headline = st.container()
    terms = _terms(session)
    analysis = session.analysis
    result = analysis.borrower_option(terms)
    with headline:
        widgets.answer(words.option_summary(result))
        st.caption(
            "This rests on the inputs below, and on no loan history. Costs are shares of "
            "today's house value."
        )
    left, right = st.columns(2)
    with left:
        widgets.chart(
            figures.option_chances(result, "marginal_pd", "Default in the month"),
            "Default by month",
        )
    with right:
        widgets.chart(
            figures.option_chances(result, "marginal_prepayment", "Prepayment in the month"),
            "Prepayment by month",
        )
    widgets.chart(figures.option_boundary(result), "The default boundary")
    title = "Sensitivity to prices, rates, costs and trigger events"
    widgets.open_folds(
        {title: lambda: widgets.table(analysis.option_sensitivity(terms), "Sensitivity")}
    )
    widgets.table(result.by_month, "Option by month")
    widgets.download(
        lambda: as_csv(analysis.option_loans(terms, 2000)),
        "2,000 simulated loans that follow this rule",
        "simulated_option_loans.csv",
    )
