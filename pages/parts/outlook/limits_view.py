"""The Scenarios page's tab for caps on LTV and debt service."""

from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import LendingLimit, Scenario
from riskcore.report import choices, scenario_words, tables
from riskcore.report.figures import stress

_TREATMENTS = {"refuse": "Refused", "shrink": "Shrunk to the cap"}


def _limit(session: Session) -> LendingLimit:
    limit = session.study.limit
    portfolio = session.portfolio
    key = session.key
    chosen: dict[str, Any] = {}
    with st.container(horizontal=True):
        if ratios := choices.cappable(portfolio):
            limit = limit.on_ratio(widgets.pick("Cap on", ratios, limit.on, key("cap on")))
        chosen["cap"] = st.number_input(
            "At (%)", 3.5, 999.0, float(limit.cap), 5.0, "%g", key(f"cap {limit.on}")
        )
        labels = [*map(portfolio.calendar.label, reversed(portfolio.periods)), limit.since]
        dates = {None: "Any time"} | {str(each): str(each) for each in labels if each is not None}
        since = None if limit.since is None else str(limit.since)
        chosen["since"] = widgets.pick("For loans made since", dates, since, key("since"))
        chosen["treatment"] = widgets.pick(
            "Loans over it are", _TREATMENTS, limit.treatment, key("treatment")
        )
        exempt = round(100.0 * limit.exempt, 8)
        hint = "The share of all lending that may exceed the cap."
        typed = st.number_input("Exempt (%)", 0.0, 100.0, exempt, 5.0, "%g", key("exempt"), hint)
    return replace(limit, exempt=typed / 100, **chosen)


def lending_limits(session: Session, scenario: Scenario) -> None:
    """What a cap would have cost and saved, in the baseline and in the scenario."""
    headline = st.container()
    session.choose(limit=_limit(session))
    result = session.analysis.lending_limits(scenario)
    with headline:
        widgets.answer(scenario_words.limits_summary(result))
    widgets.chart(stress.limits(result), "Loss avoided against lending lost")
    widgets.table(tables.limits(result), "Lending limits")
    widgets.warnings(result.notes)
    widgets.remarks(result.notes, "How caps are tried")
