"""Loan: one loan's PD, its drivers, and its loss period by period."""

import streamlit as st

from pages.parts import widgets
from pages.parts.outlook.option_view import option_view
from pages.parts.session import Session
from pages.parts.shell import page
from riskcore import Scenario
from riskcore.data.single_loans import Values, loan_values, used_values
from riskcore.forecast import breakdown
from riskcore.forecast.capital import GRADES, grade_of, points
from riskcore.report import words
from riskcore.report.figures import forecast as figures
from riskcore.report.figures import stress
from riskcore.report.formats import money, percent

_LISTED = 500


def choose_loan(session: Session) -> tuple[str | None, Scenario]:
    largest = session.projection().by_loan.nlargest(_LISTED, "lifetime_expected_loss")["loan"]
    scenarios = {
        each.name: each for each in session.study.with_stress(session.portfolio).compared_scenarios
    }
    with st.container(horizontal=True):
        loan = st.selectbox(
            "Loan",
            list(largest),
            None,
            key=session.key("loan"),
            accept_new_options=True,
            placeholder="The typical loan. Pick another, or type its id",
            persist_state="session",
        )
        return loan, scenarios[
            widgets.pick("Scenario", list(scenarios), None, session.key("loan scenario"))
        ]


def edit(session: Session, loan: str | None, values: Values) -> Values:
    """The values that the visitor has changed."""
    typed: dict[str, float | str | None] = {}
    with st.expander("Change its values"), st.container(horizontal=True):
        for name, value in values.items():
            label, key = widgets.plain(name), session.key(f"value {loan} {name}")
            covariate = session.portfolio.covariates.get(name)
            if covariate and covariate.categorical:
                levels = list(
                    dict.fromkeys([value, *session.portfolio.partitions[0].levels(name)[:500]])
                )
                typed[name] = widgets.pick(label, levels, value, key, width=190)
            else:
                start = None if value is None else float(value)
                typed[name] = st.number_input(
                    label, value=start, format="%g", key=key, width=190, persist_state="session"
                )
    return {name: value for name, value in typed.items() if value != values[name]}


def fitted(session: Session) -> None:
    session.portfolio.require_history("A loan's PD and loss")
    projector, calendar, headline = session.projector(), session.portfolio.calendar, st.container()
    loan, scenario = choose_loan(session)
    names = used_values(session.portfolio, projector.model.covariates)
    values, typical = (
        {n: v for n, v in loan_values(projector.book, each).items() if n in names}
        for each in (loan, None)
    )
    changes = edit(session, loan, values)
    table = breakdown.schedule(projector, scenario, loan, changes)
    year = table.head(calendar.per_year).iloc[-1]
    with headline:
        widgets.answer(words.loan_summary(table, loan, bool(changes), session.projection(scenario)))
        widgets.metrics(
            {
                "12-month PD": percent(year["cumulative_pd"]),
                "Lifetime PD": percent(table["cumulative_pd"].iloc[-1]),
                "Lifetime expected loss": money(table["expected_loss"].sum()),
                "Grade and points": (
                    f"{list(GRADES)[grade_of(year['cumulative_pd'])]}, "
                    f"{points(year['cumulative_pd']):.0f}"
                ),
            }
        )
    left, right = st.columns(2)
    with left:
        widgets.chart(figures.loan_curves(table, calendar), "The loan's PD curve")
    with right:
        found = breakdown.drivers(projector, scenario, loan, changes, typical)
        if found.empty:
            st.caption(
                "Pick a loan or change a value to see what sets it apart from the typical loan."
            )
        else:
            widgets.chart(stress.drivers(found), "What sets this loan apart")
    widgets.table(table, "Loan schedule")


def draw(session: Session) -> None:
    views = {"By the fitted model": fitted, "By the borrower's option": option_view}
    for name in widgets.open_tab(list(views), "loan view"):
        views[name](session)


page("Loan", draw)
