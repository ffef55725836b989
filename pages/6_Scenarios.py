"""Scenarios: every active loan projected under a macro path, against the baseline."""

import streamlit as st

from pages.parts import scenario_form, widgets
from pages.parts.scenario_views import VIEWS
from pages.parts.shell import guarded, page
from pages.parts.state import Desk
from riskcore import Scenario
from riskcore.report import words
from riskcore.report.formats import money, percent

_HEADLINES = (
    ("12-month PD", "pd", percent),
    ("12-month loss", "expected_loss", money),
    ("Lifetime loss", "lifetime_expected_loss", money),
    ("Nine-quarter loss rate", "stress_loss_rate", percent),
)


def draw(desk: Desk) -> None:
    desk.portfolio.require_history("Scenarios")
    controls, main = st.columns([1, 3.4], gap="medium")
    with controls:
        levers = st.container()
        desk.choose(loss=scenario_form.loss_assumptions(desk))
        scenario = scenario_form.current_scenario(desk)
        with levers:
            if desk.portfolio.economy.series or desk.portfolio.economy.policies:
                scenario_form.starting_point(desk, scenario)
                scenario = scenario_form.sliders(desk, scenario)
                desk.choose(scenario=scenario)
            else:
                st.info("There is no macro series to change. Load a macro file on the Data page.")
        scenario_form.scenario_file(desk)
        st.button("Back to baseline", on_click=scenario_form.use, args=(desk, Scenario()))
    with main:
        baseline, stressed = desk.projection(), desk.projection(scenario)
        widgets.answer(words.stress_summary(stressed, baseline, desk.portfolio))
        widgets.metrics(
            {
                label: words.against(getattr(stressed, name), getattr(baseline, name), write)
                for label, name, write in _HEADLINES
            }
        )
        for name in widgets.open_tab(list(VIEWS), "scenario view"):
            with guarded():
                VIEWS[name](desk, scenario)
        widgets.warnings([*desk.model().notes, *stressed.notes])
        widgets.remarks(stressed.notes)


page("Scenarios", draw)
