"""The Scenarios page's tabs. Each is worked out only while it is open."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from pages.parts import widgets
from pages.parts.outlook.cohort_view import cohort_view
from pages.parts.outlook.scenario_form import path_editor, use
from pages.parts.session import Session
from riskcore import Scenario
from riskcore.data.history import long_run_default_rate
from riskcore.forecast import breakdown, sensitivity, tails
from riskcore.forecast.capital import capital
from riskcore.forecast.outlook import outlook
from riskcore.forecast.provisions import provisions
from riskcore.messages import Progress
from riskcore.report import tables, words
from riskcore.report.figures import forecast as figures
from riskcore.report.figures import stress
from riskcore.report.formats import as_csv, money, percent
from riskcore.scenarios.links import scenario_link
from riskcore.screening.segments import segment_choices


def _remember(
    session: Session, task: str, inputs: object, compute: Callable[[Progress], Any]
) -> Any:
    return session.data.remember(task, (session.model_key, session.study.loss, inputs), compute)


def term_structure(session: Session, scenario: Scenario) -> None:
    both = session.projection(), session.projection(scenario)
    widgets.chart(
        figures.pd_and_loss(both, session.portfolio), "PD term structure and discounted loss"
    )
    with st.container(horizontal=True):
        widgets.download(
            lambda: as_csv(both[1].term_structure), "The term structure", "term_structure.csv"
        )
        widgets.download(lambda: as_csv(both[1].by_loan), "Each loan's result", "loans.csv")


def macro(session: Session, scenario: Scenario) -> None:
    portfolio, both = session.portfolio, (session.projection(), session.projection(scenario))
    with_rate = st.toggle(
        "Default rate in the VAR's fans and responses",
        key=session.key("in var"),
        persist_state="session",
    )
    view = _remember(
        session, "Simulating the VAR", with_rate, lambda _: outlook(session.projector(), with_rate)
    )
    names, columns = list(view.fan["series"].unique()), st.columns(2)
    for index, name in enumerate(names):
        with columns[index % 2]:
            widgets.chart(
                figures.macro_path(both, name, portfolio, view.fan), f"Macro path {index + 1}"
            )
    st.caption(f"Bands hold 50% and 90% of the paths of a VAR of order {view.lags}.")
    impulse = widgets.pick(
        "Response to a surprise in", names, None, session.key("impulse"), width=300
    )
    widgets.chart(
        stress.responses(view.responses, impulse, portfolio.calendar), "Impulse responses"
    )
    st.subheader("The scenario's path", anchor=False)
    path_editor(session, scenario, both[1].macro)
    widgets.download(lambda: as_csv(both[1].macro.reset_index()), "Download CSV", "scenario.csv")


def side_by_side(session: Session, scenario: Scenario) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.text_input(
            "Name", scenario.name, key=session.key("scenario name"), max_chars=60
        ).strip()
        taken = name == Scenario().name
        hint = "Give it a name of its own first." if taken else None
        if st.button("Save this scenario", help=hint, disabled=taken or not name):
            saved = {each.name: each for each in session.study.weighted_scenarios}
            # Saving a scenario to look at it must not move the provisions.
            saved[name] = replace(
                scenario, name=name, weight=saved[name].weight if name in saved else 0.0
            )
            session.choose(scenarios=tuple(saved.values()))
            use(session, saved[name])
            st.rerun()
        st.button(
            "Forget saved scenarios",
            on_click=lambda: session.replace_study(replace(session.study, scenarios=())),
            disabled=not session.study.scenarios,
        )
    if session.study.scenarios:
        with st.container(horizontal=True):
            weighted = [
                replace(
                    each,
                    weight=st.number_input(
                        f"Weight of {widgets.plain(each.name)}",
                        0.0,
                        None,
                        float(each.weight),
                        0.1,
                        key=session.key(f"weight {each.name}"),
                    ),
                )
                for each in session.study.scenarios
            ]
        session.choose(scenarios=tuple(weighted))
        st.caption("Weights count only for provisions. A newly saved scenario has none.")
    results = [session.projection(each) for each in session.study.compared_scenarios]
    widgets.chart(
        figures.pd_and_loss(results, session.portfolio),
        "Loss by scenario",
    )
    widgets.table(tables.projections(results), "Scenarios")
    st.caption("A link to this scenario. It holds no loan data.")
    st.code(f"{st.context.url}?scenario={scenario_link(scenario)}", None)


def allowances(session: Session, _: Scenario) -> None:
    projector, scenarios = session.projector(), session.study.weighted_scenarios
    results = [session.projection(each) for each in scenarios]
    held = _remember(
        session, "Staging the loans", scenarios, lambda _: provisions(projector, results)
    )
    widgets.metrics(
        {
            "IFRS 9 allowance": money(held.ifrs9),
            "CECL allowance": money(held.cecl),
            "Collateral cover": percent(results[0].collateral_cover, 0),
        }
    )
    st.caption(widgets.plain(f"Scenario weights: {held.weights}. Set them under 'Compare'."))
    widgets.warnings(held.notes)
    widgets.table(held.stages, "Stages")
    widgets.download(
        lambda: as_csv(held.by_loan), "Each loan's stage and allowance", "allowances.csv"
    )
    widgets.remarks(held.notes, "Stage triggers", expanded=True)


def basel(session: Session, _: Scenario) -> None:
    projector, baseline = session.projector(), session.projection()
    needed = _remember(
        session,
        "Working out capital",
        (),
        lambda _: capital(projector, baseline, long_run_default_rate(session.portfolio)),
    )
    widgets.metrics(
        {
            "IRB capital": money(needed.capital),
            "Risk-weighted assets": money(needed.risk_weighted_assets),
        }
    )
    widgets.table(needed.grades, "Rating grades")
    widgets.download(
        lambda: as_csv(needed.by_loan), "Each loan's grade, score and weight", "capital.csv"
    )
    widgets.remarks(needed.notes, "Method", expanded=True)


def segments(session: Session, scenario: Scenario) -> None:
    result = session.projection(scenario)
    by = widgets.pick(
        "Segment by",
        segment_choices(session.portfolio),
        None,
        session.key("loss segment"),
        width=300,
    )
    widgets.table(breakdown.by_segment(session.projector(), result, by), "Loss by segment")
    st.subheader("Largest contributors", anchor=False)
    widgets.table(result.by_loan.nlargest(20, "lifetime_expected_loss"), "Largest contributors")


def drivers(session: Session, scenario: Scenario) -> None:
    projector = session.projector()
    steps: pd.DataFrame = _remember(
        session,
        "Splitting the loss",
        scenario,
        lambda p: sensitivity.waterfall(projector, scenario, p),
    )
    st.subheader("From baseline to scenario", anchor=False)
    widgets.chart(stress.waterfall(steps), "Loss added by each driver")
    st.caption("Drivers are added in this order, and their joint effects go to the later one.")
    widgets.table(steps, "Waterfall")
    swings = _remember(
        session, "Moving each series", (), lambda p: sensitivity.tornado(projector, p)
    )
    st.subheader("One series at a time", anchor=False)
    widgets.chart(
        stress.tornado(swings, session.projection().lifetime_expected_loss), "Tornado chart"
    )
    widgets.table(swings, "Tornado")


def tail(session: Session, _: Scenario) -> None:
    projector, headline = session.projector(), st.container()
    with st.container(horizontal=True):
        paths = st.number_input(
            "Paths", 100, 20_000, 400, 100, key=session.key("paths"), persist_state="session"
        )
        seed = st.number_input("Seed", 0, None, session.study.seed, key=session.key("seed"))
    session.choose(seed=seed)
    spread = _remember(
        session,
        "Simulating losses",
        (paths, seed),
        lambda p: tails.loss_distribution(projector, paths, seed, p),
    )
    with headline:
        widgets.answer(words.distribution_summary(spread))
    widgets.chart(stress.distribution(spread), "Loss distribution")
    widgets.table(spread.table, "Value at risk")
    st.caption(widgets.plain(" ".join(spread.notes)))
    st.subheader("Reverse stress test", anchor=False)
    start = float(f"{2 * spread.baseline:.2g}")
    target = st.number_input(
        "Nine-quarter loss to reach",
        0.0,
        None,
        start,
        start / 10,
        "%.0f",
        session.key("target"),
        persist_state="session",
    )
    found = _remember(
        session,
        "Searching for the scenario",
        target,
        lambda p: tails.reverse_stress(projector, target, p),
    )
    widgets.answer(words.reverse_summary(found, session.portfolio))
    st.button("Use it as the scenario", on_click=use, args=(session, found.scenario))


VIEWS = {
    "Result": term_structure,
    "Macro paths": macro,
    "Compare": side_by_side,
    "Provisions": allowances,
    "Capital": basel,
    "Segments": segments,
    "Drivers": drivers,
    "Tail risk": tail,
    "Cohorts": cohort_view,
}
