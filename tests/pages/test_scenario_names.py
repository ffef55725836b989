"""A scenario's name tells whether it is still the one that was loaded."""

import pytest

from riskcore import Scenario, Shock, Spec, Study
from tests.conftest import SIMULATED
from tests.pages.driver import Dashboard

SPEC = Spec(family="logit", covariates=("current_ltv", "unemployment_rate"))
UNEMPLOYMENT = "Unemployment peaks at"


def scenarios_page(monkeypatch, tmp_path, scenario=None):
    Study(spec=SPEC, scenario=scenario).save(tmp_path / "study.json")
    dashboard = Dashboard(monkeypatch, files=[SIMULATED], study=tmp_path / "study.json")
    return dashboard.go("Scenarios", "Compare")


@pytest.fixture
def page(monkeypatch, tmp_path):
    return scenarios_page(monkeypatch, tmp_path)


def study_of(page):
    return page.app.session_state["session"].study


def test_a_softened_scenario_is_marked_until_the_change_is_undone(page):
    at_first = page.metrics
    peak = page.widget("slider", UNEMPLOYMENT).value
    assert f"to {peak:.1f}% in 21 months" in page.text
    assert "Scenario: Severe." in page.text
    assert "Scenario: Severe, changed." in page.set("slider", UNEMPLOYMENT, 8.0).text
    assert page.metrics != at_first
    assert [each.name for each in study_of(page).compared_scenarios][1:] == ["Severe, changed"]
    page.go("Overview").go("Scenarios", "Compare")
    assert "Scenario: Severe, changed." in page.text
    assert "Scenario: Severe." in page.set("slider", UNEMPLOYMENT, peak).text
    assert page.metrics == at_first


def test_saving_never_replaces_a_preset(page):
    assert not page.widget("button", "Save this scenario").disabled
    page.set("slider", UNEMPLOYMENT, 8.0)
    for name in ("Severe", "mild", "Severe recession", "Baseline"):
        assert page.set("text_input", "Name", name).widget("button", "Save this scenario").disabled
    page.set("text_input", "Name", "Softer").press("Save this scenario")
    assert [each.name for each in study_of(page).scenarios] == ["Baseline", "Softer"]
    assert not any("unsaved" in each for each in page.widget("selectbox", "Start from").options)


def test_loading_another_scenario_keeps_unsaved_work(page):
    softened = page.set("slider", UNEMPLOYMENT, 8.0).metrics
    assert page.set("selectbox", "Start from", "Mild").metrics != softened
    assert page.set("selectbox", "Start from", "Severe, changed (unsaved 1)").metrics == softened
    assert not any("unsaved" in each for each in page.widget("selectbox", "Start from").options)


def test_two_shocks_to_one_series_both_stay(monkeypatch, tmp_path):
    shocks = (Shock("unemployment_rate", 1, hold=6), Shock("unemployment_rate", 2))
    twice = Scenario("Twice", shocks)
    shown = study_of(scenarios_page(monkeypatch, tmp_path, twice)).scenario
    assert (shown.name, shown.canonical) == ("Twice", twice.canonical)


def test_a_slider_reads_the_baseline_without_changing_it(monkeypatch, tmp_path):
    page = scenarios_page(monkeypatch, tmp_path, Scenario()).go("Scenarios", None, "The baseline")
    label = "Unemployment in 12 months"
    before = page.widget("slider", label).value
    page.set("number_input", "Long-run unemployment_rate", 15.0)
    assert page.widget("slider", label).value > before
    assert study_of(page).scenario == Scenario()
    assert "to 9.0% in 12 months" in page.set("slider", label, 9.0).text


def test_a_shock_to_one_segment_is_added_and_removed(page):
    page.go("Scenarios", None, "Shock one segment")
    at_first = page.metrics
    page.set("selectbox", "For the loans whose", "region").set(
        "multiselect", "Is one of", ["North"]
    )
    assert page.press("Add the shock").metrics != at_first
    assert "Severe, changed" in page.text and "for region = North" in page.text
    next(each for each in page.app.button if each.label.startswith("Remove")).click()
    assert page.run().metrics == at_first
    assert "Scenario: Severe." in page.text
