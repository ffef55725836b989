"""The Scenarios page's tabs. Each is worked out only while it is open."""

from dataclasses import replace
from functools import partial

import streamlit as st

from pages.parts import widgets
from pages.parts.outlook.limits_view import lending_limits
from pages.parts.outlook.scenario_form import path_editor, use
from pages.parts.session import Session
from riskcore import Scenario
from riskcore.report import choices, tables, words
from riskcore.report.figures import forecast as figures
from riskcore.report.figures import stress
from riskcore.report.formats import as_csv
from riskcore.scenarios.links import scenario_link


def outcome(session: Session, scenario: Scenario) -> None:
    """The scenario's paths after their history, and the PD and loss that they lead to."""
    analysis = session.analysis
    stressed = analysis.projection(scenario)
    both = [analysis.projection(), stressed]
    paths = (figures.macro_path(both, name, analysis.dated()) for name in stressed.macro)
    widgets.small_charts(map(figures.thumbnail, paths), "Path", tiny=True)
    figure = figures.pd_and_loss(both, session.portfolio).update_layout(height=270)
    widgets.chart(figure, "PD term structure and discounted loss")
    with st.container(horizontal=True):
        widgets.download(
            lambda: as_csv(stressed.term_structure), "The term structure", "term_structure.csv"
        )
        widgets.download(lambda: as_csv(stressed.by_loan), "Each loan's result", "loans.csv")
        widgets.download(lambda: as_csv(stressed.macro.reset_index()), "The paths", "scenario.csv")
    widgets.open_folds(
        {
            "Edit the paths": partial(path_editor, session, scenario, stressed.macro),
            "The baseline's fans, and impulse responses": partial(_fans, session, scenario),
        }
    )


def _fans(session: Session, scenario: Scenario) -> None:
    analysis = session.analysis
    portfolio = analysis.dated()
    stressed = analysis.projection(scenario)
    both = [analysis.projection(), stressed]
    with_rate = st.toggle(
        "Default rate in the fans and responses, by a plain VAR",
        key=session.key("in var"),
        persist_state="session",
    )
    outlook = analysis.outlook(with_rate)
    names = list(outlook.fan["series"].unique())
    fans = (figures.macro_path(both, name, portfolio, outlook.fan) for name in names)
    widgets.small_charts(fans, "Macro path")
    st.caption("Bands hold 50% and 90% of the simulated paths around the baseline.")
    impulse = widgets.pick(
        "Response to a surprise in", names, None, session.key("impulse"), width=300
    )
    figure = stress.responses(outlook.responses, impulse, portfolio.calendar)
    widgets.chart(figure, "Impulse responses")


def side_by_side(session: Session, scenario: Scenario) -> None:
    """The saved scenarios' results together, and a link to share."""
    results = [session.analysis.projection(each) for each in session.study.compared_scenarios]
    widgets.chart(
        figures.pd_and_loss(results, session.portfolio),
        "Loss by scenario",
    )
    widgets.table(tables.projections(results), "Scenarios")
    with st.container(horizontal=True, vertical_alignment="center"):
        st.page_link("pages/10_Provisions.py", label="Weigh them, and see each by year")
        saved = session.study.scenarios
        for gone in (each for each in saved if each.name != Scenario().name):
            kept = tuple(each for each in saved if each is not gone)
            left = replace(session.study, scenarios=kept)
            label = widgets.plain(f"Remove {gone.name}")
            st.button(label, on_click=session.replace_study, args=(left,), type="tertiary")
    st.caption(
        "A link to this scenario. It holds no loans and no model, and makes the same changes on "
        "any data. To rename a scenario, save it under the new name and remove the old one."
    )
    link = scenario_link(session.analysis.with_view().from_date(scenario))
    st.code(f"{st.context.url}?scenario={link}", None)


def segments(session: Session, scenario: Scenario) -> None:
    """The scenario's loss by segment, and the loans that add most to it."""
    result = session.analysis.projection(scenario)
    by = widgets.pick(
        "Segment by",
        choices.segments(session.portfolio),
        None,
        session.key("loss segment"),
        width=300,
    )
    widgets.table(session.analysis.segments(by, scenario), "Loss by segment")
    st.subheader("Largest contributors", anchor=False)
    widgets.table(result.by_loan.nlargest(20, "lifetime_expected_loss"), "Largest contributors")


def drivers(session: Session, scenario: Scenario) -> None:
    """What adjusts the PD, and which macro series the loss depends on."""
    bridge = session.analysis.bridge(scenario)
    widgets.titled_tables({"From the model's equations to the 12-month PD": bridge})
    steps = session.analysis.waterfall(scenario)
    st.subheader("From baseline to scenario", anchor=False)
    widgets.chart(stress.waterfall(steps), "Loss added by each driver")
    st.caption("Drivers are added in this order, and their joint effects go to the later one.")
    widgets.table(steps, "Waterfall")
    swings = session.analysis.tornado()
    st.subheader("One series at a time", anchor=False)
    widgets.chart(
        stress.tornado(swings, session.analysis.projection().lifetime_expected_loss),
        "Tornado chart",
    )
    widgets.table(swings, "Tornado")
    widgets.open_folds({"By segment, and the largest loans": partial(segments, session, scenario)})


def uncertainty(session: Session, scenario: Scenario) -> None:
    """The range around the PD and the loss, and other families' answers."""
    spread = session.analysis.uncertainty(scenario)
    widgets.answer(words.range_summary(spread))
    widgets.table(spread.sources, "Sources of uncertainty")
    st.caption(widgets.plain(" ".join(["Each spread is a standard deviation.", *spread.notes])))
    widgets.open_folds(
        {
            "Other models' answers": partial(_opinions, session, scenario),
            "Tail risk, and a reverse stress test": partial(_tail, session),
        }
    )


def _opinions(session: Session, scenario: Scenario) -> None:
    others = session.analysis.opinions(scenario)
    st.markdown(widgets.plain(" ".join([words.opinions_summary(others), *others.notes])))
    widgets.table(others.table, "Results by family of model")


def _tail(session: Session) -> None:
    headline = st.container()
    with st.container(horizontal=True):
        paths = st.number_input(
            "Paths", 100, 20_000, 400, 100, key=session.key("paths"), persist_state="session"
        )
        seed = st.number_input("Seed", 0, None, session.study.seed, key=session.key("seed"))
    session.choose(seed=seed)
    spread = session.analysis.loss_distribution(paths)
    with headline:
        widgets.answer(words.distribution_summary(spread))
    widgets.chart(stress.distribution(spread), "Loss distribution")
    widgets.table(spread.table, "Value at risk")
    widgets.remarks(spread.notes, "Method", expanded=True)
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
    found = session.analysis.reverse_stress(target, paths)
    widgets.answer(words.reverse_summary(found, session.analysis.dated()))
    st.button(
        "Use it as the scenario",
        on_click=use,
        args=(session, session.analysis.from_today(found.scenario)),
    )


VIEWS = {
    "Result": outcome,
    "Compare": side_by_side,
    "Drivers": drivers,
    "Range and tail": uncertainty,
    "Lending limits": lending_limits,
}
