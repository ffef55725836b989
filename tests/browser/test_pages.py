"""Every page in Chromium."""

import pandas as pd
import pytest
from playwright.sync_api import expect

import riskcore
from riskcore import Analysis, Shock, read_scenario
from riskcore.report.formats import money
from riskcore.scenarios.links import scenario_link
from tests.dashboard import (
    ANSWERS,
    answer,
    check,
    choose,
    download,
    errors,
    go,
    headlines,
    open_tab,
    press,
    rerun,
    settle,
    text,
    unfold,
    upload,
)


@pytest.fixture(scope="module")
def address(server):
    """As users start it, with work ahead."""
    return server()


@pytest.mark.parametrize("title", ANSWERS)
def test_a_deep_link_shows_a_result_with_no_clicks(visit, title):
    page = visit("" if title == "Overview" else title.replace(" ", "_"))
    check(page, title)
    assert "Simulated" in text(page)


def test_plotly_is_fetched_before_a_chart_needs_it(visit, requests):
    requests.clear()
    page = visit("Review")
    assert page.locator(".js-plotly-plot").count() == 0
    assert any("PlotlyChart" in url for url in requests)


def test_the_real_panel_goes_through_every_page_and_takes_the_samples_link(
    page, real_file, address
):
    upload(page, real_file)
    assert "2,484 loans over 30,177 loan-quarters" in text(page)
    press(page, "Confirm the frequency")
    assert "Periods are numbered" not in text(page)
    for title in ANSWERS:
        go(page, title)
        check(page, title)
    assert "392 active loans" in text(page)
    sample = riskcore.read()
    softer = Analysis(sample).with_peak(
        riskcore.preset("Severe", sample), "house_price_index", -42, Shock("", 0)
    )
    page.goto(f"{address}/Scenarios?scenario={scenario_link(softer)}")
    settle(page)
    said = "".join(text(page).lower().split("data: ")[1:])
    assert "us_rmbs_panel.csv" in said and "house prices fall 42% in 24 months" in said
    assert "changed from 'severe'" in said and errors(page) == []


def test_a_slider_moves_the_loss_and_survives_a_page_switch(page):
    go(page, "Scenarios")
    start = headlines(page)
    with rerun(page):
        page.get_by_role("slider").first.press("ArrowRight")
    moved = headlines(page)
    assert float(moved[2].rstrip("M")) > float(start[2].rstrip("M"))
    go(page, "Data")
    go(page, "Scenarios")
    assert headlines(page) == moved
    press(page, "Back to baseline")
    assert "equals the baseline" in text(page)


def test_every_scenario_tab_and_a_shared_link(page, visit, address):
    go(page, "Scenarios")
    at_first = headlines(page)
    with rerun(page):
        choose(page, "Start from", "Mild recession")
    mild = headlines(page)
    assert mild != at_first
    for name in ("Drivers", "Range and tail", "Lending limits", "Compare"):
        open_tab(page, name)
        assert errors(page) == [], name
    press(page, "Save this scenario")
    link = page.get_by_test_id("stCode").inner_text().strip()
    other = visit(link.removeprefix(f"{address}/"))
    assert headlines(other) == mild
    assert "came by a link, which holds no loans and no model" in text(other)
    assert "The figures are for Simulated sample" in text(other)
    go(page, "Provisions")
    expect(page.get_by_label("Weight of Baseline")).to_have_value("100")
    expect(page.get_by_label("Weight of Mild")).to_have_value("0")


def test_supervisors_files_go_to_the_table_by_year_the_report_and_a_review(
    page, visit, real_data, real_file, real, tmp_path
):
    files = [
        "boe-2025-bank-capital-stress-test-scenarios.xlsx",
        "2026_Final_Supervisory_Severely_Adverse_Domestic.csv",
    ]
    upload(page, real_file)
    go(page, "Scenarios")
    names = []
    for file in files:
        unfold(page, "A supervisor's file")
        upload(page, real_data / "macro" / file, "Scenario file")
        assert errors(page) == []
        assert "Unemployment rises from" in text(page).replace("unemp", "Unemp")
        names.append(page.get_by_label("Name", exact=True).input_value())
        press(page, "Save this scenario")
    scenarios = [read_scenario(real_data / "macro" / file, real) for file in files]
    assert names == [each.name for each in scenarios]
    tables = [Analysis(real).years(each).table for each in scenarios]

    go(page, "Provisions")
    assert f"The IFRS 9 allowance is {money(tables[0]['allowance'][0])}." in answer(page)
    for name, table in zip(names, tables, strict=True):
        choose(page, "Year by year under", name)
        assert f"impairment over 3 years is {money(table['impairment'].sum())}" in text(page)
        shown = pd.read_csv(download(page, "Download CSV", tmp_path), index_col="line")
        assert list(shown.loc["Allowance"]) == pytest.approx(list(table["allowance"]))
    go(page, "Report")
    report = download(page, "Report (HTML)", tmp_path).read_text()
    first_page = report[: report.index('id="contents"')]
    for name, table in zip(names, tables, strict=True):
        assert f"By year: {name}" in report
        assert f"{table['impairment'].sum():,.0f}" in first_page

    regulator = visit("Data")
    upload(regulator, download(page, "Save the study", tmp_path))
    expect(regulator.locator("h1")).to_have_text("Review")
    settle(regulator)
    assert "2,484 loans over 30,177 loan-quarters" in text(regulator)
    assert "Refitted as time went on" in text(regulator)
    assert all(f"By year: {name}" in text(regulator) for name in names)
    tabs = {
        "Scenarios": names[0],
        "Model": "fitted to",
        "Data": "were read",
        "Assumptions": "Losses",
    }
    for tab, sign in tabs.items():
        open_tab(regulator, tab)
        assert errors(regulator) == []
        assert sign in text(regulator)


def test_scenario_charts_are_readable_on_a_tablet(page):
    go(page, "Scenarios")
    page.set_viewport_size({"width": 820, "height": 1180})
    settle(page)
    widths = [chart.bounding_box()["width"] for chart in page.get_by_test_id("stPlotlyChart").all()]
    page.set_viewport_size({"width": 1200, "height": 800})
    assert min(widths) >= 260


def test_the_borrowers_option(page):
    go(page, "Loan")
    open_tab(page, "By the borrower's option")
    assert errors(page) == []
    assert "cheapest course" in text(page)


def test_every_backtest_tab(page):
    go(page, "Backtests")
    for name in ("Misses", "Losses", "Tests", "Stability", "Forecasts"):
        open_tab(page, name)
        assert errors(page) == [], name
    for fold in ("Prepayment", "A past book run forward"):
        unfold(page, fold)
        assert errors(page) == [], fold
