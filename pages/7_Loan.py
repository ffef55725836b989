"""Loan: one loan's PD, its drivers, and its loss period by period."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd
import streamlit as st

from pages.parts import widgets
from pages.parts.outlook.option_view import option_view
from pages.parts.session import Session
from pages.parts.shell import page
from riskcore import Scenario
from riskcore.report import choices, words
from riskcore.report.figures import forecast as figures
from riskcore.report.figures import stress
from riskcore.report.formats import money, percent, value_name
from riskcore.report.loan_workbook import loan_workbook

Values = Mapping[str, float | str | None]
_LISTED = 500
_SMALL = 20  # a larger number, or a whole one, steps by 1


def choose_loan(session: Session) -> tuple[str | None, Scenario]:
    """A loan's id, or None for the typical loan, and a scenario."""
    every = session.analysis.with_view(session.study.view.all_loans).projection().by_loan
    largest = list(every.nlargest(_LISTED, "lifetime_expected_loss")["loan"])
    if linked := widgets.from_address("loan"):
        st.session_state[session.key("loan")] = linked
    scenarios = {
        each.name: each for each in session.study.with_stress(session.portfolio).compared_scenarios
    }
    with st.container(horizontal=True):
        loan = st.selectbox(
            "Loan",
            largest,
            None,
            key=session.key("loan"),
            accept_new_options=True,
            placeholder="The typical loan. Pick another, or type its id",
            persist_state="session",
        )
        session.under = widgets.pick(
            "Scenario", list(scenarios), None, session.key("loan scenario")
        )
    widgets.to_address("loan", loan)
    return loan, scenarios[session.under]


def edit(session: Session, loan: str | None, expanded: bool = False) -> Values:
    """The values that the visitor has changed."""
    analysis = session.analysis
    used = choices.worth_editing(session.portfolio, analysis.model())
    values = {name: value for name, value in analysis.loan_values(loan).items() if name in used}
    typed: dict[str, float | str | None] = {}
    title = session.portfolio.title
    said = (
        f"{title(name)} {value_name(value)}" for name, value in values.items() if value is not None
    )
    st.caption(widgets.plain(f"In the file: {'; '.join(said)}."))
    resets = st.session_state.setdefault("loan resets", 0)
    with (
        st.expander("Change its values", expanded),
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        for name, value in values.items():
            label = widgets.plain(title(name))
            key = session.key(f"value {loan} {name} {resets}")
            covariate = session.portfolio.covariates.get(name)
            if covariate and covariate.categorical:
                levels = list(dict.fromkeys([value, *choices.levels(session.portfolio, name)]))
                typed[name] = widgets.pick(label, levels, value, key, width=190)
            else:
                start = None if value is None else float(value)
                step = 0.01 if start and abs(start) < _SMALL and start % 1 else 1.0
                typed[name] = st.number_input(
                    label, None, None, start, step, "%g", key, width=190, persist_state="session"
                )
        st.button("Reset", on_click=st.session_state.update, args=({"loan resets": resets + 1},))
    return {name: value for name, value in typed.items() if value != values[name]}


def drivers(session: Session, table: pd.DataFrame) -> None:
    """What each of the loan's values adds to the typical loan's PD."""
    if table.empty:
        st.caption("Pick a loan or change a value to see what sets it apart from the typical loan.")
    else:
        widgets.chart(stress.drivers(table, session.portfolio), "What sets this loan apart")


def workbook(content: Callable[[], bytes]) -> None:
    """The button for the loan's workbook."""
    widgets.download(content, "This loan's workbook, with live formulas", "loan.xlsx", "secondary")


def fitted(session: Session) -> None:
    """The loan as the fitted model projects it."""
    analysis = session.analysis
    headline = st.container()
    loan, scenario = choose_loan(session)
    result = analysis.loan(loan, scenario, edit(session, loan))
    with headline:
        widgets.answer(words.loan_answer(result))
        widgets.metrics(
            {
                "12-month PD": percent(result.pd),
                "Lifetime PD": percent(result.lifetime_pd),
                "Lifetime expected loss": money(result.lifetime_expected_loss),
                "Grade and points": f"{result.grade}, {result.points:.0f}",
            }
        )
    left, right = st.columns(2)
    with left:
        figure = figures.loan_curves(result.schedule, session.portfolio.calendar)
        widgets.chart(figure, "The loan's PD curve")
    with right:
        drivers(session, result.drivers)
    widgets.warnings(result.notes)
    workbook(partial(loan_workbook, result))
    widgets.titled_tables({"From the equations to the 12-month PD": result.bridge})
    widgets.titled_tables({"Period by period": result.schedule})


def scored(session: Session) -> None:
    """A loan of a cross-section, which has a PD and no time in which to spread it."""
    analysis = session.analysis
    headline = st.container()
    if linked := widgets.from_address("loan"):
        st.session_state[session.key("loan id")] = linked
    typed = st.text_input(
        "Loan id" if "id" in session.portfolio.roles else "Row of the file",
        key=session.key("loan id"),
        placeholder="The typical loan",
        persist_state="session",
        width=300,
    )
    loan = typed.strip() or None
    widgets.to_address("loan", loan)
    result = analysis.loan_score(loan, edit(session, loan, expanded=True))
    with headline:
        widgets.answer(words.loan_answer(result))
        st.caption("The file has no history, so this PD covers whatever time its outcome does.")
    drivers(session, result.drivers)
    widgets.warnings(result.notes)
    workbook(partial(loan_workbook, result))


def draw(session: Session) -> None:
    """One loan, by the fitted model or by the borrower's option."""
    by_model = fitted if session.portfolio.timed else scored
    views = {"By the fitted model": by_model, "By the borrower's option": option_view}
    for name in widgets.open_tab(list(views), "loan_tab"):
        views[name](session)


page("Loan", draw)
