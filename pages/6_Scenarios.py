"""Scenarios: every active loan projected under a macro path, against the baseline."""

import streamlit as st

from pages.parts import widgets
from pages.parts.outlook import scenario_file, scenario_form
from pages.parts.outlook.baseline_form import baseline_form
from pages.parts.outlook.loss_form import loss_assumptions
from pages.parts.outlook.scenario_views import VIEWS
from pages.parts.session import Session
from pages.parts.shell import page
from pages.parts.widgets import guarded
from riskcore import Projection, Scenario
from riskcore.messages import silent
from riskcore.report import model_words, words
from riskcore.report.formats import money, percent
from riskcore.report.scenario_words import description
from riskcore.scenarios.links import scenario_link

_HEADLINES = (
    ("12-month PD", "pd", percent),
    ("12-month loss", "expected_loss", money),
    ("Lifetime loss", "lifetime_expected_loss", money),
    ("Nine-quarter loss rate", "stress_loss_rate", percent),
)


def headlines(result: Projection, baseline: Projection) -> None:
    """A projection's figures, each against the baseline's."""
    shown = {}
    for label, name, write in _HEADLINES:
        shown[label] = words.against(getattr(result, name), getattr(baseline, name), write)
    widgets.metrics(shown)


def whose_figures(session: Session, scenario: Scenario) -> None:
    """A link carries a scenario alone, so its reader's figures are not its sender's."""
    linked = session.came_by_link
    if linked and linked.canonical == scenario.canonical:
        text = (
            f"'{linked.name}' came by a link, which holds no loans and no model. The figures are "
            f"for {session.portfolio.name}, by the model here: "
            f"{model_words.model_summary(session.analysis.model())}"
        )
        st.info(widgets.plain(text), icon=":material/link:")


def draw(session: Session) -> None:
    """The controls on the left; the scenario and its result against the baseline on the right."""
    session.portfolio.require_history("Scenarios")
    with st.container():
        scenario = scenario_form.current_scenario(session)
    controls, main = st.columns([1, 3.4], gap="medium")
    with controls, st.container(key="controls", gap="xsmall"):
        scenario_file.upload_box(session)
        levers, saving, more = (
            st.container(key="levers", gap="xsmall"),
            st.container(),
            st.container(),
        )
        session.choose(baseline=baseline_form(session))
        session.choose(loss=loss_assumptions(session))
        with levers:
            if session.portfolio.economy.series or session.portfolio.economy.policies:
                scenario = scenario_form.edited(session, scenario, more)
                session.choose(scenario=scenario)
            else:
                st.info("There is no macro series to change. Load a macro file on the Data page.")
        with saving:
            scenario_form.saving(session, scenario)
        st.button("Back to baseline", on_click=scenario_form.use, args=(session, Scenario()))
    session.under = scenario.name
    if not session.linked:
        widgets.to_address(
            "scenario", scenario_link(session.analysis.with_view().from_date(scenario))
        )
    with main:
        with st.container():
            scenario_file.trouble(session)
            whose_figures(session, scenario)
        analysis = session.analysis
        baseline = analysis.projection()
        answer = st.empty()
        said = f"Scenario: {scenario.name}. {description(analysis, scenario)}"
        if own_view := session.study.baseline.scenario:
            said += f" The baseline follows the scenario '{own_view.name}'."
        st.write(widgets.plain(said))
        # A bar here would push the charts down and up again.
        stressed = analysis.with_study(analysis.study, silent).projection(scenario)
        with answer:
            widgets.answer(words.stress_summary(stressed, baseline, session.portfolio))
        headlines(stressed, baseline)
        for name in widgets.open_tab(list(VIEWS), "scenario_tab"):
            with guarded():
                VIEWS[name](session, scenario)
        scenario_file.reading(session, scenario)
        widgets.warnings(stressed.notes)
        widgets.remarks(stressed.notes)


page("Scenarios", draw)
